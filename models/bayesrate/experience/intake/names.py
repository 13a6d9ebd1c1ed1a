"""The names that columns usually have, and the columns that an option's text stands for."""

import re
import unicodedata
from collections.abc import Iterable

from bayesrate.tables.cells import name_key
from bayesrate.tables.columns.combinations import Term, found_terms, required_terms
from bayesrate.tables.table import Table

NONE = "none"

# Usual names, as `name_key` spells them.
USUAL = {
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
    "claim_number": """claimid idclaim claimno claimnr claimnum claimnumber claimref claimreference
        claimcode claimkey lossid lossno lossnumber incidentid accidentid
        idsinistre numsinistre schadennummer 赔案号""",
}
TOTAL_AMOUNTS = """amounts losses totalamount amounttotal claimsamount claimamounts claimscost
    claimcosts totalclaimamount totalclaimsamount totalclaimcost claimspaid incurredclaims
    aggclaim claimcst0 skadkost"""
# Names that count only where no usual one is found.
SECOND_BEST = {
    "count": "count n",
    "exposure": """days exposuredays expodays daysexposure daysofexposure daysexposed exposureindays
        daysonrisk daysatrisk daysinsured insureddays daysinforce dayscovered coverdays policydays
        earneddays earnedexposuredays riskdays durationdays numberofdays ndays nbjours jours
        months exposuremonths expomonths monthsexposure monthsofexposure monthsexposed
        exposureinmonths monthsonrisk monthsatrisk monthsinsured insuredmonths monthsinforce
        monthscovered covermonths policymonths earnedmonths earnedexposuremonths riskmonths
        durationmonths numberofmonths nmonths nbmois carmonths vehiclemonths membermonths""",
    "period": "quarter month date",
    "amount": f"{TOTAL_AMOUNTS} size value claim",
    "claims_period": "date",
}
POLICY_COUNTS = """weight weights policies npolicies numpolicies nbpolicies numberofpolicies
    noofpolicies policycount npol nbpol holders policyholders contracts count n freq frequency
    保单数"""
# These may also count policies, or the years of a no-claims bonus.
DOUBTFUL_COUNTS = "count n noclaims"
# What may join several columns in a role: commas make a key, and signs a sum.
_MARKS = {"id": ",", "claims_id": ","} | dict.fromkeys(
    ("count", "large", "exposure", "amount"), "+-"
)


def called(columns: Iterable[str], names: str) -> list[str]:
    keys = set(names.split())
    return [column for column in columns if name_key(column) in keys]


def words(name: str) -> list[str]:
    """A name's words, in lower case and without accents.

    >>> words("ClaimNbTPL_2021")
    ['claim', 'nb', 'tpl', '2021']
    """
    name = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def has_word(name: str, wanted: str) -> bool:
    return not set(wanted.split()).isdisjoint([*words(name), name_key(name)])


def terms_of(table: Table, role: str, text: str) -> list[Term]:
    """The columns that `text` names for a role, or an error that lists the table's."""
    if role in _MARKS:
        return required_terms(table, text, _MARKS[role])
    return [("+", table.require(text))]


def columns_of(table: Table, role: str, text: str) -> list[str]:
    """The same columns without their signs, and none if any is absent."""
    if not text:
        return []
    if role in _MARKS:
        return [name for _, name in found_terms(table, text, _MARKS[role])]
    return [name] if (name := table.find(text)) else []
