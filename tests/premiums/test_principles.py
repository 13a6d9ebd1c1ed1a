"""Premium principles on small laws: values by hand, properties, and refusals."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from bayesrate.errors import InputError
from bayesrate.premiums import principles as p
from bayesrate.premiums.gross import Gross
from bayesrate.premiums.loss import Discrete
from bayesrate.premiums.specs import named, parse_principle
from bayesrate.premiums.weights import Weights
from tests.exact import direct

pytestmark = pytest.mark.filterwarnings("error")

LOSS = Discrete([0, 10, 100], [0.7, 0.2, 0.1])

# Each principle's properties: Translation, Scaling, Monotonicity. docs/principles.md lists them.
PROPERTIES = {
    "net": "TSM",
    "expected-value:0.5": "SM",
    "variance:0.5": "T",
    "sd:0.5": "TS",
    "modified-variance:0.5": "S",
    "semivariance:0.5": "T",
    "dutch:0.5": "TSM",
    "dutch:1": "TSM",
    "dutch:3": "TS",
    "exponential:0.5": "TM",
    "esscher:0.5": "T",
    "value-at-risk:0.93": "TSM",
    "tvar:0.93": "TSM",
    "wang:0.5": "TSM",
    "proportional-hazard:0.5": "TSM",
    "dual-power:2": "TSM",
}


def having(letter, present=True):
    return [spec for spec, letters in PROPERTIES.items() if (letter in letters) == present]


def price(spec, values, chances):
    return Discrete(values, chances).premium(parse_principle(spec))


@st.composite
def laws(draw):
    cells = draw(
        st.lists(st.tuples(st.integers(1, 400), st.integers(1, 50)), min_size=1, max_size=7)
    )
    values, counts = np.array(cells, dtype=float).T
    return values / 8, counts / counts.sum()


@pytest.mark.parametrize("spec", direct.SPECS)
def test_a_principle_follows_its_definition(spec):
    values, chances = np.array([3, 0, 10, 3, 45.5]), np.array([0.2, 0.5, 0.18, 0.1, 0.02])
    assert price(spec, values, chances) == approx(direct.premium(spec, values, chances), rel=1e-12)
    assert parse_principle(spec).spec == spec


@pytest.mark.parametrize(
    ("principle", "expected"),
    [
        (p.ValueAtRisk(0.7), 0),
        (p.ValueAtRisk(0.9), 10),
        (p.ValueAtRisk(0.9001), 100),
        (p.TVaR(0.85), (0.05 * 10 + 0.1 * 100) / 0.15),
        (p.DualPower(2), 10 * (1 - 0.49) + 90 * (1 - 0.81)),
        (p.Exponential(0), 12),
        (p.Exponential(1e-12), 12 + 1e-12 * 876 / 2),
        (p.Exponential(50), 100 + math.log(0.1) / 50),
        (p.Distortion(math.sqrt), 10 * 0.3**0.5 + 90 * 0.1**0.5),
        (p.Distortion(lambda s: min(s / 0.15, 1)), 70),
        (
            p.VarianceRelated(lambda mean, variance: math.log(variance) / mean),
            12 + math.log(876) / 12,
        ),
        (Gross(p.TVaR(0.85), safety=0.1, expenses=0.2), 91),
        (p.ZeroUtility(lambda wealth: wealth), 12),
        (p.ZeroUtility(lambda w: w - w**2 / 200), 112 - math.sqrt(100**2 - 876)),
        (lambda v: v.mean() + 0.2 * v.quantile(0.99), 32),
    ],
)
def test_premiums_by_hand(principle, expected):
    assert LOSS.premium(principle) == approx(expected, rel=1e-12)


@pytest.mark.parametrize("wealth", [70, 500])
@pytest.mark.parametrize("log", [np.log, math.log])
def test_zero_utility_leaves_a_log_utility_unchanged(wealth, log):
    premium = LOSS.premium(p.ZeroUtility(log, wealth))
    after = np.log(wealth + premium - np.array([0, 10, 100])) @ [0.7, 0.2, 0.1]
    assert after == approx(math.log(wealth), rel=1e-12)


@pytest.mark.parametrize("spec", PROPERTIES)
def test_no_loss_costs_nothing(spec):
    assert price(spec, [0], [1]) == 0


@given(laws())
def test_no_premium_but_value_at_risk_is_below_the_mean(law):
    for spec in PROPERTIES.keys() - {"value-at-risk:0.93"}:
        assert price(spec, *law) >= law[0] @ law[1] * (1 - 1e-12), spec


@given(laws(), st.floats(0.1, 100))
def test_translation_holds(law, shift):
    for spec in having("T"):
        assert price(spec, law[0] + shift, law[1]) == approx(price(spec, *law) + shift), spec


@given(laws(), st.floats(0.01, 1e4))
def test_scaling_holds(law, factor):
    for spec in having("S"):
        assert price(spec, law[0] * factor, law[1]) == approx(price(spec, *law) * factor), spec


@given(laws(), st.lists(st.integers(0, 20), min_size=7, max_size=7))
def test_monotonicity_holds(law, rises):
    values, chances = law
    for spec in having("M"):
        higher = price(spec, values + rises[: len(values)], chances)
        assert higher >= price(spec, values, chances) * (1 - 1e-12), spec


@pytest.mark.parametrize("spec", having("T", False))
def test_translation_fails(spec):
    assert price(spec, [5, 15], [0.5, 0.5]) != approx(price(spec, [0, 10], [0.5, 0.5]) + 5, abs=0.1)


@pytest.mark.parametrize("spec", having("S", False))
def test_scaling_fails(spec):
    assert price(spec, [0, 4], [0.5, 0.5]) > 2 * price(spec, [0, 2], [0.5, 0.5]) + 0.1


@pytest.mark.parametrize("spec", having("M", False))
def test_monotonicity_fails(spec):
    low, chance = (95, 0.5) if spec.startswith("esscher") else (0, 0.1)
    low, chance = (0, 0.9) if spec.startswith("modified") else (low, chance)
    raised = 10 if spec.startswith("modified") else 98
    before = price(spec, [low, 100], [chance, 1 - chance])
    assert price(spec, [raised, 100], [chance, 1 - chance]) < before - 0.01


@pytest.mark.parametrize("spec", ["net", "variance:0", "sd:1", "modified-variance:1"])
def test_an_infinite_moment_gives_an_infinite_premium_only_where_it_counts(spec):
    formula = parse_principle(spec).from_moments
    assert formula(math.inf, math.inf) == math.inf
    assert formula(2.0, math.inf) == (math.inf if spec.endswith("1") else 2)


def test_a_gross_premium_keeps_its_moment_formula():
    assert p.moment_formula(Gross(p.StandardDeviation(0.5), 0.1, 0.2))(2, 16) == approx(5.2)
    assert p.moment_formula(Gross(p.TVaR(0.9), 0.1)) is None


@given(laws(), st.floats(0, 60), st.floats(0, 60))
def test_layers_add_up_to_the_loss(law, point, width):
    loss = Discrete(*law)
    layers = loss.limit(point), loss.layer(point, width), loss.deductible(point + width)
    for principle in (p.Net(), p.Wang(0.5), p.TVaR(0.93)):
        assert sum(part.premium(principle) for part in layers) == approx(loss.premium(principle))


def test_a_share_or_a_limit_keeps_a_gain():
    loss = Discrete([-10, 30], [0.5, 0.5])
    assert loss.quota_share(0.5).quantile(0.1) == -5
    assert (loss.limit(20).mean(), loss.deductible(0).mean()) == (5, 15)


def test_principles_get_distinct_column_names():
    given = ["sd:0.5", p.TVaR(0.99), lambda v: 1, lambda v: 2, "sd:0.5"]
    assert list(named(given)) == ["sd:0.5", "tvar:0.99", "lambda", "lambda (2)"]
    assert named({"mine": "net"}) == {"mine": p.Net()}


def test_a_principle_from_a_module_in_the_working_folder(tmp_path, monkeypatch):
    code = "def doubled(v):\n    return 2 * v.mean()\ndef broken(v):\n    return 1 / 0\nrate = 3\n"
    (tmp_path / "house_rules.py").write_text(code)
    monkeypatch.chdir(tmp_path)
    assert LOSS.premium(parse_principle("house_rules:doubled")) == approx(24)
    for name, why in [("broken", "ZeroDivisionError"), ("rate", "not a function"), ("x", "load")]:
        with pytest.raises(InputError, match=why):
            LOSS.premium(parse_principle(f"house_rules:{name}"))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("tvar:99", "level of tvar must lie strictly between 0 and 1, not 99"),
        ("value-at-risk:0", "level of value-at-risk must lie strictly between 0 and 1"),
        ("sd:-0.5", "loading of sd must be 0 or more, not -0.5"),
        ("wang:nan", "loading of wang must be a finite number"),
        ("esscher:-1", "parameter of esscher must be 0 or more"),
        ("proportional-hazard:2", "at most 1, not 2"),
        ("dual-power:0.5", "must be 1 or more, not 0.5"),
        ("sd", "needs one number: sd:LOADING"),
        ("swiss:0.5", "Unknown principle 'swiss:0.5'. Choose from net, .*module:function"),
    ],
)
def test_a_bad_spec_is_named_with_the_valid_choices(spec, message):
    with pytest.raises(InputError, match=message):
        parse_principle(spec)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: LOSS.premium(lambda v: math.nan), "'lambda' returned nan"),
        (lambda: LOSS.premium(lambda v: None), "returned None"),
        (lambda: LOSS.premium(lambda v: [1, 2]), "must return one number"),
        (lambda: LOSS.premium(p.Net), r"object such as Net\(\)"),
        (lambda: LOSS.premium(p.VarianceRelated(lambda m, v: np.log(-v))), "returned nan"),
        (lambda: LOSS.premium(p.ZeroUtility(lambda w: -w)), "must increase with wealth"),
        (lambda: LOSS.premium(p.ZeroUtility(np.sqrt, 5)), "must be defined down to"),
        (lambda: LOSS.premium(p.ZeroUtility(lambda w: w * math.nan)), "returned nan"),
        (lambda: Discrete([-3, 1], [0.5, 0.5]).premium(p.ModifiedVariance(1)), "mean loss above 0"),
        (lambda: p.Distortion(lambda s: 1 - s), "must rise from 0 at 0 to 1 at 1"),
        (lambda: Gross(p.Net(), expenses=-0.1), "expense loading must be 0 or more"),
        (lambda: LOSS.quantile(1), "level must lie strictly between 0 and 1"),
        (lambda: LOSS.deductible(-1), "deductible must be 0 or more"),
        (lambda: LOSS.quota_share(30), "quota share must be above 0 and at most 1"),
        (lambda: LOSS.layer(5, -1), "layer's width must be 0 or more"),
        (lambda: Discrete([0, 1], [0.5, 0.6]), "add up to 1"),
        (lambda: Weights(1, -0.5), "small claim must be 0 or more, not -0.5.*recoveries"),
        (lambda: Weights(0, 0), "Both weights are 0"),
        (lambda: Weights.parse("1.5"), "two numbers, LARGE,SMALL"),
        (lambda: named([]), "at least one principle"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
