"""Where a formula names the book's own claims or exposure, which the model has already."""

import re

import numpy as np

from bayesrate.errors import InputError
from bayesrate.experience.formulas.expressions import Expression
from bayesrate.experience.formulas.factor_values import require_complete
from bayesrate.experience.formulas.syntax import sides, substituted
from bayesrate.experience.formulas.terms import Terms
from bayesrate.experience.formulas.times import time_columns, with_days
from bayesrate.experience.portfolio import Portfolio
from bayesrate.tables.cells import name_key

_USUAL_NAMES = {"count": "claims", "large": "large", "exposure": "exposure"}


def rating_part(book: Portfolio, side: str, formula: str) -> tuple[str | None, list[str]]:
    """The formula's rating factors alone, or None if it has none, and warnings for the fit."""
    response, text = sides(formula)
    if response:
        _check_response(book, side, response)
    terms, remarks = Terms(formula), []
    sums = (book.source.columns.get(role, "") for role in ("count", "large"))
    counts = {name_key(name) for text in sums for name in text.split("+")} - {""}
    for name in terms.columns:
        if name_key(name) in counts:
            raise InputError(
                f"'{name}' counts the claims that the model explains, so it cannot be a "
                "rating factor. Take it out of the formula."
            )
    rated = [name for expression in terms.expressions for name in expression.columns]
    if side == "frequency" and (own := [k for k in rated if _plays(book, "exposure", k)]):
        remarks.append(
            f"'{own[0]}' is the exposure, which the model counts already. Outside offset() it is "
            "a rating factor on top of that, and a policy's next period is priced with its last."
        )
    for offset in terms.offsets if side == "frequency" else []:
        rest, remark = _beyond_exposure(book, offset)
        remarks += [remark] if remark else []
        if not rest:
            call = r"\s*".join(map(re.escape, offset.text.split()))
            text = re.sub(rf"\s*\+\s*{call}|{call}\s*\+\s*", "", text)
        text = text.replace(offset.text, rest or "1")
    return text if Terms(text).columns else None, remarks


def _plays(book: Portfolio, role: str, name: str) -> bool:
    """Whether `name` is the column in that role, or the role's usual name and no other column's."""
    name = name.strip(" `")
    if name_key(name) == name_key(book.source.columns.get(role, "")) != "":
        return True
    return name.lower() == _USUAL_NAMES[role] and name not in book.factors


def _check_response(book: Portfolio, side: str, response: str) -> None:
    claims, large = (book.source.columns.get(r, _USUAL_NAMES[r]) for r in ("count", "large"))
    if side == "frequency":
        if not _plays(book, "count", response):
            raise InputError(
                f"The formula explains '{response}', but the book's claims are counted in "
                f"'{claims}'. Write '{claims} ~ …', or name another column with --count when the "
                "book is read. Factors of the large share go in --share-formula."
            )
        return
    if pair := re.fullmatch(r"cbind\s*\(([^,]+),([^,-]+)(?:-([^,]+))?\)", response):
        first, second, less = pair.groups()
        if less:
            is_rest = _plays(book, "count", second) and _plays(book, "large", less)
        else:
            small = book.factors.get(second.strip(" `"), book.small)
            is_rest = not _plays(book, "count", second) and np.array_equal(small, book.small)
    else:
        first, _, divisor = response.partition("/")
        is_rest = not divisor or _plays(book, "count", divisor)
    if not (is_rest and _plays(book, "large", first)):
        raise InputError(
            f"The share formula explains the large claims among all claims, not '{response}'. "
            f"Write '{large} ~ …' or 'cbind({large}, {claims} - {large}) ~ …'."
        )


def _beyond_exposure(book: Portfolio, offset: Expression) -> tuple[str | None, str | None]:
    """What the offset adds to the log of exposure, as an offset; and a remark."""
    own = [name for name in offset.columns if _plays(book, "exposure", name)]
    data = book.factors.assign(**dict.fromkeys(own, book.exposure))
    require_complete(data, offset.columns)
    times = time_columns(data, offset.quantities)
    data, exposure = with_days(data, times)[book.exposure > 0], book.exposure[book.exposure > 0]
    given, counted = offset.evaluate(data, {}), np.log(exposure)
    counted_once = (
        f"{offset.text} is the log of the book's exposure, apart from a constant at most. It is "
        "counted once, and frequencies and prices are per unit of the book's exposure."
    )
    if own:
        rest = Expression(substituted(offset.text, dict.fromkeys(own, "1")))
        if not np.allclose(given, counted + (added := rest.evaluate(data, {})), 1e-9, 1e-9):
            raise InputError(
                f"The model takes claims to be proportional to exposure, and {offset.text} says "
                f"otherwise. Write offset(log({own[0]})), or correct the exposure column itself."
            )
        return (rest.text, None) if rest.columns else (None, counted_once if added else None)
    if "exposure" not in book.source.columns and not counted.any():
        return offset.text, (
            "The book has no exposure column, so each row is one period, and the next is priced "
            f"with the row's own {offset.text}. If that is the time insured, give --exposure."
        )
    if np.shape(given) == counted.shape and np.isfinite(given).all() and np.ptp(counted) > 1e-9:
        # A column that holds the log of exposure may have been rounded.
        if np.std(given - counted) < 0.02 * np.std(counted):
            return None, counted_once
        if np.ptp(given) and np.corrcoef(given, counted)[0, 1] > 0.5:
            return offset.text, (
                f"{offset.text} rises with exposure, which the model counts already, so exposure "
                "may be counted twice. An offset should hold only what comes on top of exposure."
            )
    return offset.text, None
