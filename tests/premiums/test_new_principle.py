"""A principle's spec and help follow from its class."""

from dataclasses import dataclass

import pytest

import bayesrate as br
from bayesrate.premiums.principles import NAMED, NamedPrinciple


@dataclass(frozen=True)
class CostOfCapital(NamedPrinciple):
    rate: float
    level: float
    name = "cost-of-capital"

    def __call__(self, loss):
        return loss.mean() + self.rate * (loss.quantile(self.level) - loss.mean())


def test_a_principle_with_two_numbers_is_read_and_spelled(monkeypatch):
    monkeypatch.setitem(NAMED, CostOfCapital.name, CostOfCapital)
    spec = "cost-of-capital:0.1,0.95"
    assert br.parse_principle(spec).spec == spec
    assert br.Discrete([0, 100], [0.9, 0.1]).premium(spec) == pytest.approx(10 + 0.1 * 90)
    with pytest.raises(br.InputError, match="needs 2 numbers: cost-of-capital:RATE,LEVEL"):
        br.parse_principle("cost-of-capital:0.1")
