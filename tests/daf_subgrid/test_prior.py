import pickle

import numpy as np
import pytest
from scipy import stats

import daframework as daf
from daf_subgrid._model import Subgrid
from daf_subgrid._prior import SubgridPrior

MODEL = Subgrid(size=2)
SCENE = MODEL.scene(0)


def target(members=1):
    return daf.Target(MODEL.fields, MODEL, members=range(members), total=members)


def covariance(std=0.1):
    """Equation 5."""
    pressure = SCENE.pressure[0]
    xi, ramp = np.abs(pressure[:, None] - pressure) / 100e2, np.clip((pressure - 50e2) / 50e2, 0, 1)
    return std**2 * np.outer(ramp, ramp) * (1 + xi) * np.exp(-xi)


def test_the_density_is_normal_in_the_mean_and_uniform_in_the_shape():
    prior, some = SubgridPrior(std=0.07), target(5)
    values = prior.draw(some, np.random.default_rng(0))
    departures = some.split(values)["mean_saturation"] - SCENE.controls["mean_saturation"]
    expected = stats.multivariate_normal(cov=covariance(0.07)).logpdf(departures) - 40 * np.log(0.8)
    np.testing.assert_allclose(prior.log_density(some, values), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "value"), [("mean_saturation", 1.101), ("width", -0.1), ("below_mode", np.nan)]
)
def test_a_value_out_of_bounds_rules_out_its_own_column(name, value):
    prior = SubgridPrior()
    values = prior.centre(target())[None].copy()
    target().split(values)[name][0, 1, -1] = value
    assert np.isfinite(prior.log_density(target(), values)).tolist() == [[True, False]]


def test_jumps_have_the_papers_covariance_in_every_variable():
    jumps = target(4000).split(SubgridPrior().jumps(target(4000), np.random.default_rng(0)))
    together = np.cov(np.hstack([values[:, 0] for values in jumps.values()]).T)
    np.testing.assert_allclose(together, np.kron(np.eye(3), covariance()), atol=9e-4)


def test_the_next_prior_keeps_part_of_what_was_learned():
    prior, some = SubgridPrior(persistence=0.8), target(2000)
    posterior = np.tile(prior.centre(some) - 0.05, (20, 1))
    following = pickle.loads(pickle.dumps(prior.following(some, posterior)))
    np.testing.assert_allclose(following.centre(some), prior.centre(some) - 0.04, atol=1e-12)
    draws = following.draw(some, np.random.default_rng(0))
    assert np.isfinite(following.log_density(some, draws)).all()
    assert some.split(draws)["mean_saturation"][:, 0, 20].std() == pytest.approx(0.06, rel=0.1)


def test_another_models_fields_are_refused():
    with pytest.raises(daf.InputError, match="mean_saturation"):
        SubgridPrior().support(daf.Target({"level": daf.Field()}, MODEL))
