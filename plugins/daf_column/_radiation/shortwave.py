"""Reflected sunlight: the k-distribution of Chou and Suarez (1999), with delta-Eddington layers and adding.

Oxygen and carbon dioxide are left out, since that scheme lets them change no flux at the top.
"""

import math
from typing import NamedTuple

import numpy as np

import daframework as daf
from daf_atmosphere.constants import GRAVITY
from daf_atmosphere.vector_math import as_tuple, exp, inline, prefer_wide_vectors
from daf_column._radiation import air
from daf_column._radiation.clouds import CRYSTAL_RADIUS, KINDS, Clouds, mixture, property_table

SOLAR_CONSTANT = 1378.0  # W/m²
SUN = math.cos(math.radians(23.45))  # cosine of the zenith angle: noon on the equator, at the solstice
SURFACE_ALBEDO = 0.07
_DIFFUSE = 0.602  # diffuse light is treated as a beam at this cosine
_MOST_SCATTERING = 0.999999
_OZONE_PER_CM = 0.021427  # kg/m² in a layer 1 cm thick at standard temperature and pressure

# Their Table 3, below 0.7 µm: share of sunlight, and extinction by ozone (1/cm), air (1/hPa), vapour (cm²/g).
_VISIBLE = (
    (0.00057, 30.47, 0.00604, 0.0),
    (0.00367, 187.2, 0.00170, 0.0),
    (0.00083, 301.9, 0.00222, 0.0),
    (0.00417, 42.83, 0.00132, 0.0),
    (0.00600, 7.09, 0.00107, 0.0),
    (0.00556, 1.25, 0.00091, 0.0),
    (0.05913, 0.0345, 0.00055, 0.0),
    (0.39081, 0.0572, 0.00012, 0.00075),
)

# Their Table 2, from 0.7, 1.22 and 2.27 µm: the share of sunlight at each absorption by vapour (cm²/g).
_VAPOUR = (0.0010, 0.0133, 0.0422, 0.1334, 0.4217, 1.334, 5.623, 31.62, 177.8, 1000.0)
_INFRARED = (
    (0.20673, 0.03497, 0.03011, 0.02260, 0.01336, 0.00696, 0.00441, 0.00115, 0.00026, 0.0),
    (0.08236, 0.01157, 0.01133, 0.01143, 0.01240, 0.01258, 0.01381, 0.00650, 0.00244, 0.00094),
    (0.01074, 0.00360, 0.00411, 0.00421, 0.00389, 0.00326, 0.00499, 0.00465, 0.00245, 0.00145),
)
_INFRARED_RAYLEIGH = (1.56e-5, 1.8e-6, 0.0)  # 1/hPa

# Their Tables 5 and 6, for the visible and those three bands: polynomials in the radius in µm.
_ALBEDO = 1 - property_table(
    ice=[
        (0, 0, 0),
        (-2.6e-6, 7.46e-6, 0),
        (2.15346e-3, 7.3709e-4, -1.34e-6),
        (0.089383, 2.99387e-3, -1.038e-5),
    ],
    crystal_size=CRYSTAL_RADIUS,
    droplets=[
        (0, 0, 0),
        (7e-8, 8.45e-6, -4e-8),
        (-1.9934e-4, 8.8757e-4, -6.5e-6),
        (0.012093, 0.017847, -3.691e-4),
    ],
    rain=(0, 0.029, 0.342, 0.466),
)
_ASYMMETRY = property_table(
    ice=[
        (0.74625, 1.0541e-3, -2.64e-6),
        (0.74935, 1.19715e-3, -3.67e-6),
        (0.76099, 1.41864e-3, -3.96e-6),
        (0.84090, 1.26222e-3, -3.85e-6),
    ],
    crystal_size=CRYSTAL_RADIUS,
    droplets=[
        (0.82562, 5.29e-3, -1.4866e-4),
        (0.79375, 8.32441e-3, -2.3263e-4),
        (0.74513, 1.370071e-2, -3.8203e-4),
        (0.83531, 2.57181e-3, 5.519e-5),
    ],
    rain=(0.883, 0.891, 0.948, 0.971),
)

# g/cm² of vapour for each kg/kg, scaled to 300 hPa and 240 K (their Eqs. 3.3 and 3.5).
_VAPOUR_PATH = 0.1 * air.MASS * (air.PRESSURE / 3e4) ** 0.8 * (1 + 0.00135 * (air.TEMPERATURE - 240))


class Intervals(NamedTuple):
    """The parts of the spectrum, in each of which the gases are grey."""

    band: np.ndarray  # of the clouds' properties
    share: np.ndarray  # of sunlight
    vapour: np.ndarray  # cm²/g
    ozone: np.ndarray  # optical depths, (intervals, layers)
    rayleigh: np.ndarray


def _intervals() -> Intervals:
    rows = [(0, *row) for row in _VISIBLE]
    for band, (shares, rayleigh) in enumerate(zip(_INFRARED, _INFRARED_RAYLEIGH, strict=True), start=1):
        rows += [(band, share, 0.0, rayleigh, k) for share, k in zip(shares, _VAPOUR, strict=True) if share]
    bands, share, ozone, scatter, vapour = np.array(rows).T.copy()
    depths = np.outer(ozone, air.OZONE / _OZONE_PER_CM), np.outer(scatter, air.MASS * GRAVITY / 100)
    return Intervals(bands.astype(int), share, vapour, *depths)


_INTERVALS = _intervals()


@inline
def beam_response(depth: float, albedo: float, asymmetry: float, cosine: float) -> tuple[float, float, float]:
    """The parts of a beam that a layer reflects, transmits after scattering, and transmits directly.

    The Eddington solution, in the form of Meador and Weaver (1980), Eqs. 14 and 15.
    """
    loss, gain = (7 - albedo * (4 + 3 * asymmetry)) / 4, (albedo * (4 - 3 * asymmetry) - 1) / 4
    back = (2 - 3 * asymmetry * cosine) / 4
    forth = 1 - back
    k = math.sqrt(3 * (1 - albedo) * (1 - albedo * asymmetry))
    cosine = cosine * (1 + 1e-7) if abs(1 - k * cosine) < 1e-8 else cosine  # a removable singularity
    decay, direct = exp(-k * depth), exp(-depth * (1 / cosine))
    down, up = loss * forth + gain * back, loss * back + gain * forth
    more, less, twice = 1 + k * cosine, 1 - k * cosine, decay * decay
    scale = albedo / (more * less * (k + loss + (k - loss) * twice))
    reflected = less * (up + k * back) - more * (up - k * back) * twice
    reflected -= 2 * k * (back - up * cosine) * decay * direct
    scattered = (less * (down - k * forth) * twice - more * (down + k * forth)) * direct
    scattered += 2 * k * (forth + down * cosine) * decay
    return max(scale * reflected, 0.0), max(scale * scattered, 0.0), direct


@inline
def _delta_scaled(depth: float, scattered: float, forward: float) -> tuple[float, float, float]:
    """τ, ω and g once the forward peak counts as unscattered (Joseph, Wiscombe and Weinman 1976)."""
    asymmetry = forward / (scattered + 1e-20)
    peak = forward * asymmetry
    return (
        depth - peak,
        min((scattered - peak) / (depth - peak), _MOST_SCATTERING),
        asymmetry / (1 + asymmetry),
    )


@daf.kernel(fastmath={"contract"})
def _albedo(intervals: Intervals, vapour: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Adds one layer after another on top of the ground, keeping the albedo of all below for each light."""
    prefer_wide_vectors()
    layers, members = vapour.shape
    total, of_beam, of_diffuse = np.zeros(members), np.empty(members), np.empty(members)
    for i, band in enumerate(intervals.band):
        of_beam.fill(SURFACE_ALBEDO)
        of_diffuse.fill(SURFACE_ALBEDO)
        for k in range(layers):
            rayleigh, absorption = intervals.rayleigh[i, k], intervals.vapour[i] * _VAPOUR_PATH[k]
            dry = rayleigh + intervals.ozone[i, k] + 1e-8
            albedo, asymmetry = (
                as_tuple(_ALBEDO[band, k], KINDS),
                as_tuple(_ASYMMETRY[band, k], KINDS),
            )
            for m in range(members):
                depth, scattered, forward = mixture(depths, k, m, albedo, asymmetry)
                layer = _delta_scaled(depth + dry + absorption * vapour[k, m], scattered + rayleigh, forward)
                reflected, diffused, direct = beam_response(*layer, SUN)
                returned, passed, unscattered = beam_response(*layer, _DIFFUSE)
                escaping = (passed + unscattered) / (1 - returned * of_diffuse[m])
                of_beam[m] = reflected + escaping * (direct * of_beam[m] + diffused * of_diffuse[m])
                of_diffuse[m] = returned + escaping * (passed + unscattered) * of_diffuse[m]
        for m in range(members):
            total[m] += intervals.share[i] * of_beam[m]
    return total


def outgoing_shortwave(vapour: np.ndarray, clouds: Clouds) -> np.ndarray:
    """In W/m², given the mixing ratio (layers, members) through all the `air`."""
    return SOLAR_CONSTANT * SUN * _albedo(_INTERVALS, vapour, clouds.shortwave)
