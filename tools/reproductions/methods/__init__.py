"""The methods of parameter estimation and the treatments of model error, on the Lorenz models.

Each module of this package holds some of the claims, and its docstring names its parts for --only.
"""

import argparse
import importlib
import pkgutil
from collections.abc import Iterator

from evidence import Claim


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            yield from importlib.import_module(f"{__name__}.{module.name}").claims(options)
