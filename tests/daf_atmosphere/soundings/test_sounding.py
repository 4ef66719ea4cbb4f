import attrs
import numpy as np
import pytest

import daframework as daf
from daf_atmosphere.constants import CP_DRY, GRAVITY, KAPPA, R_DRY
from daf_atmosphere.soundings.load import load_sounding
from daf_atmosphere.soundings.sounding import Sounding, hydrostatic_height


def neutral(top):
    return Sounding([0, top], [300, 300], [0, 0], [0, 10], [5, 5], 1e5)


def test_a_neutral_atmosphere_has_the_dry_adiabatic_lapse_rate():
    heights = np.array([7000.0, 0.0, 250.0])
    levels = neutral(10e3).at(heights)
    temperature = 300 - GRAVITY / CP_DRY * heights
    np.testing.assert_allclose(levels.temperature, temperature)
    np.testing.assert_allclose(levels.pressure, 1e5 * (temperature / 300) ** (1 / KAPPA))
    np.testing.assert_allclose(levels.u, heights / 1000)


def test_height_and_pressure_are_inverses():
    sounding = load_sounding("del-city")
    found = hydrostatic_height(sounding.pressure, sounding.theta, sounding.vapour)
    np.testing.assert_allclose(found, sounding.height, atol=1e-6)


def test_weisman_klemp_has_the_values_of_wrf():
    levels = load_sounding("weisman-klemp").at([0, 1000, 2000, 6000, 9000])
    np.testing.assert_allclose(levels.theta[:3], [300, 301.93, 304.58], atol=0.005)
    np.testing.assert_allclose(levels.vapour[:3], [14e-3, 14e-3, 10.24e-3], atol=1e-5)
    np.testing.assert_allclose(levels.u, [0, 7 * (1 - np.sqrt(0.5)), 7, 31, 31])
    np.testing.assert_allclose(levels.v, [0, 7 * np.sqrt(0.5), 7, 7, 7])


@pytest.mark.parametrize(
    ("name", "file", "profiles"),
    [
        ("del-city", "arps/may20.snd", {"theta": 1e-9, "vapour": 1e-5, "u": 1e-9, "v": 1e-9}),
        ("weisman-klemp", "input_sounding/wrf_em_quarter_ss.input_sounding", {"theta": 0.3, "vapour": 1e-4}),
    ],
)
def test_built_in_soundings_match_the_files_of_other_models(shared, name, file, profiles):
    heights = np.arange(0, 16e3, 500)
    ours, theirs = (load_sounding(source).at(heights) for source in (name, shared(f"data/soundings/{file}")))
    for profile, tolerance in profiles.items():
        np.testing.assert_allclose(getattr(ours, profile), getattr(theirs, profile), atol=tolerance)


def test_the_stratosphere_continues_at_constant_temperature():
    sounding = load_sounding("del-city")
    heights = np.linspace(sounding.top, 24e3, 60)
    levels = sounding.at(heights)
    np.testing.assert_allclose(levels.temperature, levels.temperature[0], atol=0.01)
    decay = np.exp(-GRAVITY * (heights - heights[0]) / (R_DRY * levels.temperature[0]))
    np.testing.assert_allclose(levels.pressure, levels.pressure[0] * decay, rtol=1e-4)


def test_a_sounding_that_stops_in_the_troposphere_is_refused_unless_extended():
    with pytest.raises(daf.InputError, match=r"stops at 8000 m .* needed up to 16000 m"):
        neutral(8e3).at([100, 16e3])
    assert neutral(8e3).at([8.5e3]).u == 10
    assert neutral(8e3).at([16e3], extend=True).theta > 400


def test_a_moving_frame_changes_only_the_wind():
    levels = neutral(10e3).relative_to(3, 14).at([0.0])
    assert (levels.u, levels.v, levels.theta) == (-3, -9, 300)


def test_profiles_must_be_complete_and_rise():
    with pytest.raises(daf.InputError, match="finite"):
        attrs.evolve(neutral(1e3), u=[0, np.nan])
    with pytest.raises(daf.InputError, match="rising"):
        attrs.evolve(neutral(1e3), height=[1e3, 0])
    with pytest.raises(daf.InputError, match="below the ground"):
        neutral(1e3).at([-1])
