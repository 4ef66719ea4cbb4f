import signal

import attrs
import numpy as np
import pytest

import daframework as daf

calls = {"made": 0, "stop_at": -1}


@attrs.frozen
class Interrupting(daf.Model):
    """A drifting level, whose user presses Ctrl-C during a chosen call."""

    noise: float
    fields = {"level": daf.Field()}
    parameters = {"rate": daf.Parameter()}

    def advance(self, state, parameters, start, stop, rng):
        calls["made"] += 1
        if calls["made"] == calls["stop_at"]:
            signal.raise_signal(signal.SIGINT)
        level = state["level"] + np.sin(parameters["rate"]) * (stop - start)
        return {"level": rng.normal(level, self.noise) if self.noise else level}


@pytest.mark.parametrize(
    ("use", "noise", "options"),
    [
        ("metropolis", 0.0, {"burn_in": 48, "steps": 80}),
        ("metropolis", 0.3, {"burn_in": 48, "steps": 80, "proposal": "diagonal"}),
        ("multiple-try", 0.3, {"burn_in": 32, "steps": 40, "tries": 3}),
        ("smc", 0.3, {"moves": 6, "effective_fraction": 0.8}),
        ("emulator", 0.0, {"runs": 4500}),
    ],
)
def test_a_run_stopped_twice_within_its_window_equals_an_unbroken_one(
    problems, tmp_path, use, noise, options
):
    tables = {**problems.drift()[0], "model": Interrupting(noise), "execution": daf.Execution(block=10000)}
    experiment = daf.Experiment(assimilator=daf.Assimilator.use(use, members=40, **options), **tables)
    calls.update(made=0, stop_at=-1)
    whole = problems.Result(daf.run(experiment, tmp_path / "whole"))

    total = calls["made"]
    calls.update(made=0, stop_at=total // 3)
    with pytest.raises(KeyboardInterrupt):
        daf.run(experiment, tmp_path / "broken")
    calls["stop_at"] = total * 7 // 10
    with pytest.raises(KeyboardInterrupt):
        daf.resume(tmp_path / "broken", experiment=experiment)
    broken = problems.Result(daf.resume(tmp_path / "broken", experiment=experiment))

    assert calls["made"] <= total + 6  # nothing was run again
    for name in ("rate", "level"):
        np.testing.assert_array_equal(broken[name], whole[name])
    assert broken.tree["method"].equals(whole.tree["method"])
    assert broken.summary["model_runs"] == whole.summary["model_runs"]
