"""The one declaration from which every simulator and likelihood is derived."""

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from .._errors import InputError, choices
from ..data import Series
from ._parameters import SHAPE, STANDARD, Parameter, Values
from ._recording import names_read
from ._reporting import NegativeBinomial, Reporting
from ._transmission import Constant, Seasonal, Sinusoid, Transmission

Rate = Callable[[Array, Mapping[str, Array], Values], Any]

_OBSERVABLES = {"incidence": "infection", "mortality": "removal", "prevalence": "I"}


class Flow(eqx.Module):
    """Movement from one compartment to another. `None` is the world outside.

    Args:
        source: The compartment left.
        target: The compartment entered.
        rate: `rate(t, state, params)`, per head of the source, in elementwise JAX operations.
            A flow from outside has a total rate. In `params`, `beta`, `population`, `births` (a
            rate) and covariates have their values at `t`.
        name: Lets the flow be observed. Flows that share a name are counted together.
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


class Model(eqx.Module):
    """Compartments, the flows between them, and how they are reported.

    The compartments are those that the flows name, and the parameters are those that the
    functions read.

    Args:
        flows: See `Flow`.
        initial: `initial(params)` gives the compartments' sizes at the start; others are empty.
        transmission: The shape of β(t). If it is not given, `fit` chooses from the data, and
            other functions go by whether `amplitude` or `shape` is among the parameters.
        observe: A flow's name, or a compartment. "incidence" stands for the flow "infection",
            "mortality" for the flow "removal", and "prevalence" for the compartment "I".
        errors: The reporting law; negative binomial unless given.
        parameters: Domains of new parameters. Those not listed are positive numbers.
        derived: Positive functions of the parameters, such as R0, for `fit` to report with
            intervals. They see the mean of β(t) as `beta`.
        totals: Sums of compartments, such as the stages of an illness. Rates, `observe` and
            results can use them like compartments.
    """

    flows: tuple[Flow, ...] = eqx.field(static=True)
    initial: Callable[[Values], Mapping[str, Any]] = eqx.field(static=True)
    transmission: Any
    observe: str = eqx.field(static=True)
    errors: Reporting
    derived: tuple[tuple[str, Callable[[Values], Any]], ...] = eqx.field(static=True)
    totals: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True)
    _declared: tuple[tuple[str, Parameter], ...] = eqx.field(static=True)
    _reads: tuple[str, ...] = eqx.field(static=True)
    _only_reported: frozenset[str] = eqx.field(static=True)

    def __init__(
        self,
        flows: Sequence[Flow],
        initial: Callable[[Values], Mapping[str, Any]],
        *,
        transmission: Transmission | None = None,
        observe: str = "incidence",
        errors: Reporting | None = None,
        parameters: Mapping[str, Parameter] | None = None,
        derived: Mapping[str, Callable[[Values], Any]] | None = None,
        totals: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        if not isinstance(transmission, Transmission | None):
            raise InputError("Give option `transmission` a shape such as jsir.Seasonal().")
        if not isinstance(errors, Reporting | None):
            raise InputError("Give option `errors` a law such as jsir.Poisson().")
        self.flows, self.initial, self.transmission = tuple(flows), initial, transmission
        self.errors = errors or NegativeBinomial()
        self.derived = tuple((derived or {}).items())
        self.totals = tuple((name, tuple(parts)) for name, parts in (totals or {}).items())
        self._declared = tuple((parameters or {}).items())

        compartments = _compartments(self.flows)
        stocks = [*compartments, *dict(self.totals)]
        for name in (part for _, parts in self.totals for part in parts):
            _require_compartment(name, compartments, "A total")
        visible = list(dict.fromkeys([f.name for f in self.flows if f.name] + stocks))
        self.observe = observe if observe in visible else _OBSERVABLES.get(observe, observe)
        if self.observe not in visible:
            usual = [name for name, meant in _OBSERVABLES.items() if meant in visible]
            raise InputError(
                f"The model has no flow or compartment '{self.observe}' for option `observe`; "
                + choices(observe, usual + visible)
            )

        known = STANDARD | dict(self._declared)

        def move(p: Values) -> None:
            one = jnp.ones(())
            for flow in self.flows:
                try:
                    flow.rate(one, dict.fromkeys(stocks, one), p)
                except KeyError as error:
                    _require_compartment(error.args[0], stocks, "A rate")
                    raise
            for name in self.initial(p):
                _require_compartment(name, compartments, "The initial state")

        def report(p: Values) -> None:
            self.errors.log_prob(jnp.ones(()), jnp.ones(()), p)
            for _, function in self.derived:
                function(p)

        reported = names_read(report, known)
        reads = list(dict.fromkeys([*names_read(move, known), *reported, *dict(self._declared)]))
        moving = names_read(move, known, optional=True)
        for name in reads:  # grows while defaults bring in the parameters that they need
            if callable(default := known.get(name, Parameter()).default):
                moving += names_read(default, known, optional=True)
                reads += [n for n in names_read(default, known) if n not in reads]
        self._reads, self._only_reported = tuple(reads), frozenset(reported) - set(moving)

    @property
    def compartments(self) -> tuple[str, ...]:
        return _compartments(self.flows)

    @property
    def declared(self) -> dict[str, Parameter]:
        return dict(self._declared)

    def only_reported(self) -> frozenset[str]:
        """The parameters of a bound model that cannot affect its compartments."""
        return self._only_reported - {"beta", *self.transmission.parameters()}

    def replace(self, **changes: Any) -> "Model":
        """A copy with some of the constructor's arguments changed."""
        arguments = {
            "flows": self.flows,
            "initial": self.initial,
            "transmission": self.transmission,
            "observe": self.observe,
            "errors": self.errors,
            "parameters": dict(self._declared),
            "derived": dict(self.derived),
            "totals": dict(self.totals),
        }
        return Model(**(arguments | changes))

    def with_parameters(self, parameters: Mapping[str, Parameter]) -> "Model":
        """A copy that also has these parameters, where it does not already."""
        added = {name: domain for name, domain in parameters.items() if name not in self._reads}
        wider = copy.copy(self)  # `replace` would trace every rate again
        object.__setattr__(wider, "_declared", (*self._declared, *added.items()))
        object.__setattr__(wider, "_reads", (*self._reads, *added))
        return wider

    def bind(self, series: Series, names: Collection[str] = ()) -> "Model":
        """A copy whose β(t) is fully specified for this series and these parameter names."""
        shape = self.transmission
        if shape is None:
            waves = "amplitude" in names or "phase" in names
            own = dict(self._declared).keys() | set(self._reads)
            shape = Constant()
            if waves and not own & {"amplitude", "phase"}:
                shape = Sinusoid()
            elif SHAPE in names and SHAPE not in own:
                shape = Seasonal()
        bound = copy.copy(self)  # `eqx.tree_at` would take a fifth of a Gaussian filter's time
        object.__setattr__(bound, "transmission", shape.bind(series))
        return bound

    def parameters(self, series: Series) -> dict[str, Parameter]:
        """Every parameter of a bound model. The series' columns are not among them."""
        found = {name: STANDARD.get(name, Parameter()) for name in self._reads}
        if "beta" in found:
            del found["beta"]
            found = self.transmission.parameters() | found | {"noise": STANDARD["noise"]}
        found |= {name: domain for name, domain in self._declared if name in found}
        order = [name for name in found if name not in STANDARD]
        order = ["beta", *order, *list(STANDARD)[1:]]
        return {n: found[n] for n in order if n in found and n not in series.columns}


def _compartments(flows: Sequence[Flow]) -> tuple[str, ...]:
    ends = (end for flow in flows for end in (flow.source, flow.target))
    return tuple(dict.fromkeys(end for end in ends if end is not None))


def _require_compartment(name: str, known: Sequence[str], who: str) -> None:
    if name not in known:
        raise InputError(f"{who} names '{name}', which is no compartment; {choices(name, known)}")
