import numpy as np
import pytest

import daframework as daf

SMALL = {
    "model.cells": [12, 12, 16],
    "model.extent": [30e3, 30e3, 16e3],
    "model.step": 25,
    "truth.initial.theta.x": 24e3,
    "truth.initial.theta.y": 8e3,
    "assimilator.members": 16,
    "cycling.cycles": 5,
    "cycling.spinup": 0,
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    experiment = daf.Experiment.load("supercell-quick", SMALL)
    return daf.open_run(daf.run(experiment, tmp_path_factory.mktemp("supercell") / "run"))


def test_the_radar_brings_the_storm_into_the_ensemble(run):
    truth, analysis = (run[group]["w"].isel(time=-1).values.ravel() for group in ("truth", "analysis/mean"))
    assert truth.max() > 10
    assert np.corrcoef(truth, analysis)[0, 1] > 0.5
    assert np.all(run["scores"]["analysis_misfit"][-1] < run["scores"]["forecast_misfit"][0])


def test_the_report_gets_sections_and_error_curves(run):
    (_, sections), (_, curves) = daf.Model.use("supercell").figures(run)
    assert sections.axes[0].get_title().startswith("Truth")
    error = curves.axes[0].lines[0].get_ydata()
    assert error.size == 10
    assert np.all(error > 0)


@pytest.mark.parametrize("example", ["supercell", "supercell-parameters"])
def test_the_full_examples_have_the_papers_size_and_run(example, tmp_path):
    experiment = daf.Experiment.load(example)
    assert experiment.model.fields["theta"].shape == (32, 32, 32)
    assert experiment.assimilator.members == 40
    assert experiment.cycling.cycles == (20 if experiment.parameters else 16)
    brief = SMALL | {"cycling.cycles": 1, "assimilator.members": 4, "store.fields": ["qr"]}
    folder = daf.run(daf.Experiment.load(example, brief), tmp_path / "run")
    assert daf.summary(folder)["members_failed"] == 0
    assert not list(experiment.model.figures(daf.open_run(folder)))
