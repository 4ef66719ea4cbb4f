import datetime

import numpy as np
import pytest

from daf_common import times, units
from daf_common.numbers import ungrouped_number


def test_spellings_of_a_unit_agree():
    assert {units.spelling(u) for u in ("kg m**-2", "Kg.m^-2", "kg m⁻²")} == {"kgm-2"}
    assert units.spelling("0.1 mm") == "0.1mm"
    axes = [units.geographic_axis(u) for u in ("degree_N", "degreesE", "degrees", None)]
    assert axes == ["latitude", "longitude", None, None]


@pytest.mark.parametrize(
    ("cell", "value"), [("1,234", 1.234), ("−1.5D2", -150), ("850 120", None), ("1,234.5", None)]
)
def test_without_thousands_a_comma_is_a_decimal_mark(cell, value):
    assert ungrouped_number(cell) == value


def test_times_are_in_utc():
    for written in ("2001-09-09T01:46:40", "2001-09-09T03:46:40+02:00"):
        assert times.seconds_of(datetime.datetime.fromisoformat(written)) == 1e9
    assert times.stamp(1e9 + 0.4) == np.datetime64("2001-09-09T01:46:40")
