import attrs
import pytest

import daframework as daf


@attrs.frozen
class Still(daf.Model):
    geometry: daf.Geometry = attrs.field(factory=daf.Plane)
    independent: str | None = None

    def advance(self, state, parameters, start, stop, rng):
        return state


@pytest.fixture
def target():
    """`target(100, a=daf.Parameter())` asks a prior for a whole ensemble."""

    def make(count, model=None, **variables):
        return daf.Target(variables, Still(**(model or {})), members=range(count), total=count)

    return make
