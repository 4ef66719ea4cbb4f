import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a run, a forecast or a sensitivity study")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the file to write")
    parser.add_argument(
        "--format",
        choices=("netcdf", "csv", "arviz"),
        help="the kind of file (default: by its suffix, .nc or .csv)",
    )
    parser.add_argument("--group", help="only this group, such as analysis/mean or observations/gauge")
    parser.add_argument("--overwrite", action="store_true", help="replace the file if it exists")


def execute(options: argparse.Namespace) -> None:
    from daframework._store.export import export
    from daframework._terminal.text import literal

    path = export(
        options.folder, options.out, format=options.format, group=options.group, overwrite=options.overwrite
    )
    print(f"Wrote {literal(path)}")
