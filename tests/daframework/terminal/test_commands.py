import io
import json
import subprocess
import sys

import attrs
import numpy as np
import pytest
from rich.console import Console

import daframework as daf
from daframework._store.snapshot import Snapshot
from daframework._terminal import view
from daframework._terminal.main import COMMANDS, main
from toys import river


def test_run_resume_watch_and_summary(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert (
        main(["run", "lorenz96-forcing", "--set", "cycling.cycles=5", "--set", "assimilator.use=ensrf"]) == 0
    )
    assert main(["resume", "runs/lorenz96-forcing", "--cycles", "8"]) == 0
    assert main(["watch", "runs/lorenz96-forcing"]) == 0
    printed = capsys.readouterr().out
    assert "\x1b" not in printed and printed.splitlines()[-1].startswith("finished: 8 of 8 cycles")
    assert main(["summary", "runs/lorenz96-forcing", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["status"], summary["cycles"], summary["model_runs"]) == (
        "finished",
        8,
        8 * summary["members"],
    )
    assert summary["parameters"]["forcing"]["truth"] == 8
    assert {"forecast", "analysis", "storage", "total"} <= summary["seconds"].keys()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "lorenz69"], 'Did you mean "lorenz96"?'),
        (["run", "gone.toml"], "no such file"),
        (["run", "lorenz96", "--set", "members"], "not KEY=VALUE"),
        (["run", "lorenz96", "--workers", "0"], "at least 1"),
        (["run", "lorenz96", "--time-limit", "soon"], "time limit must be"),
        (["resume", "."], "not a run's folder"),
        (["summary", "gone"], "does not exist"),
        (["watch", "gone"], "does not exist"),
        (["examples", "lorenz"], "Did you mean"),
        (["plugins", "letfk"], 'Did you mean "letkf"?'),
    ],
)
def test_bad_input_exits_with_2_and_one_message(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    assert main(words) == 2
    errors = capsys.readouterr().err
    assert message in errors and len(errors.splitlines()) == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("old", "status"), [("step = rng", 1), ("import attrs", 2)])
def test_an_exception_in_a_plugin_shows_its_own_frames_only(tmp_path, capsys, old, status):
    path, model = river(tmp_path), tmp_path / "walk.py"
    model.write_text(model.read_text().replace(old, f"undefined_name; {old}"))
    assert main(["run", str(path), "--out", str(tmp_path / "out")]) == status
    errors = capsys.readouterr().err
    assert "NameError" in errors and errors.count('File "') == 1 and 'walk.py", line' in errors


def test_an_example_prints_as_a_file_that_runs_and_options_are_documented(tmp_path, capsys):
    assert main(["examples", "lorenz63"]) == 0
    (tmp_path / "copy.toml").write_text(capsys.readouterr().out)
    assert daf.Experiment.load(tmp_path / "copy.toml").model == daf.Model.use("lorenz63")
    assert main(["plugins", "letkf"]) == 0
    assert "taper reaches zero" in " ".join(capsys.readouterr().out.split())


def test_help_imports_nothing_heavy():
    code = (
        "import contextlib, sys; from daframework._terminal.main import main\n"
        f"for words in [[], *([name] for name in {list(COMMANDS)})]:\n"
        "    with contextlib.suppress(SystemExit): main([*words, '--help'])\n"
        "print({'numpy', 'rich', 'attrs', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()[-1] == "set()"


@attrs.frozen
class Crowded(daf.Model):
    fields = {f"a_rather_long_name_for_field_{n}": daf.Field(units="kg m-2") for n in range(12)}
    parameters = {f"[bold]p{n}": daf.Parameter(1.0) for n in range(12)}

    def advance(self, state, parameters, start, stop, rng):
        if (state["a_rather_long_name_for_field_0"] > 1.8).any():
            raise ValueError("\x1b[2J too high")
        return state


def test_the_monitor_fits_80_by_24_and_shows_names_as_text(tmp_path):
    prior = daf.Prior.use("uniform", lower=0, upper=2)
    experiment = daf.Experiment(
        model=Crowded(),
        parameters=dict.fromkeys(Crowded.parameters, prior),
        initial=dict.fromkeys(Crowded.fields, prior),
        truth=daf.Truth(initial={"*": 0.5}),
        observations={"all": daf.Stream(error_std=1)},
        assimilator=daf.Assimilator.use("etkf", members=50),
        cycling=daf.Cycling(window=1, cycles=20),
    )
    screen = Console(file=io.StringIO(), width=80, height=24)
    screen.print(view.frame(Snapshot(daf.run(experiment, tmp_path)), 80, 24))
    text = screen.file.getvalue()
    assert len(text.splitlines()) < 24 and max(map(len, text.splitlines())) <= 80
    assert all(
        part in text for part in ("[bold]p0", "of 12)", "±", "\\x1b[2J too high", "240 used", "forecast")
    )
    assert "\x1b" not in text


def test_sparklines_share_a_scale():
    assert view.sparklines([np.array([0, 1, np.nan, 8.0]), np.full(4, 4.0)], 10) == ["▁▂ █", "▅▅▅▅"]
