"""Which column plays which role. The choice depends on names alone, never on values."""

from bayesrate.errors import InputError
from bayesrate.experience.intake.rules import Rules, option
from bayesrate.tables.cells import name_key
from bayesrate.tables.findings import Finding, listed
from bayesrate.tables.table import Table

NONE = "none"

# Usual names, as `name_key` spells them.
_USUAL = {
    "id": """id policy policyid idpol idpolicy polid policyno policynr policynum policynumber polno
        policycode polnum polnumb policyref policykey contract contractid idcontract contractno
        contractnumber riskid policyholderid idpolice numpolice idcontrat vertragsnummer 保单号""",
    "count": """claims claimnb nbclaim nbclaims claimsnb claimcount claimscount claimcounts claimcnt
        nclaim nclaims numclaim numclaims numberofclaims noofclaims noclaims clmcount clmcnt nbsin
        nbsinistres nombredesinistres sinistres schadenanzahl antskad accidents
        索赔次数 出险次数""",
    "large": """large largeclaims nlarge numlarge nblarge largenb largecount largeclaimcount
        largeclaimnb nlargeclaims numberoflargeclaims 大额索赔次数""",
    "exposure": """exposure exposures expo expos exposition earnedexposure exposureyears policyyears
        caryears vehicleyears riskyears yearsatrisk expweights jahreseinheiten 风险暴露 暴露数""",
    "period": """period year policyyear underwritingyear uwyear calendaryear accidentyear idyear
        periode annee exercice jahr 年度 年份""",
    "start": """start startdate datestart begin begindate inception inceptiondate effectivedate
        policystart policystartdate coverstart periodstart validfrom recordbeg datedebut dateeffet
        起保日期""",
    "end": """end enddate dateend expiry expirydate expiration expirationdate policyend
        policyenddate coverend periodend validto recordend datefin 终保日期""",
    "amount": """amount claimamount claimamt claimsize claimcost cost loss lossamount severity
        incurred incurredamount paid paidamount payment montant cout schadenhohe 赔款 赔款金额
        索赔金额 totalincurred incurredloss totalcost totalpaid ultimate""",
    "claims_period": """claimdate lossdate dateofloss accidentdate occurrencedate occurdate
        claimyear lossyear datesinistre 出险日期""",
}
# Names that count only where no usual one is found.
_SECOND_BEST = {
    "count": "count n",
    "period": "quarter month date",
    "amount": "size value claim",
    "claims_period": "date",
}
_POLICY_COUNTS = """weight weights policies npolicies numpolicies nbpolicies numberofpolicies
    noofpolicies policycount npol nbpol holders policyholders contracts count n freq frequency
    保单数"""
# These may also count policies, or the years of a no-claims bonus.
_DOUBTFUL_COUNTS = "count n noclaims"
_CLAIM_IDS = "claimid idclaim claimno claimnumber claimref claimcode"


def likely_names(rules: Rules) -> list[str]:
    usual = [name for names in _USUAL.values() for name in names.split()]
    return [*usual, *rules.named.values(), *rules.known.values()]


def choose_columns(
    policies: Table, claims: Table | None, rules: Rules
) -> tuple[dict[str, str], list[Finding]]:
    """The column for each role that has one, and what the user should know of the choice."""
    if claims is None:
        rules.check_without_claims()
    choice = _Choice(policies, rules)
    columns = choice.columns
    for role in ("id", "count", "weight"):
        choice.fill(role)
    has_amounts = claims is not None or rules.named.get("amount", NONE).lower() != NONE
    by_amount = has_amounts and rules.threshold is not None
    if by_amount and rules.named.get("large", NONE).lower() != NONE:
        raise InputError(
            "Give either --large, or amounts with --threshold: both count large claims."
        )
    if not by_amount:
        choice.fill("large")
    _choose_time(choice)
    if "count" not in columns and claims is None and "count" not in rules.named:
        if "count" in choice.declined:
            raise InputError(
                "The fit counted claims from a claims table. Give one with --claims, name a "
                f"column of {policies.name} with --count, or price new business with --count none."
            )
        raise InputError(
            f"{policies.name} has no column of claim counts. Its columns are "
            f"{listed(policies.columns)}. Name it with --count, or give the claims with --claims."
        )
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


def claim_id_column(claims: Table) -> str | None:
    numbered = [name for name in _called(claims.columns, "claim") if "#" in name]
    return next(iter(_called(claims.columns, _CLAIM_IDS) + numbered), None)


def claim_count_column(claims: Table) -> str | None:
    return next(iter(_called(claims.columns, _USUAL["count"])), None)


def _called(columns: list[str], names: str) -> list[str]:
    return [column for column in columns if name_key(column) in names.split()]


class _Choice:
    """The columns of one table, as they are given out to roles."""

    def __init__(self, table: Table, rules: Rules) -> None:
        self.table, self.rules = table, rules
        self.columns: dict[str, str] = {}
        self.declined: set[str] = set()

    def told(self, role: str) -> str | None:
        """The column that the caller or an earlier fit names."""
        name = self.rules.named.get(role) or self.rules.known.get(role)
        if name is not None and name.lower() == NONE:
            self.declined.add(role)
            return None
        if name is None or role in self.rules.named:
            return name and self.table.require(name)
        return self.table.find(name) if name in self.free([name]) else None

    def free(self, columns: list[str] | None = None) -> list[str]:
        """Those that no role has taken, and that the caller has not named for one."""
        taken = set(map(name_key, [*self.columns.values(), *self.rules.named.values()]))
        return [name for name in columns or self.table.columns if name_key(name) not in taken]

    def fill(self, role: str, *guesses: list[str]) -> None:
        name = self.told(role)
        if name is None and role not in self.declined:
            usual = [_called(self.free(), names.get(role, "")) for names in (_USUAL, _SECOND_BEST)]
            found = next(filter(None, guesses or usual), [])
            if len(found) > 1:
                raise InputError(
                    f"{self.table.name} has {len(found)} columns that could be the "
                    f"{role.removeprefix('claims_')}: {listed(found)}. "
                    f"Choose one with {option(role)}."
                )
            name = self.table.require(found[0]) if found else None
        if name is None:
            return
        other = next((other for other, taken in self.columns.items() if taken == name), None)
        if other and {role, other} != {"period", "start"}:
            raise InputError(f"{option(other)} and {option(role)} both name the column {name!r}.")
        self.columns[role] = name


def _choose_time(choice: _Choice) -> None:
    """An exposure column wins over dates, unless the dates are the ones named."""
    columns, named = choice.columns, choice.rules.named
    dates_told = choice.told("start") or choice.told("end")
    if "exposure" in named or choice.told("exposure") or not dates_told:
        choice.fill("exposure")
    if dates_told or not ("exposure" in columns or "exposure" in choice.declined):
        choice.fill("start")
        choice.fill("end")
        if ("start" in columns) != ("end" in columns):
            has, lacks = ("start", "end") if "start" in columns else ("end", "start")
            if has == "start" and dates_told:
                choice.fill("exposure")
            if not dates_told:
                del columns[has]
            elif has == "end" or "exposure" not in columns:
                raise InputError(
                    f"Exposure from dates needs {option(lacks)} as well as {option(has)}. "
                    f"The columns of {choice.table.name} are {listed(choice.table.columns)}."
                )
    if choice.told("period") or ("id" in columns and "start" not in columns):
        choice.fill("period")


def _choose_total(choice: _Choice) -> None:
    """A column of each row's total amount, which is looked for only where sizes are needed."""
    rules = choice.rules
    needs_sizes = rules.threshold is not None and "large" not in choice.columns
    if "amount" in rules.named or rules.with_amounts or (needs_sizes and not rules.known):
        # In a policy table, "value" and "size" are not those of a claim.
        choice.fill("amount", _called(choice.free(), _USUAL["amount"]))
    elif needs_sizes:
        choice.fill("amount", [])
    if "amount" in choice.columns and rules.threshold is not None:
        choice.columns.pop("large", None)


def _choose_for_claims(claims: Table, of_policies: _Choice) -> _Choice:
    policies, columns = of_policies.table, of_policies.columns
    if "id" not in columns:
        raise InputError(
            f"{policies.name} has no policy id to match claims by. Its columns are "
            f"{listed(policies.columns)}. Name it with --id."
        )
    choice = _Choice(claims, of_policies.rules)
    same = [name for name in claims.columns if name_key(name) == name_key(columns["id"])]
    usual = [name for name in _called(claims.columns, _USUAL["id"]) if name not in same]
    # In a claims table, a column called just "id" may well number the claims.
    choice.fill("claims_id", same + usual if name_key(columns["id"]) == "id" else same, usual)
    choice.fill("amount")
    for role, what in (("claims_id", "policy id"), ("amount", "claim amount")):
        if role not in choice.columns:
            raise InputError(
                f"{claims.name} has no column for the {what}. Its columns are "
                f"{listed(claims.columns)}. Name it with {option(role)}."
            )
    if "period" in columns or "start" in columns:
        key = name_key(columns.get("period", ""))
        same = [name for name in claims.columns if key and name_key(name) == key]
        others = (_USUAL["claims_period"], _USUAL["period"], _SECOND_BEST["claims_period"])
        choice.fill("claims_period", same, *(_called(choice.free(), names) for names in others))
    elif choice.told("claims_period") and "claims_period" in choice.rules.named:
        raise InputError(f"--claims-period needs periods in {policies.name}. Give --period.")
    if choice.columns["claims_id"] == columns["id"]:
        del choice.columns["claims_id"]
    return choice


def _remarks(choice: _Choice, by_amount: bool) -> list[Finding]:
    settled = {*choice.columns, *choice.declined}
    remarks = {}
    if not settled & {"exposure", "start"}:
        remarks["there is no exposure column, so each row counts as one period"] = (
            "If that is wrong, give --exposure, or --start and --end."
        )
    if "weight" not in settled and (found := _called(choice.free(), _POLICY_COUNTS)):
        remarks[f"{found[0]!r} may count policies, and is not used"] = (
            "Give it as --weight if a row stands for that many identical policies, or as "
            "--exposure if the row's claims are their total. --weight none says it is neither."
        )
    if not settled & {"id", "period"} and (found := _called(choice.free(), _USUAL["period"])):
        remarks[f"there is a {found[0]!r} column but no id, so each row is a policy"] = (
            "If rows are periods of the same policies, give --id."
        )
    for role, name in choice.columns.items():
        fitted = choice.rules.known.get(role, name)
        if role not in choice.rules.named and name_key(fitted) != name_key(name):
            remarks[f"the fit's column {fitted!r} is absent, so {name!r} takes its place"] = (
                f"{option(role)} names another."
            )
    is_guess = "count" not in {*choice.rules.named, *choice.rules.known}
    if is_guess and (found := _called([choice.columns.get("count", "")], _DOUBTFUL_COUNTS)):
        remarks[f"{found[0]!r} is taken as the number of claims"] = (
            "If it counts something else, give --count."
        )
    if by_amount and (found := _called(choice.free(), _USUAL["large"])):
        remarks[f"{found[0]!r} is not used"] = "Large claims are counted from their amounts."
    return [Finding(choice.table.name, what, advice) for what, advice in remarks.items()]


def _remarks_on_claims(choice: _Choice, of_policies: _Choice) -> list[Finding]:
    remarks, told = {}, {*choice.rules.named, *choice.rules.known}
    name = choice.columns.get("claims_id", "")
    if "claims_id" not in told and name_key(name) == "id" != name_key(of_policies.columns["id"]):
        remarks[f"{name!r} is taken as the policy id"] = "If it numbers claims, give --claims-id."
    is_dated = {"period", "start"} & {*of_policies.columns, *of_policies.declined}
    dates = _called(choice.free(), _USUAL["claims_period"])
    if dates and not is_dated and _called(of_policies.free(), _USUAL["start"]):
        remarks[f"{dates[0]!r} is not checked against the dates of cover"] = (
            "Beside an exposure column, dates are used only if named with --start and --end."
        )
    return [Finding(choice.table.name, what, advice) for what, advice in remarks.items()]
