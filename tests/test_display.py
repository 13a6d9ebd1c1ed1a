import math
import re

import pandas as pd
import pytest

import bayesrate as br
from bayesrate.display import latex_table

WORKED = {
    "Bühlmann": lambda: br.buhlmann([[3, 5, 7], [6, 12, 9]]),
    "Jewell": lambda: br.credibility(
        {"g": list("AABB"), "1": [1, 5, 20, 28], "2": [2, 6, 22, 27]}, ratio="1,2", group="g"
    ),
    "Hachemeister": lambda: br.credibility(
        {"1": [9, 20], "2": [7, 26], "3": [2, 30]}, ratio="*", at=4
    ),
    "limited": lambda: br.limited_fluctuation(500, severity=2, observed=130, manual=100),
    "classes": lambda: br.credibility_premium(
        [0, 2], "poisson", br.Discrete([1, 3], [0.8, 0.2]), horizon=2
    ),
    "conjugate": lambda: br.credibility_premium([-3, 2], "normal", br.Normal(-1, 2), sd=3),
    "risk": lambda: br.fit(
        br.Experience(9, 3, 1), br.Prior(br.Gamma(2, 7), br.Beta(1, 4)), method="exact"
    ),
    "poisson": lambda: br.credibility_premium([3, 2], "poisson", br.Gamma(3, 7)),
    "binomial": lambda: br.credibility_premium([3, 2], "binomial", br.Beta(3, 7), size=5),
    "failures": lambda: br.credibility_premium([3], "negative binomial", br.Beta(5, 7), size=2),
    "gamma": lambda: br.credibility_premium([3, 2], "gamma", br.Gamma(5, 7), shape=2.5),
    "scale": lambda: br.scale(br.Gamma(1, 9), 4),
}


def value_of(latex):
    """Read an expression of numbers as a student with a calculator would."""
    text = re.sub(r"\\left|\\right|\\,", "", latex).replace("^", "**")
    text = re.sub(r"\\times|\\cdot", "*", text).replace(r"\frac", "").replace("}{", "}/{")
    text = text.replace("{", "(").replace("}", ")").replace("\\", "")
    return eval(re.sub(r"(?<=[\d)]) \(", "*(", text), {"sqrt": math.sqrt})


@pytest.mark.parametrize("name", WORKED)
def test_the_numbers_put_in_give_the_answer_shown(name):
    result = WORKED[name]()
    worked = [parts for _, maths in result._steps() if len(parts := maths.split(" = ")) > 2]
    sums = [parts[-2:] for parts in worked if not re.search(r"[_XZE]|theta|text", parts[-2])]
    assert sums
    for numbers, answer in sums:
        assert value_of(numbers) == pytest.approx(value_of(answer), rel=5e-5)
    for shown in result._repr_html_(), result._repr_markdown_(), result.to_latex(steps=True):
        assert sums[0][0] in shown


def test_a_table_in_latex_escapes_its_text():
    frame = pd.DataFrame({"R&D_%": [1234.5, math.nan], "n": [1, 2]}, ["[a]", "$"])
    assert latex_table(frame).splitlines()[:6] == [
        r"\begin{tabular}{lrr}",
        r"\toprule",
        r" & R\&D\_\% & n \\",
        r"\midrule",
        r"{[}a] & $1\,234.5$ & $1$ \\",
        r"\$ & -- & $2$ \\",
    ]


def test_latex_has_the_rows_that_a_notebook_leaves_out():
    result = br.buhlmann([[k, k + 1] for k in range(40)])
    assert "\n40 & " in result.to_latex() and "<th>40</th>" not in result._repr_html_()
