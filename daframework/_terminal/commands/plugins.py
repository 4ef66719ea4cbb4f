import argparse
from typing import Any


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="a registered name, or file.py:Class")


def execute(options: argparse.Namespace) -> None:
    from daframework._terminal.text import console

    if options.name is None:
        _list(console())
    else:
        from daframework._registry import find

        for kind, cls in find(options.name):
            _describe(console(), options.name, kind, cls)


def _list(screen: Any) -> None:
    from daframework import _registry
    from daframework._errors import InputError
    from daframework._experiment.manual import description
    from daframework._terminal.text import literal, table

    for kind in _registry.KINDS:
        rows, faults = [], []
        for name in _registry.entries(kind):
            try:
                rows.append([name, description(_registry.load(kind, name)).partition("\n")[0]])
            except InputError as error:
                faults.append(str(error))
        screen.print(table([f"{kind.capitalize()}s".ljust(20), ""], rows, left=2))
        for fault in faults:
            screen.print(f"! {literal(fault, lines=True)}", style="yellow")
        screen.print()


def _describe(screen: Any, name: str, kind: str, cls: type) -> None:
    from daframework._experiment.manual import description, option_rows, variable_rows
    from daframework._terminal.text import literal, table

    screen.print(f"{literal(name)} ({kind})", style="bold")
    screen.print(literal(description(cls), lines=True))
    for headings, rows in (
        (
            ["Option", "Default", "Meaning"],
            [
                [o, default, f"{text} [{takes}]".strip() if takes else text]
                for o, takes, default, text in option_rows(cls)
            ],
        ),
        (["Field", "Shape", "Units", "Meaning"], variable_rows(cls, "fields")),
        (["Parameter", "Default", "Units", "Meaning"], variable_rows(cls, "parameters")),
    ):
        if rows:
            screen.print()
            screen.print(table(headings, rows, left=4))
    screen.print()
