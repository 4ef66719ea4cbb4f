import argparse
from pathlib import Path

from daframework._terminal.commands import _shared
from daframework._terminal.commands.run import shown


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a run's folder")
    parser.add_argument("--cycles", type=int, metavar="N", help="extend the run to N cycles in all")
    parser.add_argument(
        "--allow-changes", action="store_true", help="go on although inputs or plugins changed"
    )
    _shared.add_placement(parser, time_limit=True)


def execute(options: argparse.Namespace) -> None:
    from daframework._scheduler.running import resume

    with shown(options.folder):
        resume(
            options.folder, options.cycles, allow_changes=options.allow_changes, **_shared.placement(options)
        )
