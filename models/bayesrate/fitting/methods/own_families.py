"""Make a user's `Family` ready to be fitted, or refuse it with the reason."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.priors.components import SUPPORTS
from bayesrate.priors.derived.points import is_discrete
from bayesrate.priors.family import Family
from bayesrate.priors.law import Law, Support
from bayesrate.priors.own.densities import Code, OwnDensity
from bayesrate.priors.own.law import OwnLaw, OwnLaws
from bayesrate.priors.own.scipy_code import Always, LawCode, ScipyCode, is_scipy
from bayesrate.priors.own.validation import require_law
from bayesrate.priors.policies import Values
from bayesrate.priors.population import Population


def prepared(population: Population) -> Population:
    """The population in which a user's families give a `Law`, as the built-in ones do."""
    for side in SUPPORTS:
        if not isinstance(family := getattr(population, side), Family):
            continue
        if isinstance(family.build, OwnLaws):  # It is the family of an earlier fit.
            density = replace(family.build.density, fitted_at=(), saved=())
            density.require_code()
        elif family.level:
            raise InputError(f"Only a built-in family has a level. Leave it out of {family}.")
        else:
            density = _density(population, side, family)
        population = population.with_densities({side: density})
    return population


def typical_values(population: Population, side: str) -> Floats:
    """By (row, parameter): the hyperpriors' medians, and then each parameter moved a little."""
    defaults = {p.name: p for p in replace(population, hyperpriors={}).parameters()}
    chosen = {p.name: p for p in population.parameters() if isinstance(p.hyperprior, Law)}
    own = [(defaults | chosen)[name] for name in population.components(side)[0].names.values()]
    scores = np.vstack([np.zeros(len(own)), 0.37 * np.eye(len(own)), -0.41 * np.eye(len(own))])
    return np.transpose([p.hyperprior_at(column) for p, column in zip(own, scores.T, strict=True)])


def _density(population: Population, side: str, family: Family) -> OwnDensity:
    names, rows = population.components(side)[0].names, typical_values(population, side)
    subject = f"The law of the {side}" + (f", {family}," if family.name else "")
    try:
        law = family.build(**dict(zip(names, rows[0].tolist(), strict=True)))
    except (ArithmeticError, TypeError, ValueError) as error:
        given = ", ".join(f"{n} = {v:.4g}" for n, v in zip(names.values(), rows[0], strict=True))
        hint = " Use .dist(), with no name." if "context stack" in str(error) else ""
        why = str(error).partition(",")[0] if hint else error
        raise InputError(f"The family's function failed at {given}: {why}.{hint}") from error
    code = _code(family, law, rows, subject, SUPPORTS[side])
    name = str(family) if family.name or str(family) != "own family" else _name_of(law)
    density = OwnDensity(name, tuple(names), SUPPORTS[side], code)
    require_law(density, rows, subject, names)
    if (level := population.level(side)) in names.values():
        laws = OwnLaw(density, tuple(rows.T))
        true = laws.mean() if side == "frequency" else laws.quantile(0.5)
        if np.any(np.abs(true / rows[:, list(names.values()).index(level)] - 1) > 1e-4):
            raise InputError(
                f"{level} is always reported, and the family's parameter of that name is not the "
                f"law's {level.partition('_')[2]}. Rename the parameter."
            )
    return density


def _name_of(law: Any) -> str:
    if isinstance(law, Law):
        return f"own {law.family}"
    source = law.owner.op if hasattr(law, "owner") else getattr(law, "dist", None)
    return f"own {getattr(source, 'name', None) or 'family'}"


def _code(family: Family, law: Any, rows: Floats, subject: str, support: Support) -> Code:
    names = tuple(family.hyperpriors)
    if hasattr(law, "owner"):
        from bayesrate.mcmc.own_code import PymcCode

        return PymcCode(family.build, names, subject)
    if isinstance(law, Law):
        if law.support is not support or law.mass_at_zero() is not None or is_discrete(law):
            raise InputError(f"{subject} must be continuous on {support.value}, and {law} is not.")
        return LawCode(family.build, names)
    if not is_scipy(law):
        raise InputError(
            "The family's function must return a continuous PyMC distribution made with .dist(), "
            f"a continuous frozen SciPy law, or one of bayesrate's laws, not {law!r}."
        )
    quick, slow = ScipyCode(family.build, names), ScipyCode(family.build, names, takes_arrays=False)
    trial = np.array([[0.03], [0.2], [0.7]]), list(rows.T)
    try:
        with np.errstate(all="ignore"):
            agrees = np.allclose(
                quick.log_density(*trial), slow.log_density(*trial), equal_nan=True
            )
    except (TypeError, ValueError, IndexError):
        agrees = False
    return quick if agrees else slow


def for_pricing(
    population: Population, retained: Values, estimates: Values, draws: Values
) -> Population:
    """The population with its own densities read from tables, just as after saving and loading."""
    densities = {}
    for side, density in population.own_densities().items():
        names = population.components(side)[0].names.values()
        few, estimate, many = (
            np.transpose([v[n] for n in names]) for v in (retained, estimates, draws)
        )
        sets = [np.vstack([few, estimate]), *([np.vstack([few, many])] if len(many) > 1 else [])]
        densities[side] = density.for_pricing(*sets)
    return population.with_densities(densities)


def with_numpy_hyperpriors(population: Population) -> Population:
    """The population with a NumPy density for each hyperprior that is a PyMC distribution."""
    laws = dict(population.hyperpriors)
    for name, given in population.hyperpriors.items():
        if isinstance(given, Law):
            continue
        if not hasattr(given, "owner"):
            raise InputError(
                f"The hyperprior of {name} is a function, which has no one density. Give a "
                "distribution, or use the method mcmc."
            )
        from bayesrate.mcmc.own_code import PymcCode

        support = replace(population, hyperpriors={}).hyperprior(name).support
        code = PymcCode(Always(given), (), f"The hyperprior of {name}")
        laws[name] = OwnLaw(OwnDensity(name, (), support, code))
    return replace(population, hyperpriors=laws)


def lookalikes(population: Population, values: Values) -> list[str]:
    """The parameters of a user's family that can change together and leave its law as it is."""
    found = []
    for side, density in population.own_densities().items():
        names = list(population.components(side)[0].names.values())
        own = [p for p in population.parameters() if p.name in names]
        centre = np.array([p.support.unconstrain(np.median(values[p.name])) for p in own])
        quantiles = []
        # At a special point, such as a mixture's edge, a parameter may lose its effect by chance.
        for at in (
            centre,
            [
                p.support.unconstrain(v)
                for p, v in zip(own, typical_values(population, side)[0], strict=True)
            ]
            + 0.1 * np.cos(np.arange(len(own))),
        ):
            moved = at + 1e-3 * np.vstack([np.eye(len(own)), -np.eye(len(own))])
            columns = [p.support.constrain(moved[:, k, None]) for k, p in enumerate(own)]
            law = OwnLaw(replace(density, fitted_at=()), tuple(columns))
            quantiles.append(
                np.subtract(*np.split(law.unconstrained_at_score(np.linspace(-3, 3, 41)), 2))
            )
        _, sizes, directions = zip(
            *(np.linalg.svd(np.nan_to_num(q.T)) for q in quantiles), strict=True
        )
        if all(size[-1] < 1e-5 * size[0] for size in sizes):
            idle = directions[1][sizes[1] < 1e-5 * sizes[1][0]]
            found += [
                name
                for name, part in zip(names, np.abs(idle).max(axis=0), strict=True)
                if part > 0.02
            ]
    return found
