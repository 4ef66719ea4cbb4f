"""Writes docs/reference.md from the classes and the command line: `python tools/reference.py`."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import daframework as daf
from daframework import _registry
from daframework._experiment.manual import description, option_rows, variable_rows
from daframework._terminal.main import COMMANDS, command_module

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference.md"
_OPTION = ("Option", "Takes", "Default", "Meaning")


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    if rows:
        lines = [headings, ["---"] * len(headings), *([f"`{row[0]}`", *row[1:]] for row in rows)]
        yield "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def _paragraphs() -> Iterator[str]:
    yield "# Reference"
    yield "`tools/reference.py` writes this page from the classes. `daf plugins NAME` shows the same."
    yield "## Commands"
    for name, text in COMMANDS.items():
        command_module(name).add_arguments(parser := argparse.ArgumentParser(add_help=False))
        yield from (f"### daf {name}", f"{text[0].upper()}{text[1:]}.")
        rows = []
        for action in parser._actions:
            value = "" if action.nargs == 0 else str(action.metavar or action.dest.upper())
            rows.append([" ".join([*action.option_strings, value]).strip(), action.help or ""])
        yield from _table(("Argument", "Meaning"), rows)
    yield "## The experiment file"
    yield from _table(("Key", *_OPTION[1:]), option_rows(daf.Experiment))
    for kind in _registry.KINDS:
        yield f"## {kind.capitalize()}s"
        for name, cls in _registry.working(kind).items():
            yield from (f"### {name}", description(cls).partition("\n\n")[0])
            yield from _table(_OPTION, option_rows(cls))
            yield from _table(("Field", "Shape", "Units", "Meaning"), variable_rows(cls, "fields"))
            yield from _table(("Parameter", "Default", "Units", "Meaning"), variable_rows(cls, "parameters"))


def text() -> str:
    return "\n\n".join(_paragraphs()) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
