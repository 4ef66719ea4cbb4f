"""One frame of the monitor."""

from typing import Any

import numpy as np
from rich.console import Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from daframework._diagnostics.summary import summarise
from daframework._store.snapshot import Snapshot
from daframework._terminal import phrases
from daframework._terminal.text import estimate, literal, number
from daframework._values.dates import show
from daframework._values.types import Array

_HISTORY = 2000  # cycles that the sparklines cover
_BARS = "▁▂▃▄▅▆▇█"
_COLOURS = {"running": "cyan", "finished": "green", "stopped": "yellow"}


def frame(snapshot: Snapshot, width: int, height: int) -> RenderableType:
    summary, progress = summarise(snapshot), snapshot.progress
    status, width = summary["status"], min(width, 120)
    head = Table.grid(expand=True)
    head.add_column(no_wrap=True, ratio=1)
    head.add_column(justify="right", no_wrap=True)
    head.add_row(
        _line(phrases.title(snapshot), "bold"), Text(f" {status}", f"bold {_COLOURS.get(status, 'red')}")
    )
    advance = _line(phrases.advance(progress, status == "running"))
    head.add_row(advance, Text(f" time {show(progress['time'], progress['dated'])}", "dim"))
    head.width = width
    bar = Table.grid()
    bar.add_row(
        ProgressBar(
            progress["planned"], phrases.done(progress), width, complete_style="cyan", finished_style="green"
        )
    )

    foot = [
        Text(),
        *(line for name, text in phrases.facts(summary).items() for line in _fact(name, text, width)),
    ]
    notes = [summary["cause"]] if status == "failed" else []
    notes += summary["warnings"]
    foot += [_line(f"! {note.partition(chr(10))[0]}", "yellow") for note in notes[:3]]

    spark = max(4, (width - 48) // 2)
    sections = [
        s
        for s in (_state(snapshot, spark), _parameters(snapshot, summary, spark), _series(snapshot, spark))
        if s[1]
    ]
    room, body = height - 4 - len(foot), []
    spaced = room >= sum(2 + len(rows) for _, rows in sections)
    shown = _share_out([len(rows) for _, rows in sections], room - len(sections) * (1 + spaced))
    for (headings, rows), count in zip(sections, shown, strict=True):
        headings[0] += f" ({count} of {len(rows)})" if count < len(rows) else ""
        body += [Text()] * spaced + [
            _row(headings, spark, "bold"),
            *(_row(row, spark) for row in rows[:count]),
        ]
    return Group(head, bar, *body, *foot)


def _line(text: str, style: str = "") -> Text:
    return Text(literal(text), style, no_wrap=True, overflow="ellipsis")


def _fact(name: str, text: str, width: int) -> list[Text]:
    """A labelled list, on a second line too if it needs one."""
    lines = [""]
    for item in literal(text).split(", "):
        if lines[-1] and len(lines) < 2 and len(lines[-1]) + len(item) + 17 > width:
            lines[-1] += ","
            lines.append("")
        lines[-1] += f", {item}" if lines[-1] else item
    labels = [name, ""]
    return [
        Text.assemble((f"{label:14}", "bold"), line, no_wrap=True, overflow="ellipsis")
        for label, line in zip(labels, lines, strict=False)
    ]


def _row(cells: list[str], spark: int, style: str = "") -> Text:
    """A name, then twice a number with its sparkline; or a wide number, a sparkline and a number."""
    row = Text(no_wrap=True, overflow="crop", style=style)
    widths = (24, -9, spark, -10, spark) if len(cells) == 5 else (22, -(spark + 12), -10, spark)
    for cell, width in zip(cells, widths, strict=True):
        text = Text(literal(cell), "cyan" if cell[:1] in _BARS and cell else "")
        text.truncate(abs(width), overflow="ellipsis")
        text.align("right" if width < 0 else "left", abs(width))
        row.append(text).append(" ")
    row.rstrip()
    return row


def _share_out(wanted: list[int], room: int) -> list[int]:
    given = [0] * len(wanted)
    while sum(given) < min(room, sum(wanted)):
        given[min((i for i, n in enumerate(wanted) if given[i] < n), key=given.__getitem__)] += 1
    return given


def _history(snapshot: Snapshot, name: str) -> Array:
    return snapshot.rows(f"scores/{name}", -_HISTORY).T


def _state(snapshot: Snapshot, spark: int) -> tuple[list[str], list[list[str]]]:
    units, rows = snapshot.progress["fields"], []
    if snapshot.length("scores/analysis_rmse"):
        for name, error, spread in zip(
            units, _history(snapshot, "analysis_rmse"), _history(snapshot, "analysis_spread"), strict=True
        ):
            both = sparklines([error, spread], spark, logarithmic=True)
            rows.append(
                [phrases.labelled(name, units), number(error[-1]), both[0], number(spread[-1]), both[1]]
            )
    return ["State", "error", "", "spread", ""], rows


def _parameters(snapshot: Snapshot, summary: dict[str, Any], spark: int) -> tuple[list[str], list[list[str]]]:
    rows = []
    means: Any = _history(snapshot, "parameter_mean") if summary["parameters"] else []
    for (name, now), history in zip(summary["parameters"].items(), means, strict=True):
        label = phrases.labelled(name, snapshot.progress["parameters"])
        rows.append(
            [
                label,
                estimate(now["mean"], now["std"]),
                number(now["truth"], 4),
                sparklines([history], spark)[0],
            ]
        )
    return ["Parameters", "estimate", "truth", ""], rows


def _series(snapshot: Snapshot, spark: int) -> tuple[list[str], list[list[str]]]:
    """Misfit to the forecast, and the mean square innovation over its expected value: 1 if all is well."""
    rows = []
    if snapshot.length("scores/count"):
        columns = [_history(snapshot, name) for name in ("count", "forecast_misfit", "innovation_square")]
        for name, count, misfit, square in zip(snapshot.progress["series"], *columns, strict=True):
            if len(seen := np.flatnonzero((count > 0) & np.isfinite(misfit))[-50:]):
                recent = np.average([misfit[seen] ** 2, square[seen]], axis=1, weights=count[seen])
                lines = [sparklines([values], spark, logarithmic=True)[0] for values in (misfit, square)]
                rows.append([name, number(recent[0] ** 0.5), lines[0], number(recent[1]), lines[1]])
    return ["Innovations", "misfit", "", "χ² per row", " (1 is right)"], rows


def sparklines(series: list[Array], width: int, logarithmic: bool = False) -> list[str]:
    """Series as bars on one scale, which covers at least a factor of 2 if it is logarithmic."""
    binned = []
    for values in series:
        bins = [chunk[np.isfinite(chunk)] for chunk in np.array_split(values, min(width, len(values)))]
        means = np.array([chunk.mean() if len(chunk) else np.nan for chunk in bins])
        binned.append(np.log2(np.where(means > 0, means, np.nan)) if logarithmic else means)
    known = np.concatenate(binned)
    known = known[np.isfinite(known)]
    if len(known) == 0 or len(series[0]) < 2:
        return [""] * len(series)
    span = max(float(np.ptp(known)), 1.0 if logarithmic else 1e-300)
    low = (known.min() + known.max() - span) / 2
    return [
        "".join(_BARS[min(7, max(0, int((v - low) / span * 8)))] if np.isfinite(v) else " " for v in values)
        for values in binned
    ]


def log_line(snapshot: Snapshot) -> str:
    """The same in one plain line, for a pipe or a batch log."""
    summary, said = summarise(snapshot), []
    said.append(f"{summary['status']}: {phrases.advance(snapshot.progress, summary['status'] == 'running')}")
    if snapshot.length("scores/analysis_rmse"):
        errors, spreads = (snapshot.rows(f"scores/analysis_{score}", -1)[0] for score in ("rmse", "spread"))
        for name, error, spread in list(zip(snapshot.progress["fields"], errors, spreads, strict=True))[:3]:
            said.append(
                f"{name} "
                + (f"error {number(error)} " if np.isfinite(error) else "")
                + f"spread {number(spread)}"
            )
    said += [f"{name} {estimate(p['mean'], p['std'])}" for name, p in list(summary["parameters"].items())[:5]]
    said += [
        phrases.method(summary),
        f"{summary['members_failed']:,} failed" if summary["members_failed"] else "",
    ]
    return literal("; ".join(filter(None, said))).replace("±", "+-")
