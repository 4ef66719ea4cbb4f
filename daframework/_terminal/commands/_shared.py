"""Arguments that several commands take."""

import argparse
import re
from typing import Any


def add_experiment(parser: argparse.ArgumentParser, text: str = "a TOML file, or an example's name") -> None:
    parser.add_argument("experiment", metavar="EXPERIMENT", help=text)
    add_settings(parser)


def add_settings(
    parser: argparse.ArgumentParser,
    text: str = "change a dotted key to a TOML value or a bare word; KEY= removes it",
) -> None:
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=text)


def settings(options: argparse.Namespace) -> dict[str, Any]:
    from daframework._experiment.document import setting

    return dict(map(setting, options.set))


def add_placement(parser: argparse.ArgumentParser, time_limit: bool = False) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="use N processes here (default: threads)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use the workers of this dask scheduler")
    if time_limit:
        parser.add_argument(
            "--time-limit", type=interval, metavar="TIME", help="stop cleanly after this long, such as 2h"
        )


def placement(options: argparse.Namespace) -> dict[str, Any]:
    return {
        name: getattr(options, name) for name in ("workers", "scheduler", "time_limit") if name in options
    }


def interval(text: str) -> float | str:
    """A number, or a duration that is checked later."""
    try:
        return float(text)
    except ValueError:
        return text


def starts(text: str) -> list[int | str]:
    """Cycles such as 10,20 or, with both ends and a stride, 10:100:5; or dates, which are checked later."""
    found: list[int | str] = []
    for item in map(str.strip, text.split(",")):
        if re.match(r"\d{4}-", item):
            found.append(item)
        elif span := re.fullmatch(r"(\d+)(?::(\d+)(?::([1-9]\d*))?)?", item):
            first, last = int(span[1]), int(span[2] or span[1])
            if last < first:
                raise argparse.ArgumentTypeError(f'"{item}" ends before it begins')
            found += range(first, last + 1, int(span[3] or 1))
        else:
            raise argparse.ArgumentTypeError(f"{item!r} is not a cycle, a range such as 10:100:5, or a date")
    return found


def numbers(text: str) -> list[float]:
    return [float(item) for item in text.split(",")]


def listed(text: str) -> tuple[str, list[Any]]:
    """Split KEY=A,B,C. The values are TOML, or bare words."""
    from daframework._errors import InputError
    from daframework._experiment.document import setting

    key, equals, values = text.partition("=")
    if not equals or not values.strip():
        raise InputError(f'"{text}" is not KEY=A,B,C')
    try:
        return setting(f"{key}=[{values}]")
    except InputError:
        return key.strip(), [setting(f"{key}={value}")[1] for value in values.split(",")]
