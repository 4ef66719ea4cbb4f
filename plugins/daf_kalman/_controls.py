"""What a smoother updates at the start of a window, and the way from there to the model's runs."""

import daframework as daf
from daf_common.methods import varying_defaults
from daf_kalman._method import Spaces, Values
from daf_kalman._parameters import clipped


class Controls:
    """The values that decide the members' runs through `span`, which is the window or starts earlier."""

    def __init__(self, ensemble: daf.Ensemble, spaces: Spaces, window: daf.Window, span: daf.Window) -> None:
        self.ensemble, self.spaces, self.window, self.span = ensemble, spaces, window, span
        self.derived: list[str] = []
        """Initial fields that the model works out from the parameters."""
        if window.first:
            self._choose_initial_fields()

    def _choose_initial_fields(self) -> None:
        """At the prior, update the fields that are drawn at random; leave the fixed and derive the rest."""
        problem = self.window.problem
        fields = {n: v for n, v in problem.unknowns.variables.items() if isinstance(v, daf.Field)}
        self.derived, random = varying_defaults(self.ensemble, problem)
        fields |= {name: problem.model.fields[name] for name in random if problem.model.fields[name].updated}
        self.spaces = self.spaces._replace(state=daf.Space(fields))

    def members(self, values: Values, alive: daf.Array) -> daf.Ensemble:
        """The ensemble that `values` stand for. `alive` says which of the first members they are."""
        everyone = len(alive) == self.ensemble.members
        return self.spaces.unpack(values, self.ensemble if everyone else self.ensemble.take(alive))

    def runnable(self, members: daf.Ensemble) -> daf.Ensemble:
        """Members that the model can take: within bounds, and with the fields that their parameters imply."""
        members, problem = clipped(members, self.spaces.parameters), self.window.problem
        if not self.derived:
            return members
        implied = problem.ensemble(problem.unknowns.pack(members)).state
        return daf.Ensemble({**members.state, **{n: implied[n] for n in self.derived}}, members.parameters)

    def forecast(self, values: Values, alive: daf.Array) -> daf.Forecast:
        return self.span.forecast(self.runnable(self.members(values, alive)))

    def posterior(self, values: Values, alive: daf.Array) -> daf.Ensemble:
        """Run the final values to the window's stop. Parameters that may leave their bounds stay outside."""
        members = self.members(values, alive)
        forecast = self.span.forecast(self.runnable(members))
        if clipped(members, self.spaces.parameters) is members:
            return forecast.ensemble
        parameters = {name: x[forecast.survivors] for name, x in members.parameters.items()}
        return daf.Ensemble(forecast.ensemble.state, parameters)
