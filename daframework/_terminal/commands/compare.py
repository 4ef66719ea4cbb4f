import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders", nargs="+", metavar="DIR", help="runs or forecasts; the first is the reference"
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="the page (default: compare.html in the first)"
    )


def execute(options: argparse.Namespace) -> None:
    from daframework._report.comparison import Comparison
    from daframework._terminal.text import console, literal, print_tables

    comparison = Comparison(options.folders)
    page = comparison.write(options.out or Path(options.folders[0]) / "compare.html")
    print_tables(console(), comparison.tables(), left=2)
    if caution := comparison.caution():
        console().print(f"! {literal(caution)}", style="yellow")
    print(f"Wrote {literal(page)}")
