"""The tape's one pass over the rows, against SciPy's piecewise polynomials and PyTensor."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import PPoly

from bayesrate.mcmc.engine.compiled import Taped, interpreted
from bayesrate.mcmc.engine.splines import Lookups, spline_terms, summed
from bayesrate.mcmc.engine.tape.instructions import Do

CURVES, PIECES = 2, 5
COEFFICIENTS = CURVES * PIECES * 4


class Case:
    """Random rows, of which some lie beyond both ends. Coefficients and tables are unknowns."""

    def __init__(self, seed, rows, sizes):
        rng = np.random.default_rng(seed)
        self.curve, self.weight = rng.integers(-1, CURVES, rows), rng.uniform(0, 3, rows)
        self.offset = rng.uniform(-2, PIECES + 2, rows)
        self.cells = [rng.integers(size, size=rows) for size in sizes]
        self.ends = np.cumsum([COEFFICIENTS, *sizes])
        self.point = rng.normal(size=self.ends[-1])
        self.x = x = pt.vector(shape=self.point.shape)
        tables = [x[start:stop] for start, stop in zip(self.ends, self.ends[1:], strict=False)]
        self.terms = spline_terms(
            x[:COEFFICIENTS].reshape((CURVES, PIECES, 4)),
            self.curve,
            self.weight,
            Lookups(self.offset, tables, self.cells),
            x[0] * np.arange((self.curve < 0).sum()),
        )
        self.taped = Taped({x: self.point}, [summed(self.terms)], 1)

    def by_scipy(self):
        pieces, *tables = np.split(self.point, self.ends[:-1])
        position = self.offset + sum(t[c] for t, c in zip(tables, self.cells, strict=True))
        heights = np.empty(len(position))
        heights[self.curve < 0] = self.point[0] * np.arange((self.curve < 0).sum())
        for k, own in enumerate(pieces.reshape(CURVES, PIECES, 4)):
            spline = PPoly(own.T[::-1], np.arange(PIECES + 1))
            heights[self.curve == k] = spline(position[self.curve == k])
        return self.weight * heights

    def check(self):
        with interpreted():
            outputs = [self.terms, pytensor.grad(self.terms.sum(), self.x)]
            terms, gradient = pytensor.function([self.x], outputs)(self.point)
        value, slopes = self.taped.density(self.point)
        np.testing.assert_allclose(terms, self.by_scipy(), atol=1e-9)
        assert value == pytest.approx(self.by_scipy().sum(), abs=1e-7)
        np.testing.assert_allclose(slopes, gradient, atol=1e-7)


@settings(max_examples=10)
@given(
    st.integers(0, 999), st.integers(1, 800), st.lists(st.integers(1, 40), min_size=2, max_size=2)
)
def test_the_sum_and_its_gradient_are_those_of_the_terms(seed, rows, sizes):
    Case(seed, rows, sizes).check()


@pytest.mark.once
def test_a_table_too_long_for_short_indices():
    Case(1, 512, [70_000]).check()


def test_only_the_rows_off_the_splines_are_arrays_on_the_tape():
    case = Case(1, 30_000, [3, 4])
    code = case.taped._code
    assert (code[:, 0] == Do.ROUTINE).sum() == 1
    assert (code[code[:, 0] != Do.ZERO, 1]).max() == (case.curve < 0).sum()


@pytest.mark.parametrize("entry", [np.nan, np.inf, -np.inf, 1e300])
def test_a_position_that_is_no_number_spoils_the_sum_and_nothing_else(entry):
    case = Case(1, 300, [3, 4])
    assert not np.isfinite(case.taped.density(np.append(case.point[:-1], entry))[0])
    case.check()
