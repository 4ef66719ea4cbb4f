import numpy as np
import pytest
from scipy.linalg import orthogonal_procrustes
from scipy.ndimage import convolve

import daframework as daf

SHAPE = 9, 12
RNG = np.random.default_rng(0)
SEEN, OTHER = RNG.gamma(0.5, 8, (2, *SHAPE))


def rows_of(image, **more):
    y, x = 1e4 * np.indices(image.shape)
    return daf.Observations(variable="precipitation", value=image, columns={"x": x, "y": y, **more})


def distance(name, predicted, observed=SEEN, **options):
    rows = rows_of(observed)
    return (
        -2 * daf.Likelihood.use(name, **options).log_density(predicted.reshape(1, -1), rows, None, {}).item()
    )


def test_procrustes_equals_scipys_fit():
    ours, theirs = OTHER / OTHER.max(), SEEN / SEEN.max()
    rotation, _ = orthogonal_procrustes(ours, theirs)
    assert distance("procrustes", OTHER) == pytest.approx(((theirs - ours @ rotation) ** 2).sum())


def test_procrustes_is_blind_to_scale_and_to_the_order_of_columns_but_the_neighbourhood_is_not():
    shuffled = SEEN[:, RNG.permutation(SHAPE[1])]
    assert distance("procrustes", 3 * shuffled) == pytest.approx(0, abs=1e-12)
    assert distance("procrustes", shuffled, blind_along="y") > 0.1
    assert distance("neighbourhood", shuffled) > 0.1 and distance("neighbourhood", SEEN) == 0


def test_the_neighbourhood_equals_a_convolution():
    disc = 1.0 * (np.hypot(*np.mgrid[-2:3, -2:3]) <= 2)

    def fractions(image):
        return convolve(1.0 * (image >= 2), disc, mode="constant") / convolve(
            np.ones(SHAPE), disc, mode="constant"
        )

    expected = ((fractions(SEEN) - fractions(OTHER)) ** 2).sum()
    assert distance("neighbourhood", OTHER, radius=20e3, thresholds=[2]) == pytest.approx(expected)


def test_dry_maps_give_numbers_and_a_reason():
    dry = np.zeros(SHAPE)
    assert distance("procrustes", dry + 1e-12) == pytest.approx(((SEEN / SEEN.max()) ** 2).sum())
    assert distance("neighbourhood", dry, dry) == 0
    ((reason, mask),) = daf.Likelihood.use("procrustes").screen(rows_of(dry)).items()
    assert "all dry" in reason and mask.all()


@pytest.mark.parametrize("name", ["procrustes", "neighbourhood"])
def test_hourly_rows_count_as_their_total_in_any_order(name):
    order = RNG.permutation(np.tile(np.arange(SEEN.size), 2))
    rows, predicted = rows_of(SEEN / 2).take(order), OTHER.reshape(1, -1)[:, order] / 2
    assert -2 * daf.Likelihood.use(name).log_density(predicted, rows, None, {}) == pytest.approx(
        distance(name, OTHER)
    )


def test_the_operator_picks_cells_and_refuses_another_period():
    model, rain = daf.Model.use("limited-area", accumulation="1h"), daf.ObservationOperator.use("rain")
    rows = daf.Observations(
        variable="precipitation", columns={"x": [52e3, 1e3, -1.0], "y": 109e3, "period": 3600}
    )
    masks = {reason: mask.tolist() for reason, mask in rain.screen(model, rows).items()}
    assert masks == {"outside the domain": [0, 0, 1], "in the relaxation zone": [0, 1, 0]}
    plan, field = rain.prepare(model, rows.take([0])), np.arange(1600.0).reshape(1, 40, 40)
    assert rain.observe({"precipitation": field, "elapsed": np.array([7200.0])}, {}, plan, RNG) == 405
    with pytest.raises(daf.InputError, match=r"that of 1 h but the model's that of 0\.5 h"):
        rain.observe({"precipitation": field, "elapsed": np.array([5400.0])}, {}, plan, RNG)
