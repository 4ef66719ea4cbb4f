"""The docs' commands run, their links lead somewhere, and the reference is current."""

import re
import runpy
import shlex
import subprocess
from pathlib import Path

import pytest

from daframework._terminal.main import main

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", ["experiments.md", "studies.md"])
def test_a_pages_files_and_commands_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)
    assert blocks
    for language, text in blocks:
        if name := re.match(r"# (\S+\.(?:py|toml))\n", text):
            Path(name[1]).write_text(text)
        elif language == "python":
            exec(text, {})
        elif language == "sh":
            for line in text.splitlines():
                status = (
                    main(shlex.split(line)[1:])
                    if line.startswith("daf ")
                    else subprocess.call(line, shell=True)
                )
                assert status == 0, line


def test_links_lead_to_files():
    pages = [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md"), *(ROOT / "tutorials").glob("*.md")]
    links = [
        (page, link)
        for page in pages
        for link in re.findall(r"\]\(([\w./-]+)(?:#[\w-]*)?\)", page.read_text())
    ]
    assert len(links) > 10
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_the_reference_is_current():
    reference = runpy.run_path(str(ROOT / "tools" / "reference.py"))
    assert reference["PAGE"].read_text(encoding="utf-8") == reference["text"](), "run tools/reference.py"
