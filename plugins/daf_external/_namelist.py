"""Replaces the values of a Fortran namelist's entries, and leaves every other character as it is."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import daframework as daf
from daf_external._templates import line_of

_OPENING = re.compile(r"(?:^|(?<=\r))[ \t]*[&$]([A-Za-z]\w*)", re.MULTILINE)
_NEXT_OPENING = re.compile(r"[ \t]*[&$]([A-Za-z]\w*)")
_TOKEN = re.compile(
    r"""
      (?P<gap>[\s,]+|![^\r\n]*)
    | (?P<end>/|[&$](?:end\b|(?!\w)))
    | (?P<name>[a-z](?:[\w%]|[ \t]*\([-+\d\s,:]{1,80}\)){0,200}+)\s*=
    | (?P<value>\{\{[^{}\n]{1,200}\}\}|'[^']*'|"[^"]*"|[^\s,/!'"=&$]+)
    """,
    re.VERBOSE | re.IGNORECASE,
)


class _Entry(NamedTuple):
    group: str
    name: str
    start: int
    stop: int


def _plain(name: str) -> str:
    return "".join(name.split()).lower()


def _entries(text: str, source: str) -> Iterator[_Entry]:
    """Each entry, with the span of its values."""
    at = 0
    while opening := _NEXT_OPENING.match(text, at) or _OPENING.search(text, at):
        at, entry = opening.end(), None
        while True:
            token = _TOKEN.match(text, at)
            if not token or (token.lastgroup == "value" and not entry):
                fault = f'cannot read "{text[at : at + 30].splitlines()[0]}" in' if text[at:] else "no / ends"
                raise daf.InputError(f"{source}, line {line_of(text, at)}: {fault} the group {opening[1]}")
            at = token.end()
            if entry and token.lastgroup == "value":
                entry = entry._replace(
                    start=entry.start if entry.stop > entry.start else token.start(), stop=at
                )
            elif entry and token.lastgroup != "gap":
                yield entry
            if token.lastgroup == "name":
                entry = _Entry(opening[1].lower(), _plain(token["name"]), at, at)
            elif token.lastgroup == "end":
                break


def edited(text: str, source: str, required: Mapping[str, str], optional: Mapping[str, str]) -> str:
    """The text with new values for entries, which are named `name` or `group.name`.

    Entries in `optional` need not exist, and give way to those in `required`.
    """
    entries, changes = list(_entries(text, source)), {}
    for key, value in [*optional.items(), *required.items()]:
        group, _, name = _plain(key).rpartition(".")
        found = [entry for entry in entries if entry.name == name and group in ("", entry.group)]
        if not found and key in required:
            raise daf.InputError(f'{source} has no entry "{key}"')
        if len(groups := sorted({entry.group for entry in found})) > 1:
            raise daf.InputError(
                f'{source} has "{key}" in the groups {" and ".join(groups)}. '
                f'Say which in `entries`, as in "{groups[0]}.{key}" = "{value}".'
            )
        changes.update(dict.fromkeys(found, value))
        for entry in entries if found else ():
            if entry.group == groups[0] and entry.name.startswith(f"{name}("):
                raise daf.InputError(
                    f'{source}, line {line_of(text, entry.start)}: {entry.name} also sets a part of "{key}"'
                )
    pieces, done = [], 0
    for entry in sorted(changes, key=lambda entry: entry.start):
        pieces += [text[done : entry.start], changes[entry], "" if entry.stop > entry.start else " "]
        done = entry.stop
    return "".join([*pieces, text[done:]])
