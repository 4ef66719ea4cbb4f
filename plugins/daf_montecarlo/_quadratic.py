"""The Gaussian that a target is, if it is one: a quadratic fitted to its log density at samples.

Unlike the samples' own moments, this has no sampling noise (Salimans and Knowles 2013).
"""

import numpy as np

import daframework as daf

_MOST_UNKNOWNS = 30  # the regression costs their sixth power
_FEWEST_SAMPLES, _MOST_SAMPLES = 3, 6  # distinct ones, for each coefficient
_MISFIT = 0.25  # the standard deviation of the log density about the quadratic
_PRECISIONS = (0.5, 8.0)  # in units of the samples' spread; beyond these, bounds or a gap shape the samples


def gaussian(white: daf.Array, log_density: daf.Array) -> tuple[daf.Array, daf.Array] | None:
    """Mean and covariance, from samples (count, size) in random order and scaled to unit covariance."""
    size = white.shape[1]
    rows, columns = np.triu_indices(size)
    terms = 1 + size + len(rows)
    some, values = white[: _MOST_SAMPLES * terms], log_density[: _MOST_SAMPLES * terms]
    if size > _MOST_UNKNOWNS or len(np.unique(some[:, 0])) < _FEWEST_SAMPLES * terms:
        return None
    design = np.hstack([np.ones((len(some), 1)), some, some[:, rows] * some[:, columns]])
    normal = design.T @ design
    coefficients = np.linalg.solve(normal + 1e-9 * np.eye(terms), design.T @ (values - values.mean()))
    slope, precision = coefficients[1 : 1 + size], np.zeros((size, size))
    precision[rows, columns] = -coefficients[1 + size :]
    precision = precision + precision.T

    misfit = log_density - white @ slope + 0.5 * np.einsum("sd,sd->s", white @ precision, white)
    if not misfit.std() < _MISFIT:
        return None
    spectrum = np.linalg.eigvalsh(precision)
    if spectrum[0] < _PRECISIONS[0] or spectrum[-1] > _PRECISIONS[1]:
        return None
    covariance = np.linalg.inv(precision)
    mean = covariance @ slope
    return (mean, covariance) if np.abs(mean).max() < 1 else None
