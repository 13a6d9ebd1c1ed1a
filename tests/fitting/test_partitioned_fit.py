"""A book in parts is fitted as it is in memory."""

import pandas as pd
import pytest

import bayesrate as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")


def assert_same_fit(found, expected, tolerance=1e-8):
    pd.testing.assert_frame_equal(
        found.parameters, expected.parameters, rtol=tolerance, atol=tolerance
    )
    assert found.warnings == expected.warnings
    assert found.sizes.default == pytest.approx(expected.sizes.default, rel=1e-12)
    assert found.data | {"patterns": 0} == pytest.approx(expected.data | {"patterns": 0}, rel=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "exact"},
        {"method": "ml", "formula": "zone", "thresholds": [1000, 3000]},
        {"method": "ml", "severity": "empirical"},
        {"method": "ml", "calendar": True, "drop_last_period": True, "exposure_power": True},
    ],
)
def test_what_needs_the_rows_takes_the_distinct_histories(panel, options):
    whole = br.read_portfolio(*panel, 3000)
    with br.read_portfolio(*panel, 3000, out_of_core=True, part_rows=300) as book:
        found, expected = br.fit(book, **options), br.fit(whole, **options)
        assert_same_fit(found, expected, 1e-6)
        total = found.total(book.merged(found.tariff.columns))
    assert total.mean() == pytest.approx(expected.total(whole).mean(), rel=1e-6)
