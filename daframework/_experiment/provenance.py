"""The record of an experiment that a store keeps: resolved settings, plugin versions and input hashes."""

import datetime
import hashlib
import importlib.metadata
import inspect
import math
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from daframework import _registry
from daframework._contracts.plugin import Plugin
from daframework._errors import InputError
from daframework._experiment import document
from daframework._experiment.archive import Archive
from daframework._experiment.experiment import Experiment
from daframework._experiment.files import files_of
from daframework._experiment.options import options_of
from daframework._experiment.setup import Setup
from daframework._values.observations import Observations
from daframework._values.types import Array, Arrays

_SERIES = (".csv", ".tsv", ".dat")
_LONGEST_LIST = 256  # larger arrays are kept beside the record, which is rewritten at every commit


class Provenance:
    def __init__(self, setup: Setup) -> None:
        experiment = setup.experiment
        self.folder = experiment._source.parent if experiment._source else Path.cwd()
        self.name = experiment._source.name if experiment._source else type(experiment.model).__name__
        self.arrays: dict[str, Array] = {}
        self.classes: list[type] = []
        self.plugins = {"daframework": importlib.metadata.version("daframework")}
        self._files: set[Path] = set()
        streams = {
            name: attrs.evolve(stream, operator=channel.operator, likelihood=channel.likelihood)
            for (name, stream), channel in zip(experiment.observations.items(), setup.channels, strict=True)
        }
        self.document = self._plain(attrs.evolve(experiment, observations=streams))
        for source in setup.sources:
            for reader in source.readers if isinstance(source, Archive) else ():
                self._use(reader)
        observed = {path for stream in streams.values() for path in files_of(stream)}
        self.inputs = {
            self._relative(path): _digest(path) for path in sorted(self._files - observed) if path.is_file()
        }
        options = (getattr(experiment.model, f.name) for f in options_of(type(experiment.model)).values())
        series = {path.absolute() for path in options if isinstance(path, Path) and path.suffix in _SERIES}
        self._series_sizes = {self._relative(p): p.stat().st_size for p in sorted(series) if p.is_file()}
        self.observation_files = {
            self._relative(path): _digest(path) for path in sorted(observed) if path.is_file()
        }

    def record(self, run: Path) -> dict[str, Any]:
        return {
            "name": self.name,
            "experiment": self.document,
            "folder": {
                "absolute": str(self.folder),
                "relative": os.path.relpath(self.folder, run.absolute()),
            },
            "plugins": self.plugins,
            "inputs": self.inputs,
            "series_sizes": self._series_sizes,
            "observation_files": self.observation_files,
        }

    def changes(self, record: Mapping[str, Any]) -> list[str]:
        """How this differs from a stored record, apart from the run's length and its observation files."""
        found = [
            f"{name} was version {version} and is {self.plugins.get(name, 'gone')}"
            for name, version in record["plugins"].items()
            if self.plugins.get(name, version) != version
        ]
        found += [
            f"{name} has changed"
            for name, hashed in record["inputs"].items()
            if self.inputs.get(name) != hashed and not self._only_grew(name, hashed, record)
        ]
        old, new = dict(_flat(record["experiment"])), dict(_flat(self.document))
        for key in old.keys() - {"cycling.cycles", "cycling.stop"}:  # a key that is only new has its default
            if old[key] != new.get(key):
                found.append(f"{key} was {old[key]} and is {new.get(key)}"[:200])
        return sorted(found)

    def _only_grew(self, name: str, hashed: str, record: Mapping[str, Any]) -> bool:
        """Whether a table that drives the model has merely gained rows, as it must in real-time use."""
        if name not in self._series_sizes or name not in record["series_sizes"]:
            return False
        with (self.folder / name).open("rb") as file:
            return hashlib.sha256(file.read(record["series_sizes"][name])).hexdigest() == hashed

    def _relative(self, path: Path) -> str:
        return Path(os.path.relpath(path, self.folder)).as_posix()

    def _plain(self, value: Any) -> Any:
        if isinstance(value, Plugin):
            return {"use": self._use(value), **self._options(value)}
        if attrs.has(type(value)):
            return self._options(value)
        if isinstance(value, Observations):
            errors = {"error_std": value.error_std} if value.has_errors else {}
            known = ("variables", "variable", "time", "value", "units", "rejected")
            return self._plain({**value.columns, **errors, **{name: getattr(value, name) for name in known}})
        if isinstance(value, Mapping):
            return {str(name): self._plain(item) for name, item in value.items()}
        if isinstance(value, np.ndarray) and value.dtype.kind != "O":
            if value.size <= _LONGEST_LIST and value.dtype.kind != "M":
                return self._plain(value.tolist())
            key = hashlib.sha256(value.tobytes() + str(value.shape).encode()).hexdigest()[:16]
            self.arrays[key] = value
            return {"$array": key}
        if isinstance(value, list | tuple | range):
            return [self._plain(item) for item in value]
        if isinstance(value, Path):
            self._files.add(value.absolute())
            return self._relative(value)
        if isinstance(value, np.dtype):
            return value.name
        if isinstance(value, datetime.date):
            return value.isoformat()
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not math.isfinite(value):  # JSON has no such numbers
            return {"$number": str(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        return {"$python": getattr(value, "__qualname__", type(value).__qualname__)}

    def _options(self, value: Any) -> dict[str, Any]:
        cls: type = type(value)
        options = options_of(cls)
        given = {name: getattr(value, field.name) for name, field in options.items()}
        return {
            n: self._plain(v) for n, v in given.items() if v is not None or options[n].default is not None
        }

    def _use(self, plugin: Plugin) -> Any:
        cls = type(plugin)
        self.classes.append(cls)
        if entry := _registry.entry_of(cls._kind, cls):
            if entry.dist:
                self.plugins[entry.dist.name] = entry.dist.version
            return entry.name
        if not attrs.has(cls) and inspect.signature(cls).parameters:  # settings that we cannot record
            return {"$python": cls.__qualname__}
        if modules := _registry.user_modules(cls):
            self._files.update(Path(module.__file__) for module in modules if module.__file__)
            return f"{self._relative(Path(str(modules[0].__file__)))}:{cls.__qualname__}"
        if (
            cls.__module__ == "__main__"
            or "<locals>" in cls.__qualname__
            or cls.__module__ not in sys.modules
        ):
            return {"$python": cls.__qualname__}
        return f"{cls.__module__}:{cls.__qualname__}"


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict) and not key.endswith(".data"):
        for name, item in value.items():
            yield from _flat(item, f"{key}.{name}" if key else name)
    elif not key.endswith((".data", ".file")):  # observations are compared by their rows
        yield key, value


def recorded_experiment(
    record: Mapping[str, Any], arrays: Arrays, run: Path, settings: Mapping[str, Any]
) -> Experiment:
    """Build a stored run's experiment again. Its files are sought beside the run, then where they were."""
    folders = [
        Path(os.path.normpath(run.absolute() / record["folder"]["relative"])),
        Path(record["folder"]["absolute"]),
    ]
    files = [*record["inputs"], *record["observation_files"]]
    folder = max([*folders, run.absolute().parent], key=lambda f: sum((f / name).exists() for name in files))
    experiment = document.build(_restored(record["experiment"], arrays), folder, settings)
    return attrs.evolve(experiment, source=folder / record["name"])


def _restored(value: Any, arrays: Arrays) -> Any:
    if isinstance(value, list):
        return [_restored(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "$python" in value:
        raise InputError(
            f"this run uses {value['$python']}, which exists only in the Python program that started it. "
            "Pass the experiment from there, as in daf.resume(folder, experiment=experiment)."
        )
    if "$array" in value:
        return arrays[value["$array"]]
    if "$number" in value:
        return float(value["$number"])
    return {name: _restored(item, arrays) for name, item in value.items()}
