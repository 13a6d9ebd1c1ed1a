import warnings

import matplotlib
import pandas as pd
import pytest

import bayesrate as br

matplotlib.use("agg")

PRIOR = br.Prior(br.Gamma(2, 20), br.Beta(2, 10))
RECORD = br.Experience(10, 3, 1)
QUIET = {"seed": 1, "progress": False}


def rated():
    return br.fit(br.datasets.sample_portfolio(), formula="Fuel + Region + DriverAge", method="ml")


def wrong_model():
    """Well mixed, but sampled from the posterior of another record."""
    other = br.build_model(br.Experience(14, 3, 1), PRIOR)
    return br.fit(RECORD, PRIOR, model=other, **QUIET)


def misfit():
    """Every second policy has exactly two claims, which no mixed Poisson law gives."""
    table = pd.DataFrame({"claims": [0, 2], "exposure": 1.0, "policies": 500})
    return br.fit(br.read_portfolio(table, weight="policies"), method="exact")


MAKERS = {
    "risk": lambda: br.fit(RECORD, PRIOR, **QUIET),
    "exact risk": lambda: br.fit(RECORD, PRIOR, method="exact"),
    "no record": lambda: br.fit(br.Experience(), PRIOR, method="exact"),
    "skewed": lambda: br.fit(
        br.Experience(3, 1, 0), br.Prior(br.Gamma(0.62, 15.83), br.Beta(0.0134, 0.372)), **QUIET
    ),
    "zero": lambda: br.fit(
        br.Experience(3),
        br.Prior(br.ZeroInflated(br.Gamma(2, 10), 0.3), br.LogitNormal(-2, 1)),
        method="exact",
    ),
    "fleet": lambda: br.fit(br.Experience(4000, 520, 31), PRIOR, method="exact"),
    "hasty": lambda: br.fit(RECORD, PRIOR, draws=40, tune=5, **QUIET),
    "one chain": lambda: br.fit(RECORD, PRIOR, chains=1, draws=40, **QUIET),
    "wrong model": wrong_model,
    "portfolio": lambda: br.fit(br.datasets.french_counts(), **QUIET),
    "moments": lambda: br.fit(br.datasets.french_counts(), method="moments"),
    "counts alone": lambda: br.fit(br.datasets.sample_portfolio(), share=None, method="ml"),
    "rated": rated,
    "misfit": misfit,
}


class Fits(dict):
    def __missing__(self, name):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", br.BayesrateWarning)
            return self.setdefault(name, MAKERS[name]())


@pytest.fixture(scope="session")
def fits():
    """Fits by name, each made when it is first asked for."""
    return Fits()


@pytest.fixture(scope="session")
def report_of(fits, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")

    def written(name):
        path = folder / f"{name}.html"
        return path if path.exists() else br.write_report(fits[name], path)

    return written
