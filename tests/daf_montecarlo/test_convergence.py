import numpy as np
import pytest
from scipy.signal import lfilter

from daf_montecarlo._convergence import diagnose


def autoregressive(correlation, shape):
    return lfilter([1.0], [1.0, -correlation], np.random.default_rng(0).standard_normal(shape), axis=0)[100:]


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_effective_size_of_an_autoregression_is_the_closed_form(correlation):
    found = diagnose(autoregressive(correlation, (4100, 8, 2)))
    assert found.effective_size == pytest.approx(32000 * (1 - correlation) / (1 + correlation), rel=0.15)
    assert found.r_hat.max() < 1.01
    assert found.histogram_change.max() < 0.1


@pytest.mark.parametrize("fault", ["shifted", "wider", "drifting"])
def test_r_hat_sees_chains_that_disagree(fault):
    draws = autoregressive(0.0, (1100, 4, 1))
    if fault == "shifted":
        draws[:, 0] += 1
    elif fault == "wider":
        draws[:, 0] *= 3
    else:
        draws += np.linspace(0, 2, 1000)[:, None, None]
    found = diagnose(draws)
    assert found.r_hat[0] > 1.05
    assert (found.histogram_change[0] > 0.5) == (fault == "drifting")


def test_chains_that_never_move_are_worth_one_draw():
    found = diagnose(np.ones((100, 4, 1)))
    assert found.effective_size[0] == 1
    assert np.isfinite(found).all()


def test_ranks_make_the_effective_size_independent_of_the_scale():
    draws = np.repeat(autoregressive(0.5, (300, 4, 1)), 2, axis=0)
    assert diagnose(np.exp(5 * draws)).effective_size == pytest.approx(diagnose(draws).effective_size)
