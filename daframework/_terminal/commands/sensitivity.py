import argparse
from pathlib import Path

from daframework._terminal.commands import _shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _shared.add_experiment(parser, "a TOML file, an example's name, or a run to start from")
    add = parser.add_argument
    add(
        "--parameters",
        type=lambda text: text.split(","),
        metavar="A,B",
        help="the parameters to study (default: those with a prior, or else all)",
    )
    add(
        "--values",
        action="append",
        default=[],
        metavar="NAME=A,B,C",
        help="the values to try for one parameter",
    )
    add(
        "--points",
        type=int,
        default=11,
        metavar="N",
        help="how many values to try over each range (default: 11)",
    )
    add(
        "--lead",
        type=_shared.interval,
        metavar="TIME",
        help="the length of the forecasts (default: 10 windows)",
    )
    add(
        "--starts",
        type=_shared.starts,
        metavar="CYCLES",
        help="the cycles to start from, such as 10,20 or 10:100:5, or their dates "
        "(default: five after the spin-up)",
    )
    add(
        "--members",
        type=int,
        metavar="N",
        help="the size of the ensembles for correlations; 0 for none (default: 40)",
    )
    add("--out", type=Path, metavar="DIR", help="a new folder (default: runs/NAME-sensitivity)")
    _shared.add_placement(parser)


def execute(options: argparse.Namespace) -> None:
    from daframework._report.pages import report
    from daframework._report.studies import KEY, verdict_rows
    from daframework._scheduler.running import unused
    from daframework._studies.sensitivity import sensitivity
    from daframework._terminal.text import console, literal, print_tables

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
    print_tables(screen, [verdict_rows(tree)], left=2)
    screen.print(f"{KEY}\n", style="dim")
    for name, reason in tree["verdicts"]["reason"].to_series().items():
        screen.print(literal(f"{name}: {reason}"))
    print(f"\nResponse functions and correlations: {literal(report(out))}")
