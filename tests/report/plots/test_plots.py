"""What a plot shows is read back from its artists, and compared with SciPy or a closed form."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import bayesrate as br
from bayesrate import plots
from tests.checks.books import quietly, years

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::FutureWarning")

YEARS = [br.Experience(1, 0), br.Experience(1, 1, 0), br.Experience(1, 1, 1)]
PRIORS = {
    "gamma": br.Prior(br.Gamma(2, 20), br.Beta(2, 10)),
    "firm": br.Prior(br.Gamma(20, 200), br.Beta(2, 10)),
}


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label().startswith(label))
    return found.get_data()


def ranks(shift):
    drawn = stats.norm.cdf(np.random.default_rng(0).normal([0, shift], size=(200, 2)))
    return br.Calibration(
        ["a", "b"], (100 * drawn).astype(int), 99, np.zeros(200), np.full(200, 99)
    )


def backtested(_):
    return [br.backtest(quietly(br.read_portfolio, years(1, 200)), method="ml", first=2023)]


AMOUNTS = stats.genpareto.rvs(0.25, scale=1000, size=500, random_state=0)
ARGUMENTS = {
    "mean_excess": lambda f: [AMOUNTS],
    "shape_stability": lambda f: [AMOUNTS],
    "tail_quantiles": lambda f: [AMOUNTS, 1000],
    "premium_split": lambda f: [f["risk"], ["net", "sd:1"]],
    "actual_vs_expected": lambda f: [br.actual_vs_expected(f["rated"])],
    "backtest_totals": backtested,
    "lift": backtested,
    "rootogram": lambda f: [br.actual_vs_expected(f["moments"])],
    "bonus_malus": lambda f: [f["counts alone"].bonus_malus()],
    "calibration": lambda f: [ranks(0)],
    "counts": lambda f: [br.predictive_check(f["moments"])],
    "cross_check": lambda f: [br.cross_check(f["risk"])],
    "draws_over_exact": lambda f: [f["skewed"], "large_share"],
    "energy": lambda f: [f["risk"]],
    "history": lambda f: [f["rated"], YEARS, "tvar:0.9"],
    "predictive": lambda f: [f["fleet"].predictive((25_000, 1143), 4000)],
    "prior_posterior": lambda f: [f["portfolio"], "share_concentration"],
    "rank": lambda f: [f["hasty"]],
    "relativities": lambda f: [f["rated"]],
    "relativity_curve": lambda f: [f["rated"], br.datasets.sample_portfolio(), "DriverAge"],
    "sensitivity": lambda f: [br.sensitivity(br.Experience(5, 2), PRIORS, "sd", loadings=[0, 1])],
    "shrinkage": lambda f: [f["rated"]],
    "trace": lambda f: [f["hasty"], "large_share"],
}


@pytest.mark.parametrize("name", plots.__all__)
def test_a_plot_draws_on_the_given_axes_and_touches_nothing_else(fits, ax, name):
    arguments = ARGUMENTS[name](fits)
    settings, figures = matplotlib.rcParams.copy(), pyplot.get_fignums()
    assert getattr(plots, name)(*arguments, ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert ax.get_title("left")
    assert any(panel.has_data() for panel in [ax, *ax.child_axes])
    assert ax.get_position().width > 0.4
    assert matplotlib.rcParams == settings
    assert pyplot.get_fignums() == figures


def test_without_axes_a_plot_makes_one_pyplot_figure(fits):
    before = set(pyplot.get_fignums())
    figure = plots.prior_posterior(fits["exact risk"]).figure
    assert set(pyplot.get_fignums()) - before == {figure.number}
    pyplot.close(figure)


def test_the_prior_and_posterior_curves_are_the_gamma_densities_on_one_scale(fits, ax):
    plots.prior_posterior(fits["exact risk"], ax=ax)
    x, prior = line(ax, "prior")
    scale = prior / stats.gamma.pdf(x, 2, scale=1 / 20)
    assert scale == pytest.approx(scale.mean(), rel=5e-3)
    x, posterior = ax.collections[0].get_paths()[0].vertices.T
    x, posterior = x[posterior > 0.05], posterior[posterior > 0.05]
    assert posterior == pytest.approx(scale.mean() * stats.gamma.pdf(x, 5, scale=1 / 30), rel=5e-3)
    assert "mean 0.167 (95%: 0.0541 to 0.341)" in labels(ax)


def test_a_mass_at_zero_is_named(fits, ax):
    after = 0.3 / (0.3 + 0.7 * (10 / 13) ** 2)
    assert labels(plots.prior_posterior(fits["zero"], ax=ax))[:2] == [
        f"posterior: {after:.0%} is exactly 0",
        "prior: 30% is exactly 0",
    ]


def test_a_pole_is_cut_off_and_its_probability_named(fits, ax):
    text = labels(plots.prior_posterior(fits["skewed"].exact, "large_share", ax=ax))[0]
    cut = float(text.split()[-1])
    assert text == f"posterior: {stats.beta.cdf(cut, 0.0134, 1.372):.0%} is below {cut:g}"


def test_a_fleets_narrow_posterior_is_not_squeezed_into_a_line(fits, ax):
    low, high = plots.prior_posterior(fits["fleet"], ax=ax).get_xlim()
    assert low < 522 / 4020 < high < low + 50 * 522**0.5 / 4020


def gaps(ax):
    return np.array([segment[1, 1] for segment in ax.child_axes[1].collections[0].get_segments()])


@pytest.mark.parametrize(("fit", "quantity"), [("risk", "frequency"), ("skewed", "large_share")])
def test_the_gaps_of_a_right_run_are_about_one_standard_error(fits, ax, fit, quantity):
    z = gaps(plots.draws_over_exact(fits[fit], quantity, ax=ax))
    assert 0.4 < np.sqrt(np.mean(z**2)) < 1.6
    # The strip must lie under its bars, on a logarithmic axis too.
    middle = np.median(line(ax.child_axes[0], "exact")[0]), 0
    assert len({round(a.transData.transform(middle)[0]) for a in (ax, *ax.child_axes)}) == 1


def test_the_gaps_of_a_wrong_model_are_large_and_slope(fits, ax):
    z = gaps(plots.draws_over_exact(fits["wrong model"], ax=ax))
    assert z[:8].max() > 4 and z[10:].min() < -4


def test_the_predictive_plot_has_the_negative_binomial_and_its_premiums(fits, ax):
    plots.predictive(fits["exact risk"].predictive(), ["net", "exponential:9"], ax=ax)
    values, chances = ax.lines[0].get_data()
    assert chances == pytest.approx(stats.nbinom.pmf(values, 5, 30 / 31))
    assert line(ax, "net")[0] == pytest.approx([5 / 30] * 2)
    assert "exponential:9 = infinite" in labels(ax)


def test_the_bars_of_a_wide_law_hold_its_probability_without_spikes(fits, ax):
    plots.predictive(fits["fleet"].predictive(horizon=4000), ax=ax)
    heights = ax.patches[0].get_data().values
    assert heights.sum() == pytest.approx(1, abs=1e-3)
    assert np.count_nonzero(np.diff(np.sign(np.diff(heights)))) == 1


def test_a_history_follows_buhlmanns_premium_and_factor(ax):
    years = [br.Experience(1, n) for n in (0, 2, 0)]
    main, strip = plots.history(PRIORS["gamma"], years, ax=ax).child_axes
    assert main.lines[0].get_ydata() == pytest.approx([2 / 20, 2 / 21, 4 / 22, 4 / 23])
    assert strip.lines[0].get_ydata() == pytest.approx([0, 1 / 21, 2 / 22, 3 / 23])


def test_shrinkage_joins_each_count_to_its_posterior_mean(fits, ax):
    fit = fits["moments"]
    lines = np.array(plots.shrinkage(fit, ax=ax).collections[0].get_segments())
    own, estimate = lines[:, :, 1].T
    assert set(own) == {0, 1, 2, 3, 4}
    # Zhang (2022) prints Gamma(0.6199, 15.83).
    assert estimate == pytest.approx((0.6199 + own) / 16.83, rel=1e-3)


def test_the_heat_map_prints_lemaires_relativities(ax):
    plots.bonus_malus(br.bonus_malus(br.Gamma(1.604935, 15.87777), years=1, claims=2), ax=ax)
    assert [text.get_text() for text in ax.texts] == ["94", "153", "211"]


def test_the_heat_map_darkens_steadily_in_greyscale(fits, ax):
    shades = plots.bonus_malus(fits["moments"].bonus_malus(), ax=ax).collections[0].get_cmap()
    grey = shades(np.linspace(0, 1, 20))[:, :3] @ [0.299, 0.587, 0.114]
    assert (np.diff(grey) < 0).all()


def test_lines_differ_by_more_than_colour(fits, ax):
    plots.predictive(fits["fleet"].predictive(), ["net", "sd:1", "sd:2", "sd:3", "sd:4"], ax=ax)
    assert len({str(each._unscaled_dash_pattern) for each in ax.lines[1:]}) == 5


def test_counts_show_the_observed_policies_and_cross_out_a_misfit(fits, ax):
    main, strip = plots.counts(br.predictive_check(fits["misfit"]), ax=ax).child_axes
    assert list(line(main, "observed")[1][:3]) == [500, 0, 500]
    assert {0, 1, 2} <= set(strip.lines[-1].get_xdata())
    assert "NOT" in ax.get_title("left")


def test_relativities_are_exponentials_with_the_reference_at_one(fits, ax):
    fit = fits["rated"]
    plots.relativities(fit, ax=ax)
    names = [label.get_text() for label in ax.get_yticklabels()]
    shown = dict(zip(names, (float(text.get_text()) for text in ax.texts), strict=True))
    cars = ({"Fuel": fuel, "Region": "North", "DriverAge": 40} for fuel in ("Petrol", "Diesel"))
    petrol, diesel = (fit.risk(factors=car).mean() for car in cars)
    assert shown["Fuel: Diesel"] == shown["Region: Capital"] == 1
    assert shown["Fuel: Petrol"] == pytest.approx(petrol / diesel, abs=1e-3)


def test_bands_are_named_in_words(ax):
    fit = br.fit(br.datasets.sample_portfolio(), formula="cut(DriverAge, [30, 50.5])", method="ml")
    names = [label.get_text() for label in plots.relativities(fit, ax=ax).get_yticklabels()]
    assert names == [
        f"DriverAge: {band}" for band in ("under 30", "30 to under 50.5", "50.5 and over")
    ]


def test_a_relativity_curve_is_the_ratio_of_two_prices(fits, ax):
    fit, book = fits["rated"], br.datasets.sample_portfolio()
    ages, curve = line(plots.relativity_curve(fit, book, "DriverAge", ax=ax), "estimate")
    cars = ({"Fuel": "Diesel", "Region": "North", "DriverAge": a} for a in (ages[0], ages[-1]))
    young, old = (fit.risk(factors=car).mean() for car in cars)
    assert curve[0] / curve[-1] == pytest.approx(young / old)
    assert curve[ages == book.factors["DriverAge"].median()] == pytest.approx(1)


def test_a_level_with_dollar_signs_is_not_read_as_mathematics(ax):
    table = pd.DataFrame({"claims": [0, 1, 3, 0, 2, 5], "exposure": 1.0})
    book = br.read_portfolio(table.assign(band=["a"] * 3 + [r"$1\k^ to $5"] * 3))
    with pytest.warns(br.BayesrateWarning):
        fit = br.fit(book, formula="band", method="ml")
    plots.relativities(fit, ax=ax).figure.draw_without_rendering()
    assert r"band: \$1\k^ to \$5" in [label.get_text() for label in ax.get_yticklabels()]


def test_sensitivity_is_the_change_from_the_first_prior(ax):
    plots.sensitivity(br.sensitivity(br.Experience(5, 2), PRIORS), ax=ax)
    assert line(ax, "firm")[0] == pytest.approx([(22 / 205) / (4 / 25) - 1])


def test_calibration_names_the_fault(ax):
    assert labels(plots.calibration(ranks(1), ax=ax)) == ["a", "b: too low"]
    assert line(ax, "b")[1].min() < -0.3


def test_a_trace_has_every_chains_draws(fits, ax):
    plots.trace(fits["risk"], "large_share", ax=ax)
    drawn = [each.get_ydata() for each in ax.lines]
    assert np.array_equal(drawn, fits["risk"].draws[1])


@pytest.mark.parametrize(
    ("name", "fit", "more", "message"),
    [
        ("prior_posterior", "risk", ["severity"], "Choose from frequency, large_share"),
        ("prior_posterior", "moments", [], "no posterior"),
        ("draws_over_exact", "exact risk", [], "needs draws"),
        ("trace", "rated", [], "needs draws"),
        ("rank", "one chain", [], "chains=4"),
        ("relativities", "moments", [], "no rating factors"),
        ("relativities", "rated", ["share"], "Choose from frequency"),
        ("shrinkage", "risk", [], "plot its history"),
        ("history", "risk", [[1, 0]], "an Experience for each period"),
        ("predictive", "risk", [], r"fit.predictive\(\)"),
        ("bonus_malus", "risk", [], r"fit.bonus_malus\(\)"),
        ("counts", "risk", [], "result of predictive_check"),
    ],
)
def test_a_wrong_argument_says_what_to_give_and_leaves_no_figure(fits, name, fit, more, message):
    figures = pyplot.get_fignums()
    with pytest.raises(br.InputError, match=message):
        getattr(plots, name)(fits[fit], *more)
    assert pyplot.get_fignums() == figures
