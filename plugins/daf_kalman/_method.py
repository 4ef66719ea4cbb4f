"""The options and the steps that all Kalman methods share."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import attrs
import numpy as np
from attrs.validators import ge, le

import daframework as daf
from daf_common.methods import require_gaussian
from daf_kalman import _model_error
from daf_kalman._inflation import Fit, Inflation, adaptive_factor, remembered
from daf_kalman._options import at_least, require_known
from daf_kalman._parameters import Treatment, by_column
from daf_kalman._rotation import Rotation
from daf_kalman._updates import Solver


class Values(NamedTuple):
    """An ensemble as two matrices (members, n), each on the scale of the update."""

    state: daf.Array
    parameters: daf.Array

    @classmethod
    def split(cls, matrix: daf.Array, fields: int) -> "Values":
        """From one matrix, whose first `fields` columns are the state's."""
        return cls(np.ascontiguousarray(matrix[:, :fields]), np.ascontiguousarray(matrix[:, fields:]))

    def take(self, members: daf.Array) -> "Values":
        return (
            self if len(members) == len(self.state) else Values(self.state[members], self.parameters[members])
        )


class Spaces(NamedTuple):
    """The fields and the parameters that a method updates."""

    state: daf.Space
    parameters: daf.Space
    treatment: Treatment

    def pack(self, ensemble: daf.Ensemble) -> Values:
        state = self.state.pack(ensemble)
        return Values(state, self.parameters.pack(ensemble) if self.parameters.size else state[:, :0])

    def unpack(self, values: Values, ensemble: daf.Ensemble) -> daf.Ensemble:
        if self.parameters.size:
            ensemble = self.treatment.unpack(self.parameters, values.parameters, ensemble)
        return self.state.unpack(values.state, ensemble)


@attrs.frozen(kw_only=True)
class KalmanMethod(daf.Assimilator):
    """A method whose update is linear in the observations."""

    members: int = attrs.field(validator=ge(2))
    """The size of the ensemble."""
    inflation: float | Literal["adaptive"] = attrs.field(default=1.0, validator=at_least(1))
    """Multiplies the anomalies of the analysis. "adaptive" estimates it from the innovations."""
    rtps: float = attrs.field(default=0.0, validator=[ge(0), le(1)])
    """Relaxation to prior spread: the share of the lost standard deviation that is given back."""
    rtpp: float = attrs.field(default=0.0, validator=[ge(0), le(1)])
    """Relaxation to prior perturbations: the share of the forecast's anomalies that is kept."""
    additive: Mapping[str, float | daf.Prior] = attrs.field(factory=dict, validator=at_least(0))
    """Noise that is added between windows, by field: a standard deviation, or a prior to draw from."""
    bias: float = attrs.field(default=0.0, validator=[ge(0), le(1)])
    """Estimate the model's bias on line: the share of each mean increment that joins the estimate."""
    bias_averaged_over: tuple[str, ...] = ()
    """Dimensions along which the bias is taken to be uniform, which makes its estimate far less noisy."""
    parameters: Treatment = attrs.field(factory=Treatment)
    """How estimated parameters are updated, and how their spread is kept."""

    @property
    def _localized(self) -> bool:
        return False

    def check(self, problem: daf.Problem) -> None:
        require_gaussian(problem)
        self.parameters.check(problem)
        if self.parameters.only_above and not self._localized:
            raise daf.InputError('has "parameters.only_above", which needs letkf, or ensrf with a radius')
        for name, source in self.additive.items():
            require_known("additive", name, problem.state.variables, "a field that is updated")
            if isinstance(source, daf.Prior):
                source.support(_model_error.noise_target(problem, name, self.members))
        between = {"additive": self.additive, "bias": self.bias, "random_walk": self.parameters.random_walk}
        for option, value in between.items():
            if value and not problem.cycled:
                raise daf.InputError(
                    f'has "{option}", which acts between windows, but no window follows another'
                )
        dimensions = dict.fromkeys(name for field in problem.state.variables.values() for name in field.dims)
        for name in self.bias_averaged_over:
            require_known("bias_averaged_over", name, dimensions, "a dimension of a field that is updated")
        if self.bias_averaged_over and not self.bias:
            raise daf.InputError('has "bias_averaged_over" but no "bias"')
        if self.bias and not problem.state.size:
            raise daf.InputError('has "bias", which corrects fields, and no field is updated')

    def _spaces(self, window: daf.Window) -> Spaces:
        problem = window.problem
        return Spaces(problem.state, self.parameters.space(problem), self.parameters)

    def _begin(self, ensemble: daf.Ensemble, spaces: Spaces, window: daf.Window) -> daf.Ensemble:
        """The members that start a window: the last analysis, with its model error."""
        if window.first:
            return ensemble
        if self.bias:
            ensemble = _model_error.correct_bias(ensemble, window)
        if self.additive:
            ensemble = _model_error.add_noise(ensemble, self.additive, window)
        if self.parameters.random_walk and spaces.parameters.size:
            values = spaces.parameters.pack(ensemble)
            steps = window.rng("walk").standard_normal(values.shape)
            steps = (steps - steps.mean(axis=0)) * by_column(self.parameters.random_walk, spaces.parameters)
            ensemble = self.parameters.unpack(spaces.parameters, values + steps, ensemble)
        return ensemble

    def _inflation(self, background: Fit, window: daf.Window) -> Inflation:
        if self.inflation != "adaptive":
            return Inflation(self.inflation, self.rtps, self.rtpp)
        factor = adaptive_factor(background, window)
        window.report(inflation=factor)
        return Inflation(factor, self.rtps, self.rtpp)

    def _update(self, values: Values, predicted: daf.Array, observed: daf.Array, solve: Solver) -> Values:
        """One update without localization."""
        update = solve(predicted, observed)
        parameters = values.parameters
        if parameters.size:
            parameters = self.parameters.analyse(parameters, predicted, observed, solve, update)
        return Values(update(values.state), parameters)

    def _keep_spread(
        self, prior: Values, analysis: Values, spaces: Spaces, background: Fit, window: daf.Window
    ) -> None:
        """Relax and inflate `analysis` in place."""
        inflation = self._inflation(background, window)
        if inflation.active and spaces.state.size:
            inflation.apply(prior.state, analysis.state, remembered(window, "ceiling", spaces.state.size))
        if spaces.parameters.size:
            self.parameters.keep_spread(
                spaces.parameters,
                prior.parameters,
                analysis.parameters,
                inflation,
                background.predicted,
                window,
            )


@attrs.frozen(kw_only=True)
class EnsembleMethod(KalmanMethod):
    """A method that takes its covariances from its members."""

    rotate: bool = False
    """Mix the members by a random rotation after each analysis, which keeps mean and covariance."""

    def _rotation(self, members: int, window: daf.Window) -> Rotation | None:
        return Rotation.draw(members, window.rng("rotate")) if self.rotate else None

    def _finish(
        self, prior: Values, analysis: Values, spaces: Spaces, background: Fit, window: daf.Window
    ) -> Values:
        self._keep_spread(prior, analysis, spaces, background, window)
        if rotation := self._rotation(len(analysis.state), window):
            parameters = rotation(analysis.parameters) if spaces.parameters.size else analysis.parameters
            return Values(rotation(analysis.state), parameters)
        return analysis
