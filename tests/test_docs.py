"""Does what the README and docs/ say, page by page in an empty folder. test_tutorials.py does the tutorials.

- A block whose first line is a comment with a file's name is saved as that file.
- `python` blocks are run, and `toml` blocks are checked against the options of the classes that they name.
- `daf` commands in `sh` blocks are run. Those that need a paper's system, a cluster or a file from outside
  are parsed instead, and their experiment is built with their settings.
"""

import contextlib
import io
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import attrs
import numpy as np
import pytest

import daframework as daf
from daframework import _registry
from daframework._experiment import manual
from daframework._experiment.document import build
from daframework._experiment.options import Context, options_of, structure
from daframework._experiment.setup import Setup
from daframework._terminal.commands import _shared
from daframework._terminal.main import COMMANDS, build_parser, main
from test_tutorials import install

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
ALL_PAGES = [*PAGES, *sorted((ROOT / "tutorials").glob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
SMALL = ("daf_lorenz", "daf_external")  # the packages whose examples run here
HARMLESS = ("printf", "cat", "cp", "mkdir")
READERS_OWN = ("calibration.toml", "experiment.toml")  # names that stand for an experiment of the reader's
STAND_IN = """\
model = { use = "lorenz63" }
parameters.rho = { use = "normal", mean = 27, std = 1 }
initial.x = [1, 1, 25]
truth = {}
observations.all = { times = [0.1], error_std = 1 }
assimilator = { use = "etkf", members = 20 }
cycling.stop = 0.1
"""


def name_of(page):
    return str(page.relative_to(ROOT))


@contextlib.contextmanager
def absent_files_excused():
    """A plugin may look for the reader's own file. By then its options' names and types have passed."""
    try:
        yield
    except daf.InputError as error:
        if all(Path(path).exists() for path in re.findall(r"(?<!\S)/[^\s:,]+", str(error))):
            raise


class Reader:
    """Follows one page."""

    def __init__(self, monkeypatch):
        self.monkeypatch = monkeypatch
        self.variables = {"attrs": attrs, "daf": daf, "np": np}
        self.tables = {}
        """The latest table under each key of an experiment, which a later block may continue."""
        self.unmade = {}
        """The folders of commands that were not run, each with the experiment's source and settings."""
        for name in READERS_OWN:
            Path(name).write_text(STAND_IN)

    def follow(self, page):
        for indent, language, block in BLOCK.findall(page):
            text = re.sub(f"(?m)^{indent}", "", block)
            if file := re.match(r"# (\S+\.(?:py|toml))\n", text):
                Path(file[1]).write_text(text, "utf-8")
            if language == "python":
                self.python(text)
            elif language == "toml":
                self.toml(tomllib.loads(text))
            elif language == "sh":
                for line in text.replace("\\\n", " ").splitlines():
                    self.shell(line)

    def python(self, text):
        exec(compile(text, "<block>", "exec"), self.variables)
        for test in re.findall(r"^def (test_\w+)\(\)", text, re.MULTILINE):
            self.variables[test]()

    def toml(self, document):
        """A whole experiment, some of its tables, keys of a stream, priors, or a package's entry points."""
        keys, of_stream = options_of(daf.Experiment), options_of(daf.Stream)
        if {"model", "observations", "assimilator"} <= document.keys():
            with absent_files_excused():
                build(document, Path(), {})
        for key, value in document.items():
            if key == "project":
                assert set(value["entry-points"]) <= {
                    f"daframework.{k}s" for k in [*_registry.KINDS, "example"]
                }
                continue
            if key in ("model", "assimilator"):
                value = self.tables[key] = value if "use" in value else self.tables[key] | value
            known = keys.get(key) or of_stream.get(key)
            with absent_files_excused():
                structure(value, known.type if known else daf.Prior, Context(), key)

    def shell(self, line):
        words = shlex.split(line, comments=True)
        if not words:
            return
        if words[0].rpartition("/")[2] == "daf":
            self.daf(words[1:], int(line.endswith("# fails")))
        elif words[0].startswith("tools/"):
            check_tool(words)
        elif "--editable" in words and "install" in words:
            environment = {}
            install(Path(words[words.index("--editable") + 1]), environment)
            for folder in environment["PYTHONPATH"].split(":"):
                self.monkeypatch.syspath_prepend(folder)
            _registry._installed.cache_clear()
        elif words[0] in HARMLESS:
            subprocess.run(line, shell=True, check=True)
        else:
            assert "daf" not in words, f"a command that would go untested: {line}"

    def daf(self, words, status):
        words, target = (words[:-2], words[-1]) if words[-2:-1] == [">"] else (words, None)
        options = build_parser(words[:1]).parse_args(words)
        if self.too_large(options):
            self.validate(options)
            return
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main(words) == status, shlex.join(words)
        if target:
            Path(target).write_text(printed.getvalue(), "utf-8")

    def too_large(self, options):
        given = vars(options)
        sources = [str(s) for s in (given.get("experiment"), given.get("folder"), *given.get("folders", ()))]
        examples = [_registry.examples()[s] for s in sources if s in _registry.examples()]
        return (
            any(ROOT in path.parents and path.parents[1].name not in SMALL for path in examples)
            or any(source in self.unmade for source in sources)
            or given.get("workers")
            or given.get("scheduler")
        )

    def validate(self, options):
        given = vars(options)
        settings = _shared.settings(options) if "set" in given else {}
        first, *others = given.get("folders") or [str(given.get("experiment") or given["folder"])]
        for folder in others if "experiment" in given else [first, *others]:
            assert folder in self.unmade or Path(folder).is_dir(), f"no command has made {folder}"
        if "experiment" not in given and first not in self.unmade:
            return
        source, earlier = self.unmade.get(first, (first, {}))
        varied = [
            {key: value} for key, values in map(_shared.listed, given.get("vary", ())) for value in values
        ]
        for variation in varied or [{}]:
            with absent_files_excused():
                Setup(daf.Experiment.load(source, earlier | settings | variation))
        made = {"run": f"runs/{Path(first).stem}", "forecast": f"{first}-forecast"}
        if folder := given.get("out") or made.get(options.command):
            self.unmade[str(folder)] = source, earlier | settings


def check_tool(words):
    assert (ROOT / words[0]).exists(), words[0]
    folder = {"tools/reproduce": "reproductions", "tools/bench": "benchmarks"}.get(words[0])
    if folder and words[1:] and words[1].islower() and words[1][0] != "-":
        assert words[1] in {path.stem for path in (ROOT / "tools" / folder).iterdir()}, shlex.join(words)


@pytest.fixture
def reader(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield Reader(monkeypatch)
    _registry._installed.cache_clear()
    for name in [name for name, m in sys.modules.items() if str(tmp_path) in str(vars(m).get("__file__"))]:
        del sys.modules[name]


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=name_of)
def test_a_page_can_be_followed(page, reader):
    reader.follow(page.read_text("utf-8"))


@pytest.mark.parametrize(
    ("language", "block", "complaint"),
    [
        ("sh", "daf run lorenz63 --set assimilator.member=3", "lorenz63"),
        ("sh", "daf run cloud-column --cycles 3", "2"),
        ("sh", "daf run cloud-column --set assimilator.member=3", 'no option "member"'),
        ("sh", "daf run cloud-column --set parameters.snow_sped=3", "snow_sped"),
        ("sh", "daf run cloud-column --out a\ndaf compare a b", "no command has made b"),
        ("sh", "time daf run lorenz63", "untested"),
        ("sh", "tools/reproduce nothing", "nothing"),
        ("toml", '[assimilator]\nuse = "etkf"\nmembers = 9\nradius = 2', 'no option "radius"'),
        ("toml", '[model]\nuse = "supercell"\nsounding = "absent"\nlayer = 3', 'no option "layer"'),
        ("toml", 'rate = { use = "normal", sd = 1 }', 'no option "sd"'),
        ("toml", '[store]\nmembers = ["posterior"]', "members must be"),
        ("python", "daf.runs", "runs"),
    ],
)
def test_a_wrong_page_is_noticed(language, block, complaint, reader):
    with pytest.raises((AssertionError, AttributeError, SystemExit, daf.InputError), match=complaint):
        reader.follow(f"```{language}\n{block}\n```\n")


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def test_commands_flags_and_names_in_the_prose_exist():
    commands = next(a for a in build_parser(list(COMMANDS))._actions if a.dest == "command").choices
    unknown = []
    for page in ALL_PAGES:
        for span in re.findall(r"`([^`]+)`", prose(page)):
            first, *rest = span.split() or [""]
            if first == "daf" and rest and rest[0].islower() and rest[0][0] != "-":
                flags = commands[rest[0]]._option_string_actions if rest[0] in commands else None
                if flags is None or any(flag not in flags for flag in re.findall(r"--[\w-]+", span)):
                    unknown.append((name_of(page), span))
            elif first in ("tools/reproduce", "tools/bench"):
                check_tool([first, *rest])
            unknown += [(name_of(page), n) for n in re.findall(r"\bdaf\.(\w+)", span) if n not in daf.__all__]
    assert unknown == []


def test_the_tour_has_every_command():
    blocks = "".join(block for *_, block in BLOCK.findall((ROOT / "docs" / "commands.md").read_text("utf-8")))
    assert set(re.findall(r"^daf ([\w-]+)", blocks, re.MULTILINE)) == set(COMMANDS)


def anchors(page):
    """As GitHub makes them from the headings."""
    found = []
    for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE):
        plain = re.sub(r"[^\w -]", "", re.sub(r"\]\(.*?\)", "", heading).lower()).replace(" ", "-")
        found.append(next(a for n in range(99) if (a := plain + f"-{n}" * bool(n)) not in found))
    return found


def test_links_lead_to_files_and_headings():
    links = [
        (page, link) for page in ALL_PAGES for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page))
    ]
    broken, reached = [], set()
    for page, link in links:
        path, _, anchor = link.partition("#")
        target = (page.parent / path).resolve() if path else page
        reached |= {target} - {page}
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append((name_of(page), link))
    assert broken == []
    assert [name_of(page) for page in ALL_PAGES if page not in reached and page.parent != ROOT] == []


def test_the_reference_is_current(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    reference = runpy.run_path(str(ROOT / "tools" / "reference.py"))
    current = reference["PAGE"].read_text("utf-8") == reference["text"]()
    assert current, "run `python tools/reference.py`"


def test_every_option_has_a_meaning_and_a_default_that_a_file_could_give():
    plugins = [cls for kind in _registry.KINDS for cls in _registry.working(kind).values()]
    for cls in (daf.Experiment, *plugins):
        for name, _, default, meaning in manual.option_rows(cls):
            assert meaning, f"{cls.__name__}: {name} needs a docstring"
            if default not in ("", "required"):
                assert not re.search(r"<|\w\(", str(tomllib.loads(f"value = {default}")["value"])), name
