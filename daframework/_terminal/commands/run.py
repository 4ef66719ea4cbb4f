import argparse
import contextlib
import shlex
from collections.abc import Iterator
from pathlib import Path

from daframework._terminal.commands import _shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _shared.add_experiment(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="a new folder (default: runs/NAME)")
    _shared.add_placement(parser, time_limit=True)


def execute(options: argparse.Namespace) -> None:
    from daframework._experiment.experiment import Experiment
    from daframework._scheduler.running import default_folder, run

    experiment = Experiment.load(options.experiment, _shared.settings(options))
    folder = options.out or default_folder(experiment)
    with shown(folder):
        run(experiment, folder, **_shared.placement(options))


@contextlib.contextmanager
def shown(folder: Path) -> Iterator[None]:
    """The monitor while a run is written, then its summary and what to do next."""
    from daframework._terminal.monitor import watching
    from daframework._terminal.result import print_summary
    from daframework._terminal.text import literal

    name = literal(shlex.quote(str(folder)))
    try:
        with watching(folder):
            yield
    except KeyboardInterrupt as error:
        if not (folder / "zarr.json").exists():
            raise
        raise KeyboardInterrupt(
            f"{error.args[0] if error.args else 'interrupted'}. To go on: daf resume {name}"
        ) from None
    print_summary(folder)
    print(f"\nFor findings and plots: daf report {name}")
