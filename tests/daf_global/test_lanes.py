import numba
import numpy as np

from daf_common.lanes import WIDTH, maximum, where
from daf_global._lanes import column, exp, record, rows, zeros


def test_exp_has_single_precision():
    @numba.njit
    def exponentiate(values):
        vectors = rows(values, 0, WIDTH)
        for k in range(values.size // WIDTH):
            vectors[k] = exp(vectors[k])

    x = np.linspace(-39, 39, 100 * WIDTH, dtype=np.float32)
    ours = x.copy()
    exponentiate(ours)
    np.testing.assert_allclose(ours, np.exp(x.astype(float)), rtol=3e-6)


def test_a_column_computes_as_numpy_does():
    @numba.njit
    def compute(records):
        for index in range(records.size):
            c = column(records, index)
            c.out = where((c.profile[0] > 0) & (c.flat <= 0.5), -c.profile[1] / 2, maximum(1 - c.flat, 0.2))
            c.profile[1] += 3 * c.flat

    records = zeros((5,), record(flat=None, profile=2, out=None))
    records.view(np.float32)[:] = np.random.default_rng(0).normal(size=records.nbytes // 4)
    flat, first, second = records["flat"].copy(), *records["profile"].copy().swapaxes(0, 1)
    compute(records)
    expected = np.where((first > 0) & (flat <= 0.5), -second / 2, np.maximum(1 - flat, 0.2))
    np.testing.assert_allclose(records["out"], expected, atol=1e-6)
    np.testing.assert_allclose(records["profile"][:, 1], second + 3 * flat, atol=1e-6)
