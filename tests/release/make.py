"""How this folder was written, from commit 89fc1fc. Its files must never be written again.

With that commit unpacked in RELEASE:

    PYTHONPATH=RELEASE/models python -m tests.release.make data fits prices surface commands
"""

import inspect
import json
import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesrate as br
from tests.release import cases, commands, surface

RELEASE = Path(br.__file__).parents[2]


def write(name, content):
    text = json.dumps(content, indent=1, ensure_ascii=False)
    text = re.sub(r"\[\n\s+(.*?)\n\s*\]", lambda m: f"[{' '.join(m[1].split())}]", text, flags=re.S)
    (cases.HERE / "expected").mkdir(exist_ok=True)
    (cases.HERE / "expected" / f"{name}.json").write_text(text + "\n", encoding="utf-8")


def write_data(count=300):
    rng = np.random.default_rng(1)
    policy, year = np.repeat(np.arange(count), 2), np.tile([0, 1], count)
    diesel = (rng.random(count) < 0.5)[policy] ^ ((year == 1) & (policy % 5 == 0))
    region, age = rng.integers(4, size=count)[policy], rng.integers(2, 8, count)[policy] * 10 + year
    exposure = np.where(policy % 4 == 0, 0.5, 1.0)
    tariff = np.exp(0.3 * diesel + 0.15 * region - 0.01 * age)
    claims = rng.poisson(exposure * tariff * rng.gamma(1.5, 0.5, count)[policy])
    ids = np.char.add("P", policy.astype(str))
    policies = {"id": ids, "year": 2020 + year, "exposure": exposure, "claims": claims}
    policies |= {"Fuel": np.where(diesel, "Diesel", "Petrol"), "Age": age}
    policies["Region"] = np.array(["North", "South", "East", "West"])[region]
    pd.DataFrame(policies).to_csv(cases.POLICIES, index=False)
    row = np.repeat(np.arange(2 * count), claims)
    amounts = rng.lognormal(rng.normal(7.5, 0.8, count)[policy[row]], 1).round()
    rows = {"id": ids[row], "year": 2020 + year[row], "amount": amounts}
    pd.DataFrame(rows).to_csv(cases.CLAIMS, index=False)


def write_fits():
    for name, fit in (cases.DETERMINISTIC | cases.SAMPLED).items():
        if name in cases.SAVED:
            fit().save(cases.HERE / "fits" / f"{name}.nc")


def write_prices():
    names = cases.SAVED + cases.FROM_BOTH_STACKS
    write("saved", {name: cases.figures(name, cases.load(name)) for name in names})
    write("fresh", {name: cases.figures(name, fit()) for name, fit in cases.DETERMINISTIC.items()})


def code_in_the_manual():
    pages = [RELEASE / "README.md", *RELEASE.glob("docs/*.md")]
    # These name the package's insides and a file's groups, not what a user calls.
    pages = [page for page in pages if page.stem not in ("architecture", "saved-fits")]
    text = "\n".join(page.read_text() for page in pages)
    code = re.findall(r"```.*?```|`[^`\n]+`", text, re.S)
    for notebook in RELEASE.glob("notebooks/*.ipynb"):
        for cell in json.loads(notebook.read_text())["cells"]:
            source = "".join(cell["source"])
            code += [source] if cell["cell_type"] == "code" else re.findall(r"`[^`]+`", source)
    return "\n".join(code)


def is_documented(owner, name, manual):
    """Whether the manual's code, the class's docstring or its exported constructor has the name."""
    if inspect.ismodule(owner) or re.search(rf"[.`]{name}\b", manual):
        return True
    kind = owner if inspect.isclass(owner) else type(owner)
    if re.search(rf"\b{kind.__name__}\(", manual) and name in inspect.signature(kind).parameters:
        return True
    return bool(re.search(rf"`{name}\b|^(\w+, )*{name}\b(, \w+)*( :|$)", kind.__doc__ or "", re.M))


def write_surface():
    manual, lists = code_in_the_manual(), {"documented": {}, "undocumented": {}}
    for label, get in surface.OBJECTS.items():
        owner = get()
        inherited = {*dir(float), *dir(tuple)} if isinstance(owner, float | tuple) else ()
        names = getattr(owner, "__all__", None) or [
            name for name in dir(owner) if name[0] != "_" and name not in inherited
        ]
        for name in names:
            group = "documented" if is_documented(owner, name, manual) else "undocumented"
            lists[group].setdefault(label, {})[name] = surface.member(owner, name)
    for name, content in lists.items():
        write(name, content)
    write("results", {name: surface.labels(get()) for name, get in surface.RESULTS.items()})
    write("models", {name: model_names(build()) for name, build in surface.MODELS.items()})


def model_names(model):
    """Data containers and potentials are plumbing, unlike the variables that a trace holds."""
    variables = {v.name for v in [*model.basic_RVs, *model.deterministics]}
    return {"variables": sorted(variables), "plumbing": sorted(set(model.named_vars) - variables)}


def write_commands():
    write("flags", {command: commands.flags(command) for command in ["", *commands.COMMANDS]})
    with tempfile.TemporaryDirectory() as folder:
        write("outputs", {name: commands.outputs(name, Path(folder)) for name in commands.RUNS})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for step in sys.argv[1:]:
        globals()[f"write_{step}"]()
