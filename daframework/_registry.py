"""Finds plugins and examples by name. Nothing is imported until it is asked for."""

import functools
import hashlib
import importlib
import importlib.metadata
import importlib.resources
import inspect
import os
import sys
import types
from pathlib import Path
from typing import Any

from daframework._errors import InputError, describe, suggest

# Each kind of plugin and the public name of its contract. Its entry-point group is daframework.<kind>s.
KINDS = {
    "model": "Model",
    "operator": "ObservationOperator",
    "prior": "Prior",
    "assimilator": "Assimilator",
    "likelihood": "Likelihood",
    "reader": "Reader",
}
_FILE_MODULE = "daf_file_"


def contract(kind: str) -> Any:
    return getattr(importlib.import_module("daframework"), KINDS[kind])


@functools.cache
def _installed() -> list[importlib.metadata.EntryPoint]:
    found = (entry for package in importlib.metadata.distributions() for entry in package.entry_points)
    return [entry for entry in found if entry.group.startswith("daframework.")]


def entries(kind: str) -> dict[str, list[importlib.metadata.EntryPoint]]:
    """Registered names, each with its entry points: more than one is a clash."""
    found: dict[str, dict[str, importlib.metadata.EntryPoint]] = {}
    for entry in _installed():
        if entry.group == f"daframework.{kind}s":
            found.setdefault(entry.name, {}).setdefault(entry.value, entry)
    return {name: list(found[name].values()) for name in sorted(found)}


def package(entry: importlib.metadata.EntryPoint) -> str:
    return f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.module


def load(kind: str, use: str, folder: Path = Path()) -> Any:
    """The class for a registered name, `file.py:Class` or `module:Class`."""
    place, colon, name = use.rpartition(":")
    if not colon:
        found = _registered(kind, use)
    else:
        module = _run_file(folder / Path(place).expanduser()) if place.endswith(".py") else _import(place)
        try:
            found = functools.reduce(getattr, name.split("."), module)
        except AttributeError:
            classes = [key for key, value in vars(module).items() if inspect.isclass(value)]
            raise InputError(f'"{place}" has no class "{name}". {suggest(name, classes)}') from None
    if not (inspect.isclass(found) and issubclass(found, contract(kind))):
        raise InputError(f'"{use}" is not a subclass of daframework.{KINDS[kind]}')
    if missing := getattr(found, "__abstractmethods__", ()):
        raise InputError(f'"{use}" must define {" and ".join(sorted(missing))}')
    return found


def find(use: str) -> list[tuple[str, Any]]:
    """The plugins of any kind that a name stands for, each with its kind."""
    if ":" in use:
        place, _, name = use.rpartition(":")
        module = _run_file(Path(place).expanduser()) if place.endswith(".py") else _import(place)
        kind = getattr(getattr(module, name, None), "_kind", "model")
        return [(kind, load(kind, use))]
    if found := [(kind, load(kind, use)) for kind in KINDS if use in entries(kind)]:
        return found
    raise InputError(f'there is no plugin "{use}". {suggest(use, {n for k in KINDS for n in entries(k)})}')


def working(kind: str) -> dict[str, Any]:
    """The registered classes that load. `daf plugins` reports the others."""
    classes = {}
    for name in entries(kind):
        try:
            classes[name] = load(kind, name)
        except InputError:
            continue
    return classes


def _registered(kind: str, name: str) -> Any:
    known = entries(kind)
    if name not in known:
        hint = f'Name its class too: "{name}:Class".' if name.endswith(".py") else suggest(name, known)
        raise InputError(f'there is no {kind} "{name}". {hint}')
    if len(known[name]) > 1:
        rivals = " and ".join(f'"{entry.value}" ({package(entry)})' for entry in known[name])
        raise InputError(f'the {kind} "{name}" is registered twice, as {rivals}. Use one of those names.')
    try:
        return known[name][0].load()
    except (Exception, SystemExit) as error:
        source = package(known[name][0])
        stale = isinstance(error, AttributeError) and error.name == known[name][0].attr
        hint = ". Mend its entry point in pyproject.toml, and install it again." * stale
        raise InputError(f'the {kind} "{name}" of {source} is broken: {describe(error)}{hint}') from error


def _import(name: str) -> types.ModuleType:
    try:
        return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        raise InputError(f'"{name}" cannot be imported: {describe(error)}') from error


def _run_file(path: Path) -> types.ModuleType:
    path = path.resolve()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    name = _FILE_MODULE + hashlib.sha256(os.fsencode(path) + source).hexdigest()[:16]
    if name in sys.modules:
        return sys.modules[name]
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__, before = str(path), set(sys.modules)
    sys.path.insert(0, str(path.parent))  # as for a script: it may import the files beside it
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise InputError(f"{path.name} failed to load: {describe(error)}") from error
    finally:
        sys.path.remove(str(path.parent))
    _beside[name] = [sys.modules[n] for n in sorted(set(sys.modules) - before) if _lies_in(n, path.parent)]
    return module


_beside: dict[str, list[types.ModuleType]] = {}


def _lies_in(name: str, folder: Path) -> bool:
    file, top = getattr(sys.modules[name], "__file__", None), folder / name.partition(".")[0]
    return bool(file) and (Path(str(file)) == top.with_suffix(".py") or Path(str(file)).is_relative_to(top))


def user_modules(cls: type) -> list[types.ModuleType]:
    """For a class from `file.py:Class`, that file's module and those beside it that it imported."""
    return [sys.modules[cls.__module__], *_beside[cls.__module__]] if cls.__module__ in _beside else []


def entry_of(kind: str, cls: type) -> importlib.metadata.EntryPoint | None:
    """The entry point that a class is registered under, if it has one to itself."""
    top = cls.__module__.partition(".")[0]
    for found in entries(kind).values():
        entry = found[0]
        if len(found) == 1 and entry.module.partition(".")[0] == top:
            module = sys.modules.get(entry.module)
            if module is not None and getattr(module, entry.attr or "", None) is cls:
                return entry
    return None


def examples() -> dict[str, Path]:
    """The files in the `examples` folder of every package that registers one."""
    found = {}
    for name, (entry, *_) in entries("example").items():
        try:
            folder = Path(str(importlib.resources.files(entry.module))) / "examples"
        except Exception as error:
            print(f'The examples "{name}" of {package(entry)} are broken: {error}', file=sys.stderr)
            continue
        found.update({path.stem: path for path in folder.glob("*.toml")})
    return dict(sorted(found.items()))
