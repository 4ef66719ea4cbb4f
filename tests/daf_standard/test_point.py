import attrs
import numpy as np
import pytest

import daframework as daf

POINT = daf.ObservationOperator.use("point")


@attrs.frozen
class Still(daf.Model):
    fields: dict
    geometry: daf.Geometry = attrs.field(factory=daf.Plane)
    independent: str | None = None

    def advance(self, state, parameters, start, stop, rng):
        return state


def observe(model, state, variable="f", **columns):
    """Predictions for one member, with the reason in place of each that is screened out."""
    rows = daf.Observations(variable=variable, columns={k: np.array(v, float) for k, v in columns.items()})
    state = {name: np.asarray(values, float)[None] for name, values in state.items()}
    found = POINT.observe(state, {}, POINT.prepare(model, rows), None)[0].round(9).tolist()
    for why, mask in POINT.screen(model, rows).items():
        found = [why if out else value for value, out in zip(found, mask, strict=True)]
    return found


def test_a_regional_grid_across_the_meridian():
    model = Still({"f": daf.Field(dims={"longitude": [350, 355, 0, 5, 10]})}, daf.Sphere())
    found = observe(model, {"f": range(5)}, longitude=[-2.5, 357.5, 180, 10, 350, np.nan])
    assert found == [1.5, 1.5, "outside the domain", 4, 0, "no position"]


def test_a_ring_closes():
    model = Still({"f": daf.Field(dims={"x": 4})}, daf.Ring(4))
    assert observe(model, {"f": [0, 1, 2, 7]}, x=[3.5, -0.5, 4, -1e-17, 9]) == [3.5, 3.5, 0, 0, 1]


def test_falling_latitudes_and_the_logarithm_of_pressure():
    dims = {"pressure": [1e5, 5e4, 1e4], "latitude": [30, 0, -30], "longitude": np.arange(0, 360, 30)}
    model = Still({"f": daf.Field(dims=dims)}, daf.Sphere(vertical="pressure"))
    field = model.fields["f"]
    state = {"f": np.log(field.position("pressure")) + field.position("latitude")}
    found = observe(model, state, pressure=[7e4, 7e4, 5e3], latitude=[10, 40, 0], longitude=[-10, 0, 0])
    assert found == [pytest.approx(np.log(7e4) + 10), "outside the domain", "outside the domain"]


def test_staggered_scalar_and_unlocated_fields_in_one_table():
    fields = {
        "u": daf.Field(dims={"face": [0, 10, 20]}, positions={"x": "face"}),
        "t": daf.Field(dims={"x": [5, 15]}),
        "total": daf.Field(),
        "count": daf.Field(dims={"species": ["hare", "lynx"]}),
    }
    state = {"u": [0, 1, 2], "t": [10, 20], "total": 7, "count": [30, 4]}
    names, nowhere = ["t", "u", "total", "count", "count"], np.nan
    found = observe(Still(fields), state, names, x=[10, 5, 3, nowhere, 0], species=[0, 0, 0, 1, 0.5])
    assert found == [15, 0.5, 7, 4, "outside the domain"]


def test_levels_that_follow_the_terrain():
    heights = np.array([[0, 100], [500, 550], [1000, 1000.0]])
    model = Still({"f": daf.Field(dims={"level": 3, "x": 2}, positions={"height": heights})})
    assert observe(model, {"f": 2 * heights}, x=[0.5, 1], height=[300, 50]) == [600, "outside the domain"]
    assert observe(model, {"f": 2 * heights}, x=[1], level=[1]) == [1100]


def test_levels_that_move_with_each_member():
    class Sigma(Still):
        def levels(self, mean):
            return {"f": mean["surface"] * np.array([1, 0.5])}

    fields = {
        "f": daf.Field(dims={"sigma": [1, 0.5]}, positions={"pressure": [1e5, 5e4]}),
        "surface": daf.Field(),
    }
    model, surface = Sigma(fields, daf.Plane(vertical="pressure")), np.array([1e5, 9e4])
    state = {"f": np.log(surface[:, None] * [1, 0.5]), "surface": surface}
    rows = daf.Observations(variable="f", columns={"pressure": [7e4]})
    np.testing.assert_allclose(POINT.observe(state, {}, POINT.prepare(model, rows), None), np.log(7e4))
    own = POINT.observe(state, {}, POINT.prepare(model, POINT.network(model)), None)
    np.testing.assert_array_equal(own[:, :2], state["f"])


def test_scattered_stations():
    places = {"x": np.array([0, 1, 0, 1.0]), "y": np.array([0, 0, 1, 1.0])}
    model = Still({"f": daf.Field(dims={"station": 4}, positions=places)})
    assert observe(model, {"f": [1, 2, 3, 6]}, x=[1, 0.5, 9], y=[0, 0.5, 9]) == [2, 3, "outside the domain"]


def test_the_part_column_is_an_index():
    model = Still({"f": daf.Field(dims={"site": [70, 20], "height": [0, 10]})}, independent="site")
    assert observe(model, {"f": [[0, 10], [100, 110]]}, site=[1, 0], height=[5, 10]) == [105, 10]


def test_a_missing_column_is_named():
    with pytest.raises(daf.InputError, match='no column "x"'):
        observe(Still({"f": daf.Field(dims={"x": 3})}), {"f": range(3)}, y=[1])


GRID = Still(
    {"f": daf.Field(dims={"height": [0, 5], "y": 3, "x": 4}, dtype="float32"), "g": daf.Field()},
    daf.Plane(period_x=4),
)


@pytest.mark.parametrize("stride", [1, 2])
def test_the_network_reads_the_grid_points(stride):
    point, values = daf.ObservationOperator.use("point", stride=stride), np.arange(24.0).reshape(1, 2, 3, 4)
    found = point.observe(
        {"f": values, "g": np.array([-1.0])}, {}, point.prepare(GRID, point.network(GRID)), None
    )
    assert found[0].tolist() == [*values[..., ::stride, ::stride].ravel(), -1]


def test_the_adjoint_is_the_transpose():
    rng = np.random.default_rng(0)
    columns = dict(zip(("height", "y", "x"), rng.uniform(0, [5, 2, 4], (9, 3)).T, strict=True))
    plan = POINT.prepare(GRID, daf.Observations(variable=["f"] * 7 + ["g"] * 2, columns=columns))
    state, gradient = {"f": rng.normal(size=(3, 2, 3, 4)), "g": rng.normal(size=3)}, rng.normal(size=(3, 9))
    back, _ = POINT.adjoint(state, {}, plan, gradient)
    forward = (POINT.observe(state, {}, plan, None) * gradient).sum()
    assert sum((back[name] * state[name]).sum() for name in state) == pytest.approx(forward)
