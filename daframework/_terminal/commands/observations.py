import argparse
import collections
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from daframework._terminal.commands import _shared

_MOST_LISTED = 60  # variables; a satellite's file has thousands of channels


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="an observation file")
    _shared.add_settings(
        parser, "an option of the reader, such as columns.time=year; use=NAME chooses the reader"
    )
    parser.add_argument("--experiment", help="read the file as this experiment does, or for its model's grid")


def execute(options: argparse.Namespace) -> None:
    from daframework import _registry
    from daframework._contracts.reader import Reader
    from daframework._errors import InputError, located
    from daframework._experiment.document import change, load
    from daframework._experiment.files import files_of, pieces_of, reader_for, recognised

    path, given = options.file, change({}, _shared.settings(options))
    if not path.is_file():
        raise InputError(f"{path} is a folder" if path.is_dir() else f"{path}: no such file")
    experiment = load(options.experiment, {}) if options.experiment else None
    model = experiment.model if experiment else None
    streams = experiment.observations.values() if experiment and not given else ()
    with located(""):
        if own := next((s for s in streams if any(map(path.samefile, files_of(s)))), None):
            reader = reader_for(path, own.reader, own.columns)
            entry = _registry.entry_of("reader", type(reader))
            name = entry.name if entry else type(reader).__name__
        else:
            name = given.pop("use") if "use" in given else recognised(path)
            reader = Reader.use(name, **given)
        contents = _Contents(pieces_of(path, reader, model))
    _show(path, name, contents)


class _Range:
    """The count and the extremes of the values that are not missing."""

    def __init__(self) -> None:
        self.count, self.ends = 0, list[Any]()

    def add(self, values: Any) -> None:
        import numpy as np

        if values.dtype.kind in "biufM" and len(known := values[np.isfinite(values)]):
            ends = [*self.ends, known.min(), known.max()]
            self.count, self.ends = self.count + len(known), [min(ends), max(ends)]

    def text(self, digits: int = 6) -> str:
        import numpy as np

        ends = [
            f"{np.datetime_as_string(end, 's').replace('T', ' ')}Z"
            if isinstance(end, np.datetime64)
            else f"{end:.{digits}g}"
            for end in self.ends
        ]
        return " to ".join(dict.fromkeys(ends)) or "-"


class _Contents:
    """What a file holds, gathered piece by piece. Ranges are those of the rows that are not rejected."""

    def __init__(self, pieces: Iterable[Any]) -> None:
        self.times, self.units = _Range(), dict[str, str]()
        self.rows, self.rejected = collections.Counter[str](), collections.Counter[str]()
        self.usable = collections.Counter[str]()
        self.values: dict[str, _Range] = collections.defaultdict(_Range)
        self.errors: dict[str, _Range] = collections.defaultdict(_Range)
        self.columns: dict[str, _Range] = collections.defaultdict(_Range)
        for piece in pieces:
            self._add(piece)

    def _add(self, piece: Any) -> None:
        import numpy as np

        usable = np.ones(len(piece), bool)
        missing, timed = ~np.isfinite(piece.value), np.isfinite(piece.time)
        for why, mask in [*piece.rejected.items(), ("missing", missing)]:  # each row under its first reason
            self.rejected[why] += int((mask & usable).sum())
            usable &= ~mask
        self.rejected["no time"] += int((usable & ~timed).sum())
        self.units.update(piece.units)
        self.times.add(piece.time[usable])
        shown, usable = usable, usable & timed  # rows without a time still show what else was understood
        for name, values in piece.columns.items():
            self.columns[name].add(values[shown])
        order = np.argsort(piece.variable, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(piece.variable[order])) + 1):
            name = piece.variables[piece.variable[rows[0]]]
            self.rows[name] += len(rows)
            self.usable[name] += int(usable[rows].sum())
            self.values[name].add(piece.value[rows[shown[rows]]])
            self.errors[name].add(piece.error_std[rows[shown[rows]]])


def _show(path: Path, reader: str, contents: _Contents) -> None:
    from daframework._terminal.text import console, literal, print_tables

    screen, total, units = console(), contents.rows.total(), contents.units
    usable = total - contents.rejected.total()
    screen.print(literal(f"{path.name}: {total:,} rows, {usable:,} usable, read by {reader}"), style="bold")
    screen.print(f"Times: {contents.times.text(10)}\n")
    variables = [
        [
            name,
            units.get(name) or "-",
            f"{count:,}",
            f"{contents.usable[name]:,}",
            contents.values[name].text(),
            contents.errors[name].text(4),
        ]
        for name, count in list(contents.rows.items())[:_MOST_LISTED]
    ]
    columns = [
        [name, units.get(name) or "-", f"{c.count:,}", c.text()] for name, c in contents.columns.items()
    ]
    print_tables(
        screen,
        [
            (["Variable", "Units", "Rows", "Usable", "Values", "Error std"], variables),
            (["Column", "Units", "Rows", "Values"], columns),
        ],
        left=2,
    )
    print_tables(
        screen, [(["Rejected", "Rows"], [[why, f"{n:,}"] for why, n in contents.rejected.items() if n])]
    )
    if len(contents.rows) > _MOST_LISTED:
        screen.print(f"{len(contents.rows) - _MOST_LISTED:,} more variables are not listed.")
    if contents.rejected["no time"] and not contents.times.count:
        screen.print("No times were found. Name a table's column of times: --set columns.time=HEADING, or in")
        screen.print('the stream, columns = { time = "HEADING" }.')
    if any(contents.errors[name].count < values.count for name, values in contents.values.items()):
        screen.print("Some rows have no error: give the stream an error_std.")
    screen.print(literal(f"`daf plugins {reader}` lists the options that --set takes."))
