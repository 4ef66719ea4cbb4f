import argparse
import json
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a run's folder")
    parser.add_argument("--json", action="store_true", help="print it as JSON, for programs")


def execute(options: argparse.Namespace) -> None:
    if options.json:
        from daframework._diagnostics.summary import summary

        print(json.dumps(summary(options.folder), indent=2))
    else:
        from daframework._terminal.result import print_summary

        print_summary(options.folder)
