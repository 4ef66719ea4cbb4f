"""The sigma levels, top first, and the equations linearised on them for the semi-implicit step."""

import numpy as np

from ._constants import GAS_CONSTANT, KAPPA, LAPSE_EXPONENT, REFERENCE_TEMPERATURE

SPEEDY_INTERFACES = np.array([0.02, 0.14, 0.26, 0.42, 0.60, 0.77, 0.90, 1.0])


class Levels:
    """SPEEDY's seven layers, or any other number of equal ones."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.interfaces = SPEEDY_INTERFACES if count == 7 else np.linspace(0, 1, count + 1)
        self.sigma = (self.interfaces[1:] + self.interfaces[:-1]) / 2
        self.thickness = np.diff(self.interfaces)
        self.share = self.thickness / self.thickness.sum()
        self.reference = REFERENCE_TEMPERATURE * np.maximum(0.2, self.sigma) ** LAPSE_EXPONENT
        if count != 7:  # thin layers are unstable unless this is warm and isothermal (Simmons et al. 1978)
            self.reference = np.full(count, 300.0)

    def hydrostatic(self) -> np.ndarray:
        """The matrix from temperatures to geopotentials above the surface, each layer being isothermal."""
        lower_half = np.log(self.interfaces[1:] / self.sigma)
        whole = np.append(0, np.log(self.interfaces[2:] / self.interfaces[1:-1]))
        return GAS_CONSTANT * (np.diag(lower_half) + np.triu(np.tile(whole, (self.count, 1)), 1))

    def head(self) -> np.ndarray:
        """The matrix from (temperatures, ln p_s) to the potential of the pressure gradient force."""
        return np.column_stack([self.hydrostatic(), GAS_CONSTANT * self.reference])

    def expansion(self) -> np.ndarray:
        """The matrix from divergences to the rate of fall of (temperatures, ln p_s), about the reference."""
        outflow = self.thickness[:, None] * (np.eye(self.count) - self.share)
        sinking = -np.cumsum(np.vstack([np.zeros(self.count), outflow]), axis=0)
        flux = sinking * np.pad(np.diff(self.reference), 1)[:, None]
        advection = (flux[1:] + flux[:-1]) / (2 * self.thickness[:, None])
        omega_over_p = (sinking[1:] + sinking[:-1]) / (2 * self.sigma[:, None]) - self.share
        return np.vstack([advection - KAPPA * self.reference[:, None] * omega_over_p, self.share])
