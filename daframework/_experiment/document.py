"""Reads experiment files."""

import codecs
import copy
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from daframework import _registry
from daframework._errors import InputError, located, suggest
from daframework._experiment.experiment import Experiment, Stream
from daframework._experiment.files import files_of, recognised
from daframework._experiment.options import Context, structure

_LARGEST_FILE = 16 * 2**20  # bytes
_DEEPEST = 32  # tables and lists within each other


def locate(source: str | Path) -> Path:
    """The file that a path or an example's name stands for."""
    path = Path(source).expanduser()
    if path.is_file():
        return path
    examples = _registry.examples()
    if str(source) in examples:
        return examples[str(source)]
    if path.is_dir():
        raise InputError(
            f"{source} is a folder, not an experiment file. To continue a run, use `daf resume`."
        )
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{source}: no such file")
    raise InputError(f'there is no file or example "{source}". {suggest(str(source), examples)}')


def load(source: str | Path, settings: Mapping[str, Any]) -> Experiment:
    path = locate(source)
    with located(f"{path.name}:"):
        experiment = build(read(path), path.absolute().parent, settings)
    return attrs.evolve(experiment, source=path.absolute())


def build(document: Mapping[str, Any], folder: Path, settings: Mapping[str, Any]) -> Experiment:
    context = Context(folder, frozenset(_texts(settings)))
    changed = change(document, settings)
    _name_readers(changed.get("observations"), context)
    return structure(changed, Experiment, context, "")


def _name_readers(streams: Any, context: Context) -> None:
    """Options of a reader without `use` are for the one that recognises the stream's first file."""
    for name, table in streams.items() if isinstance(streams, dict) else ():
        reader = table.get("reader") if isinstance(table, dict) else None
        if isinstance(reader, dict) and "use" not in reader and table.get("file"):
            stream = structure({"file": table["file"]}, Stream, context, f"observations.{name}")
            with located(f"[observations.{name}]"):
                reader["use"] = recognised(files_of(stream)[0])


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | Path):
        yield str(value)
    for item in value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ():
        yield from _texts(item)


def read(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError("is larger than 16 MiB; put data in files of their own")
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text; save the file as UTF-8") from None
    try:
        document = tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except RecursionError:
        raise InputError(f"is nested more than {_DEEPEST} deep") from None
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}") from None
    _check_depth(document, _DEEPEST)
    return document


def _check_depth(value: Any, left: int) -> None:
    if not left:
        raise InputError(f"is nested more than {_DEEPEST} deep")
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _check_depth(item, left - 1)


def change(document: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with dotted keys set. A table replaces the one that was there, and None removes a key."""
    changed = copy.deepcopy(dict(document))
    for key, value in settings.items():
        *parents, last = _path(key)
        table = changed
        for name in parents:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise InputError(f'cannot set {key}, because "{name}" is not a table')
        if value is None:
            table.pop(last, None)
        else:
            table[last] = copy.deepcopy(value) if isinstance(value, dict) else value
    return changed


def _path(key: str) -> list[str]:
    name = r"""\s*(?:"([^"]*)"|'([^']*)'|([^."']+?))\s*(?:\.|$)"""
    if not key or re.sub(name, "", key) or key.endswith(".") or key.count(".") > _DEEPEST:
        raise InputError(f'"{key}" is not a dotted key such as assimilator.members')
    return ["".join(groups) for groups in re.findall(name, key)]


def setting(text: str) -> tuple[str, Any]:
    """Split `KEY=VALUE`. The value is TOML, or else a bare word; with none, the key is removed."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f'"{text}" is not KEY=VALUE, as in assimilator.members=40')
    if not value.strip():
        return key.strip(), None
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError) as error:
        if value.lstrip().startswith(("{", "[", '"', "'")):
            raise InputError(f"the value of {key} is not valid TOML: {error}") from None
        return key.strip(), value.strip()
