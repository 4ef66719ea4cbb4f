import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import daframework as daf

HEADER = """ obs_sequence
obs_type_definitions
 2
 5 SONDE_TEMPERATURE
 36 RADIAL_VELOCITY
 num_copies: 2 num_qc: 1
 num_obs: 3 max_num_obs: 3
truth
NCEP BUFR observation
NCEP QC index
 first: 1 last: 3
"""
RADAR = "platform\nloc3d\n 1.0 0.5 300.0 3\ndir3d\n 0.1 0.2 0.3\n 25.0\n 1\n"


def record(value, flag, location, kind, metadata=""):
    definition = f"obdef\n{location}\nkind\n {kind}\n{metadata} 3600 153005\n 6.25\n"
    return f" OBS 1\n 0.0\n {value}\n {flag}\n -1 2 -1\n{definition}"


WHOLE = (
    HEADER
    + record("2.5D+02", 1, "loc3d\n 3.141592653589793 0.0 85000.0 2", 5)
    + record(-7, 15, "loc3d\n 0.0 -1.5707963267949 1200.0 3", 36, RADAR)
    + record(-888888.0, 0, "loc3d\n 0.0 0.0 -888888.0 -2", 5)
)


@pytest.fixture(scope="module")
def sequence(read, tmp_path_factory):
    path = tmp_path_factory.mktemp("dart") / "obs_seq.out"

    def write_and_read(content, **options):
        path.write_text(content)
        return read("dart", path, **options)

    return write_and_read


@pytest.mark.parametrize(
    "content", [WHOLE, WHOLE.replace("_type_", "_kind_"), WHOLE.replace("\n", "\r\n"), WHOLE.rstrip()]
)
def test_everything_is_carried_over(content, sequence):
    found = sequence(content)
    assert found.variable.tolist() == ["SONDE_TEMPERATURE", "RADIAL_VELOCITY", "SONDE_TEMPERATURE"]
    np.testing.assert_allclose(
        found[["value", "error_std", "longitude", "latitude", "pressure", "height", "line"]].T,
        [
            [250, -7, np.nan],
            [2.5] * 3,
            [180, 0, 0],
            [0, -90, 0],
            [85000, np.nan, np.nan],
            [np.nan, 1200, np.nan],
            [12, 24, 43],
        ],
    )
    assert (found.time == pd.Timestamp("2019-12-01 01:00")).all()
    assert found.rejected.tolist() == ["", "quality flag", ""]


def test_pieces_equal_the_whole(sequence, monkeypatch):
    whole = sequence(WHOLE)
    for size in range(190, 330, 7):
        monkeypatch.setattr("daf_common.text._BLOCK", size)
        pd.testing.assert_frame_equal(sequence(WHOLE), whole, check_like=True)


def test_places_in_the_state_and_on_the_ring(sequence):
    header = (
        "obs_sequence\nobs_type_definitions\n1\n1 RAW_STATE_VARIABLE\n" + HEADER[HEADER.index(" num_c") :]
    )
    content = header + "".join(record(1, 0, "loc1d\n 0.125", kind) for kind in (1, -3, -6))
    found = sequence(content, model=daf.Model.use("lorenz96-two-scale", size=4, fast_per_site=2))
    assert found[["variable", "x"]].values.tolist() == [["x", 0.5], ["x", 2], ["y", 0.25]]
    with pytest.raises(daf.InputError, match="beyond the model's 3 values"):
        sequence(content, model=daf.Model.use("lorenz63"))


def test_no_truncation_goes_unnoticed(sequence):
    for end in range(len(WHOLE) - 1):
        try:
            assert "cut off" in sequence(WHOLE[:end]).rejected.iloc[-1]
        except daf.InputError as error:
            assert "obs_seq.out" in str(error)


def test_no_lost_or_repeated_line_is_misread(sequence):
    lines, whole = WHOLE.splitlines(keepends=True), sequence(WHOLE).drop(columns="line")
    for k in range(len(lines)):
        for changed in (lines[:k] + lines[k + 1 :], lines[: k + 1] + lines[k:]):
            try:
                found = sequence("".join(changed))
            except daf.InputError:
                continue
            pd.testing.assert_frame_equal(found.drop(columns="line"), whole)


@settings(max_examples=300)
@given(st.integers(0, len(WHOLE)), st.integers(0, 3), st.text("\n\0 -.e9*²O", max_size=3))
def test_damage_gives_an_error_or_all_rows(sequence, place, length, noise):
    try:
        assert len(sequence(WHOLE[:place] + noise + WHOLE[place + length :])) == 3
    except daf.InputError as error:
        assert "obs_seq.out" in str(error)


def test_a_binary_file_is_told_apart(sequence):
    with pytest.raises(daf.InputError, match="obs_sequence_tool"):
        sequence("\x0c\0\0\0obs_sequence\x0c\0\0\0\x14\0\0\0")


@pytest.mark.parametrize(
    ("name", "count", "first", "last"),
    [
        ("lorenz63_obs_seq.out", 600, -8.829482909557219, 25.52474398213115),
        ("lorenz63_obs_seq.final", 600, -8.829482909557219, 25.52474398213115),
        ("obs_seq.final.lorenz_96", 9600, 2.3762821289877718, 3.6032335337837149),
        ("obs_seq.final.ascii.medium", 1001, 230.16, 43.3),
        ("obs_seq.final.ascii.small", 10, 230.16, 299.46),
        ("dartwrf_obs_seq.T2m+WV73.out", 4, 301.509009144877, 252.2114425561486),
    ],
)
def test_public_files(name, count, first, last, read, shared):
    found = read("dart", shared(f"data/obs_seq/{name}"))
    assert (len(found), *found.value.iloc[[0, -1]]) == pytest.approx((count, first, last))
    assert found.time.is_monotonic_increasing
