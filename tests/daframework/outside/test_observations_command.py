import re

import pytest

from daframework._terminal.main import main


@pytest.fixture
def shown(capsys):
    def show(*words, status=0):
        assert main(["observations", *map(str, words)]) == status
        return re.sub(" +", " ", "".join(capsys.readouterr()))

    return show


def test_it_shows_what_was_understood(tmp_path, shown):
    (tmp_path / "a.csv").write_text(
        "time,variable,value,error_std,x\n"
        "2020-01-01,level,1.5,0.1,3\n2020-01-03,level,2.5,0.2,4\n2020-01-04,level,,0.2,9\n"
    )
    text = shown(tmp_path / "a.csv")
    assert "3 rows, 2 usable, read by csv" in text
    assert "2020-01-01 00:00:00Z to 2020-01-03 00:00:00Z" in text
    assert "level - 3 2 1.5 to 2.5 0.1 to 0.2" in text
    assert "x - 2 3 to 4" in text
    assert "missing 1" in text


def test_set_gives_the_reader_its_options(tmp_path, shown):
    (tmp_path / "a.csv").write_text("jahr;menge\n1871;1120\n1872;-1\n")
    settings = ["columns.time=jahr", "columns.flow=menge", "missing=[-1]", "use=csv"]
    text = shown(tmp_path / "a.csv", *(f"--set={setting}" for setting in settings))
    assert "flow - 2 1 1120" in text
    assert "give the stream an error_std" in text
    assert 'Did you mean "missing"' in shown(tmp_path / "a.csv", "--set=mising=1", status=2)


def test_it_says_how_to_name_the_times(tmp_path, shown):
    (tmp_path / "a.csv").write_text("shift,boys\n1,3\n2,8\n")
    text = shown(tmp_path / "a.csv")
    assert "boys - 2 0 3 to 8" in text
    assert "--set columns.time=HEADING" in text


def test_what_cannot_be_read_is_bad_input(tmp_path, shown):
    (tmp_path / "empty").touch()
    assert "is empty" in shown(tmp_path / "empty", status=2)
    assert "no such file" in shown(tmp_path / "absent", status=2)
    assert "is a folder" in shown(tmp_path, status=2)
