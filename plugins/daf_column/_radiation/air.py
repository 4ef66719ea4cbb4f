"""The air that radiation passes through: the column, and a standard stratosphere above it.

Profiles run from the ground up.
"""

import numpy as np

from daf_atmosphere.constants import GRAVITY
from daf_column._environment import CENTRES, FACES

DRIEST = 1e-6  # kg/kg, the vapour of the stratosphere
_UPPER_FACES = 100 * np.array([22.46, 12.38, 7.18, 4.04, 3.04, 0.56, 0.01])  # Pa
_OZONE_PER_PPMV = 1e-6 * 48 / 28.97  # kg/kg

# The tropical atmosphere of Anderson et al. (1986): hPa, K, and ppmv of ozone.
_STANDARD = np.array(
    [
        (0.239, 253.1, 1.1),
        (0.854, 270.2, 2.8),
        (1.59, 264.8, 4.5),
        (3.05, 254.0, 7.5),
        (6.0, 243.1, 9.7),
        (8.52, 237.7, 9.85),
        (12.2, 232.3, 9.3),
        (17.63, 227.0, 7.8),
        (66.6, 202.7, 0.95),
        (78.9, 198.8, 0.5),
        (132.0, 203.7, 0.1256),
        (213.0, 223.6, 0.07815),
        (286.0, 237.0, 0.05595),
        (559.0, 270.3, 0.03767),
        (1013.0, 299.7, 0.02869),
    ]
)

_FACES = np.concatenate([FACES.pressure, _UPPER_FACES])
PRESSURE = (_FACES[:-1] + _FACES[1:]) / 2
MASS = -np.diff(_FACES) / GRAVITY  # kg/m²


def _standard(entry: int) -> np.ndarray:
    return np.interp(np.log(PRESSURE), np.log(100 * _STANDARD[:, 0]), _STANDARD[:, entry])


TEMPERATURE = np.concatenate([CENTRES.temperature, _standard(1)[len(CENTRES.temperature) :]])
OZONE = _OZONE_PER_PPMV * _standard(2) * MASS  # kg/m²


def extended(profiles: np.ndarray, above: float = 0.0) -> np.ndarray:
    """Profiles (layers, members) of the column, continued through the stratosphere."""
    return np.concatenate([profiles, np.full((len(_UPPER_FACES), profiles.shape[1]), above, profiles.dtype)])
