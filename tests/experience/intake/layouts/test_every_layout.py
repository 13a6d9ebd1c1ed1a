"""One simulated book, written in every layout and format, gives one fit."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesrate as br
from validation.benchmark.layouts import LAYOUTS, THRESHOLD, WRITERS, simulated_book, written

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")


def estimates(book):
    fit = br.fit(book, method="ml", formula="region + age", share=None)
    return fit.summary()["estimate"].to_numpy()


@settings(max_examples=4)
@given(st.integers(0, 2**32), st.permutations(list(WRITERS)))
def test_every_layout_gives_the_same_fit(seed, formats):
    policies, claims = simulated_book(150, seed)
    expected = estimates(br.read_portfolio(policies))
    for k, (name, layout) in enumerate(LAYOUTS.items()):
        *tables, options = layout(policies, claims)
        with tempfile.TemporaryDirectory() as folder:
            paths = written(tables, WRITERS[formats[k % len(formats)]], Path(folder) / "table")
            book = br.read_portfolio(*paths, threshold=THRESHOLD, **options)
        # A table of totals shows the size of a claim only where it is its row's only one.
        is_single = ~claims.duplicated(["id", "year"], keep=False)
        sized = claims["amount"][is_single] if tables[1] is None else claims["amount"]
        assert (len(book), book.large.sum()) == (150, (sized >= THRESHOLD).sum()), name
        assert book.source.figures["amount"] == pytest.approx(claims["amount"].sum()), name
        np.testing.assert_allclose(estimates(book), expected, 1e-4, 1e-6, err_msg=name)
