import argparse
from pathlib import Path

from daframework._terminal.commands import _shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _shared.add_experiment(parser, "a TOML file, an example's name, or a run to start from")
    add = parser.add_argument
    add("--parameters", type=lambda text: text.split(","), metavar="A,B", help="default: those with a prior")
    add("--values", action="append", default=[], metavar="NAME=A,B,C", help="the values to try for one")
    add("--points", type=int, default=11, metavar="N", help="values over each prior's range (default: 11)")
    add("--lead", type=_shared.interval, help="the length of the forecasts (default: 10 windows)")
    add("--starts", type=_shared.cycles, metavar="CYCLES", help="such as 10,20 or 10:100:5 (default: five)")
    add("--members", type=int, metavar="N", help="for the correlations; 0 for none (default: 40)")
    add("--out", type=Path, metavar="DIR", help="a new folder (default: runs/NAME-sensitivity)")
    _shared.add_placement(parser)


def execute(options: argparse.Namespace) -> None:
    from daframework._report.pages import write_report
    from daframework._scheduler.running import unused
    from daframework._studies.sensitivity import sensitivity
    from daframework._terminal.text import console, literal, number, table

    out = options.out or unused(Path("runs") / f"{Path(options.experiment).resolve().stem}-sensitivity")
    screen = console()
    with screen.status("Trying the parameters"):
        tree = sensitivity(
            options.experiment,
            out,
            values=dict(map(_shared.listed, options.values)),
            settings=_shared.settings(options),
            **{
                name: getattr(options, name) for name in ("parameters", "points", "lead", "starts", "members")
            },
            **_shared.placement(options),
        )
    verdicts = tree["verdicts"].to_dataset().to_dataframe()
    headings = ["Parameter", "verdict", "control", "best", "response time", "signal/error"]
    rows = [
        [name, row.verdict, *map(number, (row.control, row.best, row.response_time, row.signal))]
        for name, row in verdicts.iterrows()
    ]
    if "correlation" in tree.children:
        for way in ("alone", "together"):
            headings.append(f"|r| {way}")
            for row, value in zip(
                rows, tree["correlation"][way].fillna(0).max(["lead", "series"]).values, strict=True
            ):
                row.append(f"{value:.2f}")
    screen.print(table(headings, rows, left=2))
    screen.print()
    for name, row in verdicts.iterrows():
        screen.print(literal(f"{name}: {row.reason}"))
    print(f"\nResponse functions and correlations: {literal(write_report(out))}")
