"""The hydrostatic, horizontally uniform state from which the core measures departures."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from daf_atmosphere import thermodynamics as thermo
from daf_atmosphere.constants import CP_DRY, CV_DRY, EPSILON, GRAVITY
from daf_atmosphere.dynamics.grid import Grid


@attrs.frozen(eq=False)
class BaseState:
    """Profiles at the heights of the cells' centres. `density` is that of the dry air."""

    theta: np.ndarray
    vapour: np.ndarray
    cloud: np.ndarray
    u: np.ndarray
    v: np.ndarray
    exner: np.ndarray

    @classmethod
    def hydrostatic(
        cls,
        grid: Grid,
        surface_pressure: float,
        theta: ArrayLike,
        vapour: ArrayLike = 0.0,
        u: ArrayLike = 0.0,
        v: ArrayLike = 0.0,
        cloud: ArrayLike = 0.0,
    ) -> "BaseState":
        """Integrate the Exner function up from the ground. A number stands for a uniform profile."""
        potential, qv, qc, eastward, northward = (
            np.broadcast_to(np.asarray(profile, float), grid.nz) for profile in (theta, vapour, cloud, u, v)
        )
        density_theta = potential * (1 + qv / EPSILON) / (1 + qv + qc)
        drop = GRAVITY * grid.dz / (CP_DRY * density_theta)
        exner = thermo.exner_function(surface_pressure) - np.cumsum(drop) + drop / 2
        if not np.all(exner > 0):
            raise ValueError(f"the pressure falls to zero below the model's top at {grid.z_face[-1]:g} m")
        return cls(potential, qv, qc, eastward, northward, exner)

    @property
    def pressure(self) -> np.ndarray:
        return thermo.pressure_from_exner(self.exner)

    @property
    def temperature(self) -> np.ndarray:
        return self.theta * self.exner

    @property
    def density(self) -> np.ndarray:
        return thermo.dry_air_density(self.pressure, self.temperature, self.vapour)

    @property
    def sound_speed(self) -> np.ndarray:
        return np.sqrt(CP_DRY / CV_DRY * self.pressure / self.density)


def level_table(grid: Grid, base: BaseState) -> np.ndarray:
    """What the kernels need to know of each level k, and of the face below it, as float32 records.

    The last record is for the lid, and repeats the top level.
    """
    dz = np.append(grid.dz, grid.dz[-1])
    dz_below = np.append(dz[0], dz[:-1])
    dz_face = (dz + dz_below) / 2

    def centres(profile: np.ndarray) -> np.ndarray:
        return np.append(profile, profile[-1])

    def faces(profile: np.ndarray) -> np.ndarray:
        return np.interp(grid.z_face, grid.z, profile)

    moist_theta = base.theta * (1 + base.vapour / EPSILON)
    columns = {
        "rdz": 1 / dz,
        "rdz_face": 1 / dz_face,
        "share": dz / (2 * dz_face),  # of level k in the volume about the face below it
        "density": centres(base.density),
        "pressure": centres(base.pressure),
        "log_pressure_slope": centres(np.gradient(np.log(base.pressure), grid.z)),
        "exner": centres(base.exner),
        "theta": centres(base.theta),
        "moist_theta": centres(moist_theta),
        "moist_theta_face": faces(moist_theta),
        "vapour": centres(base.vapour),
        "cloud": centres(base.cloud),
        "u": centres(base.u),
        "v": centres(base.v),
    }
    table = np.empty(grid.nz + 1, [(name, np.float32) for name in columns])
    for name, values in columns.items():
        table[name] = values
    return table
