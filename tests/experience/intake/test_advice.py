"""Following a message gives the right book or another message."""

import re
import shlex

import pytest

FLEET = "policy,car,year,exposure,claims\nF,1,2023,1,0\nF,2,2023,1,2\nG,1,2023,1,1\n"
MID_TERM = """id,year,start,end,exposure,claims,area
a,2020,2020-01-01,2020-06-30,0.5,0,town
a,2020,2020-07-01,2020-12-31,0.5,1,country
"""
THREE = "id,exposure\na,1\nb,1\nc,1\n"


def followed(cli, outcome):
    (command,) = re.findall(r"[Rr]un: bayesrate (.*)", outcome.err)
    return cli(*shlex.split(command))


@pytest.mark.parametrize(
    ("policies", "claims", "options", "expected"),
    [
        (FLEET, None, [], (3, 3, 0)),
        (FLEET, None, ["--id=policy"], (3, 3, 0)),
        ("exposure,claims fire,claims theft\n1,1,2\n1,0,1\n", None, [], (2, 4, 0)),
        ("exposure,claims_a,claims_b,claims_total\n1,1,2,3\n", None, [], (1, 3, 0)),
        ("client,car,exposure\nA,1,1\nA,2,1\nB,1,1\n", "client,car,loss\nA,2,9\n", [], (3, 1, 1)),
        (MID_TERM, None, [], (1, 1, 0)),
        (THREE, "id,Paid,Case reserve\na,1,8\nb,2,0\n", [], (3, 2, 1)),
        (THREE, "id,paid,outstanding,incurred\na,1,8,9\n", [], (3, 1, 1)),
        (THREE, "id,cost_injury,cost_damage\na,3,4\n", [], (3, 1, 1)),
    ],
)
def test_the_suggested_command_gives_the_book(cli, write, policies, claims, options, expected):
    sizes = ["--claims", write(claims, "my claims.csv"), "--threshold", 5] if claims else []
    refused = cli("inspect", write(policies), *sizes, *options, "--json")
    assert refused.status == 2
    data = followed(cli, refused).json["data"]
    assert (data["policies"], data["claims"], data["large_claims"]) == expected


def test_every_problem_comes_at_once_with_one_command(cli, write):
    policies = write(
        "policy,car,year,exposure\nF,1,2023,1\nF,2,2023,1\nG,1,2023,1\nH,1,2023,-1\nTotal,,,2\n"
    )
    claims = write("policy,car,paid,outstanding\nF,2,1,8\nG,1,1,0\nZ,1,4,0\n", "claims.csv")
    refused = cli("inspect", policies, "--claims", claims, "--threshold", 5)
    assert "The data has 5 faults." in refused.err
    assert followed(cli, refused).out.splitlines()[-2:] == [
        "A policy is the rows with the same 'policy' and 'car'; a period is a row, dated by "
        "'year', as long as 'exposure' says; and a claim is a row of claims.csv, costing "
        "'paid+outstanding'.",
        "Read: policies 3, earned exposure 3.00, claims 2, amount 10.00. Left out: rows 2, "
        "claims 1, amount 4.00, as invalid or unmatched.",
    ]


def test_the_command_makes_no_choice_for_the_user(cli, write):
    refused = cli("inspect", write("claims;exposure\n0;1,500\n-1;1\n2;1\n"))
    assert "Add your choice of --decimal" in refused.err
    again = followed(cli, refused)
    assert (again.status, "--decimal" in again.err, "negative" in again.err) == (2, True, False)


def test_a_fit_settles_the_same_doubts_next_year(cli, write, tmp_path):
    text = "id;start;end;claims\na;01/02/2021;01/04/2021;0\nb;01/02/2021;01/04/2021;5\n"
    fit, out = tmp_path / "fit.nc", tmp_path / "out.csv"
    assert (
        cli("fit", write(text), "--date-order", "dmy", "--method", "ml", "--out", fit).status == 0
    )
    priced = cli("price", fit, write(text.replace("2021", "2022")), "--out", out, "--json")
    assert priced.json["data"]["exposure"] == pytest.approx(2 * 59 / 365)
    assert "Read with the fit's --date-order dmy" in priced.err


def test_a_column_of_remarks_is_no_amount(cli, write):
    path = write("year,amount,Remarks\n2019,12,\n2020,0,dry\n2021,34,\n")
    assert cli("estimate", path, "--period", "year").status == 0


def test_an_option_has_one_value(cli, write):
    path = write(FLEET)
    assert "--id is given twice" in cli("inspect", path, "--id", "policy", "--id=car").err
    assert "given twice" in cli("fit", path, "--method", "ml", "--method", "exact").err
    assert cli("inspect", path, "--id", "policy,car", "--id", "policy,car").status == 0
