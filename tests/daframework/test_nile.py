"""The design's own example, as written, against the exact Kalman filter."""

import shutil

import numpy as np
import xarray

from daframework._terminal.main import main
from toys import fenced


def test_the_nile_matches_the_exact_kalman_filter(shared, tmp_path):
    design = shared("design.md").read_text()
    (tmp_path / "river.py").write_text(fenced(design, "python")[0])
    (tmp_path / "run.toml").write_text(fenced(design, "toml")[0])
    shutil.copy(shared("data/timeseries/nile.csv"), tmp_path)
    assert main(["run", str(tmp_path / "run.toml"), "--out", str(tmp_path / "out")]) == 0

    mean, variance, exact = 1000.0, 300.0**2, []
    for volume in np.loadtxt(tmp_path / "nile.csv", delimiter=",", skiprows=1)[:, 1]:
        variance += 1469.1
        gain = variance / (variance + 122.88**2)
        mean, variance = mean + gain * (volume - mean), (1 - gain) * variance
        exact.append((mean, variance**0.5))
    means, spreads = np.array(exact).T
    np.testing.assert_allclose([means[-1], spreads[-1]], [798.37, 63.50], atol=0.01)

    ours = {k: xarray.open_zarr(tmp_path / "out", group=f"analysis/{k}")["level"] for k in ("mean", "spread")}
    np.testing.assert_array_equal(ours["mean"].time, np.arange(1871, 1971))
    assert np.sqrt(np.mean(((ours["mean"].values - means) / spreads) ** 2)) < 2.5 / np.sqrt(2000)
    np.testing.assert_allclose(ours["spread"], spreads, rtol=0.05)
