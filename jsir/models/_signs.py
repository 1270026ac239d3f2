"""Which flows could have a negative rate. Only those are checked as a model runs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from .._types import PyTree
from ..data import IMPORTED, Series
from ..numerics import is_traced
from ..outline import STANDARD, ByGroup, Parameter
from ._declaration import Flow
from ._description import SHAPES
from ._drift import Drift, Matern
from ._drivers import ROW, SerialNoise, WhiteNoise
from ._model import Model
from .standard._sir import is_standard

_COUNTS = "population", "births", "removals", IMPORTED  # among a series' columns
_ANY_NUMBER = Parameter(-np.inf)

# For each of JAX's primitives, whether its result is at least zero, given which operands are.
_RULES: dict[str, Callable[[Sequence[bool]], bool]] = {
    **dict.fromkeys(("exp", "abs", "sqrt", "square", "logistic"), lambda _: True),
    **dict.fromkeys(("add", "mul", "div", "min", "reduce_sum", "dot_general"), all),
    **dict.fromkeys(("pow", "integer_pow", "log1p", "expm1", "tanh"), lambda x: x[0]),
    **dict.fromkeys(("slice", "dynamic_slice", "squeeze", "reshape"), lambda x: x[0]),
    **dict.fromkeys(("broadcast_in_dim", "convert_element_type"), lambda x: x[0]),
    "max": any,
    "select_n": lambda x: all(x[1:]),
}


def _at_least_zero(value: Any) -> bool:
    return not is_traced(value) and bool(np.all(np.asarray(value) >= 0))


def _results(program: Any, operands: Sequence[bool]) -> list[bool]:
    """Whether each result of a closed jaxpr is sure to be at least zero."""
    jaxpr = program.jaxpr
    known = dict(zip(jaxpr.constvars, map(_at_least_zero, program.consts), strict=True))
    known |= zip(jaxpr.invars, operands, strict=True)

    def read(x: Any) -> bool:
        if isinstance(x, Literal):
            return _at_least_zero(x.val)
        return known.get(x, False) or x.aval.dtype == bool

    for equation in jaxpr.eqns:
        name, given = equation.primitive.name, list(map(read, equation.invars))
        if name == "jit":
            known |= zip(equation.outvars, _results(equation.params["jaxpr"], given), strict=True)
        elif name in _RULES:
            known[equation.outvars[0]] = _RULES[name](given)
    return list(map(read, jaxpr.outvars))


def _is_signed(function: Callable, *domains: PyTree) -> bool:
    """Whether it could be negative for arguments in these domains. Nothing is computed."""
    arguments = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, float), domains)
    program = jax.make_jaxpr(lambda *x: function(*x))(*arguments)
    return not all(_results(program, [x.lower >= 0 for x in jax.tree.leaves(domains)]))


def _beta_is_signed(model: Model, domains: Mapping[str, Parameter]) -> bool:
    if any(type(d) not in (WhiteNoise, SerialNoise, Matern) for d in model.active_drivers()):
        return True
    shape = model.shape.base if type(model.shape) is Drift else model.shape
    if type(shape) not in SHAPES.values():
        return _is_signed(shape.value, _ANY_NUMBER, domains)
    pairs = ((domains[name], usual) for name, usual in shape.parameters().items())
    return any(x.lower < usual.lower or x.upper > usual.upper for x, usual in pairs)


def signed_flows(model: Model, series: Series) -> list[Flow]:
    """The flows of a bound model whose form does not keep their rate from falling below zero."""
    domains = {name: Parameter() if name in _COUNTS else _ANY_NUMBER for name in series.columns}
    domains |= model.parameters(series) | {ROW: Parameter()}
    domains = {
        n: Parameter(x.lower, x.upper) if isinstance(x, ByGroup) else x for n, x in domains.items()
    }
    domains |= dict.fromkeys(dict(model.noises), Parameter())  # a normal one may turn a flow round
    if model.uses_beta:
        domains["beta"] = _ANY_NUMBER if _beta_is_signed(model, domains) else Parameter()
    if is_standard(model) and all(domains[name].lower >= 0 for name in domains.keys() & STANDARD):
        return []
    people = dict.fromkeys([*model.compartments, *dict(model.totals)], Parameter())
    return [flow for flow in model.flows if _is_signed(flow.rate, _ANY_NUMBER, people, domains)]
