import signal

import numpy as np
import pytest

import daframework as daf
from daframework._scheduler import stopping
from daframework._store import spill
from toys import Sites, assert_same_runs


@pytest.mark.parametrize("method", [{"use": "etkf", "members": 3000}, {"use": "importance", "members": 3000}])
def test_each_part_gets_its_own_posterior(tmp_path, method):
    seen = np.array([0, 1, 2, 3, 5, 6])
    rows = daf.Observations(variable="level", time=1, value=[*seen / 3, 1], columns={"site": [*seen, 70]})
    experiment = daf.Experiment(
        model=Sites(),
        parameters={"rate": daf.Prior.use("normal", mean=0, std=1)},
        initial={"level": 0},
        observations={"probe": daf.Stream(data=rows, error_std=1)},
        assimilator=method,
        cycling=daf.Cycling(start=0),
    )
    run = daf.open_run(daf.run(experiment, tmp_path))
    observed = np.isin(np.arange(7), seen)
    np.testing.assert_allclose(run["analysis/mean"]["level"][0], observed * np.arange(7) / 6, atol=0.07)
    np.testing.assert_allclose(run["analysis/spread"]["level"][0] ** 2, np.where(observed, 0.5, 1), rtol=0.12)
    np.testing.assert_array_equal(run["method"]["observations"][0], observed)
    np.testing.assert_array_equal(run["observations/probe"]["site"], [*seen, 70])
    assert daf.summary(tmp_path)["observations"]["rejected"]["outside the domain"] == 1
    assert any("1 of 7 parts" in warning for warning in daf.summary(tmp_path)["warnings"])


def test_a_stop_does_not_wait_for_a_long_batch(tmp_path, monkeypatch):
    class Endless(daf.Assimilator):
        members, batched = 2, True

        def assimilate(self, ensemble, window):
            signal.raise_signal(signal.SIGTERM)
            for _ in range(100):
                window.log_likelihood(ensemble)
            pytest.fail("the batch ran on")

    monkeypatch.setattr(stopping, "_GRACE", 0)
    tables = {
        "initial": {"level": 0},
        "truth": {},
        "observations": {"probe": {"error_std": 1}},
        "cycling": {"stop": 1},
    }
    with pytest.raises(KeyboardInterrupt, match="terminated"):
        daf.run(daf.Experiment(model=Sites(count=2), assimilator=Endless(), **tables), tmp_path)


def test_ensembles_in_temporary_files_give_the_same_run(tmp_path, monkeypatch):
    normal = {"use": "normal", "mean": 1, "std": 1}
    experiment = daf.Experiment(
        model=Sites(count=100),
        parameters={"rate": normal},
        initial={"level": normal},
        truth={},
        observations={"probe": {"error_std": 1}},
        assimilator={"use": "importance", "members": 20},
        cycling={"window": 1, "cycles": 2},
    )
    daf.run(experiment, tmp_path / "memory")
    monkeypatch.setattr(spill, "_SMALLEST", 1)
    assert_same_runs(daf.run(experiment, tmp_path / "files"), tmp_path / "memory")
