"""From the wheel alone: generate and install a plugin, and run a filter and a sampler on two workers."""

import json
import os
import shutil
import subprocess
import sys

from evidence import ROOT, Claim

NAME, TRUE_INFLOW = "my-river", 2.0
METHODS = {  # so few members stay on the workers only if they are told to
    "a filter (etkf)": ["assimilator.use=etkf", "execution.resident=true"],
    "a sampler (smc)": ["assimilator.use=smc", "cycling.window="],
}

# Work that is cheaper than a task stays in the main process. This makes the installed model worth sending,
# and notes which processes ran it.
TRACED = """\
import os
import time
from pathlib import Path

import attrs
from daf_my_river._model import MyRiverModel


@attrs.frozen(kw_only=True)
class Traced(MyRiverModel):
    notes: Path

    def advance(self, *arguments):
        (self.notes / str(os.getpid())).touch()
        time.sleep(0.01)
        return super().advance(*arguments)
"""


class Environment:
    """A new virtual environment, and commands that are run in a folder beside it."""

    def __init__(self, folder):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        self.folder = folder.resolve()
        self.variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        subprocess.run([sys.executable, "-m", "venv", self.folder / "venv"], check=True, env=self.variables)

    def __call__(self, program, *words, check=True):
        command = [self.folder / "venv" / "bin" / program, *map(str, words)]
        with subprocess.Popen(
            command,
            cwd=self.folder,
            env=self.variables,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        ) as process:
            process.output, errors = process.communicate()
        if check and process.returncode:
            raise SystemExit(f"{program} {words[0]} failed:\n{process.output}{errors}")
        return process

    def inflow(self, out, settings, *placement):
        """The posterior of a run of the example, and the id of the run's own process."""
        process = self("daf", "run", NAME, "--out", out, *(f"--set={item}" for item in settings), *placement)
        return json.loads(self("daf", "summary", out, "--json").output)["parameters"]["inflow"], process.pid


def claims(options):
    shell = Environment(options.work / "clean")
    shell("pip", "wheel", "--no-deps", "--wheel-dir", "wheels", ROOT)
    shell("pip", "install", "--no-compile", *(shell.folder / "wheels").glob("*.whl"), "pytest")
    shell("daf", "new-plugin", NAME)
    shell("pip", "install", f"./{NAME}")
    for claim, words in {
        "A generated model, installed, keeps its contract": ("daf", "check", NAME),
        "Its own tests pass": ("pytest", "--quiet", NAME),
    }.items():
        done = shell(*words, check=False)
        yield Claim(claim, "no failure", done.output.strip().rpartition("\n")[2], not done.returncode)

    (shell.folder / "traced.py").write_text(TRACED)
    for number, (method, settings) in enumerate(METHODS.items()):
        inflow, _ = shell.inflow(f"run-{number}", settings, "--workers", 2)
        yield Claim(
            f"With two workers, {method} finds the inflow",
            f"{TRUE_INFLOW:g}, within 3 std, and std < 0.1",
            f"{inflow['mean']:.3f} ± {inflow['std']:.3f}",
            abs(inflow["mean"] - TRUE_INFLOW) < 3 * inflow["std"] < 0.3,
        )
        (notes := shell.folder / f"processes-{number}").mkdir()
        traced = [f"model.use={shell.folder / 'traced.py'}:Traced", f"model.notes={notes}"]
        again, own = shell.inflow(f"traced-{number}", settings + traced, "--workers", 2)
        workers = {int(path.name) for path in notes.iterdir()} - {own}
        yield Claim(
            "Slowed down, the model runs on both workers, to the same numbers",
            "2 workers, identical",
            f"{len(workers)} workers, {'identical' if again == inflow else 'different'}",
            len(workers) == 2 and again == inflow,
        )
