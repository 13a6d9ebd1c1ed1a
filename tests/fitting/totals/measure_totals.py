"""Measure docs/totals.md: python -m tests.fitting.totals.measure_totals DATA_FOLDER."""

import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import bayesrate as br
from bayesrate.exact.population.hyper_draws import HyperDraws
from bayesrate.fitting.totals import convolved as total_convolved
from tests.fitting.totals.simulated_books import book_of

LEVELS = (0.5, 0.95, 0.995)


def gaps(name, pooled, exact):
    """The largest errors over the levels, in standard deviations of the total."""
    errors = [
        max(abs(pooled.premium(kind(p)) - exact.premium(kind(p))) for p in LEVELS) / exact.std()
        for kind in (br.ValueAtRisk, br.TVaR)
    ]
    print(f"{name}: value at risk {errors[0]:.1g}, TVaR {errors[1]:.1g}", flush=True)


def both_ways(fit, book, horizon):
    exact = fit.total(book, horizon=horizon)
    assert exact.method == "convolution"
    most, total_convolved._MOST_SUMS = total_convolved._MOST_SUMS, 0
    pooled = fit.total(book, horizon=horizon)
    assert pooled.method == "pooled"
    total_convolved._MOST_SUMS = most
    return pooled, exact


def claims_by_fft(fit, book, first, size=8192):
    """The exact law of the number of claims, from the product of negative binomial transforms."""
    patterns, angles = book.patterns, 2 * np.pi * np.arange(90) / size
    transform = np.zeros(len(angles), complex)
    for mean, shape in zip(fit.draws["frequency_mean"], fit.draws["frequency_shape"], strict=True):
        logs = np.log1p(-np.expm1(1j * angles) / (shape / mean + patterns.exposure[:, None]))
        transform += np.exp(
            -(patterns.weight * (shape + patterns.claims)) @ logs - 1j * angles * first
        )
    chances = np.maximum(np.fft.irfft(transform.conj(), size), 0)
    return br.Discrete(first + np.arange(size), chances / chances.sum())


def main(data):
    warnings.simplefilter("ignore", br.BayesrateWarning)
    book = br.read_portfolio(data / "freMTPLfreq.csv.gz", data / "freMTPLsev.csv.gz", 5000)
    fit, known = br.fit(book, method="exact"), br.fit(book, method="ml")
    began = time.process_time()
    total = fit.total(book)
    total.premium("tvar:0.995")
    print(total, f"\n{time.process_time() - began:.1f} s of CPU", flush=True)
    draws = {name: column[:500] for name, column in fit.draws.items()}
    fewer = replace(fit, draws=draws, points=HyperDraws.equally_likely(draws))
    gaps("whole book, claims", fewer.total(book, (1, 1)), claims_by_fft(fewer, book, 25_000))
    part = br.select_rows(book, np.arange(len(book)) < 100)
    gaps("100 policies", *both_ways(known, part, 1))
    for count, horizon in ((1000, 1), (100, 10), (3, 100)):
        new = book_of([0.0], [0], [0], weight=[count])
        gaps(f"{count} new policies, horizon {horizon}", *both_ways(known, new, horizon))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
