"""An ordinary file gives the same portfolio as a clean one, and an ambiguous one is refused."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import rdata
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from bayesrate.errors import InputError
from bayesrate.experience.reading import load_portfolio
from bayesrate.tables import limits
from bayesrate.tables.reader import read_table

CLEAN = "PolicyID,ClaimNb,Exposure,Region\n007,0,0.5,Rhône\n7,2,1,Nord\nA1,1,0.25,Rhône\n"
FRAME = pd.read_csv(io.StringIO(CLEAN), dtype={"PolicyID": str})


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("policies.csv", data)
    return buffer.getvalue()


def assert_is_the_clean_book(book):
    assert list(book.ids) == ["007", "7", "A1"]
    assert book.claims.tolist() == [0, 2, 1]
    assert book.exposure.tolist() == [0.5, 1, 0.25]
    assert book.factors["Region"].tolist() == ["Rhône", "Nord", "Rhône"]
    assert book.factors["Region"].dtype == "category"


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Motor book, 2020\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "blank columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "header spelling": CLEAN.replace("PolicyID,ClaimNb", " policy id , CLAIMNB"),
    "padded cells": CLEAN.replace(",", " , "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "repeated header": CLEAN.replace("A1", "PolicyID,ClaimNb,Exposure,Region\nA1"),
    # These bytes become test ids below, which parallel workers must agree on: no time stamp.
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_files(write, form):
    assert_is_the_clean_book(load_portfolio(write(FORMS[form]), factors=["Region"]))


def test_chinese_headers_in_gb18030(write):
    book = load_portfolio(write("保单号,索赔次数,地区\n甲1,2,北京\n乙2,0,上海\n".encode("gb18030")))
    assert list(book.ids) == ["甲1", "乙2"]
    assert book.factors["地区"].tolist() == ["北京", "上海"]


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.xlsx", lambda path: FRAME.to_excel(path, index=False, startrow=2, startcol=1)),
        ("a.parquet", FRAME.to_parquet),
        (
            "a.rds",
            lambda path: rdata.write_rds(
                path, FRAME.astype({"PolicyID": object, "Region": object})
            ),
        ),
        (
            "a.rda",
            lambda path: rdata.write_rda(
                path, {"book": FRAME.astype({"PolicyID": object, "Region": object})}
            ),
        ),
        (
            "text.rds",
            lambda path: rdata.write_rds(
                path, FRAME.astype({"PolicyID": object, "Region": object}), file_format="ascii"
            ),
        ),
    ],
)
def test_binary_files(tmp_path, name, save):
    save(tmp_path / name)
    assert_is_the_clean_book(load_portfolio(tmp_path / name))


def test_parquet_folder_is_read_in_natural_order(tmp_path):
    for number, rows in ((2, FRAME[:2]), (10, FRAME[2:])):
        rows.to_parquet(tmp_path / f"part-{number}.parquet", index=False)
    assert_is_the_clean_book(load_portfolio(tmp_path))


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("PolicyID"),
        lambda frame: xr.Dataset(frame.set_index("PolicyID")),
        lambda frame: pl.from_pandas(frame).with_columns(pl.col("Region").cast(pl.Categorical)),
        lambda frame: pl.from_pandas(frame).lazy(),
        pa.Table.from_pandas,
    ],
)
def test_tables_in_memory(convert):
    assert_is_the_clean_book(load_portfolio(convert(FRAME)))


def test_a_sheet_of_notes_is_passed_over_with_a_warning(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as sheets:
        pd.DataFrame({"Read me": ["Exported in May"]}).to_excel(sheets, sheet_name="Notes")
        FRAME.to_excel(sheets, sheet_name="Book", index=False)
    book = load_portfolio(tmp_path / "a.xlsx")
    assert_is_the_clean_book(book)
    assert "only the sheet 'Book'" in book.source.warnings[0]


def test_two_sheets_of_one_workbook(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"id": [100000.0, 5.0], "claims": [1, 0]}).to_excel(
            book, sheet_name="Book", index=False
        )
        pd.DataFrame({"id": ["100000"], "amount": [900]}).to_excel(
            book, sheet_name="Losses", index=False
        )
    with pytest.raises(InputError, match=r"'Book', 'Losses'.*--sheet"):
        load_portfolio(path)
    with pytest.raises(InputError, match="Choose one with --claims-sheet"):
        load_portfolio(path, path, 500, sheet="book")
    book = load_portfolio(path, path, 500, sheet="book", claims_sheet="Losses")
    assert list(book.ids) == ["100000", "5"]
    assert book.large.tolist() == [1, 0]


@pytest.mark.parametrize("spelling", ["1e+05", "100000.0", " 100000", '="100000"'])
def test_spellings_of_one_id_meet(write, spelling):
    claims = write(f"id,amount\n{spelling},10\n", "claims.csv")
    assert load_portfolio(write("id,claims\n100000,1\n2,0\n"), claims, 5).large.tolist() == [1, 0]


@pytest.mark.parametrize(
    "text", ["1,234.50", "1.234,50", "1 234,5 €", "$1,234.5", "1'234.50", "EUR 1234.5", "1.2345e3"]
)
def test_spellings_of_an_amount(write, text):
    assert read_table(write(f"id;amount\na;{text}\n")).numbers("amount").tolist() == [1234.5]


@given(
    st.lists(st.integers(0, 10**11), min_size=1, max_size=8), st.sampled_from([",.", ".,", " ,"])
)
def test_grouped_amounts_come_back(cents, marks):
    text = [f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)) for value in cents]
    read = read_table({"amount": text}, totals="keep").numbers("amount")
    assert read.tolist() == [value / 100 for value in cents]


def test_an_ambiguous_number_needs_the_decimal_mark(write):
    path = write('id,amount\na,"1,234"\nb,20\n')
    with pytest.raises(InputError, match=r"row 2 \('1,234'\).*--decimal"):
        read_table(path).numbers("amount")
    assert read_table(path, decimal=".").numbers("amount").tolist() == [1234, 20]
    assert read_table(path, decimal=",").numbers("amount").tolist() == [1.234, 20]


def test_an_ambiguous_date_needs_its_order(write):
    path = write("id,claims,start,end\na,0,03/04/2020,03/05/2020\n")
    with pytest.raises(InputError, match=r"03/04/2020.*--date-order"):
        load_portfolio(path)
    for order, days in (("dmy", 30), ("mdy", 1)):
        book = load_portfolio(path, date_order=order, end_date="exclusive")
        assert book.exposure == pytest.approx([days / 365])


@pytest.mark.parametrize("ends", [("2020-12-31", "2021-06-30"), ("2021-01-01", "2021-07-01")])
def test_exposure_and_period_from_dates(write, ends):
    text = "id,claims,StartDate,EndDate\na,0,2020-01-01,{}\na,1,2021-01-01,{}\n".format(*ends)
    book = load_portfolio(write(text))
    assert book.exposure == pytest.approx([1, 181 / 365])
    assert book.period.tolist() == [2020, 2021]


def test_two_candidate_columns_need_a_choice(write):
    path = write("id,ClaimNb,claims\na,1,2\n")
    with pytest.raises(InputError, match=r"'ClaimNb', 'claims'.*--count"):
        load_portfolio(path)
    assert load_portfolio(path, count="claimnb").claims.tolist() == [1]


@pytest.mark.parametrize("row", ["Total,3,1.75,", ",3,1.75,", "合计,3,1.75,"])
def test_a_totals_row_needs_a_choice(write, row):
    with pytest.raises(InputError, match=r"row 5.*--totals drop"):
        load_portfolio(write(CLEAN + row))
    assert_is_the_clean_book(load_portfolio(write(CLEAN + row), totals="drop"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("id,claims\n", "no rows"),
        ("1,0\n2,1\n", "no header"),
        (CLEAN + "B,1,0,5,Nord\n", r"more than the header's 4 fields in 1 row: row 5"),
        (CLEAN.replace("Nord", '"Nord'), "quote that is not closed"),
        (FORMS["gzip"][:-12], "cut short"),
        (b"X\n\0\0\0\2" + bytes(8) + b"\0\0\7\xff", "not laid out as R writes it"),
        (FORMS["gzip"][:10] + b"\xff" * 40, "damaged"),
        (b"PAR1" + bytes(20), "damaged"),
        (b"RDX3\nX\n\0\0\0\3\0\4", "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
        ("id,claims\n1.23457E+11,0\n", "lost digits"),
        (CLEAN.encode().replace(b"Nord", b"N\xf6rd"), "not valid utf-8 in line 3"),
        (CLEAN.replace("Nord", "No\0rd"), "line 3 has a zero byte"),
        ("claims,start,end\n0,43831,44196\n", "day numbers such as 43831"),
    ],
)
def test_a_broken_file_gets_a_message(write, content, message):
    with pytest.raises(InputError, match=message):
        load_portfolio(write(content))


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_CELLS"])
def test_size_limits(write, monkeypatch, limit):
    path = write(gzip.compress(b"claims,exposure\n" + b"0,1\n" * 2000))
    monkeypatch.setattr(limits, limit, 1000)
    with pytest.raises(InputError, match="limit of 1,000"):
        load_portfolio(path)


def test_narrow_types_neither_overflow_nor_drift():
    rows = {"id": [1, 1], "claims": np.int8([100, 100]), "exposure": np.float32([0.1, 0.2])}
    totals = load_portfolio(pd.DataFrame(rows)).totals
    assert (totals.claims[0], totals.exposure[0]) == (200, 0.3)


def test_factors_keep_their_kind_and_their_gaps(write):
    text = "id,claims,age,fuel,zip\na,0,31,None,01000\nb,1,,,75001\nc,0,45.5,gas,75001\n"
    factors = load_portfolio(write(text), factors=["age", "fuel", "zip", "claims"]).factors
    np.testing.assert_array_equal(factors["age"], [31, np.nan, 45.5])
    assert factors["fuel"].isna().tolist() == [False, True, False]
    assert list(factors["zip"].cat.categories) == ["01000", "75001"]
    assert factors["claims"].dtype == np.int64
