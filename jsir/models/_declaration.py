"""The parts of a model that a user writes as functions."""

from collections.abc import Callable, Mapping

import equinox as eqx

from .._errors import InputError
from .._types import Array, ArrayLike, Values

Rate = Callable[[ArrayLike, Values, Values], ArrayLike]
Initial = Callable[[Values], Mapping[str, ArrayLike]]
Derived = Callable[[Values], Array]


class Flow(eqx.Module):
    """Movement from one compartment to another. `None` is the world outside.

    Args:
        source: The compartment left.
        target: The compartment entered.
        rate: `rate(t, state, params)`, per head of the source, in elementwise JAX operations.
            A flow from outside has a total rate. In `params`, `beta`, `population`, `births` (a
            rate) and covariates have their values at `t`.
        name: Lets the flow be observed. Flows that share a name are counted together.

    Examples:
        >>> import jsir
        >>> jsir.Flow("I", "R", lambda t, x, p: p["gamma"], name="removal").target
        'R'
    """

    source: str | None = eqx.field(static=True)
    target: str | None = eqx.field(static=True)
    rate: Rate = eqx.field(static=True)
    name: str | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        if self.source == self.target:
            raise InputError(f"A flow needs two different ends, but both are {self.source}.")
        if not callable(self.rate):
            raise InputError("A flow's rate must be a function of (t, state, params).")
