"""What `estimate` and `revise` share: the sampler's options, and its verdicts."""

from typing import Annotated, Any

import typer

from bayesrate.cli.output import warn

Text = str | None


def option(usage: str, text: str) -> Any:
    name, metavar = usage.split()
    return typer.Option(name, metavar=metavar, help=text)


Seed = Annotated[int | None, option("--seed N", "The same seed gives the same draws.")]
Draws = Annotated[int, option("--draws N", "MCMC draws in each of four chains.")]
TargetAccept = Annotated[float, option("--target-accept P", "Raise it against divergences.")]


def verdicts(run: Any, cross_check: Any) -> dict[str, Any]:
    from bayesrate.mcmc.diagnostics import diagnose

    return {"diagnostics": diagnose(run), "cross_check": cross_check}


def conclude(checks: dict[str, Any], as_json: bool) -> None:
    """Print the verdicts of a run, if there was one, and exit with 1 if either is bad."""
    if not checks:
        return
    lines = [str(checks["diagnostics"]), repr(checks["cross_check"]).partition("\n")[0]]
    is_fine = checks["diagnostics"].ok and checks["cross_check"].passed
    if not as_json:
        print(*lines, sep="\n")
    elif not is_fine:
        warn(lines)
    if not is_fine:
        raise typer.Exit(1)
