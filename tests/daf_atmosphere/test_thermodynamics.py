import numpy as np
import pytest

from daf_atmosphere import thermodynamics as thermo


@pytest.mark.parametrize(("celsius", "pascal"), [(-20, 125.6), (0, 611.2), (20, 2339.0), (30, 4246.0)])
def test_saturation_over_water_matches_the_tables(celsius, pascal):
    assert thermo.saturation_vapour_pressure(273.15 + celsius) == pytest.approx(pascal, rel=2e-3)


def test_saturation_over_ice_matches_the_tables():
    assert thermo.saturation_vapour_pressure_ice(253.15) == pytest.approx(103.2, rel=5e-3)


def test_inverses_undo_their_functions():
    pressure, temperature = np.array([9.5e4, 5e4, 2e4]), np.array([300.0, 260.0, 220.0])
    vapour = thermo.mixing_ratio_from_relative_humidity(pressure, temperature, 0.6)
    np.testing.assert_allclose(thermo.relative_humidity(pressure, temperature, vapour), 0.6)
    np.testing.assert_allclose(thermo.dewpoint(thermo.saturation_vapour_pressure(temperature)), temperature)
    np.testing.assert_allclose(thermo.pressure_from_exner(thermo.exner_function(pressure)), pressure)


def test_density_of_the_standard_atmosphere():
    assert thermo.dry_air_density(101325.0, 288.15, 0.0) == pytest.approx(1.225, abs=1e-3)


def test_equivalent_potential_temperature_matches_boltons_table():
    vapour = thermo.saturation_mixing_ratio(1e5, 303.15)
    assert thermo.equivalent_potential_temperature(1e5, 303.15, vapour) == pytest.approx(386.28, abs=0.2)
