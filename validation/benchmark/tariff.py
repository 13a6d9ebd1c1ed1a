"""The parts of the benchmark on a real tariff: freMTPL2 with ten factors, where nothing merges."""

import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

from validation.benchmark import jobs
from validation.benchmark.clock import DATA, THRESHOLD
from validation.benchmark.jobs import Absent, Measured
from validation.benchmark.outcome import Outcome

AGE = "cut(DrivAge, [21, 26, 31, 41, 51, 71])"
PLAIN = (
    f"Area + VehBrand + VehGas + Region + VehPower + cut(VehAge, [1, 11]) + {AGE}"
    " + log(BonusMalus) + log(Density)"
)
POOLED = PLAIN.replace("VehBrand", "(1|VehBrand)").replace("Region", "(1|Region)")
SPLINES = PLAIN.replace(AGE, "bs(DrivAge, df=6)").replace("log(Density)", "bs(log(Density), df=5)")
METHODS = ("ml", "importance", "mcmc")
FILES = ("freMTPL2freq.rda", "freMTPL2sev.rda")

# What a fit is called, and its options.
MODELS: dict[str, dict[str, Any]] = {
    "gamma": {},
    "lognormal": {"frequency": "lognormal"},
    "inverse Gaussian": {"frequency": "invgauss"},
    "a user's Weibull": {"frequency": f"{jobs.HERE / 'own_family'}:weibull"},
    "pooled": {"formula": POOLED},
    "splines": {"formula": SPLINES},
    "no correlation": {"frequency": "lognormal", "share": "logitnormal"},
    "a correlation": {"frequency": "lognormal", "share": "logitnormal", "correlated": True},
}
# Both sides get every core, whatever the shell says.
_THREADS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(os.cpu_count()))


def _seconds(run: Measured) -> float:
    return run.phases["sample"]


@dataclass
class Tariff:
    """`rows` takes a slice of the book, and `repeats` is how often a whole command is run."""

    peers: Path
    scratch: Path
    methods: Sequence[str] = METHODS
    rows: int | None = None
    repeats: int = 3
    _fits: dict[tuple[str, str], Measured] = field(default_factory=dict)

    def _job(self, name: str, job: str, **arguments: Any) -> Measured:
        script = jobs.HERE / "tariff_jobs.py"
        command = [sys.executable, script, job, json.dumps(arguments, default=str)]
        return jobs.measure(name, command, **_THREADS)

    @cached_property
    def policies(self) -> Path:
        if missing := [name for name in FILES if not (DATA / name).is_file()]:
            raise Absent(f"BAYESRATE_DATA has no {missing[0]}")
        self._job("writing the tariff's tables", "prepare", folder=self.scratch, rows=self.rows)
        return self.scratch / "policies.parquet"

    @property
    def claims(self) -> Path:
        return self.policies.with_name("claims.parquet")

    def _fit(self, model: str, method: str) -> Measured:
        if (model, method) not in self._fits:
            options = {"formula": PLAIN, "policies": self.policies} | MODELS[model]
            options |= {"claims": self.claims} if "share" in options else {}
            run = self._job(f"tariff, {model}, `{method}`", "fit", method=method, **options)
            self._fits[model, method] = run
        return self._fits[model, method]

    def _others(self, model: str, method: str) -> list[Measured]:
        """The same model by the methods before this one, which must have found the same."""
        earlier = METHODS[: METHODS.index(method)]
        return [self._fits[model, each] for each in earlier if (model, each) in self._fits]

    def glum(self) -> Iterator[Outcome]:
        given = {"policies": str(self.policies), "shape": self._fit("gamma", "ml").shape}
        peer = jobs.peer(self.peers, "glum", "glum", "glum", "tariff_jobs.py", _THREADS, **given)
        for method, target in zip(METHODS, ("≤ 1", "≤ 5", "≤ 80"), strict=True):
            if method in self.methods:
                own, work = self._fit("gamma", method), f"Tariff by `{method}`: time over glum's"
                runs = [own, peer, *self._others("gamma", method)]
                yield Outcome(work, _seconds(own) / _seconds(peer), target, runs)

    def _against(self, base: str, models: list[str], target: str) -> Iterator[Outcome]:
        for method in self.methods:
            # Maximum likelihood has no pooled levels.
            for model in (each for each in models if (each, method) != ("pooled", "ml")):
                plain, own = self._fit(base, method), self._fit(model, method)
                work = f"Tariff by `{method}`, {model}: time over {base}"
                runs = [own, *self._others(model, method)]
                yield Outcome(work, _seconds(own) / _seconds(plain), target, runs, [plain])

    def families(self) -> Iterator[Outcome]:
        return self._against("gamma", ["lognormal", "inverse Gaussian", "a user's Weibull"], "≤ 3")

    def terms(self) -> Iterator[Outcome]:
        return self._against("gamma", ["pooled", "splines"], "≤ 2")

    def correlation(self) -> Iterator[Outcome]:
        return self._against("no correlation", ["a correlation"], "≤ 10")

    def glmmtmb(self) -> Iterator[Outcome]:
        jobs.require_r("glmmTMB")
        self._job("writing a table for R", "as_csv", folder=self.policies.parent)
        script = ["Rscript", jobs.HERE / "glmmtmb.R", self.policies.with_suffix(".csv")]
        own, peer = self._fit("pooled", "importance"), jobs.measure("R glmmTMB", script, **_THREADS)
        work = "Tariff by `importance`, pooled: time over glmmTMB's point estimate"
        yield Outcome(work, _seconds(own) / _seconds(peer), "≤ 1", [own, peer])

    def _command(self, name: str, *arguments: Any) -> Measured:
        return jobs.measure(
            name, [sys.executable, "-m", "bayesrate", *arguments], False, **_THREADS
        )

    def _saved(
        self, method: str, has_sizes: bool, model: str = "gamma"
    ) -> tuple[Path, list[Any], Measured]:
        """A fit by the command line, the arguments that name its book, and that run."""
        sizes = ["--claims", self.claims, "--threshold", THRESHOLD, "--trust", "policies"]
        book, saved = [self.policies, *sizes * has_sizes], self.scratch / "tariff.nc"
        options = {"formula": PLAIN, "method": method, "seed": 1, "out": saved} | MODELS[model]
        flags = [f"--{k}" if v is True else f"--{k}={v}" for k, v in options.items()]
        name = f"`fit --method {method}`, tariff, {model}{' with sizes' * has_sizes}"
        return saved, book, self._command(name, "fit", *book, *flags)

    def _priced(self, name: str, saved: Path, book: list[Any], spec: str) -> Measured:
        options = "--principle", spec, "--out", self.scratch / f"{spec.partition(':')[0]}.csv"
        return self._command(f"`price` by `{spec}`, {name}", "price", saved, *book, *options)

    def _prices_of(self, cases: list[tuple[str, bool, str]]) -> Iterator[Outcome]:
        """Each case is a method, whether the claims have sizes, and a model."""
        fits, prices, specs = [], [], ("net", "tvar:0.99", "wang:0.5")
        for method, has_sizes, model in cases:
            saved, book, fit = self._saved(method, has_sizes, model)
            name = f"{model} by `{method}`{' with sizes' * has_sizes}"
            # The principles take turns, so that a slow spell falls on all of them.
            rounds = [
                [self._priced(name, saved, book, s) for s in specs] for _ in range(self.repeats)
            ]
            net, *loaded = (jobs.median(runs) for runs in zip(*rounds, strict=True))
            checks = self._job(
                "pricing some policies alone",
                "check_prices",
                saved=saved,
                prices=[self.scratch / f"{spec.partition(':')[0]}.csv" for spec in specs],
                policies=self.policies,
                claims=self.claims if has_sizes else None,
            )
            for spec, run in zip(specs[1:], loaded, strict=True):
                work = f"Tariff, {name}: `price` by `{spec}`, time over `net`"
                runs = [replace(run, faults=checks.faults)]
                yield Outcome(work, run.seconds / net.seconds, "≤ 2", runs, [net])
            fits.append(fit)
            prices += [run for runs in rounds for run in runs]
        models = ", ".join(dict.fromkeys(model for *_, model in cases))
        for command, runs in (("fit", fits), ("price", prices)):
            peak = max(run.megabytes for run in runs) / 1000
            work = f"Tariff, {models}: peak memory of `{command}` in GB"
            yield Outcome(work, peak, "≤ 1", [], fits if command == "fit" else [])

    @property
    def _priced_methods(self) -> Sequence[str]:
        """A posterior is priced in the same way whichever method drew it, so one of them serves."""
        return self.methods[: 2 if "ml" in self.methods else 1]

    def prices(self) -> Iterator[Outcome]:
        cases = product(self._priced_methods, (False, True), ["gamma"])
        return self._prices_of(list(cases))

    def other_prices(self) -> Iterator[Outcome]:
        models = {"lognormal": False, "pooled": True, "no correlation": True, "a correlation": True}
        cases = [
            (method, has_sizes, model)
            for method, (model, has_sizes) in product(self._priced_methods, models.items())
            if (model, method) != ("pooled", "ml")
        ]
        return self._prices_of(cases)

    def tenfold(self) -> Iterator[Outcome]:
        self._job("writing ten times the policies", "tenfold", folder=self.policies.parent)
        policies = self.policies.with_name("tenfold.parquet")
        for method in self.methods:
            name, plain = f"tariff, ten times the policies, `{method}`", self._fit("gamma", method)
            big = self._job(name, "fit", policies=policies, method=method, formula=PLAIN)
            work = f"Tariff by `{method}`, ten times the policies: time"
            # Beside the book's own posterior, that of ten copies is as good as a maximum.
            runs = [replace(big, ess=None), plain]
            yield Outcome(work, _seconds(big) / _seconds(plain), "≤ 11", runs)
        saved, book, _ = self._saved("ml", has_sizes=False)
        price = partial(self._priced, saved=saved, spec="tvar:0.99")
        plain = jobs.median([price("the tariff", book=book) for _ in range(self.repeats)])
        big = price("ten times the policies", book=[policies])
        work = "Tariff, `price` by `tvar:0.99`, ten times the policies: time"
        yield Outcome(work, big.seconds / plain.seconds, "≤ 11", [big], [plain])


PARTS: dict[str, Callable[[Tariff], Iterator[Outcome]]] = {
    f"tariff_{part.__name__}": part
    for part in (
        *(Tariff.glum, Tariff.families, Tariff.terms, Tariff.correlation),
        *(Tariff.prices, Tariff.other_prices, Tariff.tenfold, Tariff.glmmtmb),
    )
}
