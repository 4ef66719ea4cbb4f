"""The local filters against the textbook equations, written out point by point."""

import attrs
import numpy as np
import pytest

import daframework as daf

LOCAL = ["letkf", "ensrf"]
RING = {"fields": {"x": daf.Field(dims={"site": 40}, positions={"x": "site"})}, "geometry": daf.Ring(40)}


def gaspari_cohn(r):
    z = np.maximum(2 * r, 1e-30)
    inner = -(z**5) / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1
    outer = z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * z)
    return np.where(z < 1, inner, np.where(z < 2, outer, 0))


def gaussian(r):
    return np.where(r < 1, np.exp(-0.5 * (r * 2 * np.sqrt(10 / 3)) ** 2), 0)


def strong(a, b, least):
    return abs(np.corrcoef(a, b)[0, 1]) >= least


def plain_letkf(values, predicted, observed, weights, among_rows, least=0):
    members, analysis = len(values), values.copy()
    anomalies = predicted - predicted.mean(axis=0)
    for point, x in enumerate(values.T):
        weighed = anomalies * weights[:, point] * [not least or strong(x, y, least) for y in anomalies.T]
        gamma, vectors = np.linalg.eigh((members - 1) * np.eye(members) + weighed @ anomalies.T)
        shift = vectors / gamma @ vectors.T @ weighed @ (observed - predicted.mean(axis=0))
        analysis[:, point] = x.mean() + (x - x.mean()) @ (
            vectors * np.sqrt((members - 1) / gamma) @ vectors.T + shift[:, None]
        )
    return analysis


def plain_ensrf(values, predicted, observed, weights, among_rows, least=0):
    joint, weights = np.hstack([values, predicted]), np.hstack([weights, among_rows])
    for row, value in enumerate(observed):
        y = joint[:, values.shape[1] + row]
        total = y.var(ddof=1) + 1
        gain = weights[row] * ((y - y.mean()) @ joint) / (len(y) - 1) / total
        if least:
            gain *= [strong(x, y, least) for x in joint.T]
        joint = joint + np.outer(value - y.mean() - (y - y.mean()) / (1 + np.sqrt(1 / total)), gain)
    return joint[:, : values.shape[1]]


PLAIN = {"letkf": plain_letkf, "ensrf": plain_ensrf}


def test_the_taper_wraps_round_a_ring(assimilate, linear):
    start = np.tile([[1.0], [2.0], [3.0]], 40)
    (analysis,) = assimilate("ensrf", linear.Model(**RING), {"x": start}, linear.observe(4, x=0), radius=4)
    weights = analysis.x.mean(axis=0) - 2
    np.testing.assert_allclose(
        weights[[0, 1, 39, 2, 38]], [1, 0.684896, 0.684896, 0.208333, 0.208333], atol=1e-6
    )
    np.testing.assert_array_equal(analysis.x[:, 4:37], start[:, 4:37])


@pytest.mark.parametrize("use", LOCAL)
@pytest.mark.parametrize(
    ("members", "options"),
    [(6, {}), (30, {"taper": "gaussian"}), (12, {"min_correlation": 0.3})],
    ids=["few members", "gaussian", "correlations"],
)
def test_a_volume_equals_the_plain_equations(assimilate, linear, use, members, options):
    """Several regions, a staggered field, a field with no height, and rows that share positions."""
    rng = np.random.default_rng(0)
    size = 4 if "min_correlation" in options else 36
    z, y = np.arange(30.0), np.arange(size * 1.0)
    fields = {
        "x": daf.Field(dims={"height": z, "y": y}),
        "u": daf.Field(dims={"height": z, "face": y + 0.5}, positions={"y": "face"}),
        "rain": daf.Field(dims={"y": y}),
    }
    start = {name: rng.normal(50, 1, (members, *field.shape)) for name, field in fields.items()}
    at = np.array(sorted({(k, j) for k, j in rng.integers(0, [30, size], (40, 2)).tolist()})).T
    observed = rng.normal(50, 1, at.shape[1])
    stream = linear.observe(observed, height=at[0] * 1.0, y=at[1] * 1.0)
    (analysis,) = assimilate(
        use, linear.Model(fields), start, stream, radius=7, vertical_radius=20, **options
    )

    def weights(height, across):
        r = np.hypot(np.nan_to_num(at[0][:, None] - height) / 20, (at[1][:, None] - across) / 7)
        return gaussian(r) if "taper" in options else gaspari_cohn(r)

    for name, field in fields.items():
        near = weights(field.position("height").ravel(), field.position("y").ravel())
        values, predicted = start[name].reshape(members, -1), start["x"][:, at[0], at[1]]
        plain = PLAIN[use](values, predicted, observed, near, weights(*at), options.get("min_correlation", 0))
        np.testing.assert_allclose(getattr(analysis, name).reshape(members, -1), plain, atol=1e-9, rtol=0)


@pytest.mark.parametrize("use", LOCAL)
def test_streams_and_variables_have_rules_of_their_own(assimilate, linear, use):
    field = daf.Field(dims={"site": 40}, positions={"x": "site"})
    model = linear.Model({"x": field, "q": field}, {"push": daf.Parameter()}, daf.Ring(40))
    start = np.tile([[1.0], [2.0], [3.0]], 40)
    streams = {
        "near": linear.observe(4, x=0),
        "far": linear.observe([4, 4], variable=["x", "q"], x=[15, 30]),
    }
    rules = {"far": {"radius": 6, "updates": ["x"]}, "q": {"updates": ["q"]}, "near": {"updates": ["x", "q"]}}
    push = np.array([-0.1, 0, 0.1])
    (analysis,) = assimilate(
        use, model, {"x": start, "q": start, "push": push}, streams, radius=2, localization=rules
    )
    assert np.flatnonzero(analysis.x[1] != 2).tolist() == [0, 1, *range(10, 21), 39]
    assert np.flatnonzero(analysis.q[1] != 2).tolist() == [0, 1, *range(25, 36), 39]
    np.testing.assert_array_equal(analysis.push, push)


def test_levels_that_move_are_followed(assimilate, linear):
    @attrs.frozen(eq=False, slots=False)
    class Rising(linear.Model):
        def advance(self, state, parameters, start, stop, rng):
            return {**state, "top": state["top"] + 10}

        def levels(self, mean):
            return {"aloft": mean["top"]}

    model = Rising({"x": daf.Field(), "aloft": daf.Field(), "top": daf.Field(updated=False)})
    start = {"x": [1, 2, 3], "aloft": [1, 2, 3], "top": 0.0}
    stream = linear.observe([4, 4], [1, 2], height=20.0)
    first, second = assimilate("letkf", model, start, stream, radius=1, vertical_radius=5)
    assert first.aloft.mean() == 2
    assert second.aloft.mean() > 2.1


@pytest.mark.parametrize("use", LOCAL)
def test_regions_without_observations_keep_their_forecast(assimilate, linear, use):
    model = linear.Model({"x": daf.Field(dims={"y": 2000})})
    start = np.tile([[1.0], [2.0], [3.0]], 2000)
    (analysis,) = assimilate(use, model, {"x": start}, linear.observe(4, y=0), radius=2, inflation=1.1)
    assert (analysis.x[:, 0].mean(), analysis.x[:, 0].var(ddof=1)) == pytest.approx((3, 0.605))
    np.testing.assert_array_equal(analysis.x[:, 2:], start[:, 2:])
