import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daf_atmosphere.microphysics import goddard
from daf_atmosphere.microphysics.goddard_collisions import collide_cold, collide_warm
from daf_atmosphere.microphysics.goddard_vapour import exchange_cold, exchange_warm

DT = 5.0
SETTINGS = goddard.Settings(
    5e7,
    1e-3,
    goddard.Particles(*goddard.particles(5e7, 200.0, 8.0, 0.3)),
    goddard.Particles(*goddard.particles(5e7, 400.0, 25.0, 0.4)),
)
amounts = st.one_of(st.just(0.0), st.floats(-9, -2).map(lambda exponent: 10**exponent))


def air_at(celsius):
    row = goddard.air_properties(np.array([273.16 + celsius]), np.array([6e4]), np.array([0.75]))[0]
    return goddard.Air(*row)


def stepped(celsius, humidity=1.0, **water):
    air = air_at(celsius)
    q = goddard.Water(humidity * air.water_saturation, 0.0, 0.0, 0.0, 0.0, 0.0)._replace(**water)
    found = goddard.spectra(q.rain, q.snow, q.graupel, SETTINGS, air)
    if celsius >= 0:
        return q, exchange_warm(collide_warm(q, found, SETTINGS, air, DT), found.rain, air, DT)
    return q, exchange_cold(collide_cold(q, found, SETTINGS, air, DT), found, SETTINGS, air, DT)


@given(st.floats(-70, 25).filter(lambda t: abs(t) > 0.01), st.floats(0.1, 1.3), st.tuples(*[amounts] * 5))
def test_a_step_conserves_water_and_leaves_none_negative(celsius, humidity, condensate):
    before, after = stepped(
        celsius, humidity, **dict(zip(goddard.Water._fields[1:], condensate, strict=True))
    )
    assert sum(after) == pytest.approx(sum(before), rel=1e-14, abs=0)
    assert min(after) >= 0


def test_cloud_turns_to_rain_only_above_the_threshold():
    assert stepped(10, cloud=0.9e-3)[1].rain == 0
    assert stepped(10, cloud=1.5e-3)[1].rain == pytest.approx(1e-3 * 0.5e-3 * DT)


def test_rain_falls_as_rutledge_and_hobbs_give_it():
    air = air_at(10)
    slope = (np.pi * 0.5 / (0.75e-3 * 1e-3)) ** 0.25  # 1/cm
    expected = (-26.7 + 20600 / slope - 204500 / slope**2 + 906000 / slope**3) / 100
    assert goddard.spectra(1e-3, 0.0, 0.0, SETTINGS, air).rain.fall == pytest.approx(expected)


def test_cloud_water_glaciates_at_once_only_below_minus_five():
    assert stepped(-3, cloud=1e-4)[1].cloud == pytest.approx(1e-4, rel=1e-3)
    assert stepped(-7, cloud=1e-4)[1].ice >= 1e-4


def test_rain_and_snow_make_graupel_only_if_both_are_plentiful():
    assert stepped(-1, rain=1e-3, snow=2e-4)[1].graupel > 1e-5
    assert stepped(-1, rain=1e-3, snow=0.9e-4)[1].graupel < 1e-9


def test_snow_melts_above_freezing_and_sublimates_in_dry_air_below_it():
    before, after = stepped(2, snow=1e-3)
    assert 0 < after.rain == pytest.approx(before.snow - after.snow)
    before, after = stepped(-20, humidity=0.5, snow=1e-3)
    assert 0 < after.vapour - before.vapour == pytest.approx(before.snow - after.snow)
