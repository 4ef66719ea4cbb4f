"""Writes docs/reference.md from the classes and the command line: `python tools/reference.py`."""

import argparse
import functools
import inspect
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import daframework as daf
from daframework import _registry
from daframework._contracts.plugin import Plugin
from daframework._experiment import manual
from daframework._experiment.options import options_of
from daframework._terminal.main import COMMANDS, command_module
from daframework._values import types
from surface import bundled, public_members, signature

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference.md"
_TABLES = {
    "[observations.NAME]": daf.Stream,
    "[cycling]": daf.Cycling,
    "[truth]": daf.Truth,
    "[truth.parameters.NAME]": daf.Varying,
    "[store]": daf.Store,
    "[execution]": daf.Execution,
}
_WORTH_SHARING = 4  # rows saved; fewer are easier to read where they apply
_INTRODUCTION = """\
[Commands](#commands) · [The experiment file](#the-experiment-file) · {kinds} · [Python](#python)

`tools/reference.py` writes this page from the code.
`daf COMMAND --help` and `daf plugins NAME` show the same.

| In the tables | Means |
| --- | --- |
| a duration | Text such as `"90s"`, `"10min"`, `"6h"` or `"2d"`, which becomes seconds |
| a path | A file's name, relative to the experiment file |
| an array | A list of numbers, or nested lists |
| a table of numbers | Numbers by name, as in `{{ u = 1, v = 2 }}` |
| a model, a prior, a reader... | A plugin with its options: `{{ use = "normal", mean = 0, std = 1 }}` |
| `NAME` | A name of your choice, or that of a field, a parameter or a stream |
| no default | The option is off or empty, unless its meaning says otherwise |"""

Row = Sequence[str]


def _table(headings: Row, rows: Sequence[Row]) -> Iterator[str]:
    """A Markdown table without the columns that are empty throughout."""
    kept = [column for column in range(len(headings)) if any(row[column] for row in rows)]
    lines = [headings, ["---"] * len(headings), *([f"`{row[0]}`", *row[1:]] for row in rows)]
    if rows:
        yield "\n".join("| " + " | ".join(line[i].replace("|", "\\|") for i in kept) + " |" for line in lines)


def _options(rows: Sequence[Row], heading: str = "Option") -> Iterator[str]:
    shown = [
        (name, takes, f"`{default}`" if default not in ("", "required") else default, meaning)
        for name, takes, default, meaning in rows
    ]
    return _table((heading, "Takes", "Default", "Meaning"), shown)


def _first_paragraph(text: str | None) -> str:
    return " ".join((text or "").partition("\n\n")[0].split())


def _link(heading: str, text: str = "") -> str:
    return f"[{text or heading}](#{re.sub(r'[^a-z0-9_ -]', '', heading.lower()).replace(' ', '-')})"


def _commands() -> Iterator[str]:
    yield from ("## Commands", "[Commands](commands.md) shows each at work.")
    for name, text in COMMANDS.items():
        command_module(name).add_arguments(parser := argparse.ArgumentParser(add_help=False))
        yield from (f"### daf {name}", f"{text[0].upper()}{text[1:]}.")
        yield from _table(("Argument", "Meaning"), [_argument(action) for action in parser._actions])


def _argument(action: argparse.Action) -> Row:
    value = "" if action.nargs == 0 else str(action.metavar or action.dest.upper())
    value = {"?": f"[{value}]", "+": f"{value}..."}.get(str(action.nargs), value)
    meaning = action.help or ""
    notes = [
        f"One of {manual.listing([f'`{word}`' for word in action.choices], 'or')}." if action.choices else "",
        "Required." if action.required and action.option_strings else "",
        "May be repeated." if isinstance(action, argparse._AppendAction) else "",
    ]
    sentences = filter(None, [meaning and f"{meaning[0].upper()}{meaning[1:].rstrip('.')}.", *notes])
    return " ".join([*action.option_strings, value]).strip(), " ".join(sentences)


def _experiment_file() -> Iterator[str]:
    yield from ("## The experiment file", "[The experiment file](experiments.md) explains these keys.")
    for title, cls in {"": daf.Experiment, **_TABLES}.items():
        if title:
            yield from (f"### `{title}`", _first_paragraph(manual.description(cls)))
        yield from _options([row for row in manual.option_rows(cls) if "." not in row[0]], "Key")


def _shared(plugins: Mapping[str, type]) -> dict[tuple[str, ...], list[Row]]:
    """The rows that plugins inherit from a common class, by the names of those plugins."""
    groups: dict[tuple[str, ...], list[Row]] = {}
    for base in dict.fromkeys(base for cls in plugins.values() for base in reversed(cls.__mro__)):
        names = tuple(name for name, cls in plugins.items() if issubclass(cls, base))
        if len(names) > 1:
            own = {name for name, field in options_of(base).items() if not field.inherited}
            used = {row for name in names for row in manual.option_rows(plugins[name])}
            rows = [
                row for row in manual.option_rows(base) if row[0].partition(".")[0] in own and row in used
            ]
            groups.setdefault(names, []).extend(rows)
    return {names: rows for names, rows in groups.items() if (len(names) - 1) * len(rows) >= _WORTH_SHARING}


def _plugins(kind: str) -> Iterator[str]:
    plugins = bundled(kind)
    shared = _shared(plugins)
    headings = {names: f"Options of {manual.listing(names, 'and')}" for names in shared}
    yield f"## {kind.capitalize()}s"
    for name, cls in plugins.items():
        groups = [names for names in shared if name in names]
        rows = [row for row in manual.option_rows(cls) if not any(row in shared[names] for names in groups)]
        yield from (f"### {name}", _first_paragraph(manual.description(cls)))
        yield from _options(rows)
        if groups:
            links = [_link(headings[names], _inherited(shared[names], rows)) for names in groups]
            yield f"Shared options: {'; '.join(links)}."
        yield from _table(("Field", "Shape", "Units", "Meaning"), manual.variable_rows(cls, "fields"))
        yield from _table(
            ("Parameter", "Default", "Units", "Meaning"), manual.variable_rows(cls, "parameters")
        )
    for names, rows in shared.items():
        yield f"### {headings[names]}"
        yield from _options(rows)


def _inherited(shared: Sequence[Row], own: Sequence[Row]) -> str:
    return ", ".join(
        f"`{name}`" for name, *_ in shared if "." not in name and name not in {r[0] for r in own}
    )


def _python() -> Iterator[str]:
    yield from ("## Python", "After `import daframework as daf`. `help(daf.run)` and so on give the details.")
    yield "The six kinds of [plugin](plugins.md) share these class methods:"
    yield from _table(
        ("Method", "Meaning"),
        [
            (name + signature(method), _first_paragraph(method.__doc__))
            for name, method in public_members(Plugin).items()
        ],
    )
    exported = {name: getattr(daf, name) for name in daf.__all__}
    aliases = manual.attribute_texts(types)
    for name, item in sorted(exported.items(), key=lambda pair: (pair[0][0].isupper(), pair[0])):
        yield f"### daf.{name}"
        if name in aliases:
            yield aliases[name]
            continue
        if call := signature(item):
            yield f"`{name}{call}`"
        yield _first_paragraph(item.__doc__)
        if inspect.isclass(item):
            yield from _members(item)


def _members(cls: type) -> Iterator[str]:
    """A class's attributes and methods, less those that are listed elsewhere on the page."""
    bases = [base for base in cls.__mro__[1:] if base is Plugin or base.__name__ in daf.__all__]
    elsewhere = {name for base in bases for name in public_members(base)}
    if cls is daf.Experiment or cls in _TABLES.values():
        title = next((title for title, table in _TABLES.items() if table is cls), "The experiment file")
        label = f"`{title}`" if "[" in title else title.lower()
        yield f"Its arguments are the keys of {_link(title, label)}."
        elsewhere |= options_of(cls).keys()
    texts = {name: text for base in cls.__mro__[::-1] for name, text in manual.attribute_texts(base).items()}
    texts |= _attributes_section(cls)
    attributes, methods = [], []
    for name, member in public_members(cls).items():
        if name in elsewhere or name[0] == "_":
            continue
        if callable(member) and inspect.isroutine(member):
            duty = " **Required.**" * (issubclass(cls, Plugin) and name in cls.__abstractmethods__)
            methods.append((name + signature(member, cls), _first_paragraph(inspect.getdoc(member)) + duty))
        else:
            computed = isinstance(member, property | functools.cached_property)
            attributes.append((name, _first_paragraph(member.__doc__) if computed else texts.get(name, "")))
    yield from _table(
        ("Name" if signature(cls) else "Attribute", "Meaning"), [row for row in attributes if row[1]]
    )
    if plain := [f"`{name}`" for name, meaning in attributes if not meaning]:
        yield f"It also has {manual.listing(plain, 'and')}."
    yield from _table(("Method", "Meaning"), methods)


def _attributes_section(cls: type) -> dict[str, str]:
    """The entries under "Attributes:" or "Args:" in a class's docstring."""
    entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", manual.description(cls), re.MULTILINE)
    return {name: " ".join(meaning.split()) for name, meaning in entries}


def text() -> str:
    kinds = " · ".join(_link(f"{kind.capitalize()}s") for kind in _registry.KINDS)
    paragraphs = ["# Reference", _INTRODUCTION.format(kinds=kinds), *_commands(), *_experiment_file()]
    paragraphs += [paragraph for kind in _registry.KINDS for paragraph in _plugins(kind)]
    return "\n\n".join([*paragraphs, *_python()]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
