"""What all kinds of plugin share."""

import abc
from collections.abc import Iterable
from typing import Any, ClassVar, Self


class Plugin(abc.ABC):
    """A frozen attrs class whose fields are its options in an experiment file."""

    __slots__ = ()
    _kind: ClassVar[str]

    @classmethod
    def use(cls, name: str, /, **options: Any) -> Self:
        """Build a plugin as `use = name` in a file does: `daf.Assimilator.use("etkf", members=20)`."""
        from daframework._experiment.options import Context, structure

        return structure({"use": name, **options}, cls, Context(), cls._kind)

    @classmethod
    def figures(cls, run: Any) -> Iterable[tuple[str, Any]]:
        """Captions with matplotlib `Figure`s for the report, drawn from `daf.open_run`'s tree.

        Only installed plugins are asked: a stored run never causes a file that it names to be run.
        """
        return ()


def overrides(plugin: Plugin, method: str) -> bool:
    """Whether a plugin has its own version of one of its contract's optional methods."""
    contract = next(base for base in type(plugin).__mro__ if "_kind" in vars(base))
    return getattr(type(plugin), method) is not getattr(contract, method)
