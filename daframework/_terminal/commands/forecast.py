import argparse
from pathlib import Path

from daframework._terminal.commands import _shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a run's folder")
    add(
        "--lead",
        type=_shared.interval,
        metavar="TIME",
        help="how far to forecast, such as 2 or 5d (default: 10 windows)",
    )
    add(
        "--every",
        type=_shared.interval,
        metavar="TIME",
        help="the interval between scored leads (default: the window)",
    )
    add(
        "--starts",
        type=_shared.starts,
        metavar="CYCLES",
        help="the cycles to start from, such as 10,20 or 10:100:5, or their dates; 0 is the prior state "
        "(default: up to 20 after the spin-up)",
    )
    add(
        "--parameters",
        default="members",
        metavar="WAY",
        help="what each member gets: members (its own values, the default), mean, redraw, prior, "
        "or values such as a=1,b=2",
    )
    add(
        "--step",
        type=_shared.interval,
        metavar="TIME",
        help="how often parameters are redrawn (default: the window)",
    )
    add("--members", type=int, metavar="N", help="the size of the ensemble (default: the run's)")
    add("--from-mean", action="store_true", help="start every member from the analysis mean")
    add(
        "--thresholds",
        type=_shared.numbers,
        default=(),
        metavar="A,B",
        help="score events above these values by the critical success index",
    )
    add("--radius", type=float, help="with --thresholds, the neighbourhood of the fractions skill score")
    add("--out", type=Path, metavar="DIR", help="a new folder (default: DIR-forecast)")
    _shared.add_settings(parser)
    _shared.add_placement(parser)


def execute(options: argparse.Namespace) -> None:
    from daframework._experiment.document import setting
    from daframework._report.outlook import forecast_table
    from daframework._report.pages import study_counts
    from daframework._report.studies import forecast_rows
    from daframework._scheduler.running import unused
    from daframework._studies.forecast import forecast
    from daframework._terminal.text import console, literal, print_tables

    run = options.folder.resolve()
    out = options.out or unused(run.with_name(f"{run.name}-forecast"))
    way = (
        dict(map(setting, options.parameters.split(","))) if "=" in options.parameters else options.parameters
    )
    given = ("lead", "every", "starts", "step", "members", "from_mean", "thresholds", "radius")
    screen = console()
    with screen.status("Forecasting"):
        tree = forecast(
            options.folder,
            out,
            parameters=way,
            settings=_shared.settings(options),
            **{name: getattr(options, name) for name in given},
            **_shared.placement(options),
        )
    scores = [forecast_rows({"": tree}, group, 12) for group in ("state", "observations")]
    print_tables(screen, [forecast_table(tree, 10), *scores])
    screen.print(f"{study_counts(tree)}.")
    if not any(rows for _, rows in scores):
        screen.print("No observation or truth lies within these forecasts, so they have no scores.")
    print(f"For plots: daf report {literal(out)}")
