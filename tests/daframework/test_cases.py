"""Inputs that break other tools, through whole runs."""

import attrs
import numpy as np
import pytest

import daframework as daf
from toys import Line, Listed, Still, base_case, last_moments

SQUARE_ROOT = [
    {"use": "etkf"},
    {"use": "letkf", "radius": 4},
    {"use": "ensrf"},
    {"use": "ensrf", "radius": 4},
]
BASE = pytest.approx((3, 0.5))


def statuses(folder, stream="probe"):
    rows = daf.open_run(folder)[f"observations/{stream}"]
    return [rows.attrs["status_names"][code] for code in rows["status"].values]


@pytest.mark.parametrize("method", SQUARE_ROOT)
def test_one_observation_is_no_special_case(tmp_path, method):
    assert last_moments(daf.run(base_case(method=method), tmp_path)) == BASE


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_missing_value_is_rejected_with_its_reason(tmp_path, value):
    daf.run(base_case(rows={"time": [1, 1], "value": [4, value]}), tmp_path)
    assert last_moments(tmp_path) == BASE
    assert daf.summary(tmp_path)["observations"]["rejected"] == {"missing": 1}
    assert statuses(tmp_path) == ["used", "missing"]


@pytest.mark.parametrize("error", [0, -1, np.nan])
def test_an_impossible_error_is_refused_by_row(tmp_path, error):
    with pytest.raises(daf.InputError, match="row 2: the error is"):
        daf.run(base_case(rows={"time": [1, 2], "value": [4, 4], "error_std": [1, error]}), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("method", [*SQUARE_ROOT, {"use": "enkf"}])
def test_a_cycle_without_observations_keeps_the_forecast(tmp_path, method):
    daf.run(base_case(rows={"time": [2, 3], "value": [np.nan, 4]}, method=method), tmp_path)
    members = daf.open_run(tmp_path)["analysis/members"]["value"].values
    np.testing.assert_allclose(members[:2], [[1, 2, 3]] * 2)
    assert members[2].mean() > 2


def test_a_run_without_observations_is_refused(tmp_path):
    with pytest.raises(daf.InputError, match=r"no usable observation.*1 missing"):
        daf.run(base_case(rows={"value": [np.nan]}), tmp_path)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("nan", "NaN"), ("exception", "ZeroDivisionError: a member at 99"), ("hang", "timed out")],
)
def test_survivors_give_the_answer_and_the_cause_outlives_a_resume(tmp_path, fault, cause):
    execution = daf.Execution(timeout=1.0 if fault == "hang" else None, block=1 if fault == "hang" else 4)
    experiment = base_case((1, 99, 2, 3), model=Still(fault=fault), execution=execution)
    daf.run(experiment, tmp_path)
    assert last_moments(tmp_path) == BASE
    assert np.isnan(daf.open_run(tmp_path)["analysis/members"]["value"].values[0]).sum() == 1
    daf.resume(tmp_path, 2, experiment=experiment)
    summary = daf.summary(tmp_path)
    assert (summary["members_failed"], summary["failures"][0]["member"]) == (1, 1)
    assert cause in summary["failures"][0]["cause"]
    assert any(cause in warning for warning in summary["warnings"])
    assert len(set(daf.open_run(tmp_path)["analysis/members"]["value"].values[1])) == 4


@attrs.frozen
class Doomed(Still):
    spared: float = 0.0

    def advance(self, state, parameters, start, stop, rng):
        return {"value": np.where((stop < 3) | (state["value"] == self.spared), state["value"], np.nan)}


@pytest.mark.parametrize(("spared", "count"), [(0, 3), (2, 2)])
def test_too_few_survivors_end_the_run_and_leave_it_readable(tmp_path, spared, count):
    with pytest.raises(daf.RunError, match=f"{count} of 3 members failed in cycle 3.*NaN"):
        daf.run(base_case(rows={"time": [4]}, model=Doomed(spared=spared)), tmp_path)
    assert (daf.summary(tmp_path)["status"], daf.summary(tmp_path)["cycles"]) == ("failed", 2)
    assert last_moments(tmp_path) == pytest.approx((2, 1))


def test_adding_a_parameter_changes_no_other_draw(tmp_path):
    prior, drawn = daf.Prior.use("normal", mean=1, std=1), []
    for names in ("b", "abc"):
        experiment = attrs.evolve(
            base_case(),
            model=Line(),
            initial={"level": 0},
            parameters=dict.fromkeys(names, prior),
            observations={
                "probe": daf.Stream(data={"variable": "level", "time": 1, "value": 1}, error_std=1)
            },
        )
        drawn.append(daf.open_run(daf.run(experiment, tmp_path / names))["prior"])
    np.testing.assert_array_equal(drawn[0]["b"], drawn[1]["b"])
    assert not np.array_equal(drawn[1]["a"], drawn[1]["b"])


@attrs.frozen
class Seam(daf.Model):
    fields = {"value": daf.Field(dims={"longitude": [350, 355, 0, 5, 10]})}
    geometry = daf.Sphere()

    def advance(self, state, parameters, start, stop, rng):
        return {"value": np.tile(np.arange(5.0), (len(state["value"]), 1))}


def test_longitudes_wrap_and_the_far_side_is_outside(tmp_path):
    rows = {"time": 1, "value": [1, 2, 3], "columns": {"longitude": [-2.5, 357.5, 180]}}
    daf.run(base_case(rows=rows, model=Seam()), tmp_path)
    np.testing.assert_allclose(
        daf.open_run(tmp_path)["observations/probe"]["forecast_mean"], [1.5, 1.5, np.nan]
    )
    assert statuses(tmp_path) == ["used", "used", "outside the domain"]


def test_observations_on_edges_are_used_once(tmp_path):
    times = [0, 0.1, 0.2, 0.3, 0.1 * 3, 0.6, 0.7]
    cycling = daf.Cycling(start=0, window=0.1)
    daf.run(base_case(rows={"time": times, "value": np.arange(7)}, cycling=cycling), tmp_path)
    np.testing.assert_array_equal(
        daf.open_run(tmp_path)["observations/probe"]["cycle"], [1, 1, 2, 3, 3, 6, 7]
    )
    assert last_moments(tmp_path) == pytest.approx(((2 + 21) / 8, 1 / 8))
    with pytest.raises(ValueError, match="window"):
        daf.Cycling(window=0)


@pytest.mark.parametrize(
    ("policy", "used", "moments"), [("reject", 1, (3, 0.5)), ("keep", 2, (10 / 3, 1 / 3))]
)
def test_the_same_report_twice(tmp_path, policy, used, moments):
    daf.run(base_case(rows={"time": [1, 1], "value": [4, 4]}, stream={"duplicates": policy}), tmp_path)
    counts = daf.summary(tmp_path)["observations"]
    assert (counts["used"], counts["rejected"].get("duplicate", 0)) == (used, 2 - used)
    assert last_moments(tmp_path) == pytest.approx(moments)


@pytest.mark.parametrize("where", [{"rows": {"units": {"value": "hPa"}}}, {"stream": {"units": "hPa"}}])
def test_values_and_errors_are_converted(tmp_path, where):
    rows = {"value": [1002], **where.get("rows", {})}
    daf.run(base_case((99900, 100000, 100100), rows, Still("Pa"), stream=where.get("stream")), tmp_path)
    assert last_moments(tmp_path) == pytest.approx((100100, 5000))


def test_units_that_cannot_convert_are_refused(tmp_path):
    with pytest.raises(daf.InputError, match='"K", which cannot be converted to "Pa"'):
        daf.run(base_case(model=Still("Pa"), stream={"units": "K"}), tmp_path)


@pytest.mark.parametrize("method", SQUARE_ROOT[:2])
def test_outliers_scored_streams_and_rows_outside_the_run_leave_the_answer(tmp_path, method):
    rows = {"time": [-1, 1, 1, 5], "value": [0, 4, 40, 0]}
    experiment = base_case(
        rows=rows, method=method, stream={"outlier": 5}, cycling=daf.Cycling(start=0, window=1, cycles=1)
    )
    held = daf.Stream(data={"variable": "value", "time": 1, "value": 7}, error_std=1, assimilate=False)
    daf.run(attrs.evolve(experiment, observations={"held": held, **experiment.observations}), tmp_path)
    assert last_moments(tmp_path) == BASE
    assert statuses(tmp_path) == ["used", "outlier", "before the start", "after the end"]
    assert statuses(tmp_path, "held") == ["scored"]
    score = daf.summary(tmp_path)["observations"]["series"]["held/value"]
    assert (score["forecast_misfit"], score["analysis_misfit"]) == pytest.approx((5, 4))
    assert score["innovation_square"] == pytest.approx(25 / 2)


def test_a_prior_outside_its_parameters_bounds_is_refused(tmp_path):
    @attrs.frozen
    class Positive(Still):
        parameters = {"rate": daf.Parameter(1, lower=0)}

    for prior in (daf.Prior.use("uniform", lower=-2, upper=-1), Listed((-1, -1, -1))):
        with pytest.raises(daf.InputError, match=r"rate.*bounds"):
            daf.run(base_case(model=Positive(), parameters={"rate": prior}), tmp_path / type(prior).__name__)
