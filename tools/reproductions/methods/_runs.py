"""Many short runs, of which only the scores and the parameters are kept."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import evidence

_LITTLE = {"store.members": [], "store.fields": [], "store.observations": False}


def scored_run(options: argparse.Namespace, name: str, example: str, settings: Mapping[str, Any]) -> Path:
    return evidence.finished_run(options, name, example, {**_LITTLE, **settings})
