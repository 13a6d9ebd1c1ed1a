"""SAS, Stata, SPSS and Feather files, and the times of R."""

import datetime
import gzip
import struct
import sys
import time

import pandas as pd
import pyreadstat
import pytest

from bayesrate.errors import InputError
from bayesrate.tables import limits
from bayesrate.tables.columns.factors import read_factor
from bayesrate.tables.reader import read_table

DAYS = [datetime.date(2020, 1, 31), datetime.date(2021, 12, 1), datetime.date(1959, 5, 5)]
FRAME = pd.DataFrame({"ID": ["007", "7", "x"], "N": [0.0, 2, 1], "ZONE": [2.0, 1, 2], "DAY": DAYS})
WRITERS = {
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "zsav": lambda *given, **options: pyreadstat.write_sav(*given, compress=True, **options),
    "por": pyreadstat.write_por,
    "xpt": pyreadstat.write_xport,
    "xpt5": lambda *given: pyreadstat.write_xport(*given, file_format_version=5),
    "feather": pd.DataFrame.to_feather,
}


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    WRITERS[request.param](FRAME, str(tmp_path / "table"))
    return tmp_path / "table"


def test_text_numbers_and_dates_are_read(path, write):
    for source in (path, write(gzip.compress(path.read_bytes()), "packed")):
        table = read_table(source)
        assert table.column("id").to_pylist() == ["007", "7", "x"]
        assert (table.numbers("n").tolist(), table.dates("day").tolist()) == ([0, 2, 1], DAYS)


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_the_limits_hold(path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="above the limit"):
        read_table(path)


@pytest.mark.parametrize("lost", [0.45, 90])
def test_a_file_that_is_cut_short_is_refused(path, write, lost):
    data = path.read_bytes()
    with pytest.raises(InputError, match="cut short"):
        read_table(write(data[: -round(lost if lost > 1 else lost * len(data))], "short"))


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_are_levels_and_their_codes_are_numbers(tmp_path, kind):
    labels = {"ZONE": {1: "west", 2: "east"}, "N": {0: "none", 1: "one"}}
    WRITERS[kind](FRAME, str(tmp_path / "table"), variable_value_labels=labels)
    table = read_table(tmp_path / "table")
    zone = read_factor(table, "zone").values
    assert (list(zone), list(zone.categories)) == (["east", "west", "east"], ["west", "east"])
    assert table.numbers("n").tolist() == [0, 2, 1]


def test_the_missing_library_is_named(tmp_path, monkeypatch):
    pyreadstat.write_dta(FRAME, str(tmp_path / "table.dta"))
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"pip install 'bayesrate\[statistics\]'"):
        read_table(tmp_path / "table.dta")


def r_times(seconds, zone):
    """The .rds file of a data frame with one POSIXct value, as R serialises it."""

    def ints(*values):
        return struct.pack(f">{len(values)}i", *values)

    def text(word):
        return ints(0x40009, len(word)) + word.encode()

    def strings(*words):
        return ints(16, len(words)) + b"".join(map(text, words))

    def attributes(pairs):
        return b"".join(ints(0x402, 1) + text(k) + v for k, v in pairs.items()) + ints(254)

    column = ints(0x30E, 1) + struct.pack(">d", seconds)
    column += attributes({"class": strings("POSIXct", "POSIXt"), "tzone": strings(zone)})
    frame = {
        "names": strings("t"),
        "class": strings("data.frame"),
        "row.names": ints(13, 2, -(2**31), -1),
    }
    return b"X\n" + ints(2, 0x40300, 0x20300, 0x313, 1) + column + attributes(frame)


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the time zone cannot be set")
@pytest.mark.parametrize(("zone", "day"), [("", "2020-07-01"), ("America/Lima", "2020-06-30")])
def test_an_r_time_keeps_its_local_date(write, monkeypatch, zone, day):
    midnight_in_paris = datetime.datetime(2020, 6, 30, 22, tzinfo=datetime.UTC).timestamp()
    path = write(r_times(midnight_in_paris, zone), "times.rds")
    try:
        with monkeypatch.context() as patched:
            patched.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
            time.tzset()
            assert str(read_table(path).dates("t")[0]) == day
    finally:
        time.tzset()
