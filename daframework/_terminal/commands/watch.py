import argparse
import threading
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a run's folder")


def execute(options: argparse.Namespace) -> None:
    from daframework._store.snapshot import Snapshot
    from daframework._terminal.monitor import follow

    Snapshot(options.folder)  # complain before the screen is taken over
    follow(lambda: Snapshot(options.folder), threading.Event(), own=False)
