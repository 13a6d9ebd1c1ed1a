"""The options of the commands that fit a portfolio: its model, and the method."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesrate.cli import options as o
from bayesrate.cli.families import named_family, named_hyperpriors, share_family
from bayesrate.cli.option_groups import with_group
from bayesrate.priors.families import families, law_names
from bayesrate.priors.law import Support

if TYPE_CHECKING:
    from bayesrate.priors.population import Population

_SETTINGS = ("method", "seed", "draws", "tune", "chains", "sampler", "target_accept")


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """What the command line says about a model and how to fit it. Each field is one option."""

    thresholds: o.Thresholds = None
    method: Annotated[str, o.option("--method NAME", "mcmc, exact, importance, ml or moments.")] = (
        "mcmc"
    )
    frequency: Annotated[
        str,
        o.option(
            "--frequency FAMILY",
            f"{', '.join(families(Support.POSITIVE))}, nonparametric, or MODULE:NAME for "
            "your own Family; gamma+gamma or zero+gamma mix.",
        ),
    ] = "gamma"
    share: Annotated[
        str,
        o.option(
            "--share FAMILY",
            f"{law_names(Support.UNIT)}, or MODULE:NAME; none to fit counts alone.",
        ),
    ] = "beta"
    correlated: Annotated[
        bool, typer.Option("--correlated", help="Learn how frequency and large share go together.")
    ] = False
    formula: Annotated[
        o.Text, o.option("--formula F", "Factors of frequency: 'Gas + bs(Age, df=5) + (1|Region)'.")
    ] = None
    share_formula: Annotated[o.Text, o.option("--share-formula F", "Factors of the share.")] = None
    exposure_power: Annotated[
        bool, typer.Option("--exposure-power", help="Learn p: exposure m expects θ·m^p claims.")
    ] = False
    calendar: Annotated[
        bool, typer.Option("--calendar", help="Give each period a shared level: a random walk.")
    ] = False
    drop_last_period: Annotated[
        bool,
        typer.Option("--drop-last-period", help="With --calendar: it is not fully reported."),
    ] = False
    trend: Annotated[
        float | None, o.option("--trend G", "With --calendar: growth per period, such as -0.02.")
    ] = None
    next_level: Annotated[
        float | None,
        o.option("--next-level L", "With --calendar: next period's level over the last fitted."),
    ] = None
    hyperprior: Annotated[
        list[str] | None,
        o.option("--hyperprior NAME=P", "Replace one, as in frequency_shape=gamma:2,1. Repeats."),
    ] = None
    seed: o.Seed = None
    draws: o.Draws = None
    tune: o.Tune = None
    chains: o.Chains = None
    sampler: o.Sampler = None
    target_accept: o.TargetAccept = None

    def population(self, thresholds: tuple[float, ...] | None) -> "Population":
        """The model, with the thresholds that `TableOptions.split_at` has checked."""
        from bayesrate.priors.population import Population

        return Population(
            named_family("--frequency", self.frequency),
            share_family(self.share),
            self.correlated,
            self.formula,
            self.share_formula,
            named_hyperpriors(self.hyperprior or []),
            thresholds,
            exposure_power=self.exposure_power,
            calendar=self.calendar,
            drop_last_period=self.drop_last_period,
            trend=self.trend,
            next_level=self.next_level,
        )

    def factors(self) -> list[str]:
        """The columns that the formulas need."""
        from bayesrate.experience.formulas.terms import formula_columns

        return formula_columns(self.formula, self.share_formula)

    def settings(self) -> dict[str, Any]:
        """The method and the sampler's options that were given, as keywords of `fit`."""
        return o.given(**{name: getattr(self, name) for name in _SETTINGS})


def with_model_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command every model option, gathered into its parameter `model: ModelOptions`."""
    return with_group(command, "model", ModelOptions, fields(ModelOptions))
