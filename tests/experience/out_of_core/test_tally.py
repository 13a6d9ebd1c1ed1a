"""Tallies of any parts add up to the counts of the whole book."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesrate.errors import InputError
from bayesrate.experience.out_of_core.tally import Tally
from bayesrate.experience.patterns import Patterns

RECORD = st.tuples(st.floats(0, 50), *[st.integers(0, 2)] * 3, st.integers(0, 1000))


def patterns(records):
    exposure, small, large, unknown, weight = map(np.array, zip(*records, strict=True))
    return Patterns(exposure, small + large + unknown, np.c_[small, large], 1.0 * weight)


@given(st.lists(st.lists(RECORD, min_size=1, max_size=8), min_size=1, max_size=4))
def test_the_totals_are_those_of_the_whole_and_no_exposure_is_given_out(parts):
    whole = patterns([record for part in parts for record in part])
    tallies = [pickle.loads(pickle.dumps(Tally.of_patterns(patterns(part)))) for part in parts]
    tally = Tally.joined(tallies)
    assert tally.summary() == pytest.approx(whole.summary(), rel=1e-12)
    pd.testing.assert_frame_equal(tally.count_table(), whole.count_table())
    for name in ("exposure", "rating"):
        with pytest.raises(InputError, match="does not keep"):
            getattr(tally, name)
