"""Rows that could not fail are left out, and those that remain still catch wrong draws."""

import numpy as np
import pytest

import bayesrate as br
from bayesrate.checks.cross_check.agreement import margin_rows, paired_rows
from bayesrate.fitting.verdict import CrossCheck

QUANTILES = ["5%", "50%", "95%"]


def draws_of(law, seed=1):
    return law.sample(4000, seed=seed).reshape(4, -1)


def kinds(rows):
    return [row.quantity.split()[-1] for row in rows]


# From 4,000 draws of a lognormal law, the mean's relative error is √((e^σ² − 1)/4000): 0.1 at
# σ = 2, and 1.4 at 3. The deviation's is √((kurtosis − 1)/16000): 0.08 at σ = 1, and 24 at 2.
@pytest.mark.parametrize(
    ("law", "moments"),
    [
        (br.Normal(0, 1), ["mean", "sd"]),
        (br.LogNormal(0, 1), ["mean", "sd"]),
        (br.LogNormal(0, 2), ["mean"]),
        (br.LogNormal(0, 3), []),
        (br.LogNormal(0, 15), []),
    ],
    ids=str,
)
def test_only_moments_that_the_draws_can_resolve_have_rows(law, moments):
    rows = margin_rows("θ", draws_of(law), law)
    assert kinds(rows) == moments + QUANTILES
    assert CrossCheck(rows).passed
    assert CrossCheck(margin_rows("θ", 2 * draws_of(law) ** 3, law)).verdict == "failed"


def test_wild_draws_cannot_remove_a_row():
    wild = draws_of(br.LogNormal(0, 4))
    assert kinds(margin_rows("θ", wild, br.LogNormal(0, 1))) == ["mean", "sd", *QUANTILES]
    assert "sd" in kinds(paired_rows("θ", wild, draws_of(br.Gamma(2, 1))))


def test_a_deviation_that_rests_on_one_reference_draw_has_no_row():
    first, second = (draws_of(br.Gamma(2, 1), seed) for seed in (1, 2))
    second[0, 0] = 1e4
    assert kinds(paired_rows("θ", first, second)) == ["mean", *QUANTILES]


@pytest.mark.filterwarnings("ignore:The cross-check leaves out")
def test_a_heavy_tailed_premium_has_no_row():
    prior = br.Prior(br.LogNormal(-6, 3), br.Beta(2, 8))
    check = br.cross_check(br.fit(br.Experience(), prior, seed=1, progress=False), "net")
    assert check.passed
    assert "net posterior_mean" not in check.table.index
    moments = check.table.filter(regex="mean|sd", axis=0)
    assert len(moments) == 2
    assert np.all(moments["mcse"] < moments["exact"] / 4)
