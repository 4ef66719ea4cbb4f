"""What a layer's temperature and pressure fix: phase, saturation, and optical properties (section 2.8)."""

import numpy as np

from daf_atmosphere import thermodynamics
from daf_atmosphere.constants import EPSILON, FREEZING_POINT, GRAVITY, ICE_DENSITY, WATER_DENSITY

ALL_ICE = FREEZING_POINT - 35.0  # K
CEILING_LIQUID, CEILING_ICE = 1.1, 1.4  # S_max

# Visible optical thickness over infrared absorption thickness, as in ISCCP (Rossow et al. 1996).
VISIBLE_TO_INFRARED_LIQUID, VISIBLE_TO_INFRARED_ICE = 2.56, 2.13
PLANCK_TEMPERATURE = 1307.27  # K, hc/kλ in the ISCCP simulator's window channel (Klein and Jakob 1999)

# The vapour continuum in the window (Schwarzkopf and Ramaswamy 1999), as the ISCCP simulator has it.
SELF_CONTINUUM = 0.98 * 2.24697e-26  # m² a molecule, at the reference density and temperature
FOREIGN_CONTINUUM = 0.98 * 3.41817e-31  # m² a molecule
SELF_CONTINUUM_COOLING = 0.02  # 1/K
CONTINUUM_TEMPERATURE, CONTINUUM_PRESSURE = 296.0, 101325.0  # K, Pa
WATER_MOLECULES = 6.02214e23 / 0.018015  # in a kilogram

# The rows of `layer_table`.
TOP, THICKNESS, CEILING, EXTINCTION, ABSORPTION, SELF, FOREIGN, EMISSION = range(8)


def ice_fraction(temperature: np.ndarray) -> np.ndarray:
    """The share of condensate that is ice: linear in temperature from 0 to −35 °C."""
    return np.clip((FREEZING_POINT - temperature) / (FREEZING_POINT - ALL_ICE), 0, 1)


def _by_phase(temperature: np.ndarray, liquid: np.ndarray | float, ice: np.ndarray | float) -> np.ndarray:
    return liquid + ice_fraction(temperature) * (ice - liquid)


def saturation_content(pressure: np.ndarray, temperature: np.ndarray) -> np.ndarray:
    """q_s, a specific humidity in kg/kg, weighted between water and ice as the condensate is."""
    liquid = thermodynamics.saturation_mixing_ratio(pressure, temperature)
    ice = thermodynamics.saturation_mixing_ratio_ice(pressure, temperature)
    return _by_phase(temperature, liquid / (1 + liquid), ice / (1 + ice))


def saturation_ceiling(temperature: np.ndarray) -> np.ndarray:
    """S_max, which stands in for the precipitation that limits condensate."""
    return _by_phase(temperature, CEILING_LIQUID, CEILING_ICE)


def droplet_radius(pressure: np.ndarray) -> np.ndarray:
    """Effective radius in m: 21 µm above 300 hPa, falling as 1/p to 10 µm."""
    return np.clip(21e-6 * 300e2 / pressure, 10e-6, 21e-6)


def crystal_radius(pressure: np.ndarray) -> np.ndarray:
    """Effective radius in m: 40 µm above 150 hPa, falling as 1/p to 20 µm."""
    return np.clip(40e-6 * 150e2 / pressure, 20e-6, 40e-6)


def mass_extinction(radius: np.ndarray, density: float) -> np.ndarray:
    """In m²/kg, of particles much larger than the wavelength: 3 / (2 ρ r)."""
    return 1.5 / (density * radius)


def planck(temperature: np.ndarray) -> np.ndarray:
    """Radiance in the window channel, in units of 2hc²/λ⁵."""
    return 1 / np.expm1(PLANCK_TEMPERATURE / temperature)


def continuum(
    pressure: np.ndarray, temperature: np.ndarray, vapour: np.ndarray, air_mass: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The parts of a layer's vapour optical thickness that go as the square of `vapour`, and as `vapour`."""
    density = pressure / CONTINUUM_PRESSURE * CONTINUUM_TEMPERATURE / temperature
    path = WATER_MOLECULES * vapour * air_mass * density
    own = SELF_CONTINUUM * np.exp(SELF_CONTINUUM_COOLING * (CONTINUUM_TEMPERATURE - temperature))
    return path * vapour / EPSILON * (own - FOREIGN_CONTINUUM), path * FOREIGN_CONTINUUM


def layer_table(edges: np.ndarray, temperature: np.ndarray) -> np.ndarray:
    """(column, 8, layer): all that the operator needs of each layer, for unit excess or unit humidity.

    `edges` are pressures from the top down.
    """
    thickness = np.diff(edges)
    pressure = edges[:, :-1] + thickness / 2
    air_mass = thickness / GRAVITY
    saturated = saturation_content(pressure, temperature)
    liquid = saturated * air_mass * mass_extinction(droplet_radius(pressure), WATER_DENSITY)
    ice = saturated * air_mass * mass_extinction(crystal_radius(pressure), ICE_DENSITY)
    rows = (
        edges[:, :-1],
        thickness,
        saturation_ceiling(temperature),
        _by_phase(temperature, liquid, ice),
        _by_phase(temperature, liquid / VISIBLE_TO_INFRARED_LIQUID, ice / VISIBLE_TO_INFRARED_ICE),
        *continuum(pressure, temperature, saturated, air_mass),
        planck(temperature),
    )
    return np.stack(rows, axis=1, dtype=np.float32)
