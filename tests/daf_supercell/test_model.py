import numpy as np
import pytest

import daframework as daf

RNG = np.random.default_rng(0)
SMALL = {"cells": [12, 12, 16], "extent": [24e3, 24e3, 16e3]}


def block(model, members):
    parameters = {name: np.full(members, p.default) for name, p in model.parameters.items()}
    state = model.initial_state(parameters, 0.0, members, RNG)
    state = {name: np.repeat(values[None], members, 0) for name, values in state.items()}
    target = daf.Target(
        {"theta": model.fields["theta"]}, model, members=range(members), defaults=lambda: state
    )
    state["theta"] = daf.Prior.use("warm-bubble", x=16e3, y=8e3).draw(target, RNG).astype(np.float32)
    return state, parameters


def test_the_storm_reaches_the_updraft_of_cm1_and_rains():
    model = daf.Model.use("supercell")
    state, parameters = block(model, 1)
    state["theta"] = np.roll(state["theta"], (4, 16), (2, 3))  # to the paper's place
    state = model.advance(state, parameters, 0, 1200, RNG)
    assert state["w"].max() == pytest.approx(30.1, rel=0.1)
    state = model.advance(state, parameters, 1200, 2400, RNG)
    assert state["w"].max() == pytest.approx(31.3, rel=0.2)
    assert state["precipitation"].max() > 1


def test_each_parameter_acts_on_its_own_member_only():
    model = daf.Model.use("supercell", **SMALL)
    state, parameters = block(model, 7)
    for member, name in enumerate(model.parameters, 1):
        parameters[name][member] *= 0.5
    hail = model.advance(state, parameters, 0, 1500, RNG)["qh"]
    np.testing.assert_array_equal(hail[0], hail[-1])
    assert all(np.abs(changed - hail[0]).max() > 1e-6 for changed in hail[1:-1])


def test_a_member_that_blows_up_or_has_no_valid_parameters_fails_alone():
    model = daf.Model.use("supercell", **SMALL)
    state, parameters = block(model, 5)
    state["u"][1, 4, 4, 4], state["pressure"][2, 4, 4, 4], parameters["hail_density"][3] = 1e4, -1, 0
    w = model.advance(state, parameters, 0, 120, RNG)["w"]
    assert np.isnan(w[1:4]).all()
    assert np.isfinite(w[0]).all()
    np.testing.assert_array_equal(w[0], w[4])


def test_any_interval_can_be_run():
    model = daf.Model.use("supercell", **SMALL)
    state, parameters = block(model, 1)
    whole = model.advance(state, parameters, 0, 300, RNG)
    for start, stop in ((0, 0.5), (0.5, 131), (131, 300)):
        state = model.advance(state, parameters, start, stop, RNG)
    np.testing.assert_allclose(state["w"], whole["w"], atol=0.05 * whole["w"].max())


def test_motion_is_taken_from_the_winds():
    fixed, moving = (block(daf.Model.use("supercell", motion=m, **SMALL), 1)[0] for m in ([0, 0], [3, -4]))
    np.testing.assert_allclose(fixed["u"] - moving["u"], 3, atol=1e-5)
    np.testing.assert_allclose(fixed["v"] - moving["v"], -4, atol=1e-5)


def test_periodic_sides_wrap_the_geometry():
    geometry = daf.Model.use("supercell", sides=["periodic", "open"]).geometry
    assert geometry.periods == {"x": 64e3}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": [2, 32, 32]}, "at least 4"),
        ({"extent": [1e4, 0, 1e4]}, "extent"),
        ({"sides": "leaky"}, "periodic"),
        ({"damping_depth": 2e4}, "damping_depth"),
        ({"sounding": "no-such-sounding"}, "no-such-sounding"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(daf.InputError, match=message):
        daf.Model.use("supercell", **options)


def test_a_sounding_that_stops_low_is_refused(tmp_path):
    path = tmp_path / "input_sounding"
    path.write_text("1000 300 10\n500 301 9 1 1\n3000 310 4 5 2\n5000 318 1 9 2\n")
    with pytest.raises(daf.InputError, match="stops at 5000 m"):
        daf.Model.use("supercell", sounding=str(path))
