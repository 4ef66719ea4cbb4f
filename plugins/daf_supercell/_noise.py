"""The smoothed initial perturbations of Tong and Xue (2008), section 3b."""

import attrs
import numpy as np
from attrs.validators import ge, gt, optional

import daframework as daf

_AXES = ("height", "y", "x")


@attrs.frozen(kw_only=True)
class SmoothedNoise(daf.Prior):
    """The model's default plus white noise smoothed with Gaspari and Cohn's function: Tong and Xue's Eq. 3.

    It is for fields (height, y, x) on an even grid. The outermost columns are left as they are, because an
    open side would keep feeding their perturbations in.
    """

    std: float = attrs.field(validator=ge(0))
    """In the field's units, before any cut at its bounds."""
    radius: float = attrs.field(default=6000.0, validator=gt(0))
    """Where the smoothing weight reaches zero, in m."""
    vertical_radius: float | None = attrs.field(default=None, validator=optional(gt(0)))
    """In m. By default `radius`."""
    heights: tuple[float, float] | None = None
    """The lowest and highest that are perturbed, in m. By default, all."""
    near_echo: float | None = attrs.field(default=None, validator=optional(gt(0)))
    """Perturb only the columns within this many m of an echo in the first window's `reflectivity`."""
    echo_threshold: float = 15.0
    """What counts as an echo, in dBZ. Keep it well above the error of the observations in clear air."""

    def __attrs_post_init__(self) -> None:
        if self.heights is not None and not self.heights[0] < self.heights[1]:
            raise ValueError(f"heights must be the lowest and then the highest, but is {list(self.heights)}")

    def support(self, target: daf.Target) -> tuple[float, float]:
        for name, variable in target.variables.items():
            _spacings(name, variable)
        return super().support(target)

    def draw(self, target: daf.Target, rng: np.random.Generator) -> daf.Array:
        values = {}
        for name, variable in target.variables.items():
            radii = np.array([self.vertical_radius or self.radius, self.radius, self.radius])
            noise = smoothed_noise(
                len(target.members), variable.shape, radii / _spacings(name, variable), rng
            )
            values[name] = target.defaults[name] + self.std * noise * self._region(variable, target)
        return target.join(values)

    def _region(self, variable: daf.Field | daf.Parameter, target: daf.Target) -> daf.Array:
        height, y, x = (variable.position(axis) for axis in _AXES)
        columns = np.zeros(variable.shape[1:], bool)
        columns[tuple(slice(1, -1) if count > 1 else slice(None) for count in columns.shape)] = True
        if self.near_echo is not None:
            points = {"x": x[0].ravel(), "y": y[0].ravel()}
            starts, _, _ = target.model.geometry.neighbours(points, self._echoes(target), self.near_echo)
            columns &= (np.diff(starts) > 0).reshape(columns.shape)
        lowest, highest = self.heights or (-np.inf, np.inf)
        return columns & (height >= lowest) & (height <= highest)

    def _echoes(self, target: daf.Target) -> dict[str, daf.Array]:
        """The columns in which an echo is observed."""
        tables = [table.take(table.rows("reflectivity")) for table in target.observations.values()]
        if not any(len(table) for table in tables):
            raise daf.InputError(
                "has near_echo, which needs observations of reflectivity in the first window"
            )
        found = [
            np.column_stack([table.columns["x"], table.columns["y"]])[table.value > self.echo_threshold]
            for table in tables
            if len(table)
        ]
        x, y = np.unique(np.concatenate(found), axis=0).T
        return {"x": x, "y": y}


def _spacings(name: str, variable: daf.Field | daf.Parameter) -> daf.Array:
    """Along height, y and x; infinite along an axis with one point."""
    if [variable.dimension(axis) for axis in _AXES] != list(variable.dims):
        raise daf.InputError(f'needs a field with the axes height, y and x, and "{name}" is not one')
    gaps = [np.abs(np.diff(coordinates)) for coordinates in variable.dims.values()]
    if not all(np.allclose(gap, gap[:1], rtol=1e-4) for gap in gaps):
        raise daf.InputError(f'needs evenly spaced points, and those of "{name}" are not')
    return np.array([gap[0] if gap.size else np.inf for gap in gaps])


def gaspari_cohn(distance: daf.Array) -> daf.Array:
    """Gaspari and Cohn (1999), Eq. 4.10, scaled to reach zero at a distance of 1."""
    r = 2 * np.minimum(distance, 1.0)
    near = 1 + r**2 * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    far = (2 - r) ** 4 * (r**2 + 2 * r - 1 / 2) / (12 * np.maximum(r, 1.0))
    return np.where(r <= 1, near, far)


def smoothed_noise(
    members: int, shape: tuple[int, ...], radii: daf.Array, rng: np.random.Generator
) -> daf.Array:
    """Fields of unit variance. `radii` is in cells, for each axis."""
    from scipy import fft

    # The margin keeps the circular convolution from joining opposite sides.
    padded = [
        fft.next_fast_len(count + 2 * int(radius), real=True)
        for count, radius in zip(shape, radii, strict=True)
    ]
    offsets = [
        fft.fftfreq(count, 1 / count) / max(radius, 1e-3) for count, radius in zip(padded, radii, strict=True)
    ]
    weights = gaspari_cohn(np.sqrt(sum(offset**2 for offset in np.ix_(*offsets))))
    spectrum = fft.rfftn((weights / np.linalg.norm(weights)).astype(np.float32))
    kept = tuple(slice(count) for count in shape)
    white = (rng.standard_normal(padded, np.float32) for _ in range(members))
    return np.stack([fft.irfftn(fft.rfftn(noise) * spectrum, padded)[kept] for noise in white])
