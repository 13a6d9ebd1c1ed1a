import subprocess
import sys
from dataclasses import asdict

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from bayesrate.cli.table_options import FormatOptions, TableOptions, with_format_options
from bayesrate.datasets import sample_files
from bayesrate.errors import InputError
from bayesrate.experience.portfolio import Source
from bayesrate.tables.reader import read_table

POLICIES, CLAIMS = sample_files()
SAMPLE = ["inspect", POLICIES, "--claims", CLAIMS, "--threshold", 5000]


def test_json_agrees_with_pandas(cli):
    policies, amounts = pd.read_csv(POLICIES), pd.read_csv(CLAIMS)["ClaimAmount"]
    result = cli(*SAMPLE, "--json").json
    assert result["data"]["exposure"] == pytest.approx(policies["Exposure"].sum())
    assert result["data"]["large_claims"] == (amounts >= 5000).sum()
    assert result["columns"]["count"] == "ClaimNb"
    assert len(result["large_shares"]) > 3
    for row in result["large_shares"]:
        assert row["share_of_claims"] == pytest.approx((amounts >= row["threshold"]).mean())


def test_problems_go_to_standard_error(cli, write):
    path = write("id,claims,exposure\na,-1,1\nb,0,0\n")
    refused = cli("inspect", path)
    assert (refused.status, refused.out, refused.err.count("\n")) == (2, "", 1)
    run = cli("inspect", path, "--drop-invalid")
    assert run.status == 0
    assert "dropped rows" in run.out
    assert "'claims' is negative in 1 row: row 2" in run.err


def test_no_sampler_is_imported():
    command = [sys.executable, "-X", "importtime", "-m", "bayesrate", *map(str, SAMPLE)]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    names = {line.rpartition("|")[2].strip() for line in imported.splitlines()}
    assert "pyarrow" in names
    assert not names & {"pymc", "pytensor", "nutpie", "dask"}


def test_a_fit_lends_its_columns_and_threshold(write):
    fitted = Source({"id": "ref", "count": "k", "amount": "eur"}, threshold=100.0)
    policies, claims = write("ref,k\na,1\n"), write("ref,eur\na,150\n", "claims.csv")
    assert TableOptions(claims=claims).read(policies, fitted=fitted).large.tolist() == [1]
    assert TableOptions().read(policies, fitted=fitted).summary()["unknown_size_claims"] == 1
    with pytest.raises(InputError, match="differs from the fit's 100"):
        TableOptions(claims=claims, threshold=50).read(policies, fitted=fitted)


def test_a_command_can_take_the_format_options_alone(write):
    app = typer.Typer()

    @app.command()
    @with_format_options
    def total(file: str, table: FormatOptions):
        print(read_table(file, **asdict(table)).numbers("loss").sum())

    path = write("loss\n1.500\n20\n")
    assert CliRunner().invoke(app, [str(path), "--decimal", ","]).output == "1520.0\n"
