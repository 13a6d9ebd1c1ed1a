"""Reading a book larger than memory. Start here.

A policy's periods and claims may lie in any file. So the rows are first dealt into buckets by
id, and each bucket then goes through the same checks as a book in memory.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayesrate.experience.intake.assembly import assemble, conclude
from bayesrate.experience.intake.factors import factor_names
from bayesrate.experience.intake.names import columns_of
from bayesrate.experience.intake.roles import used
from bayesrate.experience.intake.rules import Rules
from bayesrate.experience.out_of_core import buckets
from bayesrate.experience.out_of_core.book import Part, PartitionedPortfolio, brought_together
from bayesrate.experience.out_of_core.dealing import DealtBook, dealt
from bayesrate.experience.out_of_core.distant_parts import DistantParts
from bayesrate.experience.out_of_core.levels import (
    Digest,
    WholeFactor,
    common_types,
    own_types,
    read_in_part,
)
from bayesrate.experience.out_of_core.tally import Tally
from bayesrate.experience.out_of_core.workplace import Cluster, Workplace
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.experience.size_classes import pooled_source
from bayesrate.tables.findings import Finding, merged


def read_in_parts(
    policies: Any, claims: Any, cluster: Cluster, **options: Any
) -> PartitionedPortfolio:
    """A checked book that stays in parts. `options` are `read_portfolio`'s."""
    rules, workplace = Rules.of(**options), Workplace(cluster)
    try:
        book = dealt(policies, claims, rules, workplace, cluster.part_rows)
        wholes = _whole_factors(book, workplace)
        checked = workplace.keep(partial(_check, book, wholes), range(book.size), "Checking")
        return _concluded(book, wholes, DistantParts(workplace, checked), cluster.part_rows)
    except BaseException:
        workplace.close()
        raise


def read_partitioned(policies: Any, claims: Any, cluster: Cluster, **options: Any) -> Portfolio:
    """A weighted portfolio of the book's distinct histories, by default without rating factors."""
    options["factors"] = options.get("factors") or ()
    with read_in_parts(policies, claims, cluster, **options) as book:
        return brought_together(book)


def _whole_factors(book: DealtBook, workplace: Workplace) -> dict[str, WholeFactor]:
    if book.rules.factors == ():
        return {}
    parts = workplace.run(partial(_digests, book), range(book.size), "Listing the levels")
    digests = {name: Digest.joined([part[name] for part in parts], name) for name in parts[0]}
    merges = book.rules.spellings != "keep"
    return {k: WholeFactor.of(digest, k, merges) for k, digest in digests.items() if digest}


def _digests(book: DealtBook, index: int) -> dict[str, Digest | None]:
    table = book.policy_rows(index)
    key = columns_of(table, "id", used(book.source.columns).get("id", ""))
    names = factor_names(table, key, book.rules)
    return {name: Digest.of(table, name) for name in names if table.require(name) not in key}


@dataclass(frozen=True)
class _Outline:
    """What the whole book needs to know of a part. `gaps` are the rows that lack each factor.

    The file `records` has its distinct records, in buckets.
    """

    size: int
    tally: Tally
    records: Path
    types: dict[str, Any]
    gaps: list[Finding]
    strays: list[str]


_Checked = tuple[Part, list[Finding]]


def _check(book: DealtBook, wholes: Mapping[str, WholeFactor], index: int) -> _Checked:
    claims = book.claims.bucket(index) if book.claims else None
    read = partial(read_in_part, wholes, index == 0)
    portfolio, rows, findings = assemble(
        book.policy_rows(index), claims, book.source, book.rules, read
    )
    part = Part(**vars(portfolio), rows=rows)
    if "id" not in used(book.source.columns):  # A policy is then known by its row.
        part = replace(part, ids=pd.Index(part.first_rows))
    return part, findings


def _report(
    checked: _Checked, stem: Path, size: int
) -> tuple[Source, list[Finding], _Outline | None]:
    """A bucket with a fault, or with no policy, has no outline."""
    part, findings = checked
    if not len(part) or any(finding.fatal for finding in findings):
        return part.source, findings, None
    gaps = [
        gap
        for name, values in part.factors.items()
        for gap in Finding("", name).at(part.rows, values.isna())
    ]
    # A copy, so that the part does not keep the patterns that it has worked out.
    patterns = replace(part).patterns
    buckets.deal_records(patterns, size, records := stem.with_name(f"{stem.name}-{part.rows[0]}"))
    strays = list(part.factors.attrs.get("strays", ()))
    tally, types = Tally.of_patterns(patterns), own_types(part.factors)
    return part.source, findings, _Outline(len(part), tally, records, types, gaps, strays)


def _concluded(
    book: DealtBook,
    wholes: Mapping[str, WholeFactor],
    checked: DistantParts[_Checked],
    part_rows: int,
) -> PartitionedPortfolio:
    reports = checked.gather(_report, checked.workplace.new_path("records"), book.size)
    sources, found, reported = zip(*reports, strict=True)
    usable = [k for k, outline in enumerate(reported) if outline]
    outlines: list[_Outline] = [reported[k] for k in usable]
    findings = book.findings + [finding for each in found for finding in each]
    policies = sum(outline.tally.weight.sum() for outline in outlines)
    warnings = conclude(book.policies.like.name, policies, findings)

    names = sorted({name for each in sources for name in each.figures})
    by_class = [outline.tally.weight @ outline.tally.by_class for outline in outlines]
    source = replace(
        pooled_source([sources[k] for k in usable], by_class),
        dropped_rows=sum(each.dropped_rows for each in sources),
        warnings=warnings,
        figures={name: sum(each.figures.get(name, 0) for each in sources) for name in names},
    )
    types = common_types([outline.types for outline in outlines], wholes)
    strays = _strays({name for outline in outlines for name in outline.strays}, findings)
    count = partial(buckets.count_distinct, [outline.records for outline in outlines])
    patterns = sum(checked.workplace.run(count, range(book.size)))
    return PartitionedPortfolio(
        checked.take(usable).map(_conformed, source, types, strays),
        source,
        Tally.joined([outline.tally for outline in outlines], patterns),
        sum(outline.size for outline in outlines),
        book.rows,
        part_rows,
        tuple(outlines[0].types),
        _unusable(types, [gap for outline in outlines for gap in outline.gaps]),
    )


def _strays(names: set[str], findings: list[Finding]) -> dict[str, str]:
    """For each column with a few words among its numbers, those of the whole book."""
    return {
        name: str(replace(found, what=f"the rating factor {name!r} is not a number", advice=""))
        for found in merged(findings)
        for name in names
        if found.what == f"{name!r} is mostly numbers, but has text"
    }


def _unusable(types: Mapping[str, Any], gaps: list[Finding]) -> dict[str, str]:
    reasons = {
        name: f"The rating factor '{name}' is numbers in some parts of the book and text in "
        "others. Store it as numbers."
        for name, kind in types.items()
        if kind is None
    }
    for gap in merged(gaps):
        reasons[gap.what] = (
            f"The rating factor '{gap.what}' is missing in {gap.count:,} of the rows, first in "
            f"data rows {', '.join(str(row) for row, _ in gap.first)}. Empty cells and texts such "
            "as NA are missing. Give them a level such as 'unknown', or remove those rows."
        )
    return reasons


def _conformed(
    checked: _Checked, source: Source, types: Mapping[str, Any], strays: dict[str, str]
) -> Part:
    """The part with the whole book's source, and with its factors as the other parts have them."""
    part, changed = checked[0], {}
    for name, kind in types.items():
        if isinstance(kind, pd.CategoricalDtype):
            changed[name] = part.factors[name].cat.set_categories(kind.categories)
        elif kind is not None:
            changed[name] = part.factors[name].astype(kind)
    factors = part.factors.assign(**changed)
    if strays:
        factors.attrs["strays"] = strays
    return replace(part, source=source, factors=factors)
