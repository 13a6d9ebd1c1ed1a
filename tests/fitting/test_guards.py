"""Slips that get advice which works."""

import numpy as np
import pytest

import bayesrate as br
from tests.simulated import book_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")
COUNTS = np.tile([0, 0, 1, 0, 2, 0, 3], 20)


def test_an_unseen_category_is_advised_a_term_that_fit_takes():
    book = book_of(np.ones(140), COUNTS, band=np.tile([1, 2], 70))
    fit = br.fit(book, method="ml", formula="C(band)")
    with pytest.raises(br.InputError, match=r"pooled term \(1\|band\)"):
        fit.risk(None, {"band": 3})


def test_booleans_are_one_level_in_any_spelling():
    book = book_of(np.ones(140), COUNTS, garage=np.tile([True, False], 70))
    fit = br.fit(book, method="ml", formula="garage")
    assert len({fit.risk(None, {"garage": yes}).mean() for yes in (True, "TRUE", "true")}) == 1


def test_history_refuses_a_prior_of_classes():
    prior = br.ClassPrior(br.Gamma(2, 10), br.Dirichlet([8, 2]))
    with pytest.raises(br.InputError, match="A ClassPrior needs a ClassExperience"):
        br.plots.history(prior, [br.Experience(4, 3, 1)])


@pytest.mark.parametrize("given", [(1.5, 0.8), [(1.5, 0.8)]])
def test_the_formula_checker_takes_weights_as_a_pair(given):
    seen = set()

    def formula(prior, record, weights):
        seen.add(weights)
        return -1.0

    assert not br.check_formula(formula, "mean", weights=given, cases=3)
    assert seen == {br.Weights(1.5, 0.8)}
