"""Numbers and users' names as terminal text."""

import math
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table


def literal(text: Any, lines: bool = False) -> str:
    """Text that a terminal shows and does not obey: control characters are spelled out."""
    return "".join(
        c if c.isprintable() or (lines and c == "\n") else c.encode("unicode_escape").decode()
        for c in str(text)
    )


def complain(message: str) -> None:
    print(literal(message, lines=True), file=sys.stderr, flush=True)


def console() -> "Console":
    """A console that takes no markup, since names come from users' files."""
    from rich.console import Console

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    return Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 110)


def number(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "-"
    if 10**digits <= abs(value) < 1e6:
        return f"{value:.0f}"
    return short_exponent(f"{value:#.{digits}g}".rstrip("."))


def short_exponent(text: str) -> str:
    return text.replace("e+0", "e").replace("e-0", "e-").replace("e+", "e")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def estimate(mean: float | None, std: float | None) -> str:
    """A mean with as many digits as its uncertainty calls for."""
    if std is None or not math.isfinite(std) or mean is None or not math.isfinite(mean):
        return number(mean, 4)
    if not mean and not std:
        return "0"
    if not mean or not std:
        return f"{number(mean, 4)} ± {number(std, 2)}"
    digits = min(8, max(2, 2 + math.floor(math.log10(abs(mean))) - math.floor(math.log10(std))))
    plain = "e" not in number(mean, digits)
    return (
        f"{number(mean, digits)} ± {number(std, 2) if plain or std < 100 else short_exponent(f'{std:.1e}')}"
    )


def clock(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    minutes, hours = round(seconds / 60), seconds / 3600
    return f"{minutes} min" if minutes < 120 else f"{hours:.1f} h" if hours < 48 else f"{hours / 24:.1f} days"


def table(headings: Sequence[str], rows: Iterable[Sequence[Any]], left: int = 1) -> "Table":
    """A plain table. The first `left` columns are text, and the others numbers."""
    from rich.table import Table

    made = Table(box=None, pad_edge=False, header_style="bold")
    for index, heading in enumerate(headings):
        made.add_column(literal(heading), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        made.add_row(*map(literal, row))
    return made


def print_tables(
    screen: "Console", tables: Iterable[tuple[Sequence[str], Sequence[Any]]], left: int = 1
) -> None:
    """Those that have rows, each followed by a blank line."""
    for headings, rows in tables:
        if rows:
            screen.print(table(headings, rows, left))
            screen.print()
