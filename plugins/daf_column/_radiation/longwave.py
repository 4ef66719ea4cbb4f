"""Emission to space, in the nine bands and with the k-distributions of Chou and Suarez (1994).

Absorption coefficients include the diffusivity factor. Ozone has Rodgers's (1968) band model in place of
that scheme's table, and the sea is black.
"""

from typing import NamedTuple

import numpy as np
from scipy import constants

import daframework as daf
from daf_atmosphere.constants import EPSILON
from daf_atmosphere.vector_math import as_tuple, exp, polynomial, prefer_wide_vectors
from daf_column._environment import SURFACE_TEMPERATURE
from daf_column._radiation import air
from daf_column._radiation.clouds import CRYSTAL_RADIUS, KINDS, Clouds, mixture, property_table

DIFFUSIVITY = 1.66
CARBON_DIOXIDE = 300e-6  # by volume
_EDGES = (0, 340, 540, 800, 980, 1100, 1215, 1380, 1900, 3000)  # 1/cm
_CARBON_DIOXIDE_BAND, _OZONE_BAND = 2, 4
_ATMOSPHERE = 101325.0  # Pa
_CM_PER_GRAM = 773.5  # the depth of 1 g/cm² of air at standard temperature and pressure
_ONWARD = (0.5, 0.3739, 0.0076, 0.1185)  # the share of scattered light that goes on, a cubic in the asymmetry
_OPAQUE = 50.0  # optical depth; beyond it, exponentials would underflow, which is slow

# Lines of vapour, by band: the first absorption coefficient (cm²/g), the ratio of each to the one before,
# and the scaling (p/500 hPa)^m (1 + a ΔT + b ΔT²) of the amount, with ΔT from 250 K.
_LINES = (
    (29.55, 6, 1.0, 0.0021, -1.01e-5),
    (4.167e-1, 6, 1.0, 0.0140, 5.57e-5),
    (1.328e-2, 8, 1.0, 0.0167, 8.54e-5),
    (5.25e-4, 6, 1.0, 0.0302, 2.96e-4),
    (5.25e-4, 6, 1.0, 0.0307, 2.86e-4),
    (9.369e-3, 8, 0.77, 0.0195, 1.108e-4),
    (4.719e-2, 9, 0.5, 0.0152, 7.608e-5),
    (1.32, 6, 1.0, 0.0008, -3.52e-6),
    (5.25e-4, 16, 1.0, 0.0096, 1.64e-5),
)

# A band, its continuum coefficient (cm²/g), and the share of its Planck flux at each line coefficient.
_SHARES = (
    (0, 0.0, (0.2747, 0.2717, 0.2752, 0.1177, 0.0352, 0.0255)),
    (1, 0.0, (0.1521, 0.3974, 0.1778, 0.1826, 0.0374, 0.0527)),
    (2, 27.4, (0.1782, 0.0593, 0.0215, 0.0068, 0.0022)),
    (2, 54.8, (0.0923, 0.1675, 0.0923, 0.0187, 0.0178)),
    (2, 109.6, (0.0, 0.1083, 0.1581, 0.0455, 0.0274, 0.0041)),
    (3, 15.8, (0.4654, 0.2991, 0.1343, 0.0646, 0.0226, 0.0140)),
    (4, 9.4, (0.5543, 0.2723, 0.1131, 0.0443, 0.0160)),
    (5, 7.75, (0.5955, 0.2693, 0.0953, 0.0335, 0.0064)),
    (6, 8.78, (0.1958, 0.3469, 0.3147, 0.1013, 0.0365, 0.0048)),
    (7, 0.0, (0.0740, 0.1636, 0.4174, 0.1783, 0.1101, 0.0566)),
    (8, 0.0, (0.1437, 0.2197, 0.3185, 0.2351, 0.0647, 0.0183)),
)

# The wings and the centre of the 15 µm band: the first coefficient (1/cm at standard temperature and
# pressure), the reference pressure (Pa) with m, a and b, and the shares at coefficients that rise eightfold.
_CARBON_DIOXIDE = (
    (2.656e-5, (3e4, 0.5, 0.0182, 1.07e-4), (0.1395, 0.1407, 0.1549, 0.1357, 0.0182, 0.0220)),
    (2.656e-3, (3e3, 0.85, 0.0042, 2.0e-5), (0.0766, 0.1372, 0.1189, 0.0335, 0.0169, 0.0059)),
)

# Single-scattering albedo and asymmetry, by band: polynomials in µm (Chou et al. 1999). Those for ice are in
# Fu's (1996) effective size, 1/0.65 of the radius, and hold up to 130 µm.
_CRYSTAL_SIZE = np.minimum(CRYSTAL_RADIUS / 0.65, 130)
_ALBEDO = property_table(
    ice=[
        (0.17201, 1.2229e-2, -1.4837e-4, 5.8020e-7),
        (0.81470, -2.7293e-3, 9.7816e-8, 5.7650e-8),
        (0.54859, -4.8273e-4, 5.4353e-6, -1.5679e-8),
        (0.39218, 4.1717e-3, -4.8869e-5, 1.9144e-7),
        (0.71773, -3.3640e-3, 1.9713e-5, -3.3189e-8),
        (0.77345, -5.5228e-3, 4.8379e-5, -1.5151e-7),
        (0.74975, -5.6604e-3, 5.6475e-5, -1.9664e-7),
        (0.69011, -4.5348e-3, 4.9322e-5, -1.8255e-7),
        (0.83963, -6.7253e-3, 6.1900e-5, -2.0862e-7),
    ],
    crystal_size=_CRYSTAL_SIZE,
    droplets=[
        (-7.8566e-2, 8.0875e-2, -4.3403e-3, 8.1341e-5),
        (-1.3384e-2, 9.3134e-2, -6.0491e-3, 1.3059e-4),
        (3.7096e-2, 7.3211e-2, -4.4211e-3, 9.2448e-5),
        (-3.7600e-3, 9.3344e-2, -5.6561e-3, 1.1387e-4),
        (0.40212, 7.8083e-2, -5.9583e-3, 1.2883e-4),
        (0.57928, 5.9094e-2, -5.4425e-3, 1.2725e-4),
        (0.68974, 4.2334e-2, -4.9469e-3, 1.2863e-4),
        (0.80122, 9.4578e-3, -2.8508e-3, 9.0078e-5),
        (1.02340, -2.6204e-2, 4.2552e-4, 3.2160e-6),
    ],
    rain=0.54,
)
_ASYMMETRY = property_table(
    ice=[
        (0.57867, 1.0135e-2, -1.1142e-4, 4.1537e-7),
        (0.72259, 3.1149e-3, -1.9927e-5, 5.6024e-8),
        (0.76109, 4.5449e-3, -4.6199e-5, 1.6446e-7),
        (0.86934, 2.7474e-3, -3.1301e-5, 1.1959e-7),
        (0.89103, 1.8513e-3, -1.6551e-5, 5.5193e-8),
        (0.86325, 2.1408e-3, -1.6846e-5, 4.9473e-8),
        (0.85064, 2.5028e-3, -2.0812e-5, 6.3427e-8),
        (0.86945, 2.4615e-3, -2.3882e-5, 8.2431e-8),
        (0.80122, 3.1906e-3, -2.4856e-5, 7.2411e-8),
    ],
    crystal_size=_CRYSTAL_SIZE,
    droplets=[
        (-0.51930, 0.20290, -1.1747e-2, 2.3868e-4),
        (-0.22151, 0.19708, -1.2462e-2, 2.6646e-4),
        (0.14157, 0.14705, -9.5802e-3, 2.0819e-4),
        (0.41590, 0.10482, -6.9118e-3, 1.5115e-4),
        (0.55338, 7.7016e-2, -5.2218e-3, 1.1587e-4),
        (0.61384, 6.4402e-2, -4.6241e-3, 1.0746e-4),
        (0.67891, 4.8698e-2, -3.7021e-3, 9.1966e-5),
        (0.78169, 2.0803e-2, -1.4749e-3, 3.9362e-5),
        (0.93218, -3.3425e-2, 2.9632e-3, -6.9362e-5),
    ],
    rain=0.95,
)


class Intervals(NamedTuple):
    """The parts of the spectrum, in each of which vapour is grey. Arrays are (intervals, layers)."""

    band: np.ndarray  # (intervals,), rising
    lines: np.ndarray  # optical depth for each unit of mixing ratio
    continuum: np.ndarray  # and of its square
    source: (
        np.ndarray
    )  # W/m², the step in Planck flux at the layer's floor, as the fixed gases let it through


def planck_fluxes(temperature: np.ndarray) -> np.ndarray:
    """What a black surface emits in each band, in W/m²: shape (bands, temperatures)."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    lower, width = 100.0 * np.array(_EDGES[:-1]), 100.0 * np.diff(_EDGES)
    wavenumber = (lower[:, None] + width[:, None] * (nodes + 1) / 2)[..., None]
    quantum = constants.h * constants.c * wavenumber
    flux = 2 * np.pi * constants.c * quantum * wavenumber**2 / np.expm1(quantum / (constants.k * temperature))
    return width[:, None] / 2 * np.einsum("n,bnt->bt", weights, flux)


def _above(amounts: np.ndarray) -> np.ndarray:
    """For each layer, the sum over it and all higher ones."""
    return np.cumsum(amounts[::-1])[::-1]


def _scaled_mass(pressure: float, m: float, a: float, b: float) -> np.ndarray:
    """Of each layer's air in g/cm², scaled for pressure and temperature."""
    warmth = air.TEMPERATURE - 250
    return 0.1 * air.MASS * (air.PRESSURE / pressure) ** m * (1 + (a + b * warmth) * warmth)


def _carbon_dioxide_transmittance() -> np.ndarray:
    """From each floor to space."""
    result = np.zeros_like(air.MASS)
    for first, scaling, shares in _CARBON_DIOXIDE:
        amount = _above(_CM_PER_GRAM * CARBON_DIOXIDE * _scaled_mass(*scaling))
        result += sum(share * np.exp(-first * 8**n * amount) for n, share in enumerate(shares))
    return result


def _ozone_transmittance() -> np.ndarray:
    """Malkmus's model, over the 81 of the band's 120 wavenumbers in which ozone absorbs."""
    strength, spacing, covered = 208.0, 0.1, 81.21 / 120
    amount = 0.1 * DIFFUSIVITY * air.OZONE  # g/cm²
    path = _above(amount)
    width = np.pi * 0.28 * _above(amount * air.PRESSURE) / (path * _ATMOSPHERE)
    return 1 + covered * np.expm1(-width / (2 * spacing) * (np.sqrt(1 + 4 * strength * path / width) - 1))


def _intervals() -> Intervals:
    steps = -np.diff(planck_fluxes(np.concatenate([[SURFACE_TEMPERATURE], air.TEMPERATURE])))
    steps[_CARBON_DIOXIDE_BAND] *= _carbon_dioxide_transmittance()
    steps[_OZONE_BAND] *= _ozone_transmittance()
    continuum = _scaled_mass(EPSILON * _ATMOSPHERE, 1, 0, 0) * np.exp(1800 / air.TEMPERATURE - 1800 / 296)
    rows = []
    for band, coefficient, shares in _SHARES:
        first, ratio, *scaling = _LINES[band]
        for n, share in enumerate(shares):
            lines = first * ratio**n * _scaled_mass(5e4, *scaling)
            rows.append((band, lines, coefficient * continuum, share * steps[band]))
    return Intervals(*map(np.array, zip(*rows, strict=True)))


_INTERVALS = _intervals()
_FROM_THE_TOP = planck_fluxes(air.TEMPERATURE[-1:]).sum()


@daf.kernel(fastmath={"contract"})
def _cloud_absorption(depths: np.ndarray, band: int) -> np.ndarray:
    """The optical depth for diffuse light, in which what is scattered onward counts as transmitted."""
    prefer_wide_vectors()
    _, layers, members = depths.shape
    result = np.empty((layers, members))
    for k in range(layers):
        albedo, asymmetry = (
            as_tuple(_ALBEDO[band, k], KINDS),
            as_tuple(_ASYMMETRY[band, k], KINDS),
        )
        for m in range(members):
            depth, scattered, forward = mixture(depths, k, m, albedo, asymmetry)
            result[k, m] = DIFFUSIVITY * (
                depth - scattered * polynomial(forward / (scattered + 1e-20), _ONWARD)
            )
    return result


@daf.kernel(fastmath={"contract"})
def _seen_from_space(intervals: Intervals, vapour: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """The sum, over floors and intervals, of the source times the transmittance from there to space."""
    prefer_wide_vectors()
    layers, members = vapour.shape
    total, depth = np.zeros(members), np.empty(members)
    cloud = _cloud_absorption(depths, intervals.band[0])
    for i, band in enumerate(intervals.band):
        if i and band != intervals.band[i - 1]:
            cloud = _cloud_absorption(depths, band)
        depth.fill(0.0)
        for k in range(layers - 1, -1, -1):
            lines, continuum, source = (
                intervals.lines[i, k],
                intervals.continuum[i, k],
                intervals.source[i, k],
            )
            for m in range(members):
                depth[m] += cloud[k, m] + (lines + continuum * vapour[k, m]) * vapour[k, m]
                total[m] += source * exp(-min(depth[m], _OPAQUE))
    return total


def outgoing_longwave(vapour: np.ndarray, clouds: Clouds) -> np.ndarray:
    """In W/m², given the mixing ratio (layers, members) through all the `air`."""
    return _FROM_THE_TOP + _seen_from_space(_INTERVALS, vapour, clouds.longwave)
