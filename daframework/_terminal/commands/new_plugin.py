import argparse
import shlex
from pathlib import Path

from daframework._registry import KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the name that experiments will use, such as my-river")
    parser.add_argument(
        "--kind", choices=tuple(KINDS), default="model", help="the kind of plugin (default: model)"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="a new or empty folder (default: NAME)")


def execute(options: argparse.Namespace) -> None:
    from daframework._scaffold.package import write_package
    from daframework._terminal.text import literal

    made = write_package(options.name, options.kind, options.out)
    folder = shlex.quote(str(made.folder) if made.folder.is_absolute() else f"./{made.folder}")
    print(
        literal(
            f"Wrote {made.folder}. The {options.kind} is in {made.source}. Next:\n\n"
            f"  python -m pip install --editable {folder} pytest\n"
            f"  daf check {made.name}\n"
            f"  daf run {made.name}\n"
            f"  python -m pytest {folder}",
            lines=True,
        )
    )
