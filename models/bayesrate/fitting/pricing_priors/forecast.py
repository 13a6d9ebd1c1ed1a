"""What a sampled model says of next period, as draws. Classes run from small claims to large."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.errors import InputError
from bayesrate.mcmc.settings import Run

# A history that fewer draws than this explain is too rare to price.
_LEAST_DRAWS = 200
_RESAMPLED_DRAWS = 20_000


@dataclass(frozen=True, eq=False)
class ThetaDraws:
    """Draws of θ, given which the claims are Poisson and their classes multinomial.

    `frequency` is by (draw, policy), and `shares` by (draw, policy, class).
    """

    frequency: Floats
    shares: Floats

    @classmethod
    def named_in(cls, draws: Mapping[str, Floats], classes: int) -> "ThetaDraws | None":
        """θ under its usual names, if those have the right shape. The draw is the first axis."""
        if "frequency" not in draws:
            return None
        frequency = draws["frequency"].reshape(len(draws["frequency"]), -1)
        shares = np.ones((*frequency.shape, 1))
        if classes > 1 and "shares" in draws:
            shares = draws["shares"]
        elif classes > 1 and "large_share" in draws:
            shares = np.stack([1 - draws["large_share"], draws["large_share"]], axis=-1)
        shares = shares.reshape(len(frequency), -1, shares.shape[-1])
        if shares.shape[1] not in (1, frequency.shape[1]) or shares.shape[2] != classes:
            return None
        return cls(frequency, np.broadcast_to(shares, (*frequency.shape, classes)))

    @classmethod
    def in_run(cls, run: Run, classes: int) -> "ThetaDraws":
        """The draws of one risk's θ."""
        theta = cls.named_in(run.draws, classes)
        if theta is None or theta.frequency.shape[1] != 1:
            share = {1: "", 2: ", and one named 'large_share'"}.get(
                classes, ", and a vector 'shares'"
            )
            raise InputError(f"The model must have a scalar variable named 'frequency'{share}.")
        return theta

    @cached_property
    def expected(self) -> Floats:
        """By (draw, policy, class): the claims expected in one period."""
        return self.frequency[..., None] * self.shares

    def of_policies(self, chosen: Numbers) -> "ThetaDraws":
        return ThetaDraws(self.frequency[:, chosen], self.shares[:, chosen])

    def of_draws(self, chosen: Numbers) -> "ThetaDraws":
        return ThetaDraws(self.frequency[chosen], self.shares[chosen])

    def require_periods(self, periods: Numbers) -> None:
        """A Poisson rate tells the claims of any span of time."""

    def process_covariance(self, amounts: Floats, *, with_total: bool = False) -> Floats:
        """By policy: the variance of one period's loss given a draw, which no others share."""
        return self.expected.mean(axis=0) @ amounts**2

    def parameter_covariance(self, amounts: Floats, *, with_total: bool = False) -> Floats:
        """By policy: the variance of its mean loss, or its covariance with the book's."""
        return _covariance(self.expected @ amounts, with_total)

    def claims(self, periods: Numbers, size: int, rng: np.random.Generator) -> Ints:
        """By (outcome, policy, class): about `size` outcomes, in the order of the draws."""
        repeats = max(1, size // len(self.frequency))
        expected = np.repeat(np.minimum(periods * self.frequency, 1e15), repeats, axis=0)
        shares = np.repeat(self.shares, repeats, axis=0)
        if shares.shape[-1] != 2:
            return rng.poisson(expected[..., None] * shares)
        claims = rng.poisson(expected)
        large = rng.binomial(claims, shares[..., 1])
        return np.stack([claims - large, large], axis=-1)

    def total(self) -> "ThetaDraws":
        """The whole book as one policy."""
        expected = self.expected.sum(axis=1, keepdims=True)
        frequency = expected.sum(axis=2)
        return ThetaDraws(frequency, expected / np.maximum(frequency, 1e-300)[..., None])

    def after(self, exposure: float, claims: Ints) -> "tuple[ThetaDraws | None, float]":
        """Given a record by class: the draws that explain it, and its log probability."""
        expected = exposure * self.expected[:, 0]
        logs = (special.xlogy(claims, expected) - expected - special.gammaln(claims + 1)).sum(1)
        mass, log_probability = special.softmax(logs), special.logsumexp(logs) - np.log(len(logs))
        if not 1 / (mass @ mass) >= _LEAST_DRAWS:
            return None, log_probability
        evenly = (np.arange(_RESAMPLED_DRAWS) + 0.5) / _RESAMPLED_DRAWS
        chosen = np.searchsorted(np.cumsum(mass), evenly)
        return self.of_draws(chosen), log_probability


@dataclass(frozen=True, eq=False)
class CountDraws:
    """Simulated periods by (draw, repeat, policy, class), for claims that are not Poisson.

    The repeats are independent given the draw. They can stand for successive periods only if
    `repeats_are_periods`: that is, if all that lasts from one period to the next was sampled.
    """

    counts: Ints
    repeats_are_periods: bool

    @cached_property
    def expected(self) -> Floats:
        return self.counts.mean(axis=1)

    def of_policies(self, chosen: Numbers) -> "CountDraws":
        return CountDraws(self.counts[:, :, chosen], self.repeats_are_periods)

    def process_covariance(self, amounts: Floats, *, with_total: bool = False) -> Floats:
        gaps = self.counts @ amounts - (self.expected @ amounts)[:, None]
        products = gaps * (gaps.sum(axis=2, keepdims=True) if with_total else gaps)
        return products.sum(axis=1).mean(axis=0) / (self.counts.shape[1] - 1)

    def parameter_covariance(self, amounts: Floats, *, with_total: bool = False) -> Floats:
        # A mean of few repeats also varies by chance, and that part is taken out.
        chance = self.process_covariance(amounts, with_total=with_total) / self.counts.shape[1]
        return _covariance(self.expected @ amounts, with_total) - chance

    def of_draws(self, chosen: Numbers) -> "CountDraws":
        return CountDraws(self.counts[chosen], self.repeats_are_periods)

    def require_periods(self, periods: Numbers) -> None:
        periods = np.ravel(periods)
        most = self.counts.shape[1] if self.repeats_are_periods else 1
        if (wrong := periods[(periods % 1 != 0) | (periods > most)]).size:
            reach = "that one period only" if most == 1 else f"1 to {most} whole periods"
            raise InputError(
                f"The model's next_claims is of one period and is not Poisson, so it tells the "
                f"claims of {reach}, not of {wrong[0]:g}. To price another span of time, declare "
                "next_claims for the whole of it."
            )

    def claims(self, periods: Numbers, size: int, rng: np.random.Generator) -> Ints:
        self.require_periods(periods)
        claims, periods = np.zeros(self.counts.shape, np.int64), np.reshape(periods, (-1, 1))
        for period in range(int(periods.max())):
            claims += np.roll(self.counts, period, axis=1) * (periods > period)
        return claims.reshape(-1, *claims.shape[2:])

    def total(self) -> "CountDraws":
        summed = self.counts.sum(axis=2, keepdims=True, dtype=np.int64)
        return CountDraws(summed, self.repeats_are_periods)

    def after(self, exposure: float, claims: Ints) -> "tuple[CountDraws | None, float]":
        """The draws whose first repeats add up to the record, with their other repeats."""
        if exposure % 1 or exposure > self.counts.shape[1] - 2:
            raise InputError(
                f"The histories of this model are simulated for up to {self.counts.shape[1] - 2} "
                f"whole periods, not for {exposure:g}. Lower years."
            )
        periods = int(exposure)
        agrees = (self.counts[:, :periods, 0].sum(axis=1) == claims).all(axis=1)
        rest = CountDraws(self.counts[agrees, periods:], self.repeats_are_periods)
        return rest if agrees.sum() >= _LEAST_DRAWS else None, np.log(agrees.mean() + 1e-300)


Forecast: TypeAlias = ThetaDraws | CountDraws


def _covariance(by_draw: Floats, with_total: bool) -> Floats:
    gaps = by_draw - by_draw.mean(axis=0)
    return (gaps * (gaps.sum(axis=1, keepdims=True) if with_total else gaps)).mean(axis=0)
