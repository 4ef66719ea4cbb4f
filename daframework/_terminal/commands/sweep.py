import argparse
from pathlib import Path

from daframework._terminal.commands import _shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _shared.add_experiment(parser)
    add = parser.add_argument
    add("--vary", action="append", default=[], metavar="KEY=A,B,C", help="a dotted key and its values")
    add("--seeds", type=int, default=1, metavar="N", help="seeds for each combination (default: 1)")
    add("--out", type=Path, metavar="DIR", help="a folder; the same one resumes (default: runs/NAME-sweep)")
    _shared.add_placement(parser)


def execute(options: argparse.Namespace) -> None:
    from daframework._studies.sweep import sweep
    from daframework._terminal.text import console, literal, number, table

    out = options.out or Path("runs") / f"{Path(options.experiment).stem}-sweep"
    vary, screen = dict(map(_shared.listed, options.vary)), console()
    with screen.status(f"Sweeping into {literal(out)}; the same command resumes it"):
        ranked = sweep(
            options.experiment,
            out,
            vary=vary,
            seeds=options.seeds,
            settings=_shared.settings(options),
            **_shared.placement(options),
        )
    rows = [
        [
            rank + 1,
            *(row[key] for key in vary),
            number(row["score"], 4),
            number(row["worst"], 4),
            row["failed"],
            number(row["seconds"]),
            row["runs"],
        ]
        for rank, row in enumerate(ranked.to_dict("records"))
    ]
    screen.print(table(["Rank", *vary, "score", "worst seed", "failed", "seconds", "folders"], rows, left=0))
    print(
        "\nThe score is the median over seeds of the analysis error, or with no truth of the misfit.",
        f"Runs: {literal(out)}",
        sep="\n",
    )
