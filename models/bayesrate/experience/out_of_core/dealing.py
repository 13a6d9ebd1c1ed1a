"""From a book's tables to buckets on disk that each hold whole policies with their claims."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from bayesrate.errors import InputError
from bayesrate.experience.intake.layouts.currencies import currency_columns
from bayesrate.experience.intake.layouts.year_columns import stacked, with_stacking
from bayesrate.experience.intake.names import columns_of
from bayesrate.experience.intake.planning import of_policy_table, plan
from bayesrate.experience.intake.roles import likely_names, used
from bayesrate.experience.intake.rules import Rules
from bayesrate.experience.out_of_core import buckets
from bayesrate.experience.out_of_core.sources import LargeTable, Stretch, is_path, open_large
from bayesrate.experience.out_of_core.workplace import Workplace
from bayesrate.experience.portfolio import Source
from bayesrate.tables.findings import Finding
from bayesrate.tables.format import TableFormat
from bayesrate.tables.reader import open_table
from bayesrate.tables.table import Table


@dataclass(frozen=True)
class DealtTable:
    """A table in buckets. `like` has its name and columns, and no rows."""

    like: Table
    files: list[Path]

    def bucket(self, index: int) -> Table:
        if not self.files:
            return self.like
        cells, rows = buckets.read_bucket(self.files, index)
        return replace(self.like, cells=cells, rows=rows)


@dataclass(frozen=True)
class DealtBook:
    """Both tables in `size` buckets, and what was decided once for all of them."""

    policies: DealtTable
    claims: DealtTable | None
    source: Source
    rules: Rules
    findings: list[Finding]
    rows: int
    size: int

    def policy_rows(self, index: int) -> Table:
        return stacked(self.policies.bucket(index), self.rules)


def dealt(
    policies: Any, claims: Any, rules: Rules, workplace: Workplace, part_rows: int
) -> DealtBook:
    def opened(source: Any, form: TableFormat, name: str, may_be_text: bool) -> LargeTable:
        if large := open_large(source, form, name, workplace, part_rows):
            return large
        if is_path(source) and not may_be_text and (path := Path(source).expanduser()).exists():
            raise InputError(f"--out-of-core reads Parquet, and {path.name} is not. Convert it.")
        table = open_table(source, form, likely_names(rules), name)
        return LargeTable(table, int(table.rows.max(initial=0)))

    large, listed = opened(policies, rules.format, "The policy table", False), None
    if claims is not None:
        listed = opened(claims, rules.claims_format, "The claims table", True)
    rules = with_stacking(large.head, rules, listed is not None)
    claims_head = listed.head if listed else None
    source, rules, findings = plan(stacked(large.head, rules), claims_head, rules)
    columns, size = used(source.columns), -(-large.rows // part_rows)

    def deal(table: LargeTable, id_column: str | None) -> DealtTable:
        head = table.head
        like = replace(head, cells=head.cells.schema.empty_table(), rows=head.rows[:0].copy())
        stem = workplace.new_path("rows")
        if table.stretches is None:
            done = [buckets.deal([replace(head, findings=())], id_column, size, stem)]
        else:
            task = partial(_deal_stretch, like, id_column, part_rows, size, stem)
            done = workplace.run(task, table.stretches, "Sorting the rows by policy")
        findings.extend(finding for _, found in done for finding in found)
        return DealtTable(like, [file for files, _ in done for file in files])

    needed = _with_needed_columns(large.head, claims_head, columns, rules)
    of_policies = deal(replace(large, head=needed), columns.get("id"))
    of_claims = deal(listed, columns.get("claims_id", columns["id"])) if listed else None
    return DealtBook(of_policies, of_claims, source, rules, findings, large.rows, size)


def _deal_stretch(
    like: Table, id_column: str | None, part_rows: int, size: int, stem: Path, stretch: Stretch
) -> tuple[list[Path], list[Finding]]:
    stem = stem.with_name(f"{stem.name}-{stretch.first_row}")
    return buckets.deal(stretch.tables(like, part_rows), id_column, size, stem)


def _with_needed_columns(
    head: Table, claims: Table | None, columns: dict[str, str], rules: Rules
) -> Table:
    if rules.factors is None:
        return head
    by_period = stacked(head, rules)
    # The first column is where a row of totals is labelled.
    needed = {head.columns[0], *map(by_period.require, rules.factors)}
    for role, text in of_policy_table(columns, claims).items():
        needed |= set(columns_of(by_period, role, text))
    needed |= set(currency_columns(by_period) if "amount" in columns else ())
    families = rules.stacking.families if rules.stacking else {}
    needed |= {member for name in needed for member in families.get(name, ())}
    return replace(head, cells=head.cells.select([name for name in head.columns if name in needed]))
