"""The HTML report: one page that holds everything, and runs no script."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Unpack

import jinja2
import matplotlib.style

from bayesrate.errors import BayesrateWarning, InputError, caution
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.fit import Fit
from bayesrate.fitting.sizes import PerClaim, WeightsLike
from bayesrate.premiums.specs import Principles, named
from bayesrate.report import check_sections, model_sections, price_sections
from bayesrate.report.amount_sections import amounts
from bayesrate.report.blocks import Block, Text, cell
from bayesrate.report.findings import Findings
from bayesrate.tables.atomic import atomic_path, check_output_as
from bayesrate.version import __version__

USUAL_PRINCIPLES = ("net", "sd:0.1", "wang:0.25", "tvar:0.99")
# The salt makes a picture's ids, and so the whole page, the same every time.
_LOOK = {"svg.hashsalt": "bayesrate", "font.size": 10.5}


def write_report(
    fit: Fit,
    path: str | Path,
    principles: Principles = USUAL_PRINCIPLES,
    weights: WeightsLike = None,
    *,
    book: Portfolio | None = None,
    **per_claim: Unpack[PerClaim],
) -> Path:
    """Check a fit of any kind, and write its report as one self-contained HTML page.

    The page is written whatever the verdict. A part that cannot be made for this fit says why.

    Parameters
    ----------
    fit
        The result of `fit` or `load`.
    path
        The file to write, which ends in .html.
    principles
        The premiums to show: one principle, a list, or a dict by name.
    weights
        What a claim costs: (large, small), or one amount for each numbered class, smallest first.
        By default the fit's own weights.
    book
        The portfolio that was fitted, to compare claims by period and by each of its columns.
    **per_claim
        Severities, and a deductible or limit on each claim: see `Risk`.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import tempfile, bayesrate as br
    >>> prior = br.Prior(br.Gamma(2, rate=20), br.Beta(2, 10))
    >>> fit = br.fit(br.Experience(exposure=10, claims=3, large=1), prior, method="exact")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_report(fit, f"{folder}/report.html", "net").name
    'report.html'
    """
    check_output_as(".html", path)
    findings, costs = Findings.of(fit, book), fit.sizes.severities(weights, **per_claim)
    return write_page(fit, findings, path, principles, costs)


def write_page(
    fit: Fit, findings: Findings, path: str | Path, principles: Principles, weights: WeightsLike
) -> Path:
    chosen, costs = named(principles), fit.sizes.severities(weights)
    learned = fit.sizes.learned
    contents = {
        "data": ("Data", model_sections.data(fit)),
        "model": ("Model and priors", model_sections.model(fit)),
        "diagnostics": ("Diagnostics", check_sections.diagnostics(fit, findings)),
        "cross-check": ("Cross-check", check_sections.cross_check(fit, findings)),
        "fit": ("Fit to the data", check_sections.fit_to_data(fit, findings)),
        **({"amounts": ("Claim amounts", amounts(fit, learned))} if learned else {}),
        "premiums": ("Premiums", price_sections.premiums(fit, chosen, costs)),
        "bonus-malus": ("Bonus-malus", price_sections.bonus_malus(fit, costs)),
        "repeat": ("Repeating the run", model_sections.repeat(fit)),
    }
    with matplotlib.style.context(["default", _LOOK]):
        sections = {
            key: (title, _gathered(fit, blocks)) for key, (title, blocks) in contents.items()
        }
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesrate.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"cell": cell, "kind": lambda block: type(block).__name__}
    page = templates.get_template("report.html").render(
        findings=findings,
        sections=sections,
        subject=model_sections.subject(fit),
        method=model_sections.METHODS[fit.method],
        version=__version__,
    )
    with atomic_path(path) as draft:
        # A file name that was not valid Unicode reaches here as lone surrogates.
        draft.write_text(page, encoding="utf-8", errors="backslashreplace")
    return Path(path)


def _gathered(fit: Fit, section: Iterator[Block]) -> list[Block]:
    """A section's blocks, then its warnings. What cannot be computed is named, with the reason."""
    blocks: list[Block] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayesrateWarning)
        try:
            blocks.extend(section)
        except InputError as error:
            if fit.own_model:
                blocks.append(Text(f"Not available for your own model. {error}"))
            else:
                caution(f"Part of the report is left out. {error}")
    said = dict.fromkeys(str(w.message) for w in caught if w.category is BayesrateWarning)
    # The verdict has told of any failed check.
    messages = [message for message in said if message not in fit.failures]
    caution(*messages)
    return blocks + [Text(f"Warning: {message}") for message in messages]
