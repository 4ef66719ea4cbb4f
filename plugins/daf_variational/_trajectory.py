"""4D-Var's way from a control vector to a run of the model, and back by the adjoint."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

import daframework as daf
from daf_common.methods import attempt
from daf_variational import _runs
from daf_variational._controls import Controls
from daframework import Array, Arrays


class Piece(NamedTuple):
    """A stretch through which the model is taken as perfect."""

    window: daf.Window
    rows: Array
    """Which of the whole window's rows it holds."""
    jumps: Mapping[str, tuple[float, slice]]
    """The model's error, added at its start: by field, the standard deviation and the controls."""


class Trajectory:
    """A control vector holds the controls of the start, then those of each piece's jumps."""

    def __init__(
        self,
        controls: Controls,
        window: daf.Window,
        starts: Sequence[float],
        model_error: Mapping[str, float],
        interval: float,
    ) -> None:
        """`starts` are those of the windows to run through; `model_error` accrues over `interval`."""
        self.controls, self.size = controls, len(controls)
        self._fields, times = window.problem.state.variables, _runs.row_times(window)
        self.rows = len(times)
        if not model_error or window.stop == starts[0]:
            whole = window if len(starts) == 1 else window.between(starts[0], window.stop)
            self.pieces = [Piece(whole, np.arange(self.rows), {})]
            return
        instant = _runs.instant(window)
        cuts = np.append(times, window.stop).clip(window.start + instant)  # rows at the start precede a jump
        edges = [*starts, *(last for _, last in _runs.moments(cuts, instant))]
        self.pieces = []
        for start, stop in itertools.pairwise(edges):
            jumps, share = {}, math.sqrt((stop - start) / interval)
            for name, std in model_error.items():
                jumps[name] = share * std, slice(self.size, self.size + self._fields[name].size)
                self.size += self._fields[name].size
            inside = ((times > start) | (start == window.start)) & (times <= stop) & (stop > window.start)
            self.pieces.append(Piece(window.between(start, stop), np.flatnonzero(inside), jumps))

    def predict(self, points: Array) -> Array:
        predicted = np.full((len(points), self.rows), np.nan)
        try:
            for piece, alive, forecast in self._run(points):
                predicted[np.ix_(alive, piece.rows)] = forecast.predicted
        except daf.RunError:  # too few trial points survived
            predicted[:] = np.nan
        return predicted

    def members(self, points: Array) -> daf.Ensemble:
        """The survivors at the window's stop."""
        return [forecast for _, _, forecast in self._run(points)][-1].ensemble

    def member_at(self, point: Array, time: float, window: daf.Window) -> daf.Ensemble:
        """One point's state at the start of one of the windows."""
        start = self.pieces[0].window.start
        ensemble = self.controls.members(point[None, : len(self.controls)])
        if time > start:
            piece = self.pieces[0]  # with jumps, it ends at that time
            ensemble = window.between(start, time).forecast(self._jump(ensemble, piece, point[None])).ensemble
        return ensemble

    def gradient(self, points: Array) -> tuple[Array, Array]:
        """The cost and its gradient by the adjoint. The cost is infinite where the model fails."""
        own = points[:, : len(self.controls)]
        starts = [self._jump(self.controls.members(own), self.pieces[0], points)]
        for piece, following in itertools.pairwise(self.pieces):
            forecast = attempt(piece.window, starts[-1])
            if forecast is None or len(forecast.survivors) < len(points):
                return np.full(len(points), np.inf), points
            starts.append(self._jump(forecast.ensemble, following, points))

        costs, slopes = np.square(points).sum(axis=1) / 2, points.copy()
        by_state: Arrays | None = None
        by_parameter: dict[str, Array] = {}
        for piece, start in zip(reversed(self.pieces), reversed(starts), strict=True):
            fit, found = piece.window.gradient(start, by_state)
            costs, by_state = costs - fit, dict(found.state)
            by_parameter = {name: x + by_parameter.get(name, 0.0) for name, x in found.parameters.items()}
            for name, (std, columns) in piece.jumps.items():
                if (field := self._fields[name]).bounded:  # a clipped value does not answer
                    inside = (field.lower < start.state[name]) & (start.state[name] < field.upper)
                    by_state[name] = by_state[name] * inside
                slopes[:, columns] -= std * by_state[name].reshape(len(points), -1)
        slopes[:, : own.shape[1]] -= self.controls.pull_back(own, daf.Ensemble(by_state or {}, by_parameter))
        return costs, slopes

    def _run(self, points: Array) -> Iterator[tuple[Piece, Array, daf.Forecast]]:
        ensemble, alive = self.controls.members(points[:, : len(self.controls)]), np.arange(len(points))
        for piece in self.pieces:
            forecast = piece.window.forecast(self._jump(ensemble, piece, points[alive]))
            ensemble, alive = forecast.ensemble, alive[forecast.survivors]
            yield piece, alive, forecast

    def _jump(self, ensemble: daf.Ensemble, piece: Piece, points: Array) -> daf.Ensemble:
        state = dict(ensemble.state)
        for name, (std, columns) in piece.jumps.items():
            field = self._fields[name]
            moved = state[name] + std * points[:, columns].reshape(state[name].shape)
            state[name] = np.clip(moved, field.lower, field.upper)
        return daf.Ensemble(state, ensemble.parameters)
