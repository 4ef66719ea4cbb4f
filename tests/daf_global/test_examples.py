import numpy as np
import pytest

import daframework as daf

TINY = {"model.truncation": 10, "model.spinup": "2d", "cycling.cycles": 2, "cycling.spinup": 0}


@pytest.mark.parametrize("example", ["global", "global-varying", "global-quick"])
def test_an_example_runs_and_draws_its_figures(example, tmp_path):
    experiment = daf.Experiment.load(example, TINY | {"assimilator.members": 6})
    folder = daf.run(experiment, tmp_path / "run")
    summary = daf.summary(folder)
    assert (summary["members_failed"], summary["observations"]["used"]) == (0, 2 * 29 * 8 * 16)
    (_, maps), (_, sections) = type(experiment.model).figures(daf.open_run(folder))
    assert "precipitation: RMS error" in [axes.get_title() for axes in maps.axes]
    assert sections.axes[0].yaxis_inverted()


def test_a_file_of_soundings_in_hectopascals_draws_the_analysis_towards_it(tmp_path):
    (tmp_path / "sondes.csv").write_text(
        "time,latitude,longitude,pressure,temperature\n"
        "2020-01-01 05:15,48.2,-4.4,500,-18.5\n"
        "2020-01-01 06:00,-33.9,151.2,850,14.0\n"
        "2020-01-01 06:00,-33.9,151.2,10,-45.0\n"
    )
    (tmp_path / "sondes.toml").write_text(
        """
        model = { use = "global-atmosphere", truncation = 21, spinup = "20d" }
        assimilator = { use = "letkf", members = 4, radius = 2000e3, vertical_radius = 0.5 }
        cycling = { start = 2020-01-01T00:00:00, window = "6h" }

        [observations.sondes]
        file = "sondes.csv"
        operator = { use = "upper-air" }
        units = { temperature = "degC", pressure = "hPa" }
        error_std = 0.5
        """
    )
    folder = daf.run(tmp_path / "sondes.toml", tmp_path / "run")
    assert daf.summary(folder)["observations"]["rejected"]["above the model's top"] == 1
    rows = daf.open_run(folder)["observations/sondes"].to_dataset().dropna("row", subset=["forecast_mean"])
    before, after = (np.abs(rows[kind] - rows["value"]).values for kind in ("forecast_mean", "analysis_mean"))
    assert before.shape == (2,)
    assert np.all(before < 20)
    assert after[1] < before[1]
