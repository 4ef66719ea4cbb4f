"""Appendix A against quadrature, and the sampler against a known distribution."""

import attrs
import numpy as np
import xarray as xr
from scipy import stats

import daframework as daf
import evidence
from evidence import Claim

from .common import background_of, ceiling, corners, mode_of, saturation_humidity


def by_quadrature(lowest, base, below):
    """Vapour and condensate over saturation, and cloud fraction: Gauss-Legendre between the kinks."""
    kinks = np.sort([lowest, lowest + below * base, np.clip(1, lowest, lowest + base), lowest + base], axis=0)
    nodes, weights = (values.reshape(-1, *[1] * kinks.ndim) for values in np.polynomial.legendre.leggauss(3))
    half = np.diff(kinks, axis=0) / 2
    saturation = kinks[:-1] + half * (1 + nodes)
    mass = weights * half * stats.triang.pdf(saturation, below, lowest, base)
    integrands = np.minimum(saturation, 1), np.maximum(saturation - 1, 0), saturation > 1
    return np.array([(mass * values).sum(axis=(0, 1)) for values in integrands])


def triangles(options):
    folder = evidence.finished_run(options, "swath", "subgrid")
    analysis = xr.load_dataset(folder / "cloud_analysis.nc").isel(time=0).astype(float).drop_encoding()
    edges, temperature = analysis.pressure_edge.values, analysis.temperature.values
    saturated, top = (
        saturation_humidity((edges[:, 1:] + edges[:, :-1]) / 2, temperature),
        ceiling(temperature),
    )
    written = analysis.vapour / saturated, analysis.condensate / saturated, analysis.cloud_fraction
    error = np.abs(by_quadrature(*corners(mode_of(folder), top)) - written).max()
    yield Claim(
        f"Vapour, condensate and cloud fraction of {top.size:,} analysed layers equal quadrature",
        "to 1e-5 (the file is float32)",
        f"{error:.0e}",
        error < 1e-5,
    )

    rng = np.random.default_rng(0)
    base, below = rng.uniform(0.02, 0.1, top.shape), rng.uniform(0.11, 0.89, top.shape)
    given = 1 - base * rng.uniform(0.1, 0.9, top.shape), base, below
    vapour, condensate, fraction = by_quadrature(*given)
    analysis.vapour[:], analysis.condensate[:] = vapour * saturated, condensate * saturated
    analysis.cloud_fraction[:] = fraction
    analysis.to_netcdf(options.work / "triangles.nc")
    lowest, base, below = corners(
        background_of(daf.Model.use("subgrid", background=options.work / "triangles.nc")), top
    )
    error = np.abs(by_quadrature(lowest, base, below) - [vapour, condensate, fraction]).max()
    ends = max(np.abs(lowest - given[0]).max(), np.abs(lowest + base - given[0] - given[1]).max())
    yield Claim(
        "As many partly cloudy triangles survive the round trip through a file",
        "the three fields and both ends to 1e-6",
        f"fields {error:.0e}, ends {ends:.0e}",
        max(error, ends) < 1e-6,
    )


@attrs.frozen
class Position(daf.Model):
    fields = {"x": daf.Field()}

    def advance(self, state, parameters, start, stop, rng):
        return state


@attrs.frozen
class TwoModes(daf.Likelihood):
    uses_errors = False

    def log_density(self, predicted, observations, error_std, parameters):
        return np.logaddexp(*(np.log(weight) + mode.logpdf(predicted[:, 0]) for weight, mode in MODES))


MODES = ((0.3, stats.norm(-4, 0.3)), (0.7, stats.norm(3, 0.8)))


def two_modes(options):
    rows = daf.Observations(variable="x", value=0.0, time=0.0)
    experiment = daf.Experiment(
        model=Position(),
        initial={"x": daf.Prior.use("uniform", lower=-10, upper=10)},
        observations={"target": daf.Stream(data=rows, likelihood=TwoModes())},
        assimilator=daf.Assimilator.use(
            "multiple-try", members=4000, chains=100, steps=1000, tries=5, burn_in=100
        ),
    )
    run = daf.open_run(evidence.finished_run(options, "two-modes", experiment))
    samples = run["analysis/members"]["x"].values.ravel()
    test = stats.kstest(samples, lambda x: sum(weight * mode.cdf(x) for weight, mode in MODES))
    ours = f"p = {test.pvalue:.2f}; {(samples < 0).mean():.3f} in the lesser mode"
    yield Claim(
        "`multiple-try` samples 0.3 N(−4, 0.3²) + 0.7 N(3, 0.8²)",
        "Kolmogorov-Smirnov p > 0.01",
        ours,
        test.pvalue > 0.01,
    )
    found = float(np.squeeze(run["method"]["log_evidence"]))
    yield Claim(
        "Its log evidence", f"{-np.log(20):.3f} ± 0.05", f"{found:.3f}", abs(found + np.log(20)) < 0.05
    )
