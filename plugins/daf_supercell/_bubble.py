"""The thermal that starts an idealised storm."""

import attrs
import numpy as np
from attrs.validators import ge, gt

import daframework as daf


@attrs.frozen(kw_only=True)
class WarmBubble(daf.Prior):
    """The model's default plus an ellipsoid, amplitude × cos²(πr/2). The defaults are Tong and Xue's."""

    amplitude: float = 4.0
    """At the centre, in the field's units. A negative one makes a cold bubble."""
    x: float = 48e3
    """Of the centre, in m."""
    y: float = 16e3
    """Of the centre, in m."""
    height: float = 1500.0
    """Of the centre, in m."""
    radius: float = attrs.field(default=10e3, validator=gt(0))
    """Horizontal, in m."""
    vertical_radius: float = attrs.field(default=1500.0, validator=gt(0))
    """In m."""
    position_std: float = attrs.field(default=0.0, validator=ge(0))
    """How far each member's centre strays along x and along y, in m."""

    def support(self, target: daf.Target) -> tuple[float, float]:
        for name, variable in target.variables.items():
            distance = self._distance(variable, self.x, self.y)
            if np.isnan(distance).any():
                raise daf.InputError(f'needs a field with the axes x, y and height, and "{name}" is not one')
            if distance.min() >= 1:
                raise daf.InputError(
                    f"at x = {self.x:g}, y = {self.y:g} and height = {self.height:g} m covers no point of "
                    f'"{name}". Move it into the domain, or widen it.'
                )
        return super().support(target)

    def draw(self, target: daf.Target, rng: np.random.Generator) -> daf.Array:
        centres = rng.normal((self.x, self.y), self.position_std, (len(target.members), 2))
        values = {}
        for name, variable in target.variables.items():
            distance = np.stack([self._distance(variable, x, y) for x, y in centres])
            bubble = np.where(distance < 1, self.amplitude * np.cos(np.pi / 2 * distance) ** 2, 0.0)
            values[name] = target.defaults[name] + bubble
        return target.join(values)

    def _distance(self, variable: daf.Field | daf.Parameter, x: float, y: float) -> daf.Array:
        """From the centre, in radii."""
        across = np.hypot(variable.position("x") - x, variable.position("y") - y) / self.radius
        return np.hypot(across, (variable.position("height") - self.height) / self.vertical_radius)
