import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import daframework as daf
from daframework._experiment import document, units
from daframework._experiment.setup import Setup
from daframework._experiment.times import duration
from toys import RIVER_EXPERIMENT, assert_same_runs, river


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"assimilator.inflaton": 1.1},
            'run.toml: [assimilator] has no option "inflaton". Did you mean "inflation"?',
        ),
        ({"assimilator.radius": 4}, '[assimilator] has no option "radius"'),
        ({"assimilator.use": "letkf"}, 'needs the option "radius"'),
        ({"assimilator.use": "letfk"}, 'Did you mean "letkf"?'),
        ({"assimilator.members": "many"}, '[assimilator] members must be a whole number, not "many"'),
        ({"assimilator.members": True}, "must be a whole number, not true"),
        ({"cyclng": {}}, 'Did you mean "cycling"?'),
        ({"cycling.window": 0}, "[cycling] 'window' must be > 0"),
        ({"cycling.window": "6 fortnights"}, "a duration"),
        (
            {"cycling.start": "2020-01-01"},
            "times are dates in [cycling] start but plain numbers in gauge.csv",
        ),
        ({"cycling.cycles": 3, "cycling.stop": 4}, "both cycles and stop"),
        ({"cycling.spinup": -1}, "[cycling] spinup must not be negative"),
        ({"cycling.spinup": "a while"}, "[cycling] spinup must be a number or a duration"),
        ({"observations.gauge.reader.mising": []}, 'Did you mean "missing"?'),
        ({"parameters.varience": 2}, 'Did you mean "variance"?'),
        ({"parameters.variance": -2}, "[parameters] variance is -2, outside its bounds"),
        ({"parameters.variance": {"lower": 1}}, "[parameters.variance] needs use"),
        ({"initial.level": None}, '[initial] needs "level"'),
        ({"initial.level": [1, 2]}, "has shape (2,)"),
        ({"initial.level.std": -1}, "[initial.level]"),
        ({"model.use": "walk.py:Wlak"}, 'Did you mean "Walk"?'),
        ({"model.use": "gone.py:Walk"}, "cannot read"),
        ({"model.use": "walk.py"}, "walk.py:Class"),
        ({"observations.gauge.file": "gone.csv"}, "gone.csv"),
        ({"observations.gauge.file": None}, "needs a file, or a [truth] table"),
        ({"observations.gauge.error_std": None}, 'needs error_std for "level"'),
        ({"observations.gauge.error_std": 0}, "error_std must be a positive number"),
        ({"observations.gauge.every": 1}, "for simulated streams"),
        ({"observations.gauge.columns": {"time": "day", "levl": "height"}}, 'Did you mean "level"?'),
        ({"observations.gauge.error_std": {"use": "uniform", "lower": 1, "upper": 2}}, "would work: "),
        ({"store.fields": ["depth"]}, "[store] fields"),
        ({"seed.x": 1}, '"seed" is not a table'),
    ],
)
def test_bad_settings_are_named_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(daf.InputError) as caught:
        daf.run(daf.Experiment.load(river(tmp_path), settings), tmp_path / "out")
    assert message in str(caught.value)
    assert str(caught.value).startswith("run.toml: ")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")]
)
def test_a_file_saved_on_another_system_reads_the_same(tmp_path, encoding, newline):
    clean = document.read(river(tmp_path))
    (tmp_path / "other.toml").write_bytes(RIVER_EXPERIMENT.replace("\n", newline).encode(encoding))
    assert document.read(tmp_path / "other.toml") == clean


def test_a_mangled_file_is_accepted_or_refused_but_never_crashes(tmp_path):
    path = river(tmp_path)

    @given(
        st.integers(0, len(RIVER_EXPERIMENT)),
        st.integers(0, 12),
        st.sampled_from(['"', "[", "=", "9", "", "\0", "é", "-"]),
    )
    def check(place, length, inserted):
        path.write_text(RIVER_EXPERIMENT[:place] + inserted + RIVER_EXPERIMENT[place + length :])
        try:
            Setup(daf.Experiment.load(path))
        except daf.InputError as error:
            assert str(error).startswith("run.toml: ")
            assert 'File "' not in str(error)

    check()


def test_deep_nesting_is_refused(tmp_path):
    for depth in (40, 5000):
        (tmp_path / "deep.toml").write_text("a = " + "[" * depth + "]" * depth)
        with pytest.raises(daf.InputError, match="nested"):
            daf.Experiment.load(tmp_path / "deep.toml")


def test_settings_are_toml_or_bare_words():
    texts = ["a.b=3", "a=letkf", "a=[1, 2]", "a=6h", "a={use='x'}", "a=true", "a="]
    assert [document.setting(text)[1] for text in texts] == [
        3,
        "letkf",
        [1, 2],
        "6h",
        {"use": "x"},
        True,
        None,
    ]
    assert document.change({}, {'parameters."a, b".std': 1}) == {"parameters": {"a, b": {"std": 1}}}


def test_objects_give_the_same_run_as_the_file(tmp_path):
    path = river(tmp_path)
    experiment = daf.Experiment(
        seed=3,
        model=daf.Model.use(f"{tmp_path}/walk.py:Walk"),
        initial={"level": daf.Prior.use("normal", mean=0, std=3)},
        observations={
            "gauge": daf.Stream(
                file=str(tmp_path / "gauge.csv"), columns={"time": "day", "level": "height"}, error_std=1
            )
        },
        assimilator=daf.Assimilator.use("etkf", members=20),
        cycling=daf.Cycling(start=0, window=1),
    )
    assert_same_runs(daf.run(path, tmp_path / "a"), daf.run(experiment, tmp_path / "b"))


def test_dates_with_time_zones_fall_in_the_right_windows(tmp_path):
    path = river(tmp_path)
    (tmp_path / "gauge.csv").write_text("day,height\n2020-03-01T07:00+01:00,1\n2020-03-01T01:30-05:00,2\n")
    start = datetime.datetime.fromisoformat("2020-03-01T09:00+09:00")
    settings = {"cycling.start": start, "cycling.window": "6h", "parameters.variance": 0}
    run = daf.open_run(daf.run(daf.Experiment.load(path, settings), tmp_path / "out"))
    np.testing.assert_array_equal(
        run["analysis/mean"]["time"], np.array(["2020-03-01T06", "2020-03-01T12"], "M8[ns]")
    )
    np.testing.assert_array_equal(run["observations/gauge"]["cycle"], [1, 2])
    assert daf.summary(daf.resume(tmp_path / "out", 3))["cycles"] == 3


def test_durations():
    assert [duration(text) for text in ("90s", "1h 30min", "2 days", 0.5)] == [90, 5400, 172800, 0.5]


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("degC", "K", (1, 273.15)),
        ("g/kg", "kg kg-1", (1e-3, 0)),
        ("km/h", "m s-1", (1 / 3.6, 0)),
        ("mb", "Pa", (100, 0)),
        ("m", "", (1, 0)),
    ],
)
def test_unit_conversions(source, target, expected):
    assert units.conversion(source, target) == pytest.approx(expected)


def test_a_unit_cannot_ask_for_endless_arithmetic():
    with pytest.raises(daf.InputError, match="cannot be converted"):
        units.conversion("9**9**9**9 m", "m")
