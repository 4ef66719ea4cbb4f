import runpy
import sys
import tomllib

import pytest

from daframework import _registry
from daframework._terminal.main import main


@pytest.fixture
def install(monkeypatch):
    """Puts a package on the path with the entry points of its pyproject.toml, as pip would."""

    def install(folder):
        project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        record = folder / "src" / "made-0.1.0.dist-info"
        record.mkdir()
        (record / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
        lines = [
            f"[{g}]\n{n} = {v}\n" for g, table in project["entry-points"].items() for n, v in table.items()
        ]
        (record / "entry_points.txt").write_text("".join(lines))
        monkeypatch.syspath_prepend(folder / "src")
        _registry._installed.cache_clear()

    yield install
    _registry._installed.cache_clear()
    for name in [name for name in sys.modules if name.startswith("daf_my_river")]:
        del sys.modules[name]


@pytest.mark.parametrize("kind", _registry.KINDS)
def test_a_new_plugin_passes_its_own_tests(tmp_path, install, kind):
    folder = tmp_path / "made"
    assert main(["new-plugin", "My_River", "--kind", kind, "--out", str(folder)]) == 0
    install(folder)
    tests = runpy.run_path(folder / "tests" / f"test_{kind}.py")
    tests["test_it_keeps_its_contract"]()
    tests["test_the_example_finds_the_inflow"](tmp_path)
    assert _registry.load(kind, "my-river").__name__ == f"MyRiver{kind.title()}"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("../up", "cannot name"),
        ("2nd", "cannot name"),
        ("etkf", "already"),
        ("kalman", "already"),
        ("mine", "exists"),
    ],
)
def test_unusable_names_are_refused(tmp_path, monkeypatch, capsys, name, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").touch()
    assert main(["new-plugin", name]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["mine"]
