import itertools

import numpy as np
import pandas as pd
import pytest

import daframework as daf
from daf_column import _environment

MODEL = daf.Model.use("cloud-column")
OPERATOR = daf.ObservationOperator.use("column-retrievals")
PRIORS = daf.Experiment.load("cloud-column").parameters
LOWER, UPPER = np.array([(prior.lower, prior.upper) for prior in PRIORS.values()]).T
WATER = ("qv", "qc", "qr", "qi", "qs", "qg")


def named(rows):
    return dict(zip(PRIORS, np.array(rows, float).T, strict=True))


def draws(count):
    return np.random.default_rng(1).uniform(LOWER, UPPER, (count, len(PRIORS)))


def advanced(rows, *times):
    parameters = named(rows)
    state = MODEL.initial_state(parameters, 0.0, len(rows), None)
    for start, stop in itertools.pairwise((0.0, *times)):
        state = MODEL.advance(state, parameters, start, stop, None)
    return state


def observed(state, rows):
    return OPERATOR.observe(state, named(rows), OPERATOR.prepare(MODEL, OPERATOR.network(MODEL)), None)


def water(state):
    return sum(state[name].astype(float) for name in WATER) @ _environment.AIR_MASS + state["accumulated"]


def test_the_base_state_is_the_authors():
    faces = [2, 4, 12, 20, 30, 40, 60]
    temperatures = [296.56, 294.53, 285.96, 276.39, 261.88, 242.69, 195.25]
    np.testing.assert_allclose(_environment.FACES.temperature[faces], temperatures, atol=0.1)
    pressures = [944.3, 891.2, 704.2, 552.3, 402.2, 286.8, 131.2]
    np.testing.assert_allclose(_environment.FACES.pressure[faces] / 100, pressures, atol=0.1)


def test_the_outputs_are_those_of_the_authors_model(shared):
    table = pd.read_csv(shared("reference/column.csv")).to_numpy()[[0, *range(41, 104)]]
    rows = table[:, :10] * [0.01, 1, 0.01, 1, 1e8, 1e8, 1e8, 1e3, 1e3, 1]
    state, now, ours = advanced(rows), 0.0, []
    for time in 1800.0 * np.arange(1, 7) - 30:
        state, now = MODEL.advance(state, named(rows), now, time, None), time
        ours.append(observed(state, rows))
    difference = (np.hstack(ours) - table[:, 10:]) / np.tile([2, 0.5, 1, 5, 5], 6)
    assert np.abs(difference[0]).max() < 1.2
    assert np.sqrt((difference**2).mean(axis=0)).max() < 1.4


def test_the_truth_rains_as_in_the_authors_model():
    truth = [[parameter.default for parameter in MODEL.parameters.values()]]
    state = advanced(truth, 10770.0)
    assert state["accumulated"][0] == pytest.approx(30.281, rel=0.01)
    np.testing.assert_allclose(observed(state, truth)[0], [20.856, 6.445, 3.710, 231.7, 493.5], rtol=0.02)


def test_water_changes_by_its_source_alone_and_no_corner_of_the_prior_fails():
    corners = np.where(np.random.default_rng(0).random((62, len(PRIORS))) < 0.5, LOWER, UPPER)
    rows = np.vstack([LOWER, UPPER, corners])
    state, forcing = advanced(rows, 10800.0), _environment.forcing(0.0, 10800.0, "float64")
    supplied = forcing.seconds @ forcing.moistening @ _environment.AIR_MASS
    np.testing.assert_allclose(water(state), water(advanced(rows)) + supplied, rtol=1e-4)
    assert all((values >= 0).all() for values in state.values())
    assert (observed(state, rows) >= 0).all()


def test_a_member_does_not_depend_on_its_block():
    rows = draws(40)
    together, alone = advanced(rows, 4000.0), advanced(rows[35:36], 4000.0)
    for name, values in alone.items():
        np.testing.assert_array_equal(values[0], together[name][35])
    np.testing.assert_array_equal(observed(alone, rows[35:36])[0], observed(together, rows)[35])


def test_an_interval_may_be_cut_anywhere():
    rows = draws(4)
    whole = advanced(rows, 3000.0)
    for name, values in advanced(rows, 1235.0, 3000.0).items():
        np.testing.assert_array_equal(values, whole[name])
    off_the_grid = advanced(rows, 1234.5, 1234.6, 3000.0)
    np.testing.assert_allclose(observed(off_the_grid, rows), observed(whole, rows), rtol=0.01)


def test_a_nan_fails_its_own_member_only():
    rows = draws(11)
    rows[np.arange(10), np.arange(10)] = np.nan
    assert np.isnan(advanced(rows, 60.0)["accumulated"]).tolist() == [True] * 10 + [False]


def test_dates_are_refused_with_the_reason():
    with pytest.raises(daf.InputError, match="seconds from the start"):
        MODEL.initial_state(named(draws(1)), 1.7e9, 1, None)


def test_the_operator_follows_the_rows_and_refuses_another_model():
    rows = draws(2)
    state = advanced(rows, 3600.0)
    plan = OPERATOR.prepare(MODEL, daf.Observations(variable=["outgoing_longwave", "precipitation"] * 2))
    found = OPERATOR.observe(state, named(rows), plan, None)
    np.testing.assert_array_equal(found, observed(state, rows)[:, [3, 0, 3, 0]])
    with pytest.raises(daf.InputError, match="cloud-column"):
        OPERATOR.variables(daf.Model.use("lorenz63"))


def test_the_smoother_example_learns_the_rain_intercept(tmp_path):
    experiment = daf.Experiment.load("cloud-column", {"assimilator.members": 256})
    found = daf.summary(daf.run(experiment, tmp_path / "run"))
    rain = found["parameters"]["rain_intercept"]
    assert found["members_failed"] == 0
    assert found["observations"]["used"] == 30
    assert rain["std"] < 0.5 * 5e8 / 12**0.5
    assert abs(rain["mean"] - rain["truth"]) < 2 * rain["std"]


def test_the_two_examples_differ_only_in_their_method():
    smoother, sampler = daf.Experiment.load("cloud-column"), daf.Experiment.load("cloud-column-mcmc")
    assert repr(smoother.parameters) == repr(sampler.parameters)
    assert repr(smoother.observations) == repr(sampler.observations)
    assert type(smoother.assimilator) is not type(sampler.assimilator)
