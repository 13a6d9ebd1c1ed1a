"""Exposure power and calendar levels, as further columns of the frequency's design.

A row's θ·m^p is θ·m·exp((p − 1)·log m), so the power is the effect of the column log m. A
period's log level is minus the sum of the steps from it to the last period. A row of zeros is
therefore a full period at the last level that was fitted.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError, caution
from bayesrate.experience.design_matrix import DesignMatrix
from bayesrate.experience.formulas.design import Design
from bayesrate.experience.moments import Moments
from bayesrate.experience.parts import Parts
from bayesrate.experience.portfolio import Portfolio

# The pooled group of the walk's steps. No column of a formula has such a name.
WALK = "(calendar)"
MAX_PERIODS = 120
_POWER, _NEXT_STEP, _STATED = "exposure_power - 1", "calendar_step[next]", "calendar_stated"


def period_label(period: float) -> str:
    return f"{round(period, 3):.10g}"


@dataclass(frozen=True)
class Calendar:
    """The periods that have a level, and what is stated of the next.

    Attributes
    ----------
    periods
        Those of the fit, in order.
    is_free
        True for maximum likelihood's free levels, and False for a random walk.
    left_out
        A later period that was not fully reported. The period to be priced comes after it.
    trend, next_level
        The growth per period, and next period's level as a multiple of the last fitted one.
    """

    periods: list[float]
    is_free: bool = False
    left_out: float | None = None
    trend: float | None = None
    next_level: float | None = None

    @classmethod
    def of(cls, parts: Parts[Portfolio], drop_last: bool = False, **stated: Any) -> "Calendar":
        period, exposure, claims = np.hstack(parts.gather(_by_period))
        if not np.allclose(12 * period, np.round(12 * period), rtol=0) and period.min() > 1800:
            period = np.floor(period)  # Dates count by their calendar year.
        periods = np.unique(period[exposure > 0]).tolist()
        left_out = periods.pop() if drop_last else None
        if len(periods) < 2:
            raise InputError(
                f"--calendar (calendar=True) needs at least two periods with exposure, and this "
                f"portfolio has {len(periods)}{' before its last' * drop_last}. Leave it out."
            )
        if len(periods) > MAX_PERIODS or len({*map(period_label, periods)}) < len(periods):
            raise InputError(
                f"--calendar (calendar=True) gives each period a level, and {len(periods):,} "
                f"periods are too many or too close: the limit is {MAX_PERIODS}. Give a period "
                "column of years, quarters or months."
            )
        calendar = cls(periods, left_out=left_out, **stated)
        for each in periods if calendar.is_free else []:
            if not claims[period == each].any():
                raise InputError(
                    f"The period {period_label(each)} has no claims, so maximum likelihood puts "
                    "its level at zero. Use the method mcmc or importance, or remove the period."
                )
        return calendar

    @property
    def _unit(self) -> float:
        """The usual time from one period to the next."""
        return float(np.quantile(np.diff(self.periods), 0.5, method="lower"))

    @property
    def ahead(self) -> float:
        """How many periods the one to be priced lies beyond the last fitted one."""
        return 1 + (0 if self.left_out is None else (self.left_out - self.periods[-1]) / self._unit)

    @property
    def steps(self) -> list[str]:
        names = [f"calendar_step[{period_label(period)}]" for period in self.periods[1:]]
        return names if self.is_free else [*names, _NEXT_STEP]

    @property
    def offsets(self) -> list[str]:
        return [] if self.trend is None and self.next_level is None else [_STATED]

    def rows(self) -> Floats:
        """The columns `steps` and `offsets`, for each period and then for the one to be priced."""
        count = len(self.periods)
        times = np.append((np.array(self.periods) - self.periods[-1]) / self._unit, self.ahead)
        # A step's variance grows with the time that it spans.
        steps = np.tri(count + 1, count, -1) * np.sqrt(np.diff(times))
        stated = times * np.log1p(self.trend or 0.0)
        if self.next_level is not None:
            stated[-1] = np.log(self.next_level)
        steps = (steps - steps[-2])[:, : len(self.steps)]
        return np.column_stack([steps, stated]) if self.offsets else steps

    def _binned(self, period: Floats) -> Floats:
        """Where the fit's periods are years, any date or part of a year counts as its year."""
        is_whole = all(float(each).is_integer() for each in [*self.periods, self.left_out or 0])
        return np.floor(period) if is_whole else period

    def place(self, period: Floats) -> Ints:
        """Each period's row of `rows`. One that the fit did not see takes the level before it."""
        period = self._binned(period)
        before = np.maximum(np.searchsorted(self.periods, period, side="right") - 1, 0)
        return np.where(period > self.periods[-1], len(self.periods), before)

    def as_weighed(self, book: Portfolio) -> Portfolio:
        """The book with a period in every row, and without the record of the one left out."""
        if book.period is None:
            if book.exposure.any():
                caution(
                    "The fit has calendar levels, but this book has no period column. Its claims "
                    f"are weighed against the level of {period_label(self.periods[-1])}."
                )
            return replace(book, period=np.full(len(book.policy), self.periods[-1]))
        known = (period := self._binned(book.period)) != self.left_out
        unseen = np.setdiff1d(pd.unique(period[known & (book.exposure > 0)]), self.periods)
        if len(unseen):
            caution(
                f"The fit has no calendar level for {', '.join(map(period_label, unseen[:5]))}. "
                "Those claims are weighed against a neighbouring period's level, and prices are "
                "still for the period after the fit's data. Fit again with this book."
            )
        if known.all():
            return book
        kept = {k: getattr(book, k) * known for k in ("exposure", "claims", "large", "small")}
        if book.class_counts is not None:
            kept["class_counts"] = book.class_counts * known[:, None]
        return replace(book, **kept)


@dataclass(frozen=True)
class TimedDesign(Design):
    """A formula's design, or none, with the columns of an exposure power and of a calendar.

    `rows` are those of the period to be priced, and `dated` turns them into rows of the past.
    The columns of time are not centred, so the population is that of a full, last period.
    """

    plain: Design | None = None
    has_power: bool = False
    calendar: Calendar | None = None

    @classmethod
    def around(
        cls,
        plain: Design | None,
        parts: Parts[Portfolio],
        has_power: bool,
        calendar: Calendar | None,
    ) -> "TimedDesign":
        base = plain or Design("", [], {}, [], [], {}, {})
        steps, stated = (calendar.steps, calendar.offsets) if calendar else ([], [])
        is_walk = calendar is not None and not calendar.is_free
        fixed, pooled = [_POWER] * has_power + steps * (not is_walk), steps * is_walk
        columns = [*base.columns[: base.fixed], *fixed, *base.columns[base.fixed :], *pooled]
        groups = {k: [end + len(fixed) for end in ends] for k, ends in base.groups.items()}
        if is_walk:
            groups[WALK] = [len(columns) - len(pooled), len(columns)]
        centre = dict(zip(base.terms, base.centre, strict=True))
        scale = dict(zip(base.columns, base.scale, strict=True))
        if has_power:
            scale[_POWER] = _spread_of_log_exposure(parts)
        offsets = base.offsets + stated
        layout: dict[str, Any] = {
            "columns": columns,
            "groups": groups,
            "offsets": offsets,
            "centre": [centre.get(name, 0.0) for name in columns + offsets],
            "scale": [scale.get(name, 1.0) for name in columns],
        }
        design = cls(**vars(base) | layout, plain=plain, has_power=has_power, calendar=calendar)
        if len(set(design.terms)) < len(design.terms):
            raise InputError(f"The formula '{base.formula}' names a calendar's step. Rename it.")
        return design

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Design:
        """A design of either kind, from its fields as plain data."""
        if "plain" not in saved:
            return Design(**saved)
        plain, calendar = saved["plain"], saved["calendar"]
        parts: dict[str, Any] = {
            "plain": plain and Design(**plain),
            "calendar": calendar and Calendar(**calendar),
        }
        return cls(**saved | parts)

    def _places(self, names: list[str]) -> list[int]:
        place = {name: k for k, name in enumerate(self.terms)}
        return [place[name] for name in names]

    @property
    def power_column(self) -> int:
        return self.columns.index(_POWER)

    @property
    def _calendar_columns(self) -> list[int]:
        return self._places(self.calendar.steps + self.calendar.offsets) if self.calendar else []

    @property
    def time_columns(self) -> list[int]:
        return self._places([_POWER] * self.has_power) + self._calendar_columns

    @property
    def upcoming(self) -> Floats:
        row = np.zeros(len(self.terms))
        if self.calendar:
            row[self._calendar_columns] = self.calendar.rows()[-1]
        return row

    def average_rows(self, count: int) -> DesignMatrix:
        return DesignMatrix.of(self.upcoming[None])[np.zeros(count, dtype=np.int64)]

    def rows(self, data: pd.DataFrame) -> DesignMatrix:
        rows = self.average_rows(len(data))
        if not self.plain:
            return rows
        own = self._places(self.plain.terms)
        moved = np.take(self.centre, own) - self.plain.centre  # Maximum likelihood may move it.
        return rows.with_columns(own, self.plain.rows(data) - moved)

    def dated(self, rows: DesignMatrix, exposure: Floats, period: Floats | None) -> DesignMatrix:
        if self.has_power:
            logs = np.log(np.where(exposure > 0, exposure, 1.0))
            rows = rows.with_columns([self.power_column], DesignMatrix.of(logs[:, None]))
        if calendar := self.calendar:
            place = np.full(len(rows), -2) if period is None else calendar.place(period)
            levels = DesignMatrix.of(calendar.rows())[place]
            rows = rows.with_columns(self._calendar_columns, levels)
        return rows

    def row_keys(self, book: Portfolio) -> list[Any]:
        """What rows must share, beside their factors, to be summed into one spell."""
        keys: list[Any] = [book.exposure] * self.has_power
        if self.calendar and book.period is not None:
            keys.append(self.calendar.place(book.period))
        return keys

    def levels_of_time(self) -> dict[str, Floats]:
        """For each `calendar[PERIOD]`: the row whose product with the effects is its logarithm."""
        if not (calendar := self.calendar):
            return {}
        rows = np.zeros((len(calendar.periods) + 1, len(self.terms)))
        rows[:, self._calendar_columns] = calendar.rows()
        labels = [*map(period_label, calendar.periods), "next"]
        return {f"calendar[{label}]": row for label, row in zip(labels, rows, strict=True)}

    def categories(self, data: pd.DataFrame) -> dict[str, Any]:
        return self.plain.categories(data) if self.plain else {}

    def unseen_levels(self, data: pd.DataFrame) -> dict[str, pd.Series]:
        return self.plain.unseen_levels(data) if self.plain else {}

    def remarks(self) -> list[str]:
        return self.plain.remarks() if self.plain else []


def _by_period(book: Portfolio) -> Floats:
    """The distinct periods, and below each its exposure and its claims."""
    if book.period is None:
        raise InputError(
            "--calendar (calendar=True) needs a period column, and this portfolio has none. "
            "Name it with --period, or period= in read_portfolio."
        )
    place, periods = pd.factorize(book.period)
    return np.array([periods, np.bincount(place, book.exposure), np.bincount(place, book.claims)])


def _log_exposures(book: Portfolio) -> tuple[float, float, Moments]:
    """The least, the greatest, and their moments over the book's exposure."""
    exposure = book.exposure[covered := book.exposure > 0]
    logs, weight = np.log(exposure), book.weight[book.policy[covered]] * exposure
    mean = weight @ logs / (total := weight.sum() or 1.0)
    moments = Moments(weight.sum(), mean[None], (weight @ (logs - mean) ** 2 / total)[None, None])
    return logs.min(initial=np.inf), logs.max(initial=-np.inf), moments


def _spread_of_log_exposure(parts: Parts[Portfolio]) -> float:
    least, most, moments = zip(*parts.gather(_log_exposures), strict=True)
    if max(most) - min(least) < 0.01:  # A leap day is no difference.
        raise InputError(
            f"--exposure-power (exposure_power=True) needs rows of different lengths, but all "
            f"exposures are equal, at {np.exp(min(least)):.3g}. Leave it out, or name the exposure "
            "column."
        )
    return float(np.sqrt(Moments.pooled(moments).covariance.item()))
