"""What a function in a formula learns from the fitted data, and keeps for pricing."""

from typing import Any, NamedTuple

from bayesrate.arrays import Floats

State = dict[str, Any]


class Memory(NamedTuple):
    """The `state` of one call, such as a spline's knots, and the `policies` behind each row.

    A "remark" in the state is passed on to the user as a warning of the fit.
    """

    state: State
    policies: Floats
