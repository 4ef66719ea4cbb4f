"""Does what each tutorial says, in an empty folder. Run as a script, it also draws their pictures again.

A fenced block marked `file=NAME` is saved, or if it is a `diff`, applied. `sh` and `python` blocks are run.
Each line of a `text` block must have been printed, apart from its digits and spacing.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import daframework as daf
from daframework._terminal.main import main

TUTORIALS = Path(__file__).resolve().parents[1] / "tutorials"
BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def outline(text):
    return " ".join(re.sub(r"\d[\d.,]*", "0", text).split())


def install(folder, environment):
    """What `pip install --editable` does, but with no index and only for the commands that follow."""
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    record = Path("site") / f"{project['name'].replace('-', '_')}-{project['version']}.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    with (record / "entry_points.txt").open("w") as file:
        for group, entries in project["entry-points"].items():
            print(
                f"[{group}]", *(f"{name} = {value}" for name, value in entries.items()), sep="\n", file=file
            )
    environment["PYTHONPATH"] = f"{record.parent.absolute()}{os.pathsep}{folder.absolute() / 'src'}"


def command(line, environment):
    words, status = shlex.split(line, comments=True), int(line.endswith("# fails"))
    if line.startswith("python -m pip install --editable"):
        install(Path(words[5]), environment)
    elif words[0] == "daf" and not environment:
        assert main(words[1:]) == status, line
    else:
        start = {"daf": [sys.executable, "-m", "daframework"], "python": [sys.executable]}
        words[:1] = start.get(words[0], words[:1])
        done = subprocess.run(words, env=os.environ | environment, capture_output=True, text=True)
        print(done.stdout)
        assert done.returncode == status, f"{line}\n{done.stdout}{done.stderr}"


def patched(text, diff):
    for old, new in re.findall(r"^-(.*\n)((?:\+.*\n)+)", diff, re.MULTILINE):
        assert text.count(old) == 1, old
        text = text.replace(old, re.sub(r"(?m)^\+", "", new))
    return text


def follow(name):
    """Follow a tutorial in the current folder, and return what it printed."""
    page, printed = (TUTORIALS / f"{name}.md").read_text("utf-8"), io.StringIO()
    variables, environment = {}, {}
    with contextlib.redirect_stdout(printed), matplotlib.rc_context({"backend": "agg", "savefig.dpi": 90}):
        for language, file, text in BLOCK.findall(page):
            if file:
                assert f"`{file}`" in page  # readers do not see the fence's mark
                content = patched(Path(file).read_text("utf-8"), text) if language == "diff" else text
                Path(file).write_text(content, "utf-8")
            elif language == "sh":
                for line in text.splitlines():
                    command(line, environment)
            elif language == "python":
                exec(compile(text, f"{name}.md", "exec"), variables)
            else:
                assert language == "text"
                for line in text.splitlines():
                    assert outline(line) in outline(printed.getvalue()), f"{line}\n{printed.getvalue()}"
    if "plt" in variables:
        variables["plt"].close("all")
    assert set(re.findall(r"\(pictures/(\S+)\)", page)) == {path.name for path in Path().glob("*.png")}
    return printed.getvalue()


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def members(run, name):
    return daf.open_run(run)["parameters"][name].isel(time=-1).values


def test_twin():
    follow("twin")
    summary = daf.summary("twin")
    assert summary["cycles"] == 300
    assert members("twin", "rho").mean() == pytest.approx(28, abs=1)
    assert summary["state"]["x"]["analysis_rmse"] < 1


def test_own_model():
    follow("own-model")
    infected = members("flu", "contact") / members("flu", "recovery")
    np.testing.assert_allclose(np.quantile(infected, [0.05, 0.5, 0.95]), [3.6, 3.9, 4.2], atol=0.1)
    slope = np.polyfit(range(5), np.log([3, 8, 26, 76, 225]), 1)[0]
    assert members("growth", "growth").mean() == pytest.approx(slope, abs=0.02)


def test_plugin():
    follow("plugin")
    for run in ("first", "etkf", "particle"):
        assert daf.summary(run)["parameters"]["inflow"]["mean"] == pytest.approx(2, abs=0.15)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler, cc")
def test_executable():
    follow("executable")
    assert members("heat", "diffusivity").mean() == pytest.approx(0.2, abs=0.03)
    logs = [log.read_text() for log in Path("members").glob("*/log")]
    assert len(logs) == daf.summary("heat")["members_failed"] > 0
    assert all("unstable" in log for log in logs)


def test_identifiability():
    printed = outline(follow("identifiability"))
    for verdict in ("inflow identifiable", "flushing compensated", "decay compensated", "settling too weak"):
        assert verdict in printed
    assert (members("all", "flushing") + members("all", "decay")).mean() == pytest.approx(0.5, abs=0.05)
    assert members("gauged", "decay").std() < members("all", "decay").std() / 4


def test_trust():
    follow("trust")
    sound, narrow = daf.summary("sound"), daf.summary("narrow")
    assert not sound["warnings"]
    assert narrow["state"]["x"]["spread"] < sound["state"]["x"]["spread"]
    assert daf.compare(["smc", "etkf"])["distance"].max() > 3


def test_every_tutorial_is_listed_and_tested_and_its_links_lead_somewhere():
    for page in TUTORIALS.glob("*.md"):
        if page.stem != "README":
            assert f"({page.name})" in (TUTORIALS / "README.md").read_text("utf-8")
            assert f"test_{page.stem.replace('-', '_')}" in globals()
        for link in re.findall(r"\]\((?!http)([^)#\s]+)\)", BLOCK.sub("", page.read_text("utf-8"))):
            assert (TUTORIALS / link).exists(), f"{page.name}: {link}"


def redraw(name):
    from PIL import Image

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        print(follow(name))
        for path in Path().glob("*.png"):
            Image.open(path).convert("RGB").quantize(128).save(TUTORIALS / "pictures" / path, optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or sorted({page.stem for page in TUTORIALS.glob("*.md")} - {"README"}):
        redraw(name)
