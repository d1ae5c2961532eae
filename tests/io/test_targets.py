from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emuray import EmurayWarning, InputError
from emuray.io.targets.reading import read_targets
from emuray.io.text.decoding import read_text
from emuray.io.text.parsing import parse_time
from emuray.io.text.tables import targets_csv
from tests import synthetic

KNOWN = synthetic.footprints(3)
CLEAN = "time,lon,lat\n2024-03-13T01:30:00,0.5,52.25\n2024-03-01T14:00:00,-1.5,51\n"


def read(text, encoding="utf-8"):
    Path("targets.csv").write_bytes(text.encode(encoding))
    found = read_targets("targets.csv", KNOWN)
    return list(zip(found.time.astype(str), found.lon, found.lat, strict=True))


def with_times(first, second):
    return CLEAN.replace("2024-03-13T01:30:00", first).replace("2024-03-01T14:00:00", second)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(encoding):
    assert read(CLEAN, encoding) == [("2024-03-13T01:30:00", 0.5, 52.25), ("2024-03-01T14:00:00", -1.5, 51)]


@pytest.mark.parametrize("end", ["\x1a", "\n\x1a", "\0\0", "\0" * 501])
def test_what_old_programs_leave_at_the_end_of_a_file(end):
    assert read(CLEAN + end) == read(CLEAN)


@pytest.mark.parametrize("text", ["\x1b[32mZürich\x1b[0m", "±½", "é"])
def test_valid_utf8_is_never_taken_for_a_code_page(text):
    Path("odd.txt").write_text(text, "utf-8")
    assert read_text(Path("odd.txt")) == text


def test_a_guessed_code_page_is_announced():
    with pytest.warns(EmurayWarning, match="read as Windows-1252.*März"):
        assert read("März\n" + CLEAN, "cp1252") == read(CLEAN)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("time,lon,lat", " Time (UTC), LONGITUDE ,Latitude"),
        CLEAN.replace("\n", "\n\n,,\n"),
        "Flight 7, März\n\n" + CLEAN,
        "sep=,\n" + CLEAN,
        "lat,note,date,time,lon\n52.25,a,2024-03-13,01:30,0.5\n51,b,2024-03-01,14:00,-1.5",
        with_times("13/03/2024 01:30", "01/03/2024 14:00"),
        with_times("3/13/2024 1:30 AM", "3/1/2024 2:00 PM"),
        with_times("13.03.2024 01:30", "01.03.2024 14:00"),
        with_times("13 Mar 2024 01:30", "202403011400"),
        with_times("2024-03-12T20:00-05:30", "2024-03-01 15:00:00 UTC+1"),
        with_times("2024-03-13T01:30Z", "2024/03/01 14:00"),
    ],
)
def test_spellings_give_the_clean_files_result(text):
    assert read(text) == read(CLEAN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_times("02/03/2024 01:30", "01/03/2024 14:00"), "line 2: day and month are ambiguous"),
        ("Title\n\n" + CLEAN.replace(",51", ",71"), "line 5: lat 71, lon -1.5 is outside the grid"),
        (with_times("2024-03-01 01:00 EST", ""), "line 2: .* is not a time"),
        (CLEAN.replace("0.5", "0,5"), "line 2: 4 values under 3 headings"),
        ("time,site\n2024-03-01,Z", r"line 2: .*known site \(A, B\)"),
        ("when,x,y\n1,2,3", "no header"),
        ("time,lon,lat\n", "no targets"),
    ],
)
def test_mistakes_name_the_file_and_line(text, message):
    with pytest.raises(InputError, match=f"targets.csv.*{message}"):
        read(text)


def test_a_known_site_stands_for_its_position():
    assert read("time,site\n2024-03-01 01:00,b")[0][1:] == (KNOWN.receptors.lon[1], KNOWN.receptors.lat[1])


def test_names_stay_text_in_a_csv_and_come_back():
    table = pd.DataFrame({"time": [synthetic.START], "lon": [1.0], "lat": [51.0], "site": ["=1+1"]})
    Path("out.csv").write_text(text := targets_csv(table))
    assert ",'=1+1" in text and read_targets("out.csv", KNOWN).site[0] == "=1+1"


@given(
    st.integers(0, 2 * 10**9), st.integers(-48, 56), st.sampled_from(["%Y-%m-%dT%H:%M:%S%z", "%d %B %Y %H:%M:%S %z"])
)
def test_any_offset_gives_utc(seconds, quarters, spelling):
    local = pd.Timestamp(seconds, unit="s", tz="UTC").tz_convert(900 * quarters)
    assert parse_time(local.strftime(spelling)) == np.datetime64(seconds, "s")


@pytest.mark.parametrize("first_bad", [0, 17, 36])
def test_the_first_row_at_an_unknown_inlet_is_blamed_among_many(first_bad):
    known = replace(KNOWN, receptors=replace(KNOWN.receptors, height=np.full(len(KNOWN), 50.0)))
    one, heights = known.receptors[0], np.full(37, 50)
    heights[[first_bad, -1]] = 90
    table = pd.DataFrame({"time": pd.date_range("2024-03-01", periods=37), "lat": one.lat, "lon": one.lon})
    table.assign(height=heights).to_csv("targets.csv", index=False)
    with pytest.raises(InputError, match=rf"targets.csv, line {first_bad + 2}: .*known there \(50 m\)"):
        read_targets("targets.csv", known)
