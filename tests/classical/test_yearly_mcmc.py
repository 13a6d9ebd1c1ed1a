import math
from dataclasses import replace

import pytest

from bayesrate.checks.cross_check.revision import cross_check_revision, cross_check_totals
from bayesrate.classical.compound import CompoundPoisson
from bayesrate.classical.revision import RevisionModel, revise
from bayesrate.classical.totals_posterior import sample_totals_posterior
from bayesrate.errors import InputError
from bayesrate.mcmc.settings import Sampling
from bayesrate.priors.families import Gamma, Normal

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.errors.BayesrateWarning")

SAMPLING = Sampling(seed=1, progress=False)
FU = RevisionModel(Gamma(64, 432.4324), Normal(4000, 1000), 20_000)
YEARS = {"policies": [2427, 6982], "claims": [320, 951], "mean_claim": [4500, 4550]}


def test_revise_command(cli, tmp_path):
    (path := tmp_path / "years.csv").write_text("policies,claims,mean_claim\n2427,320,4500\n")
    priors = "--prior-frequency gamma:64,432.4324 --prior-size normal:4000,1000 --claim-sd 20000"
    command = ["revise", path, *priors.split(), "--method", "mcmc", "--seed", 1, "--json"]
    run = cli(*command)
    assert (run.status, run.json["diagnostics"]["ok"], run.json["cross_check"]["passed"]) == (
        0,
        True,
        True,
    )
    row = next(r for r in run.json["cross_check"]["rows"] if r["quantity"] == "mean_claim[1] mean")
    assert run.json["years"][0]["mean_claim"] == pytest.approx(row["mcmc"])
    assert abs(row["mcmc"] - 4222.22) < 4 * row["mcse"]
    short = cli(*command, "--draws", 20)
    assert (short.status, len(short.json["years"])) == (1, 1)
    assert "FAILED" in short.err


def test_cross_check_catches_a_slightly_wrong_model():
    drawn = revise(YEARS, FU, sampling=SAMPLING)
    assert cross_check_revision(drawn).passed
    wrong = replace(drawn, model=replace(FU, claim_sd=15_000))
    assert cross_check_revision(wrong).verdict == "failed"


def test_empty_years_a_vague_prior_and_large_amounts():
    years = {"policies": [0, 3, 1e7], "claims": [0, 0, 900_000], "mean_claim": [0, 0, 5e9]}
    model = RevisionModel(Gamma(0.3, 1), Normal(4e9, 2e9), 1e10)
    drawn = revise(years, model, loss="linex:-2,0", sampling=SAMPLING)
    assert cross_check_revision(drawn).passed
    assert [math.isinf(value) for value in drawn.years["frequency"]] == [True, False, False]


@pytest.mark.parametrize(("frequency", "n"), [(1, 30), (20_000, 10)])
def test_totals_against_quadrature(frequency, n):
    totals = CompoundPoisson(frequency, Gamma(1, 0.001)).sample(n, seed=2)
    drawn = sample_totals_posterior(totals, sampling=SAMPLING)
    assert cross_check_totals(drawn).passed
    assert cross_check_totals(replace(drawn, totals=1.1 * totals)).verdict == "failed"


def test_estimate_command(cli, tmp_path):
    (path := tmp_path / "totals.csv").write_text(
        "paid\n87\n63\n60\n40\n44\n66\n61\n68\n79\n90\n76\n"
    )
    run = cli("estimate", path, "--bayes", "mcmc", "--seed", 1, "--json")
    assert (run.status, run.json["cross_check"]["passed"], run.json["bayes"]["seed"]) == (
        0,
        True,
        1,
    )


def test_exact_results_have_nothing_to_cross_check():
    with pytest.raises(InputError, match="needs draws"):
        cross_check_revision(revise(YEARS, FU))
