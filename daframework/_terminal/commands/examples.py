import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="print this example's file, to copy and change"
    )


def execute(options: argparse.Namespace) -> None:
    from daframework._errors import InputError, suggest
    from daframework._registry import examples
    from daframework._terminal.text import console, table

    known = examples()
    if options.name is None:
        rows = [
            [name, path.read_text("utf-8").partition("\n")[0].lstrip("# ")] for name, path in known.items()
        ]
        console().print(table(["Example", "What it shows"], rows, left=2))
    elif options.name in known:
        print(known[options.name].read_text("utf-8"), end="")
    else:
        raise InputError(f'there is no example "{options.name}". {suggest(options.name, known)}')
