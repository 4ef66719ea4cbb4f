"""Fills the templates of a plugin package."""

import importlib.metadata
import importlib.util
import re
import string
from pathlib import Path
from typing import NamedTuple

from daframework import _registry
from daframework._errors import InputError, require_unused

_TEMPLATES = Path(__file__).parent / "templates"
_NAME = re.compile(r"[a-z][a-z0-9]*(-[a-z0-9]+)*")
_LONGEST_NAME = 40


class Package(NamedTuple):
    name: str
    folder: Path
    source: Path
    """The file that holds the plugin."""


def write_package(given: str, kind: str, out: Path | None = None) -> Package:
    """`My_River` is registered as my-river, in the package daf-my-river, which imports as daf_my_river."""
    name = re.sub("[_ ]", "-", given.strip().lower()).removeprefix("daf-")
    if not _NAME.fullmatch(name) or len(name) > _LONGEST_NAME:
        raise InputError(
            f'"{given}" cannot name a plugin: use up to {_LONGEST_NAME} letters, digits and hyphens, and '
            "start with a letter, as in my-river. --out chooses the folder."
        )
    module, folder = "daf_" + name.replace("-", "_"), out or Path(given.strip())
    require_unused(folder)
    taken = {*_registry.examples(), *(n for some in _registry.KINDS for n in _registry.entries(some))}
    if name in taken or importlib.util.find_spec(module):
        raise InputError(
            f'an installed plugin, example or package is already named "{name}". Choose another.'
        )
    words = {
        "name": name,
        "module": module,
        "kind": kind,
        "Class": name.title().replace("-", "").removesuffix(kind.title()) + kind.title(),
        "version": importlib.metadata.version("daframework"),
    }
    source, examples = folder / "src" / module / f"_{kind}.py", folder / "src" / module / "examples"
    files = {
        folder / "pyproject.toml": _filled("pyproject.toml", words),
        folder / "README.md": _filled("README.md", words),
        source.with_name("__init__.py"): f'"""The {kind} {name}, for daframework."""\n',
        source: _filled(f"{kind}/plugin.py", words),
        examples / f"{name}.toml": _filled(f"{kind}/example.toml", words),
        folder / "tests" / f"test_{kind}.py": _filled("test.py", words),
    }
    if kind != "model":  # its example needs a model to work on
        files[examples / "reservoir.py"] = _filled("model/plugin.py", {"Class": "Reservoir"})
    if kind == "reader":
        files[examples / "gauge.txt"] = _filled("reader/gauge.txt", words)
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    return Package(name, folder, source)


def _filled(template: str, words: dict[str, str]) -> str:
    return string.Template((_TEMPLATES / f"{template}.in").read_text(encoding="utf-8")).substitute(words)
