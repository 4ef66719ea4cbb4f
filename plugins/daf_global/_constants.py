"""The planet and its air, in the rounded values that SPEEDY's schemes are tuned to (Molteni 2003)."""

from daf_atmosphere import constants

RADIUS, ROTATION, GRAVITY = constants.EARTH_RADIUS, constants.EARTH_ROTATION, constants.GRAVITY
HEAT_CAPACITY = 1004.0  # J/kg/K, at constant pressure
KAPPA = 2 / 7
GAS_CONSTANT = KAPPA * HEAT_CAPACITY  # J/kg/K
LATENT_HEAT = constants.L_VAPORISATION
STEFAN_BOLTZMANN = 5.67e-8  # W/m²/K⁴
REFERENCE_PRESSURE = constants.REFERENCE_PRESSURE
LAPSE_RATE = 6e-3  # K/m, of the reference atmosphere
LAPSE_EXPONENT = GAS_CONSTANT * LAPSE_RATE / GRAVITY  # T ∝ p to this power at that lapse rate
REFERENCE_TEMPERATURE = 288.0  # K, at sea level

HOUR = 3600.0  # s
DAY = 24 * HOUR
YEAR = 365.2425 * DAY
