"""Runs that releases stored still open whole, and resume. Never make these archives again."""

import json
import shutil
from pathlib import Path

import pytest

import daframework as daf
from daframework._store import layout


@pytest.mark.parametrize("version", range(1, layout.FORMAT + 1))
def test_a_stored_run_opens_whole_and_resumes(tmp_path, version):
    shutil.unpack_archive(Path(__file__).with_name(f"format-{version}.zip"), tmp_path)
    expected, run = json.loads((tmp_path / "expected.json").read_text()), daf.open_run(tmp_path)
    assert len(expected["sums"]) > 20
    for path, (shape, total) in expected["sums"].items():
        assert list(run[path].shape) == shape, path
        assert float(run[path].fillna(0).sum()) == pytest.approx(total), path
    for key in ("cycles", "model_runs", "parameters", "state"):
        assert daf.summary(tmp_path)[key] == expected["summary"][key]
    assert daf.summary(daf.resume(tmp_path, 5, allow_changes=True))["cycles"] == 5
