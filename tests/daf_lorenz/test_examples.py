import pytest

import daframework as daf


@pytest.mark.parametrize(("name", "most"), [("lorenz63", 1.0), ("lorenz96", 0.3), ("lorenz96-forcing", 0.3)])
def test_the_examples_track_their_truth(name, most, tmp_path):
    experiment = daf.Experiment.load(name, {"cycling.cycles": 600})
    summary = daf.summary(daf.run(experiment, tmp_path / "run"))
    assert summary["state"]["x"]["analysis_rmse"] < most
    if name == "lorenz96-forcing":
        assert summary["parameters"]["forcing"]["mean"] == pytest.approx(8, abs=0.2)
