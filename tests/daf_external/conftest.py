import shutil
import subprocess
from pathlib import Path

import pytest

NAMELIST = "&physics\n rate = 0.5 ! per day\n/\n&run\n span = 1\n seed = 1\n/\n"


@pytest.fixture(scope="session")
def decay(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler, cc")
    program = tmp_path_factory.mktemp("program") / "decay"
    subprocess.run(["cc", Path(__file__).with_name("decay.c"), "-o", program, "-lm"], check=True)
    return program


@pytest.fixture
def options(decay, tmp_path):
    """The options of a model that runs decay.c in some mode."""
    (tmp_path / "input.nml").write_text(NAMELIST)

    def made(mode="plain", **changes):
        return {
            "command": ["./decay", mode, "input.txt", "output.txt", str(tmp_path / "notes")],
            "files": [str(decay)],
            "namelist": str(tmp_path / "input.nml"),
            "entries": {"run.span": "{{ duration }}"},
            "fields": {"mass": {"dims": {"box": 2}, "units": "kg"}},
            "parameters": {"rate": {"default": 0.5}},
            "work": str(tmp_path / "work"),
        } | changes

    return made
