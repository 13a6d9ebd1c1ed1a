"""Which column plays which role. Names decide, and values only shape the advice."""

from collections.abc import Sequence
from dataclasses import replace

from bayesrate.errors import InputError
from bayesrate.experience.intake.layouts import covers, currencies, keys, payments
from bayesrate.experience.intake.layouts.earned_cover import (
    cancellation_columns,
    holds_dates,
    unused_dates,
)
from bayesrate.experience.intake.names import (
    DOUBTFUL_COUNTS,
    NONE,
    POLICY_COUNTS,
    SECOND_BEST,
    TOTAL_AMOUNTS,
    USUAL,
    called,
    columns_of,
    has_word,
    terms_of,
)
from bayesrate.experience.intake.rules import CLAIM_ROLES, POLICY_ROLES, Rules, option
from bayesrate.tables.cells import name_key
from bayesrate.tables.columns.combinations import written
from bayesrate.tables.findings import Finding, listed
from bayesrate.tables.problems import Remedy, refusal
from bayesrate.tables.table import Table


def likely_names(rules: Rules) -> list[str]:
    usual = [name for names in USUAL.values() for name in names.split()]
    told = [*rules.named.values(), *rules.known.values()]
    return [*usual, *told, *(part for text in told for part in text.replace("+", ",").split(","))]


def choose_columns(
    policies: Table, claims: Table | None, rules: Rules
) -> tuple[dict[str, str], list[Finding]]:
    """The column for each role that has one, and what the user should know of the choice."""
    if claims is None:
        rules.check_without_claims()
    choice = _Choice(policies, rules, [*POLICY_ROLES, *["amount"] * (claims is None)])
    columns = choice.columns
    choice.fill("id")
    _choose_count(choice, claims is not None)
    choice.fill("weight")
    has_amounts = claims is not None or rules.named.get("amount", NONE).lower() != NONE
    by_amount = has_amounts and rules.threshold is not None
    if by_amount and rules.named.get("large", NONE).lower() != NONE:
        raise InputError(
            "Give either --large, or amounts with --threshold: both count large claims."
        )
    if not by_amount:
        choice.fill("large")
    _choose_time(choice)
    if rules.trust == "policies" and "count" not in columns:
        raise InputError(f"--trust policies needs claim counts in {policies.name}. Give --count.")
    if claims is None and "count" in columns:
        _choose_total(choice)
    findings = _remarks(choice, by_amount)
    declined = choice.declined
    if claims is not None:
        of_claims = _choose_for_claims(claims, choice)
        findings += _remarks_on_claims(of_claims, choice)
        columns, declined = columns | of_claims.columns, declined | of_claims.declined
    return columns | dict.fromkeys(sorted(declined), NONE), findings


def used(columns: dict[str, str]) -> dict[str, str]:
    """The roles that have a column. A declined role is recorded so that pricing declines it."""
    return {role: name for role, name in columns.items() if name != NONE}


class _Choice:
    """The columns of one table, as they are given out to roles."""

    def __init__(self, table: Table, rules: Rules, roles: Sequence[str]) -> None:
        self.table, self.rules = table, rules
        self.columns: dict[str, str] = {}
        self.declined: set[str] = set()
        self.findings: list[Finding] = []
        self._named = {
            name_key(name)
            for role in roles
            for name in columns_of(table, role, rules.named.get(role, ""))
        }
        self._roles: dict[str, str] = {}

    def told(self, role: str) -> str | None:
        """The column, key or sum that the caller or an earlier fit names."""
        text = self.rules.named.get(role) or self.rules.known.get(role)
        if text is not None and text.lower() == NONE:
            self.declined.add(role)
            return None
        if text is None:
            return None
        if role not in self.rules.named:
            names = columns_of(self.table, role, text)
            if not names or names != self.free(names):
                self._require_whole(role, text)
                return None
        return written(terms_of(self.table, role, text))

    def _require_whole(self, role: str, text: str) -> None:
        """Part of the fit's key would merge risks, and part of its sum would lose claims."""
        parts = text.split("," if role.endswith("id") else "+")
        found = [part for part in parts if columns_of(self.table, role, part)]
        if 0 < len(found) < len(parts):
            raise InputError(
                f"The fit was read with {Remedy(role, text)}, but {self.table.name} has only "
                f"{listed(found)}. Name its columns with {option(role)}."
            )

    def is_open(self, role: str) -> bool:
        """Whether nobody has named or declined a column for the role."""
        return self.told(role) is None and role not in self.declined

    def free(self, columns: list[str] | None = None) -> list[str]:
        """Those that no role has taken, and that the caller has not named for one."""
        taken = self._named | set(map(name_key, self._roles))
        return [name for name in columns or self.table.columns if name_key(name) not in taken]

    def usual(self, role: str, names: dict[str, str] = USUAL) -> list[str]:
        return called(self.free(), names.get(role, ""))

    def fill(self, role: str, *guesses: list[str]) -> None:
        text = self.told(role)
        if self.is_open(role):
            guesses = guesses or (self.usual(role), self.usual(role, SECOND_BEST))
            text = self._only(role, next(filter(None, guesses), []))
        if text is None:
            return
        names = columns_of(self.table, role, text)
        for name in names:
            other = self._roles.setdefault(name, role)
            if other != role and {role, other} != {"period", "start"}:
                raise InputError(
                    f"{option(other)} and {option(role)} both name the column {name!r}."
                )
        if "*" in (pattern := self.rules.named.get(role, "")):
            self.findings += covers.check_sum(self.table, pattern, names)
        self.columns[role] = text

    def _only(self, role: str, found: list[str]) -> str | None:
        if len(found) < 2:
            return self.table.require(found[0]) if found else None
        advice = f"Choose one with {option(role)}."
        if role == "id":
            advice += f" Give {Remedy(role, ','.join(found))} if it takes all to name a risk."
        what = role.removeprefix("claims_").replace("_", " ")
        text = (
            f"{self.table.name} has {len(found)} columns that could be the {what}: {listed(found)}."
        )
        raise refusal(text, advice, Remedy(role, found[0], is_choice=True))


def _choose_count(choice: _Choice, has_claims: bool) -> None:
    table, rules = choice.table, choice.rules
    is_guess = choice.is_open("count")
    by_cover = covers.cover_columns(choice.free(), "count")
    if is_guess and by_cover and not choice.usual("count") and not has_claims:
        raise covers.unchosen(table, "count", by_cover)
    choice.fill("count")
    if "count" in choice.columns:
        if is_guess:
            choice.findings += covers.uncounted(table, choice.columns["count"], choice.free())
    elif not has_claims and "count" not in rules.named:
        if "count" in choice.declined:
            raise InputError(
                "The fit counted claims from a claims table. Give one with --claims, name a "
                f"column of {table.name} with --count, or price new business with --count none."
            )
        raise InputError(
            f"{table.name} has no column of claim counts. Its columns are "
            f"{listed(table.columns)}. Name it with --count, where A+B adds up "
            "several, or give the claims with --claims."
        )


def _choose_time(choice: _Choice) -> None:
    """An exposure column wins over dates, unless the dates are the ones named."""
    columns, rules = choice.columns, choice.rules
    dates_told = choice.told("start") or choice.told("end")
    if "exposure" in rules.named or choice.told("exposure") or not dates_told:
        has_dates = choice.usual("start") and choice.usual("end")
        in_days = [] if has_dates else choice.usual("exposure", SECOND_BEST)
        choice.fill("exposure", choice.usual("exposure"), in_days)
    is_cut = rules.as_of is not None or choice.told("cancelled")
    has_exposure = "exposure" in columns or "exposure" in choice.declined
    if dates_told or is_cut or not has_exposure:
        choice.fill("start")
        choice.fill("end")
        if ("start" in columns) != ("end" in columns):
            has, lacks = ("start", "end") if "start" in columns else ("end", "start")
            if has == "start" and dates_told:
                choice.fill("exposure")
            is_enough = has == "start" and "exposure" in columns
            if not dates_told and not (is_cut and is_enough):
                del columns[has]
            elif not is_enough:
                raise InputError(
                    f"Exposure from dates needs {option(lacks)} as well as {option(has)}. "
                    f"The columns of {choice.table.name} are {listed(choice.table.columns)}."
                )
    if "start" in columns:
        found = cancellation_columns(choice.free())
        choice.fill("cancelled", [name for name in found if holds_dates(choice.table, name)])
    elif choice.told("cancelled") and "cancelled" in rules.named:
        raise InputError(
            f"--cancelled needs the dates of cover in {choice.table.name}. Give --start and --end."
        )
    if choice.told("period") or ("id" in columns and "start" not in columns):
        choice.fill("period")


def _choose_total(choice: _Choice) -> None:
    """A column of each row's total amount, which is looked for only where sizes are needed."""
    rules = choice.rules
    needs_sizes = rules.threshold is not None and "large" not in choice.columns
    had_totals = rules.remembered.get("amounts") == "totals"
    if (
        "amount" in rules.named
        or rules.with_amounts
        or (needs_sizes and (had_totals or not rules.known))
    ):
        # In a policy table, "value" and "size" are not those of a claim.
        _choose_amount(choice, called(choice.free(), TOTAL_AMOUNTS))
    elif needs_sizes and rules.remembered:
        choice.fill("amount", [])  # Only the column of the fit's claims table will do.
    if "amount" in choice.columns and rules.threshold is not None:
        choice.columns.pop("large", None)


def _choose_amount(choice: _Choice, second_best: list[str]) -> None:
    is_guess = choice.is_open("amount")
    if is_guess:
        payments.refuse_a_piece(choice.table, choice.free())
        by_cover = covers.cover_columns(choice.free(), "amount")
        if len(by_cover) == 1 and currencies.named_currencies(by_cover):
            second_best = by_cover
        elif set(by_cover) - set(second_best) and not choice.usual("amount"):
            currencies.require_one(by_cover)
            raise covers.unchosen(choice.table, "amount", by_cover)
    choice.fill("amount", choice.usual("amount"), second_best)
    if "amount" in choice.columns:
        amount = choice.columns["amount"]
        choice.findings += payments.unused_pieces(choice.table, amount, choice.free())


def _choose_for_claims(claims: Table, of_policies: _Choice) -> _Choice:
    policies, columns, rules = of_policies.table, of_policies.columns, of_policies.rules
    choice = _Choice(claims, rules, CLAIM_ROLES)
    _choose_claims_id(choice, of_policies)
    _choose_amount(choice, choice.usual("amount", SECOND_BEST))
    if "amount" not in choice.columns:
        raise InputError(
            f"{claims.name} has no column for the claim amount. Its columns are "
            f"{listed(claims.columns)}. Name it with --amount."
        )
    numbered = payments.numbering_columns(claims, choice.free())
    choice.fill("claim_number", choice.usual("claim_number")[:1], numbered[:1])
    dates = [choice.usual("claims_period"), choice.usual("claims_period", SECOND_BEST)]
    is_told = "claims_period" in rules.named and choice.told("claims_period")
    if "period" in columns or "start" in columns:
        key = name_key(columns.get("period", ""))
        same = [name for name in choice.free() if key and name_key(name) == key]
        choice.fill("claims_period", same, dates[0], choice.usual("period"), dates[1])
    elif is_told and rules.as_of is None:
        raise InputError(f"--claims-period needs periods in {policies.name}. Give --period.")
    if rules.as_of is not None:
        # Claims may be matched by year, while their dates say which came after the extract.
        found = [
            choice.told("claims_period"),
            *dates[0],
            *dates[1],
            choice.columns.get("claims_period"),
        ]
        by_day = sorted(filter(None, found), key=lambda name: has_word(name, "year"))
        choice.columns |= {"claim_date": by_day[0]} if by_day else {}
    if choice.columns["claims_id"] == columns["id"]:
        del choice.columns["claims_id"]
    return choice


def _choose_claims_id(choice: _Choice, of_policies: _Choice) -> None:
    policies, claims = of_policies.table, choice.table
    if "id" not in of_policies.columns:
        shared = [name for name in of_policies.free() if claims.find(name)]
        key = keys.likely_key(policies, [k for k in shared if not called([k], USUAL["amount"])])
        text = f"{policies.name} has no policy id to match claims by. Its columns are "
        advice = f"Give {Remedy('id', key)} if that names a risk." if key else "Name it with --id."
        raise refusal(
            f"{text}{listed(policies.columns)}.", advice, Remedy("id", key) if key else None
        )
    key = of_policies.columns["id"]
    parts = columns_of(policies, "id", key)
    if len(parts) > 1 and choice.is_open("claims_id") and columns_of(claims, "claims_id", key):
        choice.rules = replace(choice.rules, known={**choice.rules.known, "claims_id": key})
    same = [name for name in claims.columns if name_key(name) == name_key(key)]
    usual = [name for name in called(claims.columns, USUAL["id"]) if name not in same]
    # In a claims table, a column called just "id" may well number the claims.
    guesses = [same + usual if name_key(key) == "id" else same, usual]
    choice.fill("claims_id", *(guesses if len(parts) == 1 else [[]]))
    if len(columns_of(claims, "claims_id", choice.columns.get("claims_id", ""))) != len(parts):
        what = "no column for the policy id" if len(parts) == 1 else f"no key like {key!r}"
        raise InputError(
            f"{claims.name} has {what}. Its columns are {listed(claims.columns)}. Name it with "
            f"--claims-id{', in as many columns and in the same order' * (len(parts) > 1)}."
        )


def _remarks(choice: _Choice, by_amount: bool) -> list[Finding]:
    table, settled = choice.table, {*choice.columns, *choice.declined}
    remarks = {}
    if not settled & {"exposure", "start"}:
        remarks["there is no exposure column, so each row counts as one period"] = (
            "If that is wrong, give --exposure, or --start and --end."
        )
    if "weight" not in settled and (found := called(choice.free(), POLICY_COUNTS)):
        remarks[f"{found[0]!r} may count policies, and is not used"] = (
            "Give it as --weight if a row stands for that many identical policies, or as "
            "--exposure if the row's claims are their total. --weight none says it is neither."
        )
    if not settled & {"id", "period"} and (found := choice.usual("period")):
        key = keys.likely_key(table, keys.naming_columns(choice.free()))
        remarks[f"there is a {found[0]!r} column but no id, so each row is a policy"] = (
            f"Give {Remedy('id', key or True)} if rows are periods of the same policies."
        )
    remarks |= _replacements(choice)
    is_guess = "count" not in {*choice.rules.named, *choice.rules.known}
    if is_guess and (found := called([choice.columns.get("count", "")], DOUBTFUL_COUNTS)):
        remarks[f"{found[0]!r} is taken as the number of claims"] = (
            "If it counts something else, give --count."
        )
    if by_amount and (found := choice.usual("large")):
        remarks[f"{found[0]!r} is not used"] = "Large claims are counted from their amounts."
    dates = unused_dates(
        table, dict.fromkeys(choice.declined, NONE) | choice.columns, choice.free()
    )
    return [*choice.findings, *(Finding(table.name, *each) for each in remarks.items()), *dates]


def _replacements(choice: _Choice) -> dict[str, str]:
    """Where a column of the fit is absent, and another is guessed."""
    known, named = choice.rules.known, choice.rules.named
    return {
        f"the fit's column {known[role]!r} is absent, so {name!r} takes its place": (
            f"{option(role)} names another."
        )
        for role, name in choice.columns.items()
        if role in known.keys() - {*named, "claim_date", "claims_id"}
        and not columns_of(choice.table, role, known[role])
    }


def _remarks_on_claims(choice: _Choice, of_policies: _Choice) -> list[Finding]:
    remarks, told = _replacements(choice), {*choice.rules.named, *choice.rules.known}
    name = choice.columns.get("claims_id", "")
    if "claims_id" not in told and name_key(name) == "id" != name_key(of_policies.columns["id"]):
        remarks[f"{name!r} is taken as the policy id"] = "If it numbers claims, give --claims-id."
    is_dated = {"period", "start"} & {*of_policies.columns, *of_policies.declined}
    dates = choice.usual("claims_period")
    if dates and not is_dated and of_policies.usual("start"):
        remarks[f"{dates[0]!r} is not checked against the dates of cover"] = (
            "Beside an exposure column, dates are used only if named with --start and --end."
        )
    return choice.findings + [Finding(choice.table.name, *each) for each in remarks.items()]
