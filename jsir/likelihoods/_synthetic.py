"""Likelihoods of summaries, from simulations alone."""

from collections.abc import Callable, Collection
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np

from .._copies import updated
from .._errors import InputError, check_range
from .._types import Array, Bool, Float, Matrix, Scalar, Vector
from ..data import LEAST, MAIN, MOST, Series, every_stream
from ..models import Model
from ..numerics import is_traced, whiten
from ..results import Problem
from ..statespace import MAX_VALUES, ByStream, Dynamics, Hazard, Stepped
from ._branching import Branching
from ._likelihood import Evaluation, Likelihood, Usage
from ._summaries import Column, Shape, Summaries, spectral, usual

Kept = Bool[Array, " lane"]

_FEWEST_RUNS, _MOST_RUNS = 200, 1_000_000  # simulations
_LEAST_ROWS = 6
_MINOR = 0.1  # of the data's cases
_COPIES = 8  # of the reports, that a simulation and its summaries hold


def _coarsened(stream: Series, counts: Array, seen: Array) -> Array:
    """Any count that the data would have suppressed stands at the middle of that range."""
    least, most, ranged = stream.columns[LEAST], stream.columns[MOST], stream.columns[MOST] > 0
    low, high = jnp.min(jnp.where(ranged, least, jnp.inf)), jnp.max(most)
    inside = (counts >= low) & (counts <= high) & seen[..., None]
    return jnp.where(inside, (low + high) // 2, counts)


def columns_of(series: Series, reports: ByStream, rows: int) -> list[Column]:
    """By stream and group, the first rows of the data as lane 0 and then of these simulations."""
    found = []
    for name, stream in every_stream(series).items():
        data = jnp.asarray(stream.rough)[:rows].reshape(rows, -1, 1)
        both = jnp.concatenate([data, reports[name][:rows].reshape(*data.shape[:2], -1)], axis=2)
        both, seen = jnp.where(jnp.isnan(data), 0.0, both), ~jnp.isnan(data[..., 0])
        if stream.broadest:
            both = _coarsened(stream, both, seen)
        found += [Column(both[:, k], seen[:, k]) for k in range(data.shape[1])]
    return found


def lasting(columns: list[Column]) -> Kept:
    """Which lanes did not die out long before the data did. The data's own always passes.

    Such runs would spoil a normal law, so they count only through their number.
    """
    counts = sum(column.counts for column in columns)
    assert isinstance(counts, Array)
    totals, rows = counts.sum(axis=0), np.arange(len(counts))
    last = jnp.max(jnp.where(counts[:, 0] > 0, rows, 0))
    return (totals >= _MINOR * totals[0]) & (
        ((rows >= 0.75 * last) @ counts > 0) | (totals[0] == 0)
    )


class Normal(NamedTuple):
    """A law of the summaries. `root` whitens their departures from the mean."""

    mean: Vector
    root: Matrix

    @staticmethod
    def of(summaries: Summaries, kept: Kept) -> "Normal":
        """From the lanes that are kept."""
        count = jnp.maximum(kept.sum(), 2)
        mean = jnp.where(kept, summaries, 0.0).sum(axis=1) / count
        departures = jnp.where(kept, summaries - mean[:, None], 0.0)
        covariance = departures @ departures.T / (count - 1)
        # A summary may repeat another, or never vary.
        floor = 1e-6 * jnp.diag(covariance) + 1e-12 * mean**2 + 1e-14
        return Normal(mean, whiten(covariance + jnp.diag(floor))[0])

    def distances(self, summaries: Summaries) -> Float[Array, " lane"]:
        """Mahalanobis's, squared."""
        return jnp.sum((self.root @ (summaries - self.mean[:, None])) ** 2, axis=0)

    def log_density(self, x: Vector) -> Scalar:
        volume = jnp.log(jnp.diag(self.root)).sum() - len(x) / 2 * np.log(2 * np.pi)
        return volume - self.distances(x[:, None])[0] / 2


class Summarised(NamedTuple):
    observed: Vector
    simulated: Summaries
    kept: Kept


def _check_own(summaries: Callable, series: Series) -> None:
    each = every_stream(series).values()
    for cases in (x for stream in each for x in stream.rough.reshape(len(series), -1).T):
        try:
            jax.eval_shape(summaries, cases)
            values = np.asarray(jnp.asarray(summaries(jnp.asarray(cases)), float))
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0].rstrip('.')}"
            wanted = "a function from the reports to a vector, in jax.numpy and not NumPy"
            raise InputError(f"Give option `summaries` {wanted} ({cause}).") from None
        if not np.isfinite(values).all():
            cause = "A summary of the data is not finite"
            raise InputError(f"{cause}; a missing report is NaN, and a count may be 0.")


class Synthetic(Likelihood):
    """The synthetic likelihood of Wood (2010), doi:10.1038/nature09319. It needs only a simulator.

    The summaries s of the data are taken to be normal, with the mean μ and covariance Σ that they
    have in the simulations. A share q of those do not die out long before the data do, and the
    others are left out of μ and Σ:

        log L = log N(s; μ, Σ) + log q.

    This is a likelihood of the summaries, and cannot be compared with one of the reports. It has no
    gradient. A report that the data lack is left out of each simulation too.

    Args:
        summaries: A function from one column of reports to a vector, in JAX operations. A missing
            report is NaN. Unless given, they describe the size, course and scatter of the cases,
            and any cycles and season.
        simulations: How many for one value, or for one step of a search.
        process: `Hazard()` or another `Stepped` process.

    Examples:
        >>> import jax.numpy as jnp, jsir
        >>> series = jsir.Series(range(1, 7), [20, 71, 160, 490, 1200, 3100], population=1e5)
        >>> params = {"beta": 2.0, "gamma": 1.0, "i0": 10.0, "rho": 0.7, "phi": 10.0}
        >>> method = jsir.Synthetic(lambda y: jnp.log1p(jnp.array([y[0], y.sum()])))
        >>> round(float(jsir.loglik(jsir.sir(), params, series, method=method, key=0)))
        -1
    """

    name: ClassVar[str] = "synthetic"
    random: ClassVar[bool] = True
    summarises: ClassVar[bool] = True
    takes_noise: ClassVar[bool] = True
    takes_reporting: ClassVar[bool] = True
    takes_streams: ClassVar[bool] = True
    takes_groups: ClassVar[bool] = True
    summaries: Callable[[Array], Array] | None = eqx.field(static=True, default=None)
    simulations: int = eqx.field(static=True, default=1000)
    process: Stepped = eqx.field(default_factory=Hazard)
    # Once it is bound, the rows without padding.
    _rows: int = eqx.field(static=True, default=0, repr=False, kw_only=True)

    def __check_init__(self) -> None:
        check_range("simulations", self.simulations, _FEWEST_RUNS, _MOST_RUNS)
        if not (self.summaries is None or callable(self.summaries)):
            raise InputError("Give option `summaries` a function of the reports.")
        if not isinstance(self.process, Stepped):
            raise InputError("Give option `process` one with steps, such as jsir.Hazard().")

    @property
    def guide(self) -> Branching:
        """The filter that gives a fit its first start, and its states and predictions."""
        return Branching(self.process.step, self.process.settings().get("raw_rates", False))

    def adapt(self, model: Model, names: Collection[str] = ()) -> Model:
        return self.process.adapt(model)

    def check(self, model: Model, series: Series) -> None:
        super().check(model, series)
        self.process.check_model(model, series)
        if len(series) < _LEAST_ROWS:
            raise InputError(f"The {self.name} method needs {_LEAST_ROWS} rows or more.")
        each = _COPIES * np.size(series.cases) * (1 + len(series.streams))
        if self.simulations * each > MAX_VALUES:
            cause = f"The simulations may hold at most {MAX_VALUES:,} numbers"
            raise InputError(f"{cause}; lower option `simulations` to {MAX_VALUES // each:,}.")

    def bind(self, usage: Usage) -> Self:
        if self.summaries is not None and not is_traced(usage.series):
            _check_own(self.summaries, usage.series)
        process = self.process.bind(usage.params, usage.series, usage.turnover)
        return updated(self, process=process, _rows=len(usage.series))

    def details(self, series: Series) -> dict:
        return super().details(series) | {"simulations": self.simulations}

    def of_column(self, column: Column, dynamics: Dynamics) -> Summaries:
        if (own := self.summaries) is not None:
            counts = jnp.where(column.seen[:, None], column.counts, jnp.nan)
            return jax.vmap(lambda y: jnp.ravel(jnp.asarray(own(y), float)), 1, 1)(counts)
        return usual(column, Shape.of(dynamics, len(column.seen)))

    def reports(self, dynamics: Dynamics, key: Array) -> ByStream:
        """Simulated ones, by row and lane. The parameters may differ by lane."""
        moves, draws = jr.split(key)
        due = self.simulated(dynamics, moves, self.simulations)
        return dynamics.reports(dynamics.rows, due, draws, self.process.exact)

    def summarised(self, dynamics: Dynamics, reports: ByStream) -> Summarised:
        columns = columns_of(dynamics.series, reports, self._rows or len(dynamics.series))
        found = jnp.vstack([self.of_column(column, dynamics) for column in columns])
        if 6 * len(found) > self.simulations:
            cause = f"{len(found):,} summaries need more simulations"
            raise InputError(f"{cause}; raise option `simulations` to {6 * len(found):,} or more.")
        kept = lasting(columns) & jnp.isfinite(found).all(axis=0)
        return Summarised(found[:, 0], found[:, 1:], kept[1:])

    def filter(self, dynamics: Dynamics, key: Array | None) -> tuple[None, Evaluation]:
        """The whole log-likelihood stands in the first row, and the moments are unconditional."""
        assert key is not None
        _refuse_gradient([x for x in dynamics.given.values() if is_traced(x)])
        reports = self.reports(dynamics, key)
        observed, simulated, kept = self.summarised(dynamics, reports)
        loglik = Normal.of(simulated, kept).log_density(observed) + jnp.log(kept.mean(dtype=float))
        loglik = jnp.where(kept.sum() > 2 * len(observed), loglik, -jnp.inf)
        turnover = self.process.turnover(dynamics)
        broken = self.process.too_long(turnover) | jnp.isnan(observed.sum() + reports[MAIN].sum())
        conditional = jnp.zeros(len(dynamics.series)).at[0].set(jnp.where(broken, jnp.nan, loglik))
        moments = {name: (x.mean(axis=-1), x.var(axis=-1)) for name, x in reports.items()}
        mean, variance = moments.pop(MAIN)
        streams = moments or None
        return None, Evaluation(conditional, mean, variance, mean, {}, turnover, streams=streams)

    def impossible(self, report: str) -> Problem:
        message = "Nearly every simulation died out long before the data did"
        return Problem(f"{message}; try other parameters, or imports.", "impossible_data")


class Spectral(Synthetic):
    """Spectral matching, after Reuman et al. (2006), doi:10.1073/pnas.0608571103.

    This is `Synthetic`, and its summaries are the mean of log(1 + report) and that series' power in
    up to 32 bands of frequency. The bands are weighed by the covariance of the simulated spectra.
    Power cannot tell when a season peaks, so the season's own Fourier coefficients are matched too.

    Args:
        simulations: How many for one value, or for one step of a search.
        process: `Hazard()` or another `Stepped` process.
    """

    name: ClassVar[str] = "spectral"
    summaries: None = eqx.field(static=True, default=None, init=False, repr=False)

    def of_column(self, column: Column, dynamics: Dynamics) -> Summaries:
        return spectral(column, Shape.of(dynamics, len(column.seen)))


class ABC(Synthetic):
    """Sequential approximate Bayesian computation, for `sample`. It needs only a simulator.

    Each round draws parameters from a proposal and simulates once for each. It keeps the tenth
    whose summaries lie nearest the data's, along the directions that predict the parameters
    (Fearnhead and Prangle 2012), and moves them to the data's summaries by local regression
    (Beaumont et al. 2002). Weighted by the prior over the proposal, they shape the next proposal.

    Args:
        summaries: As for `Synthetic`.
        simulations: In each round, for each chain.
        process: `Hazard()` or another `Stepped` process.
    """

    name: ClassVar[str] = "abc"
    simulations: int = eqx.field(static=True, default=5000)


@jax.custom_jvp
def _refuse_gradient(values: list[Array]) -> list[Array]:
    return values


@_refuse_gradient.defjvp
def _(*_: object) -> tuple:
    """Counts have none, and a gradient of zero would look like an optimum."""
    raise InputError("A likelihood of summaries has no gradient; use jsir.maximise or jsir.fit.")
