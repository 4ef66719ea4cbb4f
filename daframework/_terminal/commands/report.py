import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a run, a forecast or a sensitivity study")
    parser.add_argument("--out", type=Path, metavar="FILE", help="the page (default: DIR/report.html)")


def execute(options: argparse.Namespace) -> None:
    from daframework._diagnostics.posterior import marginals
    from daframework._diagnostics.summary import summarise
    from daframework._report.marginals import statistics
    from daframework._report.pages import posterior_rows, report
    from daframework._store.results import kind_of
    from daframework._store.snapshot import Snapshot
    from daframework._terminal.result import print_warnings
    from daframework._terminal.text import console, literal, print_tables

    page = report(options.folder, options.out)
    if kind_of(options.folder) == "run":
        snapshot = Snapshot(options.folder)
        print_tables(
            console(),
            [posterior_rows(statistics({"": marginals(snapshot)}), snapshot.progress["parameters"], False)],
        )
        print_warnings(console(), summarise(snapshot))
    print(f"Wrote {literal(page)}")
