"""Make a user's `Family` ready to be fitted, or refuse it with the reason."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.priors.components import SUPPORTS
from bayesrate.priors.derived.points import is_discrete
from bayesrate.priors.family import Family
from bayesrate.priors.joint.density import JointDensity, JointSource, MarginDensity
from bayesrate.priors.joint.forms import (
    GIVEN,
    ConditionalCode,
    ExponentiatedCode,
    GridCode,
    MultivariateCode,
    PartOfPair,
    is_pair,
)
from bayesrate.priors.joint.tabulation import Tabulator
from bayesrate.priors.joint.validation import require_joint_law, require_whole
from bayesrate.priors.law import Law, Support
from bayesrate.priors.own.densities import Code, OwnDensity
from bayesrate.priors.own.law import OwnLaw, OwnLaws
from bayesrate.priors.own.scipy_code import Always, LawCode, ScipyCode, is_scipy
from bayesrate.priors.own.validation import SLACK, described, not_a_law, require_law
from bayesrate.priors.policies import Values
from bayesrate.priors.population import Population

# The normal scores of the hyperpriors at which a family is tried before it is fitted.
_SCORES = np.array([0.0, 0.37, -0.41])
# A table's error is that of an average policy. A record can give a rough place more weight.
_SPARE = 3


def prepared(population: Population) -> Population:
    """The population in which a user's families give a `Law`, as the built-in ones do."""
    if population.is_joint:
        earlier = population.joint_density
        joint = (
            JointDensity(earlier.name, earlier.parameter_names, earlier.source)
            if earlier
            else _joint_density(population)
        )
        margins = {
            side: each for side, each in joint.margins().items() if getattr(population, side)
        }
        return population.with_densities(margins, joint)
    for side in SUPPORTS:
        if not isinstance(family := getattr(population, side), Family):
            continue
        if isinstance(family.build, OwnLaws):  # It is the family of an earlier fit.
            density = replace(family.build.density, fitted_at=(), saved=())
            density.require_code()
        elif family.level:
            raise InputError(f"Only a built-in family has a level. Leave it out of {family}.")
        elif family.log_logit:
            raise InputError(
                f"log_logit is for a joint law, and the {side}'s family returns a law of one "
                "number. Leave it out."
            )
        else:
            density = _density(population, side, family)
        population = population.with_densities({side: density})
    return population


def typical_values(population: Population, side: str) -> Floats:
    """By (row, parameter): the hyperpriors' medians, and then each parameter moved a little."""
    names, values = population.components(side)[0].names, population.typical_values(_SCORES)
    middle, above, below = np.transpose([values[name] for name in names.values()])
    is_moved = np.eye(len(names), dtype=bool)
    return np.vstack([middle, np.where(is_moved, above, middle), np.where(is_moved, below, middle)])


def _called(build: Callable[..., Any], names: Mapping[str, str], values: Floats) -> Any:
    """What a family's function returns at these values."""
    try:
        return build(**dict(zip(names, values.tolist(), strict=True)))
    except Exception as error:
        given = ", ".join(f"{n} = {v:.4g}" for n, v in zip(names.values(), values, strict=True))
        hint = " Use .dist(), with no name." if "context stack" in str(error) else ""
        why = str(error).partition(",")[0] if hint else str(error).removesuffix(".")
        raise InputError(f"The family's function failed at {given}: {why}.{hint}") from error


def _joint_density(population: Population) -> JointDensity:
    family, names = population.components("frequency")[0]
    rows = typical_values(population, "frequency")
    subject = "The joint law" + (f" {family}" if family.name else "")
    built, name = _called(family.build, names, rows[0]), str(family)
    margin = None
    if is_pair(built):
        margin, code = _pair_codes(family, built, names, rows)
    else:
        code = _bivariate_code(family, built, subject)
    source = JointSource(family.build, Tabulator(code, margin, family.log_logit))
    joint = JointDensity(name, tuple(names), source)
    require_joint_law(joint, rows, subject, names)
    return joint


def _bivariate_code(family: Family, law: Any, subject: str) -> GridCode:
    is_pymc = hasattr(law, "owner")
    size = law.type.shape if is_pymc else (getattr(law, "dim", 2),)
    if size not in ((2,), (None,)) or (is_pymc and not law.dtype.startswith("float")):
        raise InputError(
            f"{subject} must be a continuous law of two numbers, the frequency and the large share."
        )
    if not is_pymc:
        return MultivariateCode(family.build, tuple(family.hyperpriors))
    from bayesrate.mcmc.own_code import PymcGridCode

    return PymcGridCode(family.build, tuple(family.hyperpriors), subject)


def _pair_codes(
    family: Family, pair: Any, names: Mapping[str, str], rows: Floats
) -> tuple[OwnDensity, GridCode]:
    """The frequency's density, and the code of the share's given the frequency."""
    if len(pair) != 2 or callable(pair[0]):
        raise InputError(
            "A family's pair must be the frequency's law, and then the share's law or a function "
            "from the frequency to that law."
        )
    of = f" of {family}" if family.name else ""
    subjects = f"The frequency's law{of}", f"The share's law{of}"
    supports = [Support.REAL] * 2 if family.log_logit else [*SUPPORTS.values()]
    part, own = PartOfPair(family.build), tuple(names)
    code = _code(part, own, pair[0], rows, subjects[0], supports[0])
    code = ExponentiatedCode(code) if family.log_logit else code
    margin = OwnDensity(str(family), own, Support.POSITIVE, code)
    require_law(margin, rows, subjects[0], names)
    median = OwnLaw(margin, tuple(rows[0])).quantile(0.5) * np.exp(np.linspace(0, 1, len(rows)))
    rows = np.column_stack([rows, np.log(median) if family.log_logit else median])
    share = _called(part, {**names, GIVEN: "frequency"}, rows[0])
    given = _code(part, (*own, GIVEN), share, rows, subjects[1], supports[1])
    if {hasattr(pair[0], "owner"), hasattr(share, "owner")} == {True, False} and not (
        code.is_pymc and given.is_pymc
    ):
        raise InputError(
            "A family's pair cannot mix PyMC and SciPy. Write both laws in one of them."
        )
    if not hasattr(share, "owner"):
        return margin, ConditionalCode(given)
    from bayesrate.mcmc.own_code import PymcGridCode

    return margin, PymcGridCode(family.build, own, subjects[1])


def _density(population: Population, side: str, family: Family) -> OwnDensity:
    names, rows = population.components(side)[0].names, typical_values(population, side)
    subject = f"The law of the {side}" + (f", {family}," if family.name else "")
    law = _called(family.build, names, rows[0])
    code = _code(family.build, tuple(names), law, rows, subject, SUPPORTS[side])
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


def _code(
    build: Callable[..., Any],
    names: tuple[str, ...],
    law: Any,
    rows: Floats,
    subject: str,
    support: Support,
) -> Code:
    if hasattr(law, "owner"):
        from bayesrate.mcmc.own_code import PymcCode

        return PymcCode(build, names, subject)
    if isinstance(law, Law):
        if law.support is not support or law.mass_at_zero() is not None or is_discrete(law):
            raise InputError(f"{subject} must be continuous on {support.value}, and {law} is not.")
        return LawCode(build, names)
    if not is_scipy(law):
        raise InputError(
            "The family's function must return a continuous PyMC distribution made with .dist(), "
            f"a continuous frozen SciPy law, or one of bayesrate's laws, not {law!r}."
        )
    quick, slow = ScipyCode(build, names), ScipyCode(build, names, takes_arrays=False)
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
    densities, joint = {}, population.joint_density
    for side, density in population.own_densities().items():
        names = population.components(side)[0].names.values()
        few, estimate, many = (
            np.transpose([v[n] for n in names]) for v in (retained, estimates, draws)
        )
        sets = [np.vstack([few, estimate]), *([np.vstack([few, many])] if len(many) > 1 else [])]
        densities[side] = density.for_pricing(*sets)
    if joint:
        thinned = population.tabulated_draws({name: draws[name] for name in names})
        joint = joint.for_pricing(np.vstack([few, estimate]), np.transpose([*thinned.values()]))
    return population.with_densities(densities, joint)


def law_remarks(population: Population, draws: Values) -> list[str]:
    """What was checked of a user's family before the fit is checked again at the fitted values."""
    messages = []
    for side, density in population.own_densities().items():
        names = list(population.components(side)[0].names.values())
        if side == "share" and (joint := population.joint_density):
            rows = density.fitted_at[0]
            tables = [joint.require_source().table(tuple(row)) for row in rows.tolist()]
            errors = np.array([table.error for table in tables])
            where = described(dict(zip(names, rows[worst := errors.argmax()], strict=True)))
            require_whole(tables[worst], "The joint law", where)
        elif isinstance(density, MarginDensity):  # It is checked as a part of its joint law.
            errors, worst = np.zeros(1), np.intp(0)
        else:
            own = density.fitted_tables(0)
            errors = np.nan_to_num(own.error)
            where = described(
                dict(zip(names, own.parameters[worst := errors.argmax()], strict=True))
            )
            if abs(own.total[worst] - 1) > SLACK:
                raise InputError(not_a_law(f"The law of the {side}", own.total[worst], where))
        if errors[worst] > 1e-5:
            messages.append(
                f"The density of {density.name} is not smooth{where}, so prices have a relative "
                f"error of up to about {_SPARE * errors[worst]:.0e}."
            )
        if side == "frequency" and np.isinf(means := population.level_value(side, draws)).any():
            first = {name: draws[name][means.argmax()] for name in names}
            chance = (
                f", with a probability of {np.isinf(means).mean():.2g}" if len(means) > 1 else ""
            )
            messages.append(
                f"frequency_mean is infinite{described(first)}{chance}. So a new policy has no "
                "finite premium. Write the family so that its mean is always finite."
            )
    return messages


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
    for side, density in [*population.own_densities().items()][: 2 - population.is_joint]:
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
            marks = law.unconstrained_at_score(np.linspace(-3, 3, 41))
            if joint := population.joint_density:
                marks = np.hstack([marks, _share_marks(joint, np.hstack(columns), marks[0, ::8])])
            quantiles.append(np.subtract(*np.split(marks, 2)))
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


def _share_marks(joint: JointDensity, rows: Floats, log_frequencies: Floats) -> Floats:
    """By row of parameters: the logs of a few moments of the share at these frequencies."""
    marks = []
    for table in (joint.table(tuple(row)) for row in rows.tolist()):
        powers = Support.UNIT.constrain(table.share.positions)[:, None] ** np.array([0.5, 1, 2, 4])
        marks.append(np.log(np.exp(table.log_given(log_frequencies, table.share)) @ powers).ravel())
    return np.array(marks)
