"""One known atmosphere is written in each format, mangled, and read back."""

import gzip
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import daframework as daf
from daf_atmosphere import thermodynamics as thermo
from daf_atmosphere.soundings.load import load_sounding

HEIGHT = np.arange(0, 16001, 500.0)
AIR = load_sounding("weisman-klemp").relative_to(-3, -4).at(HEIGHT)
DEWPOINT = thermo.dewpoint(thermo.vapour_pressure(AIR.pressure, AIR.vapour))
SPEED, DIRECTION = np.hypot(AIR.u, AIR.v), np.degrees(np.arctan2(-AIR.u, -AIR.v)) % 360
HUMIDITY = AIR.vapour / thermo.saturation_mixing_ratio(AIR.pressure, AIR.temperature)
SONDE = [
    AIR.pressure / 100,
    HEIGHT + 350,
    AIR.temperature - 273.15,
    DEWPOINT - 273.15,
    DIRECTION,
    SPEED / 0.514444,
]


def rows(columns, form="{:14.6f}", between=""):
    cells = [[" " * len(form.format(0)) if np.isnan(v) else form.format(v) for v in c] for c in columns]
    return [between.join(row) for row in zip(*cells, strict=True)]


def arps(names="'height' 'potential temperature' 'relative humidity' 'uv'", columns=None):
    columns = columns or [HEIGHT + 350, AIR.theta, HUMIDITY, AIR.u, AIR.v]
    titles = ["Sounding for ARPS", "Évora", "12:00:00", "20 May, 1977", "38.6 -7.9"]
    return [*titles, names, "350.0 1.0d5", str(HEIGHT.size), "Z TH RH U V"], rows(columns)[::-1], []


def input_sounding():
    return ["  1000.0  300.0  14.0"], rows([HEIGHT, AIR.theta, 1000 * AIR.vapour, AIR.u, AIR.v]), []


def spc(columns=SONDE):
    head = ["%TITLE%", " XYZ 990504/0000", "LEVEL HGHT TEMP DWPT WDIR WSPD", "-" * 40, "%RAW%"]
    body = rows(np.nan_to_num(columns, nan=-9999), "{:9.2f}", ",")
    return (
        head,
        [" 1050.00, -80.00, -9999.00, -9999.00, -9999.00, -9999.00", *body],
        ["%END%", "CAPE: 2000 J/kg"],
    )


def wyoming(columns=SONDE, speed=("SKNT", "knot")):
    p, z, t, dew, direction, knots = columns
    table = [
        p,
        z,
        t,
        dew,
        dew * 0 + 50,
        dew * 0 + 1,
        direction,
        knots,
        t * 0 + 300,
        dew * 0 + 330,
        t * 0 + 301,
    ]
    names = f"PRES HGHT TEMP DWPT RELH MIXR DRCT {speed[0]} THTA THTE THTV"
    units = f"hPa m C C % g/kg deg {speed[1]} K K K"
    head = ["".join(f"{word:>7}" for word in line.split()) for line in (names, units)]
    head = ["72357 OUN Norman Observations at 00Z 04 May 1999", "-" * 77, *head, "-" * 77]
    foot = ["Station information and sounding indices", "Station number: 72357"]
    return head, [" 1050.0    -80", *(r[:7] + f"{r[7:12]:>7}" + r[14:] for r in rows(table, "{:7.1f}"))], foot


def wyoming_csv():
    head = "time,longitude,latitude,pressure_hPa,geopotential height_m,temperature_C,dew point temperature_C,"
    body = rows([*SONDE[:5], SPEED], "{:7.2f}", ",")
    return (
        [head + "wind direction_degree,wind speed_m/s"],
        [f"1999-05-04 00:00:00,-97.4,35.2,{r}" for r in body],
        [],
    )


def without(columns, levels):
    table = np.array(SONDE)
    table[np.ix_(columns, levels)] = np.nan
    return table


FORMATS = {
    "arps": arps(),
    "arps on pressure": arps(
        "'Pressure' 'Temp' 'Dewpoint' 'ds'", [AIR.pressure, AIR.temperature, DEWPOINT, DIRECTION, SPEED]
    ),
    "arps in knots": arps(
        "'h' 't' 's' 'kts'", [HEIGHT + 350, AIR.temperature, AIR.vapour / (1 + AIR.vapour), *SONDE[4:]]
    ),
    "input_sounding": input_sounding(),
    "spc": spc(),
    "spc with gaps": spc(without([1, 3, 4], [14, 15, 32])),
    "wyoming": wyoming(),
    "wyoming without humidity": wyoming(without([3], [*range(24, 33)])),
    "wyoming without wind": wyoming(without([4, 5], [14, 20, 32])),
    "wyoming in m/s": wyoming([*SONDE[:5], SPEED], ("SPED", "m/s")),
    "wyoming csv": wyoming_csv(),
}
LAYOUTS = {
    "as written": lambda line: line,
    "indented": lambda line: "  " + line + "  ",
    "trimmed": str.strip,
    "one space": lambda line: " ".join(line.split()),
    "tabs": lambda line: re.sub(r"(?<=[\d,]) +(?=[-\d])(?!00:)", "\t", line.strip()),
    "no-break spaces": lambda line: line.replace(" ", "\xa0"),
    "typeset minus": lambda line: re.sub(r"-(?=\d)", "−", line),
    "double spaced": lambda line: line + "\n",
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("soundings") / "profile.txt"

    def from_content(content):
        if not isinstance(content, bytes):
            content = "\n".join(line for part in content for line in part).encode()
        path.write_bytes(content)
        return load_sounding(path)

    return from_content


def assert_is_the_atmosphere(sounding):
    levels = sounding.at(HEIGHT)
    for name, tolerance in {"pressure": 30, "theta": 0.25, "vapour": 1e-4, "u": 0.1, "v": 0.1}.items():
        np.testing.assert_allclose(getattr(levels, name), getattr(AIR, name), atol=tolerance, err_msg=name)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_atmosphere(read, name, layout):
    sounding = read([map(LAYOUTS[layout], part) for part in FORMATS[name]])
    assert_is_the_atmosphere(sounding)
    assert sounding.altitude == pytest.approx(0 if name == "input_sounding" else 350)


@given(
    name=st.sampled_from(sorted(FORMATS)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    upside_down=st.booleans(),
    comment=st.booleans(),
    compressed=st.booleans(),
)
def test_how_a_file_is_saved_does_not_matter(read, name, encoding, newline, upside_down, comment, compressed):
    head, body, foot = FORMATS[name]
    lines = ["# 12 °C"] * comment + head + body[:: -1 if upside_down else 1] + foot
    data = newline.join(lines).encode(encoding)
    assert_is_the_atmosphere(read(gzip.compress(data) if compressed else data))


@settings(max_examples=300)
@given(name=st.sampled_from(sorted(FORMATS)), data=st.data())
def test_a_damaged_file_is_refused_by_name_or_gives_a_usable_sounding(read, name, data):
    text = "\n".join(line for part in FORMATS[name] for line in part)
    start = data.draw(st.integers(0, len(text)))
    length = data.draw(st.sampled_from([0, 1, 5, 80, 900, len(text)]))
    patch = data.draw(
        st.sampled_from(["", " ", "\n", ",", "-", "x", "9", "nan", "1e999", "-9999", "\x00", "'"])
    )
    try:
        sounding = read((text[:start] + patch + text[start + length :]).encode())
    except daf.InputError as error:
        assert "profile.txt: " in str(error)
    else:
        assert np.isfinite(sounding.at(sounding.height)).all()


def test_spreadsheets_and_web_pages(read):
    head, body, foot = input_sounding()
    assert_is_the_atmosphere(read([[";".join(line.split()).replace(".", ",") + ";" for line in head + body]]))
    assert_is_the_atmosphere(read([[",".join(line.split()) for line in head + body]]))
    assert_is_the_atmosphere(read([(head + body)[::-1]]))
    head, body, foot = wyoming()
    page = [
        "<HTML><BODY>",
        f"<H2>{head[0]}</H2>",
        "<PRE>",
        *head[1:],
        *body,
        f"</PRE><H3>{foot[0]}</H3><PRE>",
        foot[1],
    ]
    assert_is_the_atmosphere(read([page]))


def changed(parts, row, old, new):
    head, body, foot = parts
    assert old in body[row]
    return head, [*body[:row], body[row].replace(old, new, 1), *body[row + 1 :]], foot


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (bytes(range(256)), "not a text file"),
        (b"year,volume\n1871,1120\n", "is not an ARPS"),
        (spc()[:2], "without %END%"),
        (wyoming() + wyoming(), "second sounding"),
        (spc(without([4], range(4, 20))), "line 11: has no wind from 1500 to 10000 m"),
        (wyoming(without([3], range(2, 33))), "has no humidity from 500"),
        (spc(without([2], range(3, 15))), "has no temperature from 1000 to 7500 m"),
        (spc(np.delete(SONDE, range(3, 15), axis=1)), "lines 9 and 10: has no level from 1000 to 7500 m"),
        (spc(without([3], range(33))), "no dewpoint at any level"),
        (spc([SONDE[0], SONDE[1] * 3.28, *SONDE[2:]]), "the heights differ by 1640 m"),
        (spc([*SONDE[:2], AIR.temperature, *SONDE[3:]]), "line 7: the temperature comes to 573"),
        (changed(input_sounding(), 3, "1500.0", "15OO.0"), 'line 5: "15OO.000000" is not a number'),
        (
            changed(input_sounding(), 3, "1500.0", "5100.0"),
            "lines 5 and 6: the height repeats or is out of order",
        ),
        (changed(input_sounding(), 3, "1500.000000", ""), "line 5: has 4 values where 5 are needed"),
        (input_sounding()[1:], "begins with three values"),
        ((["100000 300 14"], input_sounding()[1]), "surface pressure"),
        ((arps()[0], arps()[1][:-2]), "announces 33 levels, but 31 follow"),
        (arps(columns=[HEIGHT, AIR.theta, 100 * HUMIDITY, AIR.u, AIR.v]), "relative humidity comes to 25"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(read, content, cause):
    with pytest.raises(daf.InputError, match=cause):
        read(content)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(daf.InputError, match="del-city, weisman-klemp"):
        load_sounding("del_city")


@pytest.mark.parametrize(
    ("file", "ground", "altitude", "height", "pressure", "theta", "speed"),
    [  # one level of each file
        ("arps/fife.snd", 971.4, 342, 0, 971.4, 298.66, 5.31),
        ("input_sounding/cm1_trier.input_sounding", 1006, 0, 990, 900.0, 302.7, 10.73),
        ("spc/99050400.OUN", 959, 357, 5670, 500, 314.8, 18.99),
        ("spc_ihop_period/02051700.AMA", 886, 1099, 1460, 850, 312.7, 5.69),
        ("spc_ihop_period/02061300.DDC", 919, 790, 1476, 850, 310.2, 4.60),
        ("wyoming/may4_sounding.txt", 959, 345, 9330, 300, 323.9, 19.55),
        ("wyoming/may22_sounding.txt", 923, 790, 18630, 70, 445.2, 14.40),
        ("wyoming/snd_Darwin.txt", 1004, 30, 23650, 30, 580.2, 34.47),
    ],
)
def test_published_files(shared, file, ground, altitude, height, pressure, theta, speed):
    sounding = load_sounding(shared(f"data/soundings/{file}"))
    assert (sounding.surface_pressure, sounding.altitude) == pytest.approx((100 * ground, altitude))
    level = sounding.at(min(max(height - altitude, 0), sounding.top))
    assert level.pressure == pytest.approx(100 * pressure, rel=0.01)
    assert level.theta == pytest.approx(theta, rel=0.002)
    assert np.hypot(level.u, level.v) == pytest.approx(speed, abs=0.02)
