"""A twin experiment with two radars, from its file to its figures."""

import numpy as np
import pytest

import daframework as daf

MODEL = """
import attrs
import numpy as np

import daframework as daf

AXIS = np.arange(1e3, 24e3, 2e3)
CELLS = daf.Field(dims={"height": np.arange(250, 5e3, 500.0), "y": AXIS, "x": AXIS})


@attrs.frozen
class Shower(daf.Model):
    fields = dict.fromkeys(("pressure", "temperature", "qr", "u", "v", "w"), CELLS)
    parameters = {"rain_intercept": daf.Parameter(8e6, lower=0), "wind": daf.Parameter(12.0)}

    def advance(self, state, parameters, start, stop, rng):
        values = {"pressure": 9e4, "temperature": 285, "qr": 1e-3 * (AXIS > 12e3), "v": 0, "w": 0}
        values["u"] = parameters["wind"][:, None, None, None]
        return {name: value + np.zeros_like(state[name]) for name, value in values.items()}

    def initial_state(self, parameters, time, members, rng):
        return dict.fromkeys(self.fields, np.ones(CELLS.shape))
"""
EXPERIMENT = """
model.use = "shower.py:Shower"
parameters.rain_intercept = { use = "uniform", lower = 2e6, upper = 3e7 }
parameters.wind = { use = "normal", mean = 5, std = 5 }
assimilator = { use = "etkf", members = 20 }
cycling = { start = 0, window = 300, cycles = 3 }

[truth]

[observations.doppler]
operator = { use = "radar", radars = [{ elevations = [0.5, 3, 6] }, { x = 30e3, elevations = [1, 5] }] }
error_std = { reflectivity = 3, radial_velocity = 1 }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("twin")
    (folder / "shower.py").write_text(MODEL)
    (folder / "twin.toml").write_text(EXPERIMENT)
    return daf.run(folder / "twin.toml", folder / "run")


def test_radars_recover_the_wind_and_the_size_of_the_drops(folder):
    found = daf.summary(folder)["parameters"]
    assert found["wind"]["mean"] == pytest.approx(12, abs=0.2)
    assert found["rain_intercept"]["mean"] == pytest.approx(8e6, rel=0.15)


def test_each_radar_has_a_display_of_each_variable(folder):
    figures = list(daf.ObservationOperator.use("radar").figures(daf.open_run(folder)))
    assert ["velocity" in caption for caption, _ in figures] == [False, True, False, True]
    axes = figures[0][1].axes
    assert [axes[i].get_title() for i in (0, 4)] == ["Observed, 0.5°", "Forecast mean, 3.0°"]
    forecast = axes[1].collections[0].get_array()
    assert (forecast[:, :6] == 0).all()
    np.testing.assert_allclose(forecast[:, 6:], 43.8, atol=1)
