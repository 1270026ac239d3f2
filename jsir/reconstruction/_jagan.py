"""The SI, S and FC methods of Jagan et al. (2020), doi:10.1371/journal.pcbi.1008124."""

import abc
from collections.abc import Sequence
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._copies import updated
from .._errors import InputError, check_range
from .._types import Array, Ends, Flag, Float, Index, Key, Number, Params, Rows, Scalar
from ..data import Series
from ..models import Model
from ..numerics import MAX_WEIGHTS, Loess, Z, detrended, inside, is_traced, mean_of_defined, shifted
from ._cycles import Cycles, find_cycles
from ._incidence import Blocks, Reports, reports
from ._level import Level, find_level
from ._method import Method, Reconstruction, estimate, rows_in_step
from ._recursions import States, fc_method, infected, s_method, si_method
from ._setting import Setting, is_off_step, is_replenished
from ._smoothing import bootstrap, choose_q, widest

_MAX_DRAWS = 50_000_000  # replicates times rows


def _pair(peaks: Sequence[float | str] | None) -> tuple[float | str, ...] | None:
    return None if peaks is None else tuple(peaks)


class Recursive(Method):
    smooth: int | None = eqx.field(static=True, default=None)
    replicates: int = eqx.field(static=True, default=200)
    varying_rho: bool | None = eqx.field(static=True, default=None)
    peaks: Sequence[float | str] | None = eqx.field(static=True, default=None, converter=_pair)
    iterates: int = eqx.field(static=True, default=0)
    first_guess: float | None = eqx.field(static=True, default=None)

    @abc.abstractmethod
    def recursion(self, s: Setting, infections: Rows, s0: Number) -> tuple[States, Rows]: ...

    def looks_back(self, s: Setting) -> Index:
        """How many rows before its own a value of β depends on directly."""
        return 0

    def too_coarse(self, s: Setting, states: States) -> Flag:
        return jnp.asarray(s.generation < 0.67 * s.series.interval)

    def bind(self, model: Model, params: Params, series: Series) -> Self:
        rows = len(series)
        if "gamma" not in params:
            raise self.error("needs option `generation`, or gamma set.")
        most = min(rows, MAX_WEIGHTS // rows)
        if self.smooth not in (None, 0) and self.smooth not in range(5, most + 1):
            raise InputError(f"Set option `smooth` to 0 or from 5 to {most}, not to {self.smooth}.")
        if self.replicates != 0 and self.replicates not in range(40, _MAX_DRAWS // rows + 1):
            raise InputError(f"Set option `replicates` to 0 or from 40 to {_MAX_DRAWS // rows:,}.")
        check_range("iterates", self.iterates, 0, 1000)
        known = {*params, *series.columns}
        if not known & {"rho", "s0"} and not (model.shape.cycle() or series.clock.year):
            raise InputError(
                "To find both rho and s0 the length of the season is needed; "
                "give option `period` or option `time_unit`, or set one of them."
            )
        if self.peaks is None:
            return self
        if not is_replenished(params, series) or ("s0" in params and "rho" in known):
            raise InputError("Nothing is left for PTPI to find, so leave out option `peaks`.")
        times = [series.clock.number(time, "peaks") for time in self.peaks]
        if len(times) != 2 or not times[0] + series.interval < times[1]:
            raise InputError("Give option `peaks` two times, the earlier first.")
        if not is_traced(series.times) and (times[0] < series.start or times[1] > series.times[-1]):
            raise InputError("The times for option `peaks` must lie within the series.")
        return updated(self, peaks=tuple(times))

    def _cycles(self, s: Setting, data: Reports) -> Cycles:
        cycles = find_cycles(s, data)
        if self.peaks is None:
            return cycles
        a, b = jnp.argmin(jnp.abs(s.times - np.array(self.peaks)[:, None]), axis=1)
        rows = jnp.arange(len(s.times))
        peaks = (cycles.peaks & (rows > a) & (rows < b)) | (rows == a) | (rows == b)
        return cycles._replace(peaks=peaks, periodic=a < b)

    def _level(self, s: Setting, data: Reports) -> tuple[Level, dict[str, Flag]]:
        if s.rho is not None and ("s0" in s.params or not s.replenished):
            i0 = sum(x[0] for x in infected(s, data.counts / s.rho)[0].values())
            s0 = jnp.asarray(s.params.get("s0", s.people[0] - i0), float)
            return Level(s0, jnp.full(2, s0), s.rho, jnp.ones(2), jnp.zeros_like(s.rho), {}), {}
        cycles = self._cycles(s, data)
        level = find_level(s, data, cycles, self.varying_rho)
        a, b = cycles.ends
        n_cycles = jnp.maximum(jnp.round((b - a) / jnp.maximum(cycles.lag, 1)), 1)
        level.details["peak_rows"] = jnp.stack([a, b])
        level.details["epidemic_period"] = (s.times[b] - s.times[a]) / n_cycles
        if self.iterates:
            limit, guess = level.details["s_at_first_peak"], self.first_guess or s.people[a] / 4
            contraction = level.details["contraction"] ** jnp.arange(self.iterates + 1)
            level.details["iterates"] = limit + (guess - limit) * contraction
        lower, upper = level.ends
        unidentified = ~((lower > 0) & (upper < 10 * lower)) & (level.s0 > 0)
        unidentified |= jnp.isnan(level.s0)
        return level, {"no_periodicity": ~cycles.periodic, "not_identified": unidentified}

    def _intervals(
        self, s: Setting, data: Reports, level: Level, raw: Rows, smoother: Loess, key: Key
    ) -> tuple[Float[Array, "2 row"], Ends]:
        """The ends of the band as changes in β(t), and of its mean's interval as factors."""
        susceptible = self.recursion(s, data.counts / level.rho, level.s0)[0]["S"]
        mean = mean_of_defined(raw, s.durations)
        centre = jnp.where(jnp.isnan(raw), jnp.nan, jnp.maximum(smoother(raw), 0.1 * mean))

        def beta_ratio(change: Rows) -> Rows:
            return susceptible / jnp.maximum(susceptible + change, susceptible / 10)

        def detrended_ratio(change: Rows) -> Rows:
            """A level found from the data takes up the trend in S, and has its own interval."""
            return beta_ratio(detrended(change, s.valid) if level.details else change)

        def rerun(counts: Rows) -> Rows:
            states, per_case = self.recursion(s, counts / level.rho, level.s0)
            return per_case * detrended_ratio(states["S"] - susceptible)

        def replicate(factors: Rows, z: Rows) -> tuple[Rows, Scalar]:
            # A normal draw, stretched on each side to reach that end of the interval for s0.
            end = jnp.where(z[0] < 0, level.ends[0], level.ends[1])
            s0 = level.s0 * (end / level.s0) ** (jnp.abs(z[0]) / Z)
            beta = centre * factors * beta_ratio((s0 - level.s0) * level.by_start)
            if "births" not in s.series.columns:  # only their expectation is known
                beta *= detrended_ratio(jnp.cumsum(jnp.sqrt(s.births) * z.at[0].set(0.0)))
            change = beta - centre if self.smooth == 0 else smoother(beta - centre)
            return change, mean_of_defined(beta, s.durations) / mean_of_defined(centre, s.durations)

        first, second = jax.random.split(key)
        noise = bootstrap(s, raw, data.counts, level.rho, rerun, smoother, first, self.replicates)
        draws = jax.vmap(replicate)(noise, jax.random.normal(second, noise.shape[::-1]).T)
        # About their median, since the estimate already has whatever bias noise gives the draws.
        changes, factors = (jnp.quantile(x, jnp.array([0.5, 0.025, 0.975]), axis=0) for x in draws)
        return changes[1:] - changes[0], factors[1:] / factors[0]

    def __call__(self, s: Setting, key: Key) -> Reconstruction:
        data = reports(s, zeros=True)
        level, level_faults = self._level(s, data)
        infections = data.counts * (1 / level.rho)
        states, per_case = self.recursion(s, infections, level.s0)
        # Rows before the first report still have to carry s0 forward, but later ones say nothing.
        known = inside(data.covered.at[0].set(True))
        states = states | {"infections": infections, "rho": level.rho}
        states = {name: jnp.where(known, x, jnp.nan) for name, x in states.items()}
        faults, details = s.check(states["S"], states["rho"])
        faults |= level_faults | {"coarse_reports": self.too_coarse(s, states)}

        active = data.covered & (data.counts > 0)
        usable = active & shifted(active, 1, False) & shifted(active, -self.looks_back(s), False)
        usable &= ~faults["negative_susceptibles"]
        raw = per_case * s.people / states["S"]
        raw = jnp.where(usable & jnp.isfinite(raw) & (raw > 0), raw, jnp.nan)
        defined, beta = ~jnp.isnan(raw), raw
        if self.smooth != 0 or self.replicates:
            q = self.smooth or choose_q(s, raw, data.counts)
            smoother = Loess(s.times, defined, q, self.smooth or widest(s))
            if self.smooth != 0:
                beta, details["smooth"] = jnp.where(defined, smoother(raw), jnp.nan), jnp.asarray(q)
        mean = mean_of_defined(raw, s.durations)
        band, ends = jnp.full((2, len(raw)), jnp.nan), jnp.full(2, jnp.nan)
        if self.replicates:
            changes, factors = self._intervals(s, data, level, raw, smoother, key)
            band, ends = jnp.maximum(beta + changes, 0.0), mean * factors

        rho = mean_of_defined(states["rho"], s.durations)
        parameters = {
            "beta": estimate(mean, ends),
            "s0": estimate(level.s0, level.ends),
            "i0": estimate(states["I"][0]),
            "s_mean": estimate(mean_of_defined(states["S"], s.durations)),
            "rho": estimate(rho, rho * level.rho_ends),
        }
        if s.population is not None:
            parameters["R0"] = s.r0(parameters["beta"])
            if s.replenished:
                born = jnp.sum(s.births * known) * (1 - 1 / parameters["R0"][0])
                details["crude_rho"] = jnp.sum(data.counts * known) / born
        transmission = {"beta": beta, "lower": band[0], "upper": band[1], "raw": raw}
        details |= level.details | {"zeros_filled": details["zeros"]}
        return Reconstruction(transmission, states, parameters, faults, details)


class SI(Recursive):
    """Reconstructs S and I by the trapezoid rule, and takes β as incidence over S I.

    Row k lasts Δ, and has B[k] births and Z[k] infections: the cases `delay` later, over `rho`.
    With N the `population`, S[0] = `s0` and I[0] = `i0`:

        S[k] = ((1 - mu Δ/2) S[k-1] + B[k] - Z[k]) / (1 + mu Δ/2)
        I[k] = ((1 - (gamma + mu) Δ/2) I[k-1] + Z[k]) / (1 + (gamma + mu) Δ/2)
        β[k] = N (Z[k] + Z[k+1]) / (2 Δ S[k] I[k])

    This raw β is then smoothed by loess. The method also takes latent and Erlang stages, and waning
    immunity. Zeros between cases, and missing reports, are interpolated. `s0` and `rho` are found
    from the data unless they are set.

    Jagan, deJonge, Krylova and Earn (2020), Box 3, doi:10.1371/journal.pcbi.1008124.

    Args:
        smooth: The number of neighbours for loess, or 0 for none. Unless given, it is chosen by
            blocked cross-validation.
        replicates: Of the bootstrap that gives the band, or 0 for none.
        varying_rho: Whether an estimated `rho` changes slowly with time. Unless given, it does
            only where a constant one would make S drift.
        peaks: Two times at the same phase of the epidemic cycle, for peak-to-peak iteration
            (PTPI). Unless given, they are the first and last major peaks.
        iterates: How many of PTPI's iterates to list in `details`. The estimate is always
            their limit.
        first_guess: Of S at the first peak, for those; a quarter of the population unless given.
        delays: The chances of a reporting delay of 0, 1, 2... rows, to be undone by deconvolution.
    """

    name: ClassVar[str] = "si"
    takes: ClassVar[tuple[str, ...]] = (*Method.takes, "i0", "e0", "sigma", "waning")

    def recursion(self, s: Setting, infections: Rows, s0: Number) -> tuple[States, Rows]:
        return si_method(s, infections, s0)

    def too_coarse(self, s: Setting, states: States) -> Flag:
        return (s.generation < 0.4 * s.series.interval) | (s.mean(states["I"] < 0) > 0.01)


class S(Recursive):
    """Reconstructs S, and takes I from the incidence a generation earlier.

    With the symbols of `SI`, and a generation of g = round(1 / (gamma Δ)) rows:

        S[k] = (1 - mu Δ) S[k-1] + B[k] - Z[k]
        I[k] = Z[k+1-g] / ((gamma + mu) Δ)
        β[k] = N Z[k+1] / (Δ S[k] I[k])

    Jagan, deJonge, Krylova and Earn (2020), Box 2, doi:10.1371/journal.pcbi.1008124.

    Args:
        smooth: See `SI`.
        replicates: See `SI`.
        varying_rho: See `SI`.
        peaks: See `SI`.
        iterates: See `SI`.
        first_guess: See `SI`.
        delays: See `SI`.
    """

    name: ClassVar[str] = "s"
    takes: ClassVar[tuple[str, ...]] = (*Method.takes, "i0")

    def recursion(self, s: Setting, infections: Rows, s0: Number) -> tuple[States, Rows]:
        return s_method(s, infections, s0)

    def looks_back(self, s: Setting) -> Index:
        return s.generation_rows - 1


class FC(Recursive):
    """Fine and Clarkson's method, which steps a generation at a time and leaves out deaths.

    With the symbols of `SI`, a generation is g = round(1 / (gamma Δ)) rows, and at least one:

        S[k] = S[k-1] + B[k] - Z[k]
        I[k] = Z[k-g+1] + ... + Z[k]
        β[k] = N I[k+g] / (g Δ S[k] I[k])

    I[k] and I[k+g] / I[k] are computed at every g-th row, and interpolated between.

    Jagan, deJonge, Krylova and Earn (2020), Box 1, doi:10.1371/journal.pcbi.1008124.

    Args:
        smooth: See `SI`.
        replicates: See `SI`.
        varying_rho: See `SI`.
        peaks: See `SI`.
        iterates: See `SI`.
        first_guess: See `SI`.
        delays: See `SI`.
    """

    name: ClassVar[str] = "fc"
    takes: ClassVar[tuple[str, ...]] = S.takes
    _rows: int = eqx.field(static=True, default=1, repr=False)

    def bind(self, model: Model, params: Params, series: Series) -> Self:
        rows = rows_in_step(params, series)
        return updated(super().bind(model, params, series), _rows=rows)

    def recursion(self, s: Setting, infections: Rows, s0: Number) -> tuple[States, Rows]:
        return fc_method(s, infections, s0, Blocks(self._rows))

    def too_coarse(self, s: Setting, states: States) -> Flag:
        return is_off_step(s, self._rows * s.series.interval)
