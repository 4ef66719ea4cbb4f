import contextlib

import netCDF4
import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import daframework as daf
from daf_external import _states
from daf_external._namelist import edited
from daf_external._templates import Template

FIELDS = {"a": daf.Field(units="m"), "b": daf.Field(dims={"y": 2, "x": 2})}
STATE = {"a": np.array(1 / 3), "b": np.array([[1e-300, -2.0], [3e22, 4.5]])}
NAMELIST = """Notes: rate = 1 & so on
&Physics  ! rate = 2 / no
  title = 'it''s rate = 3 / !', RATE=4.d0, on = .true.
  levels = 1, 2,
           2*3  ! two lines
  soil%depth( 2 ) = 7, blank = , n = 1
/ &run n = 2 /
$old path = "a/b" $end
"""
SHAPES = {"rate": (), "mass": (2,), "start": ()}
TEMPLATE = "a {{ rate:8.3f }} {b} {{mass[1]}}\n{{ start:%Y }} {{ mass:d }}"


@st.composite
def mangled(draw, text):
    start = draw(st.integers(0, len(text)))
    stop = draw(st.integers(start, len(text)))
    return text[:start] + draw(st.text("{}[]():%&$/!'\"=,*.-+9de \n\0é", max_size=6)) + text[stop:]


@pytest.mark.parametrize(
    ("key", "old", "new"),
    [
        ("rate", "RATE=4.d0", "RATE=9"),
        ("physics.levels", "1, 2,\n           2*3", "9"),
        ("soil%depth(2)", "= 7", "= 9"),
        ("blank", "blank =", "blank =9 "),
        ("run.n", "n = 2", "n = 9"),
        ("title", "'it''s rate = 3 / !'", "9"),
        ("path", '"a/b"', "9"),
    ],
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_namelist_changes_only_in_the_entrys_values(key, old, new, end):
    found = edited(NAMELIST.replace("\n", end), "n", {key: "9"}, {"absent": "1"})
    assert found == NAMELIST.replace(old, new).replace("\n", end)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NAMELIST, "in the groups physics and run"),
        ("&a n = 1\n", "line 2: no / ends the group a"),
        ("&a n = 1\n&b m = 2 /", "line 2: cannot read"),
        ("&a n = 'open /", "line 1: cannot read"),
        ("&a n = 1, 2, n(2) = 3 /", "also sets a part"),
    ],
)
def test_a_doubtful_namelist_is_refused(text, message):
    with pytest.raises(daf.InputError, match=message):
        edited(text, "input.nml", {}, {"n": "9"})


@given(mangled(NAMELIST))
def test_a_mangled_namelist_is_refused_or_edited_once(text):
    with contextlib.suppress(daf.InputError):
        found = edited(text, "n", {"rate": "12345"}, {})
        assert "12345" in found
        assert edited(found, "n", {"rate": "12345"}, {}) == found


def test_formats():
    values = {"rate": 0.5, "mass": np.array([1.6, 2.0]), "start": -86400.0}
    assert Template(TEMPLATE, SHAPES, "t").filled(values) == "a    0.500 {b} 2\n1969 2 2"


@pytest.mark.parametrize(
    "place",
    ["{{ rate.real }}", "{{ rate * 2 }}", "{{ mass[2] }}", "{{ rate:%Y }}", "{{ rate:.2d }}", "{{ rate"],
)
def test_a_template_holds_no_expressions(place):
    with pytest.raises(daf.InputError, match=r"t\.in, line 2"):
        Template(f"first\n{place}", SHAPES, "t.in")


@given(mangled(TEMPLATE))
def test_a_mangled_template_is_refused_or_filled(text):
    with contextlib.suppress(daf.InputError):
        filled = Template(text, SHAPES, "t").filled({"rate": 0.5, "mass": np.ones(2), "start": 0.0})
        assert not any(f"{{{{ {name}" in filled for name in SHAPES)


@pytest.mark.parametrize("name", ["state.txt", "state.nc"])
def test_a_state_comes_back_exactly(tmp_path, name):
    _states.write(tmp_path / name, FIELDS, STATE, None)
    np.testing.assert_equal(_states.read(tmp_path / name, FIELDS), STATE)


def test_xarray_reads_and_writes_states(tmp_path):
    _states.write(tmp_path / "in.nc", FIELDS, STATE, None)
    state = xarray.load_dataset(tmp_path / "in.nc")
    assert state.a.units == "m"
    xarray.concat([state * 0, state], "time").to_netcdf(tmp_path / "out.nc")
    np.testing.assert_equal(_states.read(tmp_path / "out.nc", FIELDS), STATE)
    for wrong, message in [
        (state.transpose(), "with dims"),
        (state.drop_vars("a"), 'no variable "a"'),
        (state.where(state.b > 0, drop=False).assign(a=1.0), "missing, NaN"),
    ]:
        wrong.to_netcdf(tmp_path / "out.nc")
        with pytest.raises(daf.InputError, match=message):
            _states.read(tmp_path / "out.nc", FIELDS)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_a_truncated_netcdf_state_is_refused(tmp_path, form):
    path, fields = tmp_path / "state.nc", {"b": daf.Field(dims={"x": 3})}
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.setncatts({"title": "a state", "levels": [1.0, 2.0]})
        file.createDimension("x", 3)
        file.createVariable("b", "f8", ("x",))[:] = [0.1, 0.2, 0.3]
    whole = path.read_bytes()
    assert _states.read(path, fields)["b"].tolist() == [0.1, 0.2, 0.3]
    for length in range(len(whole) - 1, 0, -len(whole) // 20):
        (cut := tmp_path / f"{length}.nc").write_bytes(whole[:length])
        with pytest.raises(daf.InputError):
            _states.read(cut, fields)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_text_as_fortran_and_editors_write_it(tmp_path, encoding):
    (tmp_path / "s").write_text("# a, b\r\n 1.5D+01,\t2*-.5\r\n 1.0-100 +4.", encoding)
    found = _states.read(tmp_path / "s", FIELDS)
    assert [found["a"], *found["b"].flat] == [15, -0.5, -0.5, 1e-100, 4]


@pytest.mark.parametrize(
    "text", ["1 2 3 4 ****", "1 2 3 4 1e999", "1 2 3 4 1_0", "999999999*1", "1,5 " * 5, ""]
)
def test_bad_text_is_refused(tmp_path, text):
    (tmp_path / "s").write_text(text)
    with pytest.raises(daf.InputError):
        _states.read(tmp_path / "s", FIELDS)


@given(mangled("1.5 2e3\n-3 4 5\n"))
def test_mangled_text_is_refused_or_read_as_python_would(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "mangled").write_text(text, "utf-8")
    with contextlib.suppress(daf.InputError):
        found = _states.read(path, FIELDS)
        with contextlib.suppress(ValueError):  # Fortran's own forms
            assert [found["a"], *found["b"].flat] == list(map(float, text.replace(",", " ").split()))
