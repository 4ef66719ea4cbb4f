import re

import numba
import numpy as np
import pytest

from daf_atmosphere.vector_math import exp, log_positive, prefer_wide_vectors

SPECIAL = [0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 1e4, -1e4]
pytestmark = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@numba.njit(error_model="numpy")
def evaluate(x, out):
    prefer_wide_vectors()
    for i in range(x.size):
        out[0, i] = exp(x[i])
        out[1, i] = log_positive(x[i])


def ours(x):
    out = np.empty((2, x.size), x.dtype)
    evaluate(x, out)
    return dict(zip(["exp", "log"], out, strict=True))


def test_exp_is_accurate_over_its_range(dtype):
    info = np.finfo(dtype)
    x = np.linspace(np.log(info.tiny) + 1, np.log(info.max) - 1e-3, 20001).astype(dtype)
    np.testing.assert_allclose(ours(x)["exp"], np.exp(x.astype(float)), rtol=2 * info.eps)


def test_log_is_accurate_from_smallest_to_largest_and_near_one(dtype):
    info = np.finfo(dtype)
    x = np.r_[np.geomspace(float(info.tiny), float(info.max) / 2, 9001), np.linspace(0.5, 2, 9001)]
    x = x.astype(dtype)
    np.testing.assert_allclose(ours(x)["log"], np.log(x.astype(float)), rtol=3 * info.eps)


def test_exp_of_infinity_and_nan_follows_numpy(dtype):
    x = np.array(SPECIAL * 8, dtype)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(ours(x)["exp"], np.exp(x), rtol=1e-5)


def test_a_loop_vectorises_in_the_precision_of_its_data(dtype):
    ours(np.ones(1, dtype))
    signature = next(s for s in evaluate.signatures if s[0].dtype == numba.from_dtype(dtype))
    kinds = set(re.findall(r"fdiv[a-z ]* <\d+ x (float|double)>", evaluate.inspect_llvm(signature)))
    assert kinds == {"float" if dtype is np.float32 else "double"}
