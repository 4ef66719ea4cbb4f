"""The contract for a method."""

import abc
from typing import TYPE_CHECKING, Any, ClassVar

from daframework._contracts.plugin import Plugin
from daframework._contracts.problem import Problem
from daframework._contracts.window import Window
from daframework._values.ensemble import Ensemble


class Assimilator(Plugin):
    """A filter, smoother, sampler or optimiser. It has the option `members`, the size of its ensemble."""

    __slots__ = ()
    _kind = "assimilator"

    batched: ClassVar[bool] = False
    """True if the method handles many independent parts at once. Otherwise it is given one at a time."""

    if TYPE_CHECKING:
        members: Any

    @abc.abstractmethod
    def assimilate(self, ensemble: Ensemble, window: Window) -> Ensemble:
        """From the ensemble at `window.start`, make the posterior at `window.stop`.

        Return `members` members, or the survivors if some failed: the scheduler fills their places before
        the next window. A window may have no observations. Keep nothing on `self`: see `Window.memory`.
        """

    def check(self, problem: Problem) -> None:
        """Raise `InputError` with the reason if this method cannot solve the problem. Run no model here.

        The message follows the method's name, as in "needs a density for the prior of level". The
        scheduler adds the methods that would work.
        """
