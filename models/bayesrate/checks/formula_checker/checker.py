"""Try a closed form of your own over many priors and records."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrate.checks.formula_checker import references as references
from bayesrate.checks.formula_checker.cases import Case, Space
from bayesrate.checks.formula_checker.references import Quantity, Reference
from bayesrate.display import Displayed
from bayesrate.errors import BayesrateWarning, InputError, between, positive, whole
from bayesrate.experience.record import Experience
from bayesrate.fitting.methods.own_families import prepared
from bayesrate.fitting.verdict import FALSE_ALARM_RATE
from bayesrate.premiums.premium import label
from bayesrate.premiums.weights import Weights
from bayesrate.priors.population import Population
from bayesrate.priors.prior import JointPrior, Prior

_USUAL_CASES = {"quadrature": 200, "mcmc": 20}
# What rounding leaves of a quantity that is 0.
_ZERO = 1e-13


@dataclass(frozen=True)
class Trial:
    """One case, with both values. They agree if they differ by `allowance` at most.

    `raised` is the formula's error message, if it gave no value.
    """

    prior: Prior | JointPrior
    record: Experience
    weights: Weights
    formula: float
    reference: float
    allowance: float
    raised: str | None = None

    @property
    def gap(self) -> float:
        return 0.0 if self.formula == self.reference else abs(self.formula - self.reference)

    @property
    def failed(self) -> bool:
        if math.isnan(self.reference + self.allowance):
            return False
        return not self.gap <= self.allowance and (self.decided or math.isfinite(self.gap))

    @property
    def decided(self) -> bool:
        """False when the reference is too rough for agreement to mean anything."""
        return self.allowance <= 0.25 * abs(self.reference) + 1e4 * _ZERO


@dataclass(frozen=True, eq=False, repr=False)
class FormulaCheck(Displayed):
    """The verdict on a formula: agrees, differs or inconclusive. It is true only if it agrees.

    Attributes
    ----------
    quantity, method
        What the formula should equal, and how that was computed.
    trials
        The cases tried, up to the first that failed.
    counterexample
        The simplest failing case found, or None.

    Examples
    --------
    >>> check = check_formula(lambda prior, record: prior.frequency.mean(), "frequency", cases=5)
    >>> check.verdict, check.counterexample is None
    ('differs', False)
    """

    quantity: str
    method: str
    trials: Sequence[Trial]
    counterexample: Trial | None

    @property
    def verdict(self) -> str:
        """One of "agrees", "differs" and "inconclusive"."""
        if self.counterexample:
            return "differs"
        return "agrees" if 2 * len(self._decided) > len(self.trials) else "inconclusive"

    @property
    def passed(self) -> bool:
        """True only if the formula agrees."""
        return self.verdict == "agrees"

    def __bool__(self) -> bool:
        return self.passed

    @property
    def table(self) -> pd.DataFrame:
        """A row per case: the formula's value, the reference and the gap that is allowed."""
        names = ["prior", "record", "weights", "formula", "reference", "allowance", "decided"]
        return pd.DataFrame([{name: getattr(t, name) for name in names} for t in self.trials])

    @property
    def largest_gap(self) -> float:
        """The largest relative difference among the decided cases."""
        return max(self._relative("gap"), default=0.0)

    @property
    def _decided(self) -> list[Trial]:
        return [trial for trial in self.trials if trial.decided]

    def _relative(self, name: str) -> list[float]:
        sized = [t for t in self._decided if 1e4 * _ZERO < abs(t.reference) < math.inf]
        return [getattr(trial, name) / abs(trial.reference) for trial in sized]

    def _headline(self) -> str:
        method = "MCMC" if self.method == "mcmc" else self.method
        if found := self.counterexample:
            rows = {
                "prior": found.prior,
                "record": found.record,
                "weights": found.weights,
                "formula": found.raised or f"{found.formula:.10g}",
                method: f"{found.reference:.10g} ± {found.allowance:.1g}",
            }
            lines = [f"  {name:<11}{value}" for name, value in rows.items()]
            head = f"The formula DIFFERS from {self.quantity}. The simplest failing case found:"
            return "\n".join([head, *lines])
        undecided = len(self.trials) - len(self._decided)
        rough = (
            f"In {undecided} of {len(self.trials)} cases {method} is too rough to decide: the "
            "quantity may be infinite there, or not smooth."
        )
        if not self.passed:
            return (
                f"INCONCLUSIVE for {self.quantity}. {rough} Narrow the cases with `assuming`, or "
                "try the other method."
            )
        lines = [
            f"The formula agrees with {self.quantity} by {method} in {len(self._decided)} cases."
        ]
        if allowed := self._relative("allowance"):
            lines.append(
                f"The largest relative gap is {self.largest_gap:.1g}, and a typical case allows "
                f"{np.median(allowed):.1g}."
            )
        return "\n".join([*lines, rough] if undecided else lines)

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame()


def check_formula(
    formula: Callable[..., float],
    quantity: str | Callable[..., Any],
    *,
    principle: Any = None,
    horizon: float = 1.0,
    priors: Population | Prior | JointPrior | Iterable[Prior | JointPrior] | None = None,
    records: Experience | Iterable[Experience] | None = None,
    weights: Weights | Iterable[Weights] | None = None,
    unknown_sizes: bool = False,
    assuming: Callable[..., bool] | None = None,
    method: str = "quadrature",
    cases: int | None = None,
    tolerance: float = 1e-6,
    seed: int = 0,
) -> FormulaCheck:
    """Compare a closed form with the quantity it should equal, over many priors and records.

    Parameters
    ----------
    formula
        A function of (prior, record), or of (prior, record, weights), that returns a number.
    quantity
        ``frequency``, ``large_share``, ``frequency_variance``, ``large_share_variance`` or
        ``covariance`` of the posterior; ``mean``, ``process_variance``, ``predictive_variance``
        or ``p_zero`` of the loss over `horizon`; a premium, ``predictive``, ``plug_in`` or
        ``posterior_mean``, under `principle`; or a function of (frequency, large_share), with
        the weights as an optional third argument, for its posterior mean.
    principle, horizon
        The premium principle and the number of periods, for the quantities that need them.
    priors
        A `Population` names the families whose parameters are varied: gamma and beta by
        default. Those of your own `Family` are attributes of its law, as in
        ``prior.frequency.shape``. Or list the priors, of any kind.
    records, weights
        Those to use, in place of generated ones. The weights are 1 and 1 unless a function
        takes them. If priors and records are both listed, each combination is tried once.
    unknown_sizes
        Generate claims of unknown size too.
    assuming
        A function like `formula` that is false for the cases that the formula does not cover.
    method, cases
        ``"quadrature"`` (200 cases by default) or ``"mcmc"`` (20). Neither uses a closed form.
    tolerance
        The relative difference allowed on top of the reference's own error.
    seed
        Of the generated cases, and of any sampling.

    Returns
    -------
    FormulaCheck
        The verdict, with the simplest failing case if there is one.

    Examples
    --------
    >>> def frequency(prior, record):
    ...     gamma = prior.frequency
    ...     return (gamma.shape + record.claims) / (gamma.rate + record.exposure)
    >>> check_formula(frequency, "frequency", cases=20).verdict
    'agrees'
    """
    if method not in _USUAL_CASES:
        raise InputError(f"Unknown method '{method}'. Choose quadrature or mcmc.")
    count = whole("cases", _USUAL_CASES[method] if cases is None else cases, 1)
    between("tolerance", tolerance, 0, 0.2)
    target, name = _target(quantity, principle, positive("horizon", horizon))
    evaluate = _with_weights(formula, "formula", "prior, record")
    covers = _with_weights(assuming or (lambda *_: True), "assuming", "prior, record")
    weighted = any(_takes(function, 3) for function in (formula, quantity))
    if not isinstance(priors, Population):
        priors = _listed("priors", priors, Prior | JointPrior) or Population()
    elif priors.has_factors:
        raise InputError("priors names the families of one risk, so it can have no formula.")
    else:
        priors = prepared(priors)
    space = Space(
        priors,
        _listed("records", records, Experience),
        _listed("weights", _as_weights(weights), Weights) or (None if weighted else [Weights()]),
        unknown_sizes,
    )
    rng = np.random.default_rng(whole("seed", seed))
    drawn = space.cases(rng) if space.is_listed else islice(space.cases(rng), 100 * count)
    allowed = (case for case in drawn if covers(case.prior, case.record, case.weights))
    chosen = list(islice(allowed, None if space.is_listed else count))
    if not chosen:
        raise InputError("`assuming` is false for every case. Loosen it, or list the cases.")

    def attempt(case: Case) -> Trial:
        """A failure counts only if a more careful reference confirms it."""
        for care in (1, 2):
            reference = _reference(case, target, method, care, len(chosen), rng)
            if not (trial := _trial(evaluate, case, reference, tolerance)).failed:
                break
        return trial

    trials: list[Trial] = []
    for case in chosen:
        trials.append(attempt(case))
        if trials[-1].failed:
            failures = [trials[-1]]

            def fails(other: Case, failures: list[Trial] = failures) -> bool:
                if not covers(other.prior, other.record, other.weights):
                    return False
                trial = attempt(other)
                # A wrong value must not be traded for a mere division by zero.
                if same := trial.failed and bool(trial.raised) == bool(failures[0].raised):
                    failures.append(trial)
                return same

            space.simplest(case, fails)
            return FormulaCheck(name, method, trials, failures[-1])
    return FormulaCheck(name, method, trials, None)


def _reference(
    case: Case, target: Quantity, method: str, care: int, cases: int, rng: np.random.Generator
) -> Reference:
    """The reference, with its error scaled up to a limit that a right formula keeps to."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayesrateWarning)
        if method == "quadrature":
            (value, error), scale = references.by_quadrature(case, target, 2 * care), 10.0
        else:
            seed = int(rng.integers(2**31))
            value, error = references.by_mcmc(case, target, 1000 * care**2, seed)
            scale = -special.stdtrit(references.BATCHES - 1, FALSE_ALARM_RATE / (2 * cases))
    rough = any(issubclass(warning.category, BayesrateWarning) for warning in caught)
    return Reference(value, math.nan if rough else scale * error)


def _trial(formula: Callable[..., Any], case: Case, reference: Reference, slack: float) -> Trial:
    raised = None
    try:
        with np.errstate(all="ignore"):
            value = formula(case.prior, case.record, case.weights)
    except (ArithmeticError, ValueError) as error:
        value, raised = math.nan, f"{type(error).__name__}: {error}"
    try:
        number = float(None if isinstance(value, str) else value)  # type: ignore[arg-type]
    except TypeError:
        raise InputError(f"The formula must return one real number, not {value!r}.") from None
    size = abs(reference.value) if math.isfinite(reference.value) else 0
    allowance = reference.error + slack * size + _ZERO
    return Trial(case.prior, case.record, case.weights, number, reference.value, allowance, raised)


def _target(quantity: Any, principle: Any, horizon: float) -> tuple[Quantity, str]:
    if isinstance(quantity, str) or principle is not None:
        target = references.named_quantity(quantity, principle, horizon)
        if principle is None:
            return target, quantity
        spec = principle if isinstance(principle, str) else label(principle)
        return target, f"the {quantity} premium under {spec}"
    function = _with_weights(quantity, "quantity", "frequency, large_share")
    return (
        lambda posterior, weights: posterior.expect(lambda f, s: function(f, s, weights)),
        f"the posterior mean of {label(quantity)}",
    )


def _takes(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    if count < 3:
        return True
    # A third parameter with a default is the function's own business, unless it is so named.
    return not _takes(function, 2) or "weights" in inspect.signature(function).parameters


def _with_weights(function: Any, name: str, arguments: str) -> Callable[..., Any]:
    if _takes(function, 3):
        return function
    if _takes(function, 2):
        return lambda first, second, _: function(first, second)
    raise InputError(f"{name} must be a function of ({arguments}) or ({arguments}, weights).")


def _as_weights(given: Any) -> Any:
    """A pair of numbers, alone or in a list, stands for `Weights`."""
    if not isinstance(given, tuple | list):
        return given
    is_pair = len(given) == 2 and all(isinstance(item, int | float) for item in given)
    return Weights(*given) if is_pair else [_as_weights(item) for item in given]


def _listed(name: str, given: Any, kind: Any) -> list[Any] | None:
    if given is None:
        return None
    items = list(given) if isinstance(given, Iterable) else [given]
    if not items or not all(isinstance(item, kind) for item in items):
        wanted = getattr(kind, "__name__", "Prior")
        raise InputError(f"{name} must be one {wanted} or a list of them, not {given!r}.")
    return items
