"""The likelihood of the large claims where a policy's frequency and share are dependent."""

from typing import cast

import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad as held

from bayesrate.arrays import Ints
from bayesrate.mcmc.models.densities import Tensor
from bayesrate.mcmc.models.families import normal_score
from bayesrate.mcmc.models.integrated import (
    Quadrature,
    Rule,
    Sharing,
    as_column,
    count_nodes,
    log_choose,
    shared_counts,
    size_kernel,
)
from bayesrate.mcmc.models.joint.nodes import JointNodes
from bayesrate.priors.joint.prior import DependentPrior
from bayesrate.priors.law import Support
from bayesrate.priors.prior import Prior


def _closeness(first: Tensor, second: Tensor, correlation: Tensor) -> Tensor:
    """The normal kernel of the second score given the first, without its constant."""
    scale = (0.5 / (1 - correlation**2)) ** 0.5
    gap = (scale * correlation) * first - scale * second
    return pt.exp(-(gap * gap))


def _log_mean(values: Tensor, log_weights: Tensor) -> Tensor:
    """The log of each row's weighted mean."""
    mass = pt.exp(log_weights - held(log_weights.max(axis=1))[:, None])
    return pt.log((mass * values).sum(axis=1) / mass.sum(axis=1) + 1e-300)


def _share_nodes(prior: Prior, rule: Rule, first: Tensor) -> tuple[Tensor, Tensor]:
    """The share's nodes, and by (frequency node, share node) their relative masses.

    Under a copula, a batch of shares adds a first axis to both.
    """
    if isinstance(nodes := rule.fixed.get(Support.UNIT), JointNodes):
        return nodes.given(cast(DependentPrior, prior))
    second, mass = rule.shared(prior.large_share)
    scores = normal_score(prior.large_share.map(as_column), second)[..., None, :]
    kernel = _closeness(normal_score(prior.frequency, first)[:, None], scores, prior.correlation)
    return second, kernel * pt.exp(pt.minimum(mass[..., None, :] + scores**2 / 2, 300)) + 1e-200


def _chances(second: Tensor, given_frequency: Tensor, large: Tensor, sized: Tensor) -> Tensor:
    """By (frequency node, cell): the probability of the cell's large claims."""
    ways = log_choose(sized, large)[:, None]
    binomial = pt.exp(size_kernel(second, large, sized - large) + ways)
    # Each row is made to add up to 1. So the rule stays a probability model, with no false
    # peak, even where a correlation near 1 is too sharp for its nodes.
    return (given_frequency @ binomial.T) / (given_frequency @ pt.ones_like(second))[:, None]


def correlated_large_grid(
    prior: Prior, offsets: int, counts: Ints, log_exposure: Tensor, rule: Rule
) -> Tensor:
    """`correlated_large_logp` by (cell, offset, exposure), on one shared rule.

    The prior's share has a batch of so many `offsets`, and `counts` are by (count, cell).
    """
    large, sized, claims = map(pt.as_tensor, counts)
    first, by_cell = shared_counts(prior.frequency, rule, claims)
    second, given = _share_nodes(prior, rule, first)
    if isinstance(prior, DependentPrior):
        nodes = [(second + prior.offsets[1][k], given) for k in range(offsets)]
    else:
        nodes = [(second[k], given[k]) for k in range(offsets)]
    unclaimed = pt.exp(-pt.exp(log_exposure[:, None] + pt.minimum(first, 30)))
    joint = [unclaimed @ (by_cell * _chances(*pair, large, sized)) for pair in nodes]
    return pt.log(pt.stack(joint) / (unclaimed @ by_cell)).transpose(2, 0, 1)


def correlated_large_logp(
    prior: Prior,
    large: Tensor,
    sized: Tensor,
    claims: Tensor,
    log_exposure: Tensor,
    rules: Quadrature,
) -> Tensor:
    """log P(X | N, claims of known size) where the sides are dependent, so that N too says
    something of θ2."""
    frequency, share = prior.frequency, prior.large_share

    def shared(rule: Rule, sharing: Sharing, *columns: Tensor) -> Tensor:
        large, sized, claims, log_exposure = columns
        first, by_cell = shared_counts(frequency, rule, claims[sharing.cell_example])
        x, n = large[sharing.cell_example], sized[sharing.cell_example]
        chances = _chances(*_share_nodes(prior, rule, first), x, n)
        joint = sharing.integrate(log_exposure, first, by_cell * chances)
        return joint - sharing.integrate(log_exposure, first, by_cell)

    def own(
        rule: Rule, large: Tensor, sized: Tensor, claims: Tensor, log_exposure: Tensor
    ) -> Tensor:
        first, counts = count_nodes(frequency, rule, claims, log_exposure)
        if isinstance(prior, DependentPrior):
            second, given_frequency = _share_nodes(prior, rule, first)
            sizes = size_kernel(second + as_column(prior.offsets[1]), large, sized - large)
            top = held(sizes.max(axis=1))
            chances = pt.exp(sizes - top[:, None]) @ given_frequency.T
            return log_choose(sized, large) + _log_mean(chances, counts) + top
        second, mass = rule.own(share, large, sized - large)
        sizes = mass + size_kernel(second, large, sized - large)
        scores = normal_score(frequency, first), normal_score(share.map(as_column), second)
        # All that can be is done per axis, because the grid of both is by far the largest array.
        by_share = sizes + scores[1] ** 2 / 2
        top = held(by_share.max(axis=1))
        kernel = _closeness(scores[0][:, :, None], scores[1][:, None, :], prior.correlation)
        given_frequency = (kernel * pt.exp(by_share - top[:, None])[:, None, :]).sum(axis=2)
        joint = _log_mean(given_frequency, counts) + top
        return log_choose(sized, large) + joint - pt.log1p(-(prior.correlation**2)) / 2

    return rules.combine(shared, own, large, sized, claims, log_exposure)
