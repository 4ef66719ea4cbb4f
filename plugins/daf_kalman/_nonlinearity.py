"""How far a calibration is from the linear problem that a Kalman update solves exactly."""

import math

import numpy as np

import daframework as daf
from daf_kalman._controls import Controls
from daf_kalman._method import Spaces

_MEMBERS_A_COEFFICIENT = 10  # with fewer, the residual of a regression says little


def report_nonlinearity(
    ensemble: daf.Ensemble, spaces: Spaces, background: daf.Forecast, window: daf.Window
) -> None:
    """Report the RMS residual of the predictions about a linear fit to the prior, in observation errors."""
    problem, members = window.problem, len(background.survivors)
    if problem.cycled or members < _MEMBERS_A_COEFFICIENT * (problem.unknowns.size + 1):
        return
    if background.stochastic or not len(background.observed):
        return
    prior = np.hstack(
        Controls(ensemble, spaces, window, window).spaces.pack(ensemble).take(background.survivors)
    )
    if members < _MEMBERS_A_COEFFICIENT * (prior.shape[1] + 1):
        return
    basis = np.linalg.qr(np.column_stack([np.ones(members), prior]))[0]
    residual = background.predicted - basis @ (basis.T @ background.predicted)
    freedom = (members - basis.shape[1]) * residual.shape[1]
    window.report(nonlinearity=math.sqrt(np.vdot(residual, residual) / freedom))
