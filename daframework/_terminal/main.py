"""The `daf` command. Only the module of the command that was asked for is imported."""

import argparse
import atexit
import importlib
import os
import sys
from collections.abc import Sequence
from typing import Any

# Each is a module of `commands`, with `add_arguments(parser)` and `execute(options) -> status | None`.
COMMANDS = {
    "run": "run an experiment file or a named example",
    "resume": "continue a stopped run, or extend a finished one",
    "watch": "follow a run live",
    "summary": "show a run's result in a screenful",
    "report": "write a page of findings and plots about a run",
    "compare": "set runs side by side",
    "sensitivity": "find out whether the observations can tell the parameters",
    "forecast": "forecast from a run's analyses, and score the forecasts",
    "sweep": "run a grid of settings, and rank them",
    "export": "write a run's results as netCDF, CSV or ArviZ data",
    "observations": "show what is understood of an observation file",
    "examples": "list the examples, or print one",
    "plugins": "list the plugins, or show one's options",
    "new-plugin": "write a working plugin package",
    "check": "run the conformance tests on a plugin",
}
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def command_module(name: str) -> Any:
    return importlib.import_module(f"daframework._terminal.commands.{name.replace('-', '_')}")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *unused: Any) -> None:  # type: ignore[override]
        from importlib.metadata import version

        print(f"daframework {version('daframework')}")
        parser.exit()


def build_parser(chosen: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="daf",
        description="Estimate the state and parameters of a simulation from observations.",
        epilog="Start with `daf examples`. Exit status: 0 done, 1 failed, 2 bad input, 130 interrupted.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, text in COMMANDS.items():
        command = commands.add_parser(
            name, help=text, description=f"{text[0].upper()}{text[1:]}.", allow_abbrev=False
        )
        if name in chosen:
            command_module(name).add_arguments(command)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    options = build_parser(words[:1]).parse_args(words or ["--help"])
    status = _execute(options)
    if status == INTERRUPTED and arguments is None:  # do not wait for a model call on another thread
        atexit._run_exitfuncs()
        sys.stdout.flush()
        os._exit(status)
    return status


def _execute(options: argparse.Namespace) -> int:
    from daframework._errors import InputError, RunError
    from daframework._terminal.text import complain

    try:
        return command_module(options.command).execute(options) or 0
    except InputError as error:
        complain(f"error: {error}")
        return BAD_INPUT
    except RunError as error:
        complain(f"failed: {error}")
        return FAILED
    except KeyboardInterrupt as error:
        complain(f"stopped: {error or 'interrupted'}" if error.args else "stopped: interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # as in `daf examples | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        complain(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return BAD_INPUT
