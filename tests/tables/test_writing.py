import csv

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from bayesrate.cli.table_options import TableOptions
from bayesrate.errors import InputError
from bayesrate.experience.reading import load_portfolio
from bayesrate.tables.formats.csv_text import csv_blocks
from bayesrate.tables.writing import check_table_output, write_parts, write_table

RESULT = pd.DataFrame(
    {"id": ["007", 'a,"b"', "é"], "claims": [0, 2, 1], "sd:0.5": [-1 / 3, np.inf, np.nan]}
)
FORMULAS = pd.DataFrame({"id": ["=1+1", "+33", "-5", "@home"], "claims": 0})


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("a.csv", pd.read_csv),
        ("a.csv.gz", pd.read_csv),
        ("a.tsv", pd.read_table),
        ("a.xlsx", lambda path: pd.read_excel(path, engine="openpyxl")),
        ("a.parquet", pd.read_parquet),
        ("a.nc", lambda path: xr.load_dataset(path).to_dataframe().reset_index(drop=True)),
    ],
)
def test_other_readers_get_the_table_back(tmp_path, name, read):
    write_table(RESULT.set_index("id"), tmp_path / name)
    pd.testing.assert_frame_equal(read(tmp_path / name), RESULT, check_dtype=False, rtol=1e-15)


@given(st.lists(st.tuples(st.text('ab,"\n é'), st.floats(allow_nan=False)), min_size=1))
def test_csv_keeps_all_text_and_every_digit(rows):
    table = pa.table(list(map(list, zip(*rows, strict=True))), names=["id", "value"])
    lines = b"".join(csv_blocks([table], ",")).decode().splitlines(keepends=True)
    assert [(text, float(value)) for text, value in list(csv.reader(lines))[1:]] == rows


def test_formulas_stay_text_in_csv(tmp_path):
    write_table(FORMULAS.astype({"id": "category"}), tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv")["id"].tolist() == ["'=1+1", "'+33", "'-5", "'@home"]
    assert list(load_portfolio(tmp_path / "a.csv").ids) == list(FORMULAS["id"])


def test_formulas_stay_text_in_excel(tmp_path):
    write_table(FORMULAS, tmp_path / "a.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A"][1:]
    assert [(c.value, c.data_type) for c in cells] == [(text, "s") for text in FORMULAS["id"]]


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.parquet", "a.nc"])
@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space"), InputError)],
)
def test_a_failed_write_leaves_the_old_file(write, name, fault, raised):
    def parts():
        yield pa.table({"a": [1]})
        raise fault

    path = write("old", name)
    with pytest.raises(raised):
        write_parts(parts(), path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_an_output_never_replaces_an_input(write, tmp_path):
    path = write("id,claims\na,1\n")
    (tmp_path / "link.csv").symlink_to(path)
    with pytest.raises(InputError, match="also an input"):
        TableOptions().write_per_policy(path, tmp_path / "link.csv", lambda book: RESULT)
    assert path.read_text() == "id,claims\na,1\n"


def test_outputs_that_cannot_hold_the_table(tmp_path):
    with pytest.raises(InputError, match=r"End it with \.csv"):
        check_table_output(tmp_path / "a.xls")
    with pytest.raises(InputError, match="1,048,575 rows"):
        write_table(pd.DataFrame({"a": np.zeros(2**20)}), tmp_path / "a.xlsx")


def test_a_dask_table_is_written_as_the_same_table_in_pandas(tmp_path):
    dd = pytest.importorskip("dask.dataframe")
    frame = pd.DataFrame({"id": list("abcde"), "cost": [1.5, 2, 3, 4, 5]})
    write_table(frame, tmp_path / "whole.csv")
    write_table(dd.from_pandas(frame, npartitions=3), tmp_path / "parts.csv")
    assert (tmp_path / "parts.csv").read_text() == (tmp_path / "whole.csv").read_text()
