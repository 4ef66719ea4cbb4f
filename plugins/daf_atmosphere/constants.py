"""Physical constants, in SI units. Thermodynamic values are those of Bryan and Fritsch (2002)."""

GRAVITY = 9.81  # m/s²
EARTH_RADIUS = 6.371e6  # m
EARTH_ROTATION = 7.292e-5  # rad/s
VON_KARMAN = 0.4
STANDARD_LAPSE_RATE = 6.5e-3  # K/m, in the troposphere of the ICAO's standard atmosphere

R_DRY = 287.04  # J/(kg K), gas constant of dry air
R_VAPOUR = 461.5  # J/(kg K)
EPSILON = R_DRY / R_VAPOUR
CP_DRY = 1005.7  # J/(kg K), at constant pressure
CV_DRY = CP_DRY - R_DRY  # J/(kg K), at constant volume
CP_VAPOUR = 1870.0  # J/(kg K)
C_WATER = 4190.0  # J/(kg K)
C_ICE = 2106.0  # J/(kg K)
KAPPA = R_DRY / CP_DRY

REFERENCE_PRESSURE = 1.0e5  # Pa, where potential temperature equals temperature
FREEZING_POINT = 273.15  # K

L_VAPORISATION = 2.501e6  # J/kg, at the freezing point
L_SUBLIMATION = 2.834e6  # J/kg, at the freezing point
L_FUSION = L_SUBLIMATION - L_VAPORISATION  # J/kg

WATER_DENSITY = 1000.0  # kg/m³
ICE_DENSITY = 917.0  # kg/m³

# Saturation vapour pressure is e0 exp(a (T - 273.15) / (T - b)): Bolton (1980) over water, Murray (1967)
# over ice.
SATURATION_PRESSURE_AT_FREEZING = 611.2  # Pa
MAGNUS_WATER_A = 17.67
MAGNUS_WATER_B = 29.65  # K
MAGNUS_ICE_A = 21.8745584
MAGNUS_ICE_B = 7.66  # K
