"""The subcommands of `bayesrate`."""

import warnings
from typing import Annotated, Any

import typer

from bayesrate.cli.commands.backtest import backtest
from bayesrate.cli.commands.bonus_malus import bonus_malus
from bayesrate.cli.commands.check import check
from bayesrate.cli.commands.classes import classes
from bayesrate.cli.commands.compare import compare
from bayesrate.cli.commands.credibility import credibility
from bayesrate.cli.commands.demo import demo
from bayesrate.cli.commands.estimate import estimate
from bayesrate.cli.commands.fit import fit
from bayesrate.cli.commands.inspect import inspect
from bayesrate.cli.commands.price import price
from bayesrate.cli.commands.report import report
from bayesrate.cli.commands.revise import revise
from bayesrate.cli.commands.risk import risk
from bayesrate.cli.commands.scale import scale
from bayesrate.cli.commands.total import total
from bayesrate.cli.output import invocation, warn
from bayesrate.cli.repeats import refuse_repeats
from bayesrate.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

app.command()(demo)
app.command()(risk)
app.command()(inspect)
app.command()(fit)
app.command()(price)
app.command()(total)
app.command()(check)
app.command()(bonus_malus)
app.command()(scale)
app.command()(compare)
app.command()(backtest)
app.command()(report)
app.command()(classes)
app.command()(credibility)
app.command()(estimate)
app.command()(revise)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bayesrate {__version__}")
        raise typer.Exit


@app.callback(epilog="Example: bayesrate demo")
def bayesrate(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Bayesian ratemaking: fit claims experience, check the fit, and price it.

    Exit status: 0 fine; 1 a diagnostic or cross-check failed; 2 bad input; 130 Ctrl-C.
    """


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    warn([str(message)])


def dispatch(arguments: list[str]) -> None:
    """Run the command that the arguments name, with its warnings on standard error."""
    invocation.arguments, invocation.warnings, invocation.repeats = arguments, [], ()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        refuse_repeats(app, arguments)
        app(arguments, prog_name="bayesrate")
