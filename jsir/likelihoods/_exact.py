"""The Poisson SIR of Ganyani et al. (2018), doi:10.1002/sim.7935."""

from collections.abc import Collection, Iterator
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp, softmax

from .._copies import updated
from .._errors import InputError, check_range
from .._types import Array, Rows, Scalar
from ..data import Series
from ..models import Complete, Model, Role, is_plain_sir
from ..numerics import Sampler, is_traced, poisson_logpmf
from ..results import Problem
from ..statespace import Dynamics, PoissonSteps, Row, State, split_missing
from ._likelihood import Evaluation, Likelihood, Usage, first_time
from ._prevalence import NEVER, SIZES, Rates, filter_prevalence, log_force

_OPEN = ("births", "mu", "waning", "noise")


class Exact(Likelihood):
    """A closed SIR in steps of one report, in which every case is reported.

    Infections in a row are Poisson with mean β S I^alpha / population, and removals are Poisson
    with mean gamma I but at most I, all at the row's start and times its length. If the series has
    no `removals`, they are summed out. This is the model of Ganyani et al. (2018),
    doi:10.1002/sim.7935.

    Args:
        states: How many values of I the sum can hold; at most 576 in an outbreak of over 1,024
            cases. Rows in which I could be larger get a Gaussian approximation, and a warning.
    """

    name: ClassVar[str] = "exact"
    takes_removals: ClassVar[bool] = True
    forward_size: ClassVar[int] = 8
    states: int = eqx.field(static=True, default=SIZES[-1])
    _may_outgrow: bool = eqx.field(static=True, default=True, repr=False, kw_only=True)

    def __check_init__(self) -> None:
        check_range("states", self.states, SIZES[0], SIZES[-1])

    def adapt(self, model: Model, names: Collection[str] = ()) -> Model:
        for name in sorted({"rho", "phi", "theta"}.intersection(names)):
            cause = f"The exact method takes every case as reported, and has no {name}"
            raise InputError(f"{cause}; leave that out, or set option `method` to gaussian.")
        if not is_plain_sir(model) or model.observe != "infection":
            takes = "new cases in the sir model without stages"
            raise InputError(f"The exact method takes {takes}; use the particle method.")
        return model if isinstance(model.errors, Complete) else model.replace(errors=Complete())

    def bind(self, usage: Usage) -> Self:
        series, params, free, _ = usage
        for name in _OPEN:
            value = params.get(name, 0)
            if name in (*free, *series.columns) or (not is_traced(value) and value != 0):
                raise InputError(f"The exact method has no {name}; use the particle method.")
        if is_traced(series):
            return self
        _check(series)
        if "i0" in free or is_traced(params["i0"]):
            return self
        most = float(params["i0"]) + 2 + np.nansum(np.asarray(series.cases)[:-1])
        if most >= self.states:
            return self
        states = min(next(size for size in SIZES if size > most), self.states)
        return updated(self, states=states, _may_outgrow=False)

    def for_any_counts(self, unbound: Self) -> Self:
        return unbound

    @property
    def process(self) -> PoissonSteps:
        return PoissonSteps()

    def upper_bounds(self, series: Series) -> dict[Role, float]:
        return {Role.REMOVAL: 1 / series.interval}  # nobody is removed in under a row

    def settings(self) -> dict:
        return {"states": self.states}

    def details(self, series: Series) -> dict:
        return {}

    def doubts(self, evaluation: Evaluation, model: Model, series: Series) -> Iterator[Problem]:
        if (turnover := float(np.asarray(evaluation.turnover))) > 0.7:
            message = (
                f"The infectious period is {1 / turnover:.2g} of a row, but in the exact method "
                "nobody is removed in under one, so beta/gamma understates R0; "
                "use the particle method."
            )
            yield Problem(message, "coarse_reports" if turnover > 1 else None)
        large = np.asarray(evaluation.approximated, bool)
        if large.any() and np.isfinite(evaluation.loglik):
            yield Problem(
                f"Too many were infectious for the exact sum in {large.sum()} of "
                f"{np.sum(~np.isnan(series.cases))} reports, first at time "
                f"{first_time(series, large)}; a Gaussian approximation was used there."
            )

    def last_state(self, dynamics: Dynamics, key: Array, lanes: int) -> tuple[Scalar, State]:
        """I is drawn from its mean and variance, and is at least the last row's cases."""
        spread, evaluation = self.filter(dynamics, None)
        draw, last = Sampler(key, lanes), {name: x[-1] for name, x in evaluation.states.items()}
        ill = jnp.maximum(last["I"] + jnp.sqrt(spread) * draw.normal(), dynamics.series.cases[-1])
        return evaluation.loglik, State.of({"S": draw.round(last["S"]), "I": draw.round(ill)})

    def filter(self, dynamics: Dynamics, key: Array | None) -> tuple[Scalar, Evaluation]:
        """Of the last state it gives the variance of I."""
        series = dynamics.series
        p = dynamics.at(dynamics.first.start, dynamics.first)
        cases, seen = split_missing(series.cases)
        susceptible = p["s0"] - jnp.cumsum(cases)

        def contact(row: Row) -> Array:
            q = dynamics.at(row.start, row)
            return jnp.asarray(q["beta"] / q["population"] * row.duration)

        exposure = jax.vmap(contact)(dynamics.rows) * jnp.maximum(susceptible + cases, 0.0)
        removal = jnp.maximum(p["gamma"] * dynamics.first.duration, 1e-100)
        rates = Rates(jnp.maximum(exposure, 1e-300), removal, p["alpha"], p["imports"])
        first, weights = _whole_numbers(jnp.asarray(p["i0"], float))
        removed = approximated = None
        spread = jnp.zeros(1)
        if "removals" in series.columns:
            removals = jnp.where(seen, series.columns["removals"], 0.0)
            evidence, mean, before = _observed(first, weights, cases, removals, rates)
            variance, infectious, removed = mean, before + cases - removals, removal * before
        else:
            (evidence, mean, variance, left, spread), large = filter_prevalence(
                first, weights, cases, rates, self.states, self._may_outgrow
            )
            infectious, approximated = left + cases, large & seen

        impossible = (susceptible < -1e-6) | ((exposure == 0) & (cases > 0))
        evidence = dynamics.spoiled(jnp.where(impossible, -jnp.inf, evidence), [exposure])
        # A count that is missing leaves the state unknown, so none may follow it.
        known = jnp.cumsum(~seen) == 0
        blank = jnp.where(known, 0.0, jnp.nan)
        states = {"S": susceptible, "I": infectious}
        found = jax.tree.map(lambda x: x + blank, (mean, variance, cases, states))
        more: dict = {"turnover": removal, "removals": removed, "approximated": approximated}
        return spread[-1], Evaluation(jnp.where(seen, evidence + blank, 0.0), *found, **more)


def _check(series: Series) -> None:
    cases, durations = np.asarray(series.cases), np.asarray(series.durations)
    reported = np.cumsum(~np.isnan(cases[::-1]))[::-1] > 0  # blank rows may end the series

    def refuse(wrong: np.ndarray, needs: str) -> None:
        if (wrong := wrong & reported).any():
            raise InputError(
                f"The exact method needs {needs}, unlike the row at time "
                f"{first_time(series, wrong)}; use the particle method, "
                "or keep other rows with option `start` and option `end`."
            )

    if (gaps := np.isnan(cases) & reported).any():
        raise InputError(
            "The exact method takes no missing count, such as that at time "
            f"{first_time(series, gaps)}. The particle method does: set option `method` to "
            "particle, or keep other rows with option `start` and option `end`."
        )
    refuse(np.abs(durations / durations[0] - 1) > 0.02, "rows of equal length")
    refuse(cases % 1 != 0, "a whole number of cases in each row")
    if "removals" in series.columns:
        refuse(series.columns["removals"] % 1 != 0, "a whole number of removals in each row")


def _whole_numbers(i0: Array) -> tuple[Array, Array]:
    """Three values for the first I, with their log weights.

    A whole `i0` is certain. Any other is spread with a variance of 1/4, since sharing it between
    two neighbours would leave a kink at every whole number, and the likelihood's peak in one.
    """
    nearest = jnp.round(i0)
    x = i0 - nearest
    weights = jnp.stack([(0.5 - x) ** 2 / 2, 0.75 - x**2, (0.5 + x) ** 2 / 2])
    weights = jnp.where(x == 0, np.array([0.0, 1.0, 0.0]), weights)
    logs = jnp.where(weights > 0, jnp.log(jnp.where(weights > 0, weights, 1.0)), NEVER)
    return nearest + np.array([-1.0, 0.0, 1.0]), logs


def _observed(first: Array, weights: Array, cases: Rows, removals: Rows, rates: Rates) -> tuple:
    """Each row's evidence, its expected count, and the expected I at its start."""
    change = cases - removals
    infectious = jnp.maximum(first[:, None], 0.0) + jnp.cumsum(change) - change
    force, some = log_force(infectious, rates), jnp.maximum(infectious, 1.0)
    infecting = poisson_logpmf(cases, rates.exposure) + cases * force
    infecting -= rates.exposure * jnp.expm1(force)
    everyone = jnp.log(jax.scipy.special.gammainc(some, rates.removal * some) + 1e-300) * (
        infectious > 0
    )
    uncapped = poisson_logpmf(removals, rates.removal * some)
    removing = jnp.where(removals < infectious, uncapped, everyone)
    terms = jnp.where(removals > infectious, NEVER, infecting + removing)
    so_far = jnp.cumsum(jnp.concatenate([weights[:, None], terms], axis=1), axis=1)
    totals, shares = logsumexp(so_far, axis=0), softmax(so_far[:, :-1], axis=0)
    evidence = jnp.where(totals[1:] > NEVER / 2, jnp.diff(totals), -jnp.inf)
    mean = rates.exposure * jnp.sum(shares * jnp.exp(force), axis=0)
    return evidence, mean, jnp.sum(shares * infectious, axis=0)
