"""Time bayesrate and its peers, side by side, and print the tables of docs/performance.md.

The exit status is 1 if a job fails, or fails its checks, or two sides disagree on their estimates.
A missed target is only reported.
"""

import argparse
import os
import platform
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from validation.benchmark import jobs, tariff
from validation.benchmark.clock import CLAIMS, DATA, POLICIES, THRESHOLD
from validation.benchmark.jobs import Absent, Failed, Measured, median_of_three
from validation.benchmark.outcome import Outcome

FEW, MANY = "Gas + Region", "Gas + Region + DriverAge + CarAge + log(Density)"
# Chains, warm-up and kept draws. Warm-up is a third of a run on both sides.
PEER_DRAWS, OUR_FEWER_DRAWS = [2, 100, 200], {"chains": 2, "tune": 200, "draws": 400}
PANEL = DATA / "fremotor2freq9907b.rda"
PHASES = ["import", "read", "compile", "sample", "price"]


@dataclass
class Benchmark:
    peers: Path
    scratch: Path

    @cached_property
    def plain(self) -> Measured:
        jobs.ours("filling the cache", draws=10, tune=10)
        return median_of_three(partial(jobs.ours, "bayesrate, gamma and beta"), "sample")

    def hierarchical(self) -> Iterator[Outcome]:
        peer = jobs.peer(self.peers, "plain PyMC, all rows", "plain_pymc", "pymc", draws=PEER_DRAWS)
        work = "Hierarchical fit: ESS/s over plain PyMC's"
        yield Outcome(work, self.plain.rate / peer.rate, "≥ 2,000", [self.plain, peer])

    def _factors(self, formula: str, label: str, target: str, **options: int) -> Outcome:
        options_of_peer = {"formula": formula, "draws": PEER_DRAWS}
        peer = jobs.peer(self.peers, f"Bambi, {label}", "bambi", "bambi", **options_of_peer)
        own = jobs.ours(f"bayesrate, {label}", formula=formula, **options)
        return Outcome(f"{label}: ESS/s over Bambi's", own.rate / peer.rate, target, [own, peer])

    def few_factors(self) -> Iterator[Outcome]:
        yield self._factors(FEW, FEW, "≥ 100")

    def many_factors(self) -> Iterator[Outcome]:
        yield self._factors(MANY, "Five factors", "≥ 10", **OUR_FEWER_DRAWS)

    def correlated(self) -> Iterator[Outcome]:
        families = {"frequency": "lognormal", "share": "logitnormal", "correlated": True}
        own = median_of_three(lambda: jobs.ours("bayesrate, correlated", **families), "sample")
        work = "Correlated model: ESS/s over that of gamma and beta"
        yield Outcome(work, own.rate / self.plain.rate, "≥ 0.1", [own])

    def likelihood(self) -> Iterator[Outcome]:
        peers = []
        in_python = self.peers, "statsmodels", "statsmodels", "statsmodels"
        for run in (jobs.glm_nb, partial(jobs.peer, *in_python, formula=FEW)):
            try:
                peers.append(median_of_three(run, "sample"))
            except Absent as why:
                print(f"SKIPPED one peer: {why}.")
        if peers:
            run = partial(jobs.ours, "bayesrate, maximum likelihood", formula=FEW, method="ml")
            own = median_of_three(run, "sample")
            ratio = min(peer.phases["sample"] for peer in peers) / own.phases["sample"]
            work = "Maximum likelihood: the faster peer's fitting time over ours"
            yield Outcome(work, ratio, "≥ 20", [own, *peers])

    def _tables(self, policies: Path = POLICIES, claims: Path = CLAIMS) -> list[object]:
        return [policies, "--claims", claims, "--threshold", THRESHOLD]

    def second_fit(self) -> Iterator[Outcome]:
        importing = [sys.executable, "-c", "import pymc, nutpie"]
        fitting = ["fit", *self._tables(), "--seed", 1]
        own = median_of_three(partial(jobs.command, "bayesrate fit", *fitting))
        base = median_of_three(partial(jobs.measure, "import pymc, nutpie", importing, False))
        work = "A second `bayesrate fit`: time over `import pymc, nutpie`"
        yield Outcome(work, own.seconds / base.seconds, "≤ 2", [own, base])

    def refit(self) -> Iterator[Outcome]:
        for state in ("empty", "filled"):
            phases = jobs.ours(f"refit, cache {state}", "refit", self.scratch / "cache").phases
            work = f"Refit: time over the first fit, imports apart, cache {state}"
            yield Outcome(work, phases["again"] / phases["first"], "≤ 0.2")

    def _exact_then_price(self, name: str, policies: Path, claims: Path) -> Measured:
        saved, tables = self.scratch / "fit.nc", self._tables(policies, claims)
        specs = [f"--principle={spec}" for spec in ("net", "sd:0.5", "tvar:0.99", "wang:0.5")]
        both = [
            jobs.command("fit", "fit", *tables, "--method", "exact", "--out", saved),
            jobs.command("price", "price", saved, *tables, *specs, "--out", self.scratch / "p.csv"),
        ]
        return Measured(name, sum(run.seconds for run in both), max(run.megabytes for run in both))

    @cached_property
    def exact(self) -> Measured:
        name = "`fit --method exact`, `price`"
        return median_of_three(partial(self._exact_then_price, name, POLICIES, CLAIMS))

    def pricing(self) -> Iterator[Outcome]:
        out = str(self.scratch / "table.csv")
        pandas = Path(sys.executable), "pandas read, write", "read_and_write", "pandas"
        base = median_of_three(partial(jobs.peer, *pandas, out=out))
        work = "Exact fit and four principles: time over pandas reading and writing"
        yield Outcome(work, self.exact.seconds / base.seconds, "≤ 2", [self.exact, base])

    def tenfold(self) -> Iterator[Outcome]:
        files = [self.scratch / "policies.csv.gz", self.scratch / "claims.csv.gz"]
        for source, target in zip((POLICIES, CLAIMS), files, strict=True):
            table = pd.read_csv(source)
            copies = (table.assign(PolicyID=table["PolicyID"] + k * 10**6) for k in range(10))
            pd.concat(copies).to_csv(
                target, index=False, compression={"method": "gzip", "compresslevel": 1}
            )
        big = self._exact_then_price("the same, ten times the policies", *files)
        yield Outcome(
            "Ten times the policies: time", big.seconds / self.exact.seconds, "≤ 12", [big]
        )
        paths = {"policies": str(files[0]), "claims": str(files[1])}
        run = partial(jobs.ours, "bayesrate, ten times the policies", **paths)
        own = median_of_three(run, "sample")
        ratio = own.phases["sample"] / self.plain.phases["sample"]
        yield Outcome("Ten times the policies: sampling time", ratio, "≤ 1.2", [own])

    def own_family(self) -> Iterator[Outcome]:
        weibull = f"{jobs.HERE / 'own_family'}:weibull"
        own = median_of_three(partial(jobs.ours, "a user's Weibull", frequency=weibull), "sample")
        work = "A user's Weibull"
        yield Outcome(f"{work}: ESS/s over the gamma's", own.rate / self.plain.rate, "≥ 0.2", [own])
        fitting = "fit", *self._tables(), "--method", "ml", "--frequency"
        slow, quick = (
            median_of_three(partial(jobs.command, f"`fit --method ml`, {name}", *fitting, family))
            for name, family in {"a user's Weibull": weibull, "gamma": "gamma"}.items()
        )
        yield Outcome(
            f"{work} by `ml`: time over the gamma's", slow.seconds / quick.seconds, "≤ 3", [slow]
        )

    def cross_checks(self) -> Iterator[Outcome]:
        models: dict[str, dict[str, object]] = {
            "gamma": {},
            "a user's Weibull": {"frequency": f"{jobs.HERE / 'own_family'}:weibull"},
            FEW: {"formula": FEW},
            "a correlation": {"frequency": "lognormal", "share": "logitnormal", "correlated": True},
        }
        for name, options in models.items():
            phases = jobs.ours(name, "checked", None, **options).phases
            work = f"The cross-check: time over the rest of `fit`, {name}"
            yield Outcome(work, phases["check"] / phases["fit"], "≤ 0.5")

    def aggregate_law(self) -> Iterator[Outcome]:
        peers = []
        for run in (
            partial(jobs.in_r, "R actuar", "actuar.R", "actuar"),
            partial(jobs.peer, self.peers, "aggregate", "aggregate_law", "aggregate", "amounts.py"),
        ):
            try:
                peers.append(run())
            except Absent as why:
                print(f"SKIPPED one peer: {why}.")
        if peers:
            own = jobs.with_amounts("bayesrate, one aggregate law", "our_law")
            ratio = own.phases["price"] / min(peer.phases["price"] for peer in peers)
            work = "One aggregate law with VaR and TVaR: time over the faster peer's"
            yield Outcome(work, ratio, "≤ 0.5", [own, *peers])

    def pareto_book(self) -> Iterator[Outcome]:
        fixed, pareto = (
            jobs.with_amounts(f"TVaR of every policy, {name}", "french_book", severity=name)
            for name in ("fixed", "pareto")
        )
        work, ratio = "TVaR with a Pareto tail", pareto.phases["price"] / fixed.phases["price"]
        yield Outcome(f"{work}: time over fixed weights", ratio, "≤ 3", [pareto, fixed])
        yield Outcome(f"{work}: peak memory in GB", pareto.megabytes / 1000, "≤ 1")

    def calendar(self) -> Iterator[Outcome]:
        if not PANEL.is_file():
            raise Absent(f"BAYESRATE_DATA has no {PANEL.name}")
        plain, own = (
            median_of_three(partial(jobs.of_panel, kind), "processor")
            for kind in ("plain", "calendar")
        )
        work = "A calendar fit of the panel: processor time over the plain fit's"
        yield Outcome(
            work, own.phases["processor"] / plain.phases["processor"], "≤ 3", [own, plain]
        )


PARTS: dict[str, Callable[[Benchmark], Iterator[Outcome]]] = {
    part.__name__: part
    for part in (
        *(Benchmark.hierarchical, Benchmark.few_factors, Benchmark.many_factors),
        *(Benchmark.correlated, Benchmark.likelihood, Benchmark.second_fit),
        *(Benchmark.refit, Benchmark.pricing, Benchmark.tenfold),
        *(Benchmark.own_family, Benchmark.cross_checks),
        *(Benchmark.aggregate_law, Benchmark.pareto_book, Benchmark.calendar),
    )
}


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---", *["--:"] * (len(header) - 1)], *rows):
        print(f"| {' | '.join(row)} |")
    print()


def report(outcomes: list[Outcome]) -> None:
    rows = [[o.work, _figure(o.ratio), o.target, o.verdict, _figure(o.gap)] for o in outcomes]
    _print_table(["Ratio", "Measured", "Target", "Verdict", "Gap in estimates"], rows)
    rows = [
        [
            run.name,
            "{} × ({} + {})".format(*run.draws) if run.draws else "",
            *(_figure(run.phases.get(phase)) for phase in PHASES),
            *map(_figure, (run.seconds, run.rate if run.ess else None, run.megabytes)),
        ]
        for run in {run.name: run for o in outcomes for run in o.runs + o.baselines}.values()
    ]
    _print_table(["Run", "Chains × draws", *PHASES, "whole", "ESS/s", "peak MB"], rows)
    for fault in dict.fromkeys(fault for outcome in outcomes for fault in outcome.faults):
        print(f"FAILED {fault}")
    versions = ", ".join(
        f"{name} {version(name)}" for name in ("pymc", "nutpie", "numba", "pandas")
    )
    machine = f"{os.cpu_count()} {platform.machine()} cores"
    print(f"{machine}, Python {platform.python_version()}, {versions}.")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.benchmark", description=__doc__)
    names = [*PARTS, *tariff.PARTS]
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(names)}")
    parser.add_argument(
        "--peers", type=Path, default=Path(".venv-peers/bin/python"), help="their Python"
    )
    real = parser.add_argument_group("the parts on the real tariff")
    real.add_argument("--methods", default=",".join(tariff.METHODS), help="default: %(default)s")
    real.add_argument(
        "--rows",
        type=int,
        help="a slice of so many policies, for a trial; on few claims the estimates differ",
    )
    real.add_argument("--repeats", type=int, default=3, help="runs of each `price`; default: 3")
    options = parser.parse_args()
    chosen, methods = options.parts or names, options.methods.split(",")
    if unknown := set(chosen) - set(names):
        parser.error(f"there is no part '{unknown.pop()}'.")
    if unknown := set(methods) - set(tariff.METHODS):
        parser.error(f"there is no method '{unknown.pop()}'. Choose from {tariff.METHODS}.")
    if options.repeats < 1 or (options.rows is not None and options.rows < 1):
        parser.error("--rows and --repeats must be 1 or more.")
    if PARTS.keys() & chosen and not (POLICIES.is_file() and CLAIMS.is_file()):
        parser.error(f"set BAYESRATE_DATA to a folder with {POLICIES.name} and {CLAIMS.name}.")
    outcomes: list[Outcome] = []
    has_failed = False
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(options.peers, Path(scratch))
        methods = [method for method in tariff.METHODS if method in methods]
        rated = tariff.Tariff(options.peers, Path(scratch), methods, options.rows, options.repeats)
        for name in chosen:
            try:
                for outcome in (
                    PARTS[name](benchmark) if name in PARTS else tariff.PARTS[name](rated)
                ):
                    line = f"{outcome.work}: {_figure(outcome.ratio)}, {outcome.verdict}"
                    print(line, file=sys.stderr)
                    outcomes.append(outcome)
            except Absent as why:
                print(f"SKIPPED {name}: {why}.")
            except Failed as why:
                print(f"FAILED the rest of {name}: {why}")
                has_failed = True
    report(outcomes)
    return int(has_failed or any(outcome.disagrees or outcome.faults for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
