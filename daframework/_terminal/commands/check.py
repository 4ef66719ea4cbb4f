import argparse
from pathlib import Path

from daframework._registry import KINDS
from daframework._terminal.commands import _shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plugin", metavar="PLUGIN", help="a registered name, or file.py:Class")
    _shared.add_settings(parser, "an option of the plugin")
    parser.add_argument("--kind", choices=tuple(KINDS), help="its kind, if several plugins share the name")
    parser.add_argument("--experiment", help="a file or an example to try it in (default: one that uses it)")
    parser.add_argument(
        "--model", metavar="NAME", help="the model to try an operator, a prior or a reader with"
    )
    parser.add_argument("--sample", type=Path, metavar="FILE", help="observations, for a reader or operator")
    parser.add_argument(
        "--interval",
        type=_shared.interval,
        metavar="TIME",
        help="how far to advance (default: a window, or 1)",
    )


def execute(options: argparse.Namespace) -> int:
    from daframework._experiment.document import change
    from daframework._terminal.text import console, literal
    from daframework._testing.conformance import examine
    from daframework._testing.subject import Given, subjects

    given = Given(
        change({}, _shared.settings(options)),
        options.experiment,
        options.model,
        options.sample,
        options.interval,
    )
    screen, failures = console(), 0
    for subject in subjects(options.plugin, options.kind, given):
        screen.print(literal(subject.title), style="bold")
        for status, title, message in examine(subject):
            style = {"passed": "green", "skipped": "dim", "FAILED": "red"}[status]
            reason = f": {message}" if status == "skipped" else ""
            screen.print(literal(f"  {status:8}{title}{reason}"), style=style)
            if status == "FAILED":
                failures += 1
                screen.print(
                    " " * 10 + literal(message, lines=True).replace("\n", "\n" + " " * 10), soft_wrap=True
                )
    screen.print(f"{failures} check{'s' * (failures > 1)} failed." if failures else "No check failed.")
    return int(bool(failures))
