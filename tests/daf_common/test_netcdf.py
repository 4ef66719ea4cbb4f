import netCDF4
import numpy as np
import pytest

import daframework as daf
from daf_common import netcdf


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("recorded", [(), ("i2",), ("i2", "f8"), ("f4", "i1")])
def test_a_classic_file_is_refused_exactly_when_it_has_lost_a_value(tmp_path, form, recorded):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=form) as file:
        file.setncatts({"title": "Débit", "levels": np.array([1, 2, 3], "i2")})
        file.createDimension("time", None)
        file.createDimension("x", 3)
        file.createVariable("fixed", "f8", ("x",))[:] = last = np.full(3, 0.1, ">f8")
        for kind in recorded:
            file.createVariable(kind, kind, ("time", "x"))[:5] = last = np.full((5, 3), 77, f">{kind}")
    whole = (tmp_path / "a.nc").read_bytes()
    end = whole.rindex(last.tobytes()[-last.itemsize :]) + last.itemsize
    (tmp_path / "a.nc").write_bytes(whole[:end])
    with netcdf.opened(tmp_path / "a.nc", "a.nc") as file:
        np.testing.assert_array_equal(file[("fixed", *recorded)[-1]][:], last)
    for length in range(4, end):
        with (
            pytest.raises(daf.InputError, match=r"a\.nc: is cut off"),
            netcdf.opened(whole[:length], "a.nc"),
        ):
            pass
