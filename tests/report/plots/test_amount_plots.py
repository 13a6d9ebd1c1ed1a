"""The plots for choosing a threshold, and the premium in parts."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayesrate as br
from bayesrate import plots

# Evenly spread quantiles of a law whose shape is 0.25 above any threshold.
AMOUNTS = stats.genpareto(0.25, 0, 1000).ppf((np.arange(3000) + 0.5) / 3000)


def drawn(plot, *arguments, **options):
    return plot(*arguments, ax=Figure().add_subplot(), **options)


def test_a_pareto_law_gives_a_line_a_level_and_the_diagonal():
    starts, excess = drawn(plots.mean_excess, AMOUNTS).lines[0].get_data()
    assert excess == pytest.approx((1000 + 0.25 * starts) / 0.75, rel=0.06)
    assert drawn(plots.shape_stability, AMOUNTS).lines[0].get_ydata()[:20] == pytest.approx(
        0.25, abs=0.02
    )
    fitted, seen = drawn(plots.tail_quantiles, AMOUNTS, 2000).lines[1].get_data()
    assert seen[:-1] == pytest.approx(fitted[:-1], rel=0.06)


def test_the_parts_of_a_premium_are_the_classes_means_and_the_loading():
    risk = br.fit(br.Experience(), br.Prior(br.Gamma(2, 10), br.Beta(1, 9)), method="exact")
    laws = {"severity_large": "gpd:0.5,2000,5000", "severity_small": "gamma:2,0.001"}
    ax = drawn(plots.premium_split, risk, ["expected-value:0.5", "sd:1"], **laws)
    parts = [bar.get_width() for bar in ax.patches]
    assert parts == pytest.approx(np.array([360, 0, 180, 0, 270, 0]) / 810)


@pytest.mark.parametrize(
    ("data", "message"), [([1.0, 2.0], "only 2 different"), ([-1.0] * 30, "0 or more"), (3, "Give")]
)
def test_unfit_amounts_are_refused(data, message):
    with pytest.raises(br.InputError, match=message):
        plots.mean_excess(data)
