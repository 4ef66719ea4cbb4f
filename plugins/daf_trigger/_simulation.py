"""A step of the limited-area model: convection, the boundary layer, dynamics and microphysics."""

import functools
import itertools
import math
from collections.abc import Mapping

import attrs
import numpy as np

import daframework as daf
from daf_atmosphere.clock import is_multiple, steps
from daf_atmosphere.dynamics.core import FIELDS, Core, Settings
from daf_atmosphere.dynamics.grid import Grid
from daf_atmosphere.microphysics.lin import Lin
from daf_trigger._analysed import AnalysedCase
from daf_trigger._boundary_layer import BoundaryLayer
from daf_trigger._earth import Site
from daf_trigger._front import FrontalCase, hydrostatic_pressure
from daf_trigger._kain_fritsch.scheme import Air, Convection, convect

_AVERAGING_TIME = 600.0  # s, of the running mean of w that the trigger sees
_BOUNDARY_INTERVAL = 900.0  # s between changes of what the sides are relaxed towards
_MICROPHYSICS = Lin()


@attrs.frozen(kw_only=True, eq=False)
class Domain:
    """What all members share."""

    grid: Grid
    site: Site
    case: FrontalCase | AnalysedCase
    settings: Settings
    sensible_heat: float
    latent_heat: float
    convection_interval: float
    accumulation: float | None

    def fluxes(self, time: float) -> tuple[float, float]:
        sunshine = self.site.sunshine(time)
        return self.sensible_heat * sunshine, self.latent_heat * sunshine


@functools.lru_cache(maxsize=100)
def surroundings(domain: Domain, origin: float, interval: int) -> dict[str, np.ndarray]:
    """What the sides are relaxed towards, in one boundary interval of a run that began at `origin`.

    A case that knows no later times is warmed and moistened from below as the interior is. Otherwise the
    sides would stay cool all afternoon, and drive a sea breeze into the domain.
    """
    elapsed, base = (interval + 0.5) * _BOUNDARY_INTERVAL, domain.case.base(origin)
    fields = domain.case.fields(origin, elapsed)
    if domain.case.steady:
        layer, profile = BoundaryLayer(domain.grid, base), base.theta[:, None, None]
        before = hydrostatic_pressure(domain.grid, base, fields["theta"], fields["qv"])
        fields["theta"] -= profile
        for begin, end in itertools.pairwise(steps(0.0, elapsed, _BOUNDARY_INTERVAL / 3)):
            layer.apply(fields, *domain.fluxes(origin + (begin + end) / 2), end - begin, winds=False)
        fields["theta"] += profile
        change = hydrostatic_pressure(domain.grid, base, fields["theta"], fields["qv"]) - before
        fields["pressure"] += change - change[0] * fields["pressure"] / fields["pressure"][0]
    return {name: values.astype(np.float32) for name, values in fields.items()}


class Simulation:
    """One member at a time, in one thread."""

    def __init__(self, domain: Domain, origin: float) -> None:
        self._domain, self._origin, base = domain, origin, domain.case.base(origin)
        self._core = core = Core(domain.grid, base, domain.settings)
        self._layer = BoundaryLayer(domain.grid, base)
        self._mixed = {"u": core.u, "v": core.v, "theta": core.theta_perturbation, "qv": core.water["qv"]}
        self._to_theta = (1 / base.exner).astype(np.float32)

    def advance(
        self, given: daf.Arrays, parameters: Mapping[str, float], seconds: float, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        domain, core, start = self._domain, self._core, round(float(given["elapsed"]), 3)
        core.load({name: given[name] for name in FIELDS if name in given})
        state = {name: np.array(values, np.float32) for name, values in given.items() if name not in FIELDS}
        convection, boundary = Convection(*(state[name] for name in Convection._fields)), None
        for begin, end in itertools.pairwise(steps(start, start + seconds, domain.settings.time_step)):
            if boundary != (boundary := math.floor((begin + end) / 2 / _BOUNDARY_INTERVAL)):
                core.relax_towards(surroundings(domain, self._origin, boundary))
            if domain.accumulation and is_multiple(begin, domain.accumulation):
                state["precipitation"][...] = state["convective_precipitation"][...] = 0
            if is_multiple(begin, domain.convection_interval):
                air, grid = self._air(state["mean_w"]), domain.grid
                convect(air, convection, grid.z_face, grid.dx, domain.convection_interval, parameters, rng)
            self._step(state, convection, self._origin + (begin + end) / 2, end - begin)
        return state | core.fields() | {"elapsed": np.array(start + seconds)}

    def _step(
        self, state: dict[str, np.ndarray], convection: Convection, time: float, seconds: float
    ) -> None:
        core, water = self._core, self._core.water
        acting = np.minimum(convection.convection_time_left, np.float32(seconds))
        convection.convection_time_left[...] -= acting
        changed = core.theta_perturbation, water["qv"], water["qc"], water["qi"]
        _add_tendencies(*changed, convection, acting, self._to_theta)
        self._layer.apply(self._mixed, *self._domain.fluxes(time), float(seconds), winds=True)
        core.advance(seconds, _MICROPHYSICS)

        rain = acting * convection.convective_rain_rate
        state["convective_precipitation"] += rain
        state["precipitation"] += rain + core.precipitation
        core.precipitation[...] = 0
        weight = np.float32(-math.expm1(-seconds / _AVERAGING_TIME))
        state["mean_w"] += weight * ((core.w[:-1] + core.w[1:]) / 2 - state["mean_w"])

    def _air(self, mean_w: np.ndarray) -> Air:
        core = self._core
        east, north = core.u[..., :-1] + core.u[..., 1:], core.v[:, :-1] + core.v[:, 1:]
        speed = np.sqrt(east * east + north * north) / 2
        return Air(*core.thermodynamic_state(), core.water["qv"].copy(), mean_w, speed)


@daf.kernel(_nrt=False, no_cfunc_wrapper=True)
def _add_tendencies(
    theta: np.ndarray,
    vapour: np.ndarray,
    cloud: np.ndarray,
    ice: np.ndarray,
    convection: Convection,
    seconds: np.ndarray,
    to_theta: np.ndarray,
) -> None:
    for j in range(seconds.shape[0]):
        for i in range(seconds.shape[1]):
            time = seconds[j, i]
            for k in range(len(to_theta) if time > 0 else 0):
                theta[k, j, i] += time * to_theta[k] * convection.convective_warming[k, j, i]
                vapour[k, j, i] = max(vapour[k, j, i] + time * convection.convective_moistening[k, j, i], 0)
                cloud[k, j, i] += time * max(convection.convective_cloud_water[k, j, i], 0)
                ice[k, j, i] += time * max(convection.convective_cloud_ice[k, j, i], 0)
