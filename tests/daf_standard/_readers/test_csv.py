import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import daframework as daf

CLEAN = "year,flow\n1871,-2\n1872,0.001\n1873,1234.5\n"


@pytest.fixture(scope="module")
def table(read, tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "table.csv"

    def write_and_read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read("csv", path, **options)

    return write_and_read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n", "\n,\n")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", ", ", "   ")),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.rstrip(),
        ("Débit à Assouan\n\nExported,2024-01-31\nStation,Aswan\n" + CLEAN).encode("cp1252"),
        '# 5" of rain, "so far\n' + CLEAN + "# the end\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# made by a program\n# " + CLEAN.replace(",", " "),
        "year;flow\n1871;-2\n1872;0,001\n1873;1.234,5\n",
        "year;flow\n1871;−2\n1872;0,001\n1873;1\xa0234,5\n",
        '"year","flow"\n"1871","-2"\n"1872","1e-3"\n"1873","1,234.5"\n',
        "year,flow\n1871,-2.\n1872,0.1-002\n1873,1.2345D+03\n",
        'note,flow,year\n"two\nlines, # here",-2,1871\nb,0.001,1872\nc,1234.5,1873\n',
        "when,what\nyear,flow\n" + CLEAN.partition("\n")[2],
    ],
)
@pytest.mark.parametrize("columns", [None, {"time": "year", "flow": "flow"}])
def test_a_file_as_people_save_it_reads_like_a_clean_one(content, columns, table):
    found = table(content, columns=columns)
    assert found[["variable", "time", "value"]].values.tolist() == [
        ["flow", 1871, -2],
        ["flow", 1872, 0.001],
        ["flow", 1873, 1234.5],
    ]


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("2020-03-14T18:00:00Z", {}),
        ("2020-03-14 19:30+01:30", {}),
        ("2020/3/14 13:00 EST", {}),
        ("14.03.2020 18:00", {}),
        ("3/14/2020 6:00 PM", {}),
        ("14-Mar-2020 18:00:00.0 UTC", {}),
        ("Saturday, March 14, 2020 18:00", {}),
        ("2020031418", {}),
        ("20200314T180000Z", {}),
        ("2020-03-14 19:00", {"time_zone": "Europe/Oslo"}),
        ("2020-03-14 13:00 CDT", {"time_zone": "America/Chicago"}),
        ("14/03/20 18h", {"date_format": "%d/%m/%y %Hh"}),
        ("43904.75", {"time_units": "days since 1899-12-30"}),
        ("1584208800", {"time_units": "seconds since 1970-01-01"}),
    ],
)
def test_spellings_of_one_instant(cell, options, table):
    assert table(f"date;level\n{cell};1\n", **options).time[0] == pd.Timestamp("2020-03-14 18:00")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("date,time,level\n2020-03-14,18:00,1\n", {}),
        ("Year,Month,Day,Hour,level\n2020,3,14,18,1\n", {}),
        ("time (hours since 2020-03-14),level\n18,1\n", {}),
        ("YY MM DD hh level\n2020 03 14 18 1\n", {"columns": {"time": "YY, MM, DD, hh"}}),
    ],
)
def test_headings_that_tell_the_time(content, options, table):
    assert table(content, **options)[["variable", "time"]].values.tolist() == [
        ["level", pd.Timestamp("2020-03-14 18:00")]
    ]


def test_one_date_settles_the_order_of_the_others(table):
    assert table("date,level\n01/02/2020,1\n13/02/2020,2\n").time[0] == pd.Timestamp("2020-02-01")


def test_marks_for_missing_values(table):
    content = "level,time\n1,0\n,1\nNA,2\n#N/A,3\n-999,4\n****,5\n"
    assert table(content).value.isna().tolist() == [False] + [True] * 5
    assert table(content + "M,6\n", missing=["M", 1]).value.dropna().tolist() == [-999]


def test_a_long_table_with_units_errors_positions_and_flags(table):
    found = table(
        "time,Variable,value,error,unit,lon,lat,height (km),qc\n"
        "0,p,1002,1,hPa,5,60,0.1,0\n1, t ,3,2,K,6,61,2,9\n",
        columns={"quality": "qc"},
    )
    assert found.drop(columns="line").values.tolist() == [
        ["p", 0, 1002, 1, 5, 60, 0.1, ""],
        ["t", 1, 3, 2, 6, 61, 2, "quality flag"],
    ]
    assert found.attrs == {"p": "hPa", "t": "K", "height": "km"}


def test_a_wide_table_with_a_row_of_units_and_errors(table):
    found = table("time,p,p_error,t\ns,hPa,hPa,[°C]\n0,1002,1,3\n")
    assert found.variable.tolist() == ["p", "t"]
    np.testing.assert_array_equal(found.error_std, [1, np.nan])
    assert found.attrs == {"p": "hPa", "t": "°C"}


def test_x_is_a_position_in_a_long_table_for_a_model_whose_field_is_x(table):
    found = table("time,x,value\n0,2.5,7\n", model=daf.Model.use("lorenz96"))
    assert found[["variable", "x", "value"]].values.tolist() == [["x", 2.5, 7]]


def test_a_table_without_headings(table):
    assert table("1 5\n2 6\n", header=False, columns={"time": "1", "a": "2"}).value.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN + "187", {}, "table.csv, line 5: .* cut off"),
        (CLEAN + "1874,1,5\n", {}, "line 5: has 3 cells"),
        (CLEAN + "1874,about 3\n", {}, 'line 5: "about 3" in the column "flow"'),
        (CLEAN + "1874,1_0\n", {}, "line 5"),
        (CLEAN + '1874,"3\n1875,4\n', {}, "line 5: has a quotation"),
        (CLEAN + "Total,1232.501\n", {}, 'line 5: "Total"'),
        (CLEAN + CLEAN, {}, 'line 5: "year"'),
        (CLEAN, {"columns": {"level": "flo"}}, 'Did you mean "flow"'),
        ("year,a,a\n1,2,3\n", {}, "columns with the heading"),
        ("year;a\n1;963\n2;1.120\n", {}, "line 3: .* decimal"),
        ("year;a\n1;1,234\n", {}, "line 2: .* decimal"),
        ("date,a\n01/02/2020,1\n", {}, 'line 2: .* "%d/%m/%Y" or "%m/%d/%Y"'),
        ("date,a\n2020-02-30,1\n", {}, "line 2: .* calendar"),
        ("date,a\n2020-02-03 10:00 IST,1\n", {}, "time_zone"),
        ("date,a\n2020-10-25 02:30,1\n", {"time_zone": "Europe/Oslo"}, "twice"),
        ("date,a\n43904,1\n", {}, "spreadsheet"),
        ("1,2\n3,4\n", {}, "no row of headings"),
        ("year,flow\n", {}, "no rows of numbers"),
        ("", {}, "is empty"),
        pytest.param("a" * 9_000_000, {}, "longer than", id="long"),
        pytest.param("," * 200_000 + "\n1\n", {}, "more than 100000 columns", id="wide"),
    ],
)
def test_doubt_and_damage_are_named(content, options, message, table):
    with pytest.raises(daf.InputError, match=message):
        table(content, **options)


def test_a_file_that_ends_in_a_separator_has_its_last_row_reported(table):
    assert table(CLEAN + "1874,").rejected.tolist() == ["", "", "", "cut off (table.csv, line 5)"]


def test_rows_and_lines_run_on_across_pieces(table, monkeypatch):
    monkeypatch.setattr("daf_common.text._BLOCK", 64)
    found = table("time,a,note\n" + "".join(f'{k},{k}.5,"x\ny"\n' for k in range(50)))
    assert found.value.tolist() == [k + 0.5 for k in range(50)]
    assert found.line.tolist() == list(range(2, 102, 2))


@given(
    st.lists(st.floats(-900, 1e12).filter(lambda x: x != -99.99), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", ".")]),
)
def test_what_is_written_is_read(table, values, marks):
    rows = [f"{k}{marks[0]}{value!r}".replace(".", marks[1]) for k, value in enumerate([0.5, *values])]
    assert table("\n".join([f"time{marks[0]}a", *rows])).value.tolist() == [0.5, *values]


@settings(max_examples=300)
@given(st.integers(0, 90), st.integers(0, 3), st.text('",;\n\0 #-:/.e9é', max_size=3), st.booleans())
def test_damage_spoils_no_other_row(table, place, length, noise, cut):
    whole = "date,a,b\n" + "".join(f"2020-01-1{k},{k}.5,-{k}\n" for k in range(5))
    try:
        found = table(whole[:place] + noise + ("" if cut else whole[place + length :]))
    except daf.InputError as error:
        assert "table.csv" in str(error)
    else:
        touched = whole.count("\n", 0, place), whole.count("\n", 0, place + length)
        intact = [k + 0.5 for k in range(5) if k + 1 < touched[0] or (k + 1 > touched[1] > 0 and not cut)]
        assert set(intact) <= set(found.value)


@pytest.mark.parametrize(
    "name",
    [
        "nile.csv",
        "hudson-bay-lynx-hare.csv",
        "co2_weekly_mlo.csv",
        "igcc/annual_averages.csv",
        "igcc/ERF_best_aggregates_1750-2024.csv",
        "igcc/earth_energy_imbalance.csv",
    ],
)
def test_public_files_equal_pandas_reading(name, read, shared):
    path = shared(f"data/timeseries/{name}")
    expected = pd.read_csv(path, comment="#", skipinitialspace=True, index_col=0).dropna(axis=1, how="all")
    times = pd.to_datetime(expected.index.astype(str)) if "co2" in name else expected.index
    for variable, rows in read("csv", path).groupby("variable"):
        assert (rows.time.values == times.values).all()
        np.testing.assert_allclose(rows.value, expected.pop(variable))
        if f"{variable}_error" in expected:
            np.testing.assert_allclose(rows.error_std, expected.pop(f"{variable}_error"))
    assert expected.columns.empty


def test_a_mark_for_missing_values_may_have_a_decimal_comma(read, tmp_path):
    (path := tmp_path / "flow.csv").write_text("time;flow\n1;2,5\n2;-77,7\n")
    np.testing.assert_array_equal(read("csv", path, missing=["-77,7"]).value, [2.5, np.nan])
