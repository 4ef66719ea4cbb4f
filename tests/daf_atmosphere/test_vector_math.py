import re

import numba
import numpy as np
import pytest

from daf_atmosphere.vector_math import cbrt, exp, log, power, prefer_wide_vectors

SPECIAL = [0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 1e4, -1e4]
pytestmark = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@numba.njit(error_model="numpy")
def evaluate(x, y, out):
    prefer_wide_vectors()
    for i in range(x.size):
        out[0, i] = exp(x[i])
        out[1, i] = log(x[i])
        out[2, i] = power(x[i], y[i])
        out[3, i] = cbrt(x[i])


def ours(x, y=1.0):
    out = np.empty((4, x.size), x.dtype)
    evaluate(x, np.full_like(x, y), out)
    return dict(zip(["exp", "log", "power", "cbrt"], out, strict=True))


def test_exp_is_accurate_over_its_range(dtype):
    info = np.finfo(dtype)
    x = np.linspace(np.log(info.tiny) + 1, np.log(info.max) - 1e-3, 20001).astype(dtype)
    np.testing.assert_allclose(ours(x)["exp"], np.exp(x.astype(float)), rtol=2 * info.eps)


def test_log_is_accurate_from_subnormal_to_largest_and_near_one(dtype):
    info = np.finfo(dtype)
    x = np.r_[np.geomspace(float(info.tiny) / 1e3, float(info.max) / 2, 9001), np.linspace(0.5, 2, 9001)]
    x = x.astype(dtype)
    np.testing.assert_allclose(ours(x)["log"], np.log(x.astype(float)), rtol=3 * info.eps)


def test_powers_and_roots_are_accurate(dtype):
    x = np.geomspace(1e-9, 1e9, 1001).astype(dtype)
    found, tolerance = ours(x, -1.75), 60 * np.finfo(dtype).eps
    np.testing.assert_allclose(found["power"], x.astype(float) ** -1.75, rtol=tolerance)
    np.testing.assert_allclose(ours(-x)["cbrt"], np.cbrt(-x), rtol=tolerance)


@pytest.mark.parametrize("y", [0.0, 0.8, -0.8])
def test_zero_infinity_and_nan_follow_numpy(dtype, y):
    x = np.array(SPECIAL * 8, dtype)
    found = ours(x, y)
    with np.errstate(all="ignore"):
        for name in ("exp", "log", "cbrt"):
            np.testing.assert_allclose(found[name], getattr(np, name)(x), rtol=1e-5)
        np.testing.assert_allclose(found["power"][x != -np.inf], x[x != -np.inf] ** dtype(y), rtol=1e-5)


def test_a_loop_vectorises_in_the_precision_of_its_data(dtype):
    ours(np.ones(1, dtype))
    signature = next(s for s in evaluate.signatures if s[0].dtype == numba.from_dtype(dtype))
    kinds = set(re.findall(r"fdiv[a-z ]* <\d+ x (float|double)>", evaluate.inspect_llvm(signature)))
    assert kinds == {"float" if dtype is np.float32 else "double"}
