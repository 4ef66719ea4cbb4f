"""Under a likelihood of logarithms, every family of methods names a prediction of zero as the cause."""

import attrs
import numpy as np
import pytest

import daframework as daf

CAUSE = "a prediction of zero or less"


@attrs.frozen
class Overflow(daf.Model):
    """What spills over a weir."""

    weir: float
    fields = {"flow": daf.Field()}
    parameters = {"level": daf.Parameter()}

    def advance(self, state, parameters, start, stop, rng):
        return {"flow": np.maximum(parameters["level"] - self.weir, 0)}


def warnings(folder, use, weir, **options):
    rows = daf.Observations(variable="flow", time=1.0, value=[1.0])
    stream = daf.Stream(data=rows, error_std=0.5, likelihood=daf.Likelihood.use("lognormal"))
    experiment = daf.Experiment(
        model=Overflow(weir),
        parameters={"level": daf.Prior.use("uniform", lower=1, upper=3)},
        initial={"flow": 0.0},
        observations={"gauge": stream},
        assimilator=daf.Assimilator.use(use, members=20, **options),
        cycling=daf.Cycling(start=0, window=1 if use == "3dvar" else None),
    )
    return " ".join(daf.summary(daf.run(experiment, folder))["warnings"])


@pytest.mark.parametrize("use", ["etkf", "ekf", "esmda", "3dvar", "4dvar"])
def test_gaussian_methods_warn_if_some_members_predict_zero(tmp_path, use):
    assert CAUSE in warnings(tmp_path / "some", use, 1.5)
    assert CAUSE not in warnings(tmp_path / "none", use, 0.5)


def test_weights_warn_if_all_do(tmp_path):
    assert CAUSE in warnings(tmp_path / "run", "importance", 5)


@pytest.mark.parametrize("use", ["simplex", "smc", "emulator"])
def test_searches_fail_if_all_do(tmp_path, use):
    with pytest.raises(daf.RunError, match=CAUSE):
        warnings(tmp_path / "run", use, 5)
