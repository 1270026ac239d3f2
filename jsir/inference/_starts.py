"""Starting values from the data. They need only land in the right valley."""

from collections.abc import Iterator
from itertools import compress, product
from typing import Any

import numpy as np
from scipy.special import lambertw

from ..data import Series
from ..models import Complete, Parameter, Space
from ._plan import Plan
from ._warm import warm_start

Guess = dict[str, Any]

_SCATTER = 24  # random candidates, for parameters that the data say nothing direct about
_REASONED = {"beta", "gamma", "sigma", "s0", "e0", "i0", "rho", "phi", "theta", "noise", "alpha"}
_REASONED |= {"shape", "amplitude", "phase", "generation_variance"}


class _Evidence:
    """What the reports say directly, given the parameters that are known.

    The series may be a padded stack. Each figure then has a leading axis.
    """

    def __init__(self, plan: Plan, series: Series, people: Any, known: Guess) -> None:
        self.known = known | ({"rho": 1.0} if isinstance(plan.model.errors, Complete) else {})
        self.people = 10 * np.nansum(series.cases) if people is None else people
        self.durations, self.own = np.asarray(series.durations), np.asarray(series.unpadded)
        self.times = np.asarray(series.times - series.times[..., :1] + self.durations[..., :1])
        self.is_stock = all(flow.name != plan.model.observe for flow in plan.model.flows)
        self.is_infection = plan.model.observe == "infection"
        self.latent = "sigma" in plan.free or "sigma" in known
        levels = np.where(self.own, series.cases, 0.0) / (1.0 if self.is_stock else self.durations)
        rows = zip(*map(np.atleast_2d, (self.times, levels, self.own)), strict=True)
        for times, row, own in compress(rows, np.ravel(np.isnan(levels).any(axis=-1))):
            seen = own & ~np.isnan(row)
            row[own] = np.interp(times[own], times[seen], row[seen])
        self.levels, self.floor = levels, 0.5 / (1.0 if self.is_stock else series.interval)

    def infections(self, gamma: Any) -> np.ndarray:
        """Reported infections in each row."""
        return self.levels * self.durations * np.expand_dims(gamma if self.is_stock else 1.0, -1)

    def infectious(self, level: Any, gamma: Any, growth: Any = 0.0) -> Any:
        """The reported number infectious at a level of reports."""
        return level / (1.0 if self.is_stock else gamma + growth * self.is_infection)

    def rates(self, gamma: Any) -> Guess:
        return {"gamma": gamma, "sigma": self.known.get("sigma", 2 * gamma)}

    def beta(self, per_infectious: Any, susceptible: Any, rho: Any, gamma: Any) -> Any:
        level = self.levels.mean(axis=-1, where=self.own)
        typical = np.maximum(self.infectious(level, gamma) / rho, 1.0)
        curbed = typical ** (1 - self.known.get("alpha", 1.0))
        return per_infectious * self.people / np.maximum(susceptible, 1.0) * curbed

    def rho(self, reported: Any, true: Any) -> Any:
        share = np.minimum(reported / np.maximum(true, 1e-9), 0.9)
        return np.maximum(self.known.get("rho", share), 1e-9)

    def peak(self) -> tuple[np.ndarray, np.ndarray]:
        """The time and level of the highest report, judged with up to four neighbours."""
        window = np.clip(self.own.sum(axis=-1, keepdims=True) // 8, 1, 5)
        k, totals = np.arange(self.own.shape[-1]), np.insert(self.levels, 0, 0, -1).cumsum(axis=-1)
        before, after = (
            np.take_along_axis(totals, np.clip(k + reach, 0, len(k)), -1)
            for reach in (-(window // 2), (window + 1) // 2)
        )
        row = np.argmax((after - before) * self.own, axis=-1, keepdims=True)
        time, level = (np.take_along_axis(x, row, -1)[..., 0] for x in (self.times, self.levels))
        return time, level


def _outbreak(data: _Evidence) -> Iterator[Guess]:
    """Match the early growth, the total, and either the first level or the time of the peak."""
    peak_time, peak = data.peak()
    risen = np.argmax(data.levels >= 0.6 * peak[..., None], axis=-1, keepdims=True)
    rising = data.own & (np.arange(data.own.shape[-1]) <= np.maximum(risen, 2))
    weights = rising * np.minimum(data.levels / data.floor + 0.2, 20)
    logs = np.log(data.levels + data.floor)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.sum(weights * values, axis=-1) / weights.sum(axis=-1)

    offsets = data.times - mean(data.times)[..., None]
    slope = np.maximum(mean(offsets * logs) / mean(offsets**2), 1 / data.times[..., -1])
    known, susceptible = data.known, data.known.get("s0", 0.99 * data.people)
    gammas = [known["gamma"]] if "gamma" in known else [k * slope for k in (1, 0.3, 3, 0.1, 10)]

    for gamma, factor, by_peak in product(gammas, (1, 0.7, 1.5), (False, True)):
        gamma, growth = np.maximum(gamma, 1e-6 * slope), factor * slope
        guess = data.rates(gamma)
        spread = (growth + gamma) * (1 + data.latent * growth / np.maximum(guess["sigma"], 1e-9))
        r = np.minimum(spread / gamma, 50.0)
        final = susceptible * (1 + lambertw(-r * np.exp(-r)).real / r)
        rho = data.rho(data.infections(gamma).sum(axis=-1), final)
        if by_peak:
            level = 4 * peak * np.exp(-np.minimum(growth * peak_time, 30.0))
        else:
            level = np.exp(mean(logs) - growth * mean(data.times))
        i0 = np.minimum(data.infectious(level, gamma, growth) / rho, 0.2 * data.people)
        beta = data.beta(spread, susceptible, rho, gamma)
        yield guess | {"beta": beta, "rho": rho, "i0": i0, "s0": susceptible - i0}


def _recurrent(data: _Evidence, series: Series) -> Iterator[Guess]:
    """Births balance infections in the long run, and each case leads to one more on average."""
    known, usual = data.known, float(np.median(data.durations))
    gammas = [known["gamma"]] if "gamma" in known else np.array([1, 0.4]) / usual
    rate = known.get("mu", 0.0) + known.get("waning", 0.0)
    supply = series.columns.get("births", known.get("births", rate * data.people) * data.durations)
    for gamma, r0 in product(gammas, (12, 6, 24, 3, 1.5)):
        gamma = max(gamma, 1e-6 / usual)
        reported = data.infections(gamma)
        guessed = reported.mean() / max(known.get("rho", 0.5), 1e-9) / (1 - 1 / r0)
        births = supply if supply.any() else np.full_like(reported, guessed)
        rho = data.rho(reported.sum(), births.sum())
        surplus = np.cumsum(births - reported * births.sum() / reported.sum())
        mean = gamma * data.people / known["beta"] if known.get("beta") else data.people / r0
        s0 = known.get("s0", max(mean - surplus.mean(), mean / 4))
        mean = max(s0 + surplus.mean(), s0 / 4)
        i0 = data.infectious(data.levels[:2].mean() + data.floor, gamma) / rho
        beta = data.beta(gamma, mean, rho, gamma)
        guess = data.rates(gamma) | {"beta": beta, "rho": rho, "i0": i0, "s0": s0}
        yield guess | ({} if supply.any() else {"mu": guessed / usual / data.people})


def _typical(name: str, domain: Parameter, guess: Guess, interval: float) -> Any:
    gamma = guess["gamma"]
    scaled = {"noise": 0.1 / gamma**0.5, "mu": gamma / 2000, "waning": gamma / 50}
    scaled["generation_variance"] = gamma**-2
    if name in scaled or name == "e0":
        return scaled.get(name, guess["i0"])
    if domain.start is not None:
        return domain.start
    if isinstance(domain.default, int | float) and domain.lower < domain.default < domain.upper:
        return domain.default
    if np.isfinite(domain.lower) and np.isfinite(domain.upper):
        return (domain.lower + domain.upper) / 2
    if np.isfinite(domain.lower):
        return domain.lower + 1 / interval
    return min(0.0, domain.upper - 1)


def candidates(plan: Plan, space: Space, seed: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Unconstrained points: a typical one, and those to try, of which the first is the user's."""

    def reasoned(given: Guess) -> list[np.ndarray]:
        known = {n: float(v) for n, v in (plan.fixed | given).items() if np.ndim(v) == 0}
        data = _Evidence(plan, plan.series, plan.population, known)
        guesses = list(_recurrent(data, plan.series) if plan.recurrent else _outbreak(data))
        if "phase" in plan.free and (cycle := plan.model.transmission.cycle()):
            guesses = [g | {"phase": cycle * k / 4} for g in guesses for k in (0, 1, 2, -1)]
        if not given and (warm := warm_start(plan, guesses[0])):
            guesses.append(warm)
        return [_place(plan, space, guess | given) for guess in guesses]

    points = reasoned({})
    typical = points[0]
    if plan.start:
        points = reasoned(plan.start) + points
    vague = np.zeros(space.size)
    for name in plan.free.keys() - _REASONED:
        vague[space.slices[name]] = 1.5
    if vague.any():
        random, base = np.random.default_rng(seed), list(points)
        points += [
            base[k % len(base)] + vague * random.normal(size=space.size) for k in range(_SCATTER)
        ]
    unique = {point.round(9).tobytes(): point for point in points}
    return typical, list(unique.values())


def first_starts(plan: Plan, stack: Series, people: np.ndarray) -> np.ndarray:
    """The typical point for each of a padded stack of outbreaks that share a plan."""
    known = {name: float(value) for name, value in plan.fixed.items() if np.ndim(value) == 0}
    guess = next(_outbreak(_Evidence(plan, stack, people, known)))
    return _place(plan, Space(plan.free, people), guess)


def with_noise_swapped(space: Space, point: np.ndarray) -> np.ndarray | None:
    """The point with its scatter blamed on the other source, the process or the reporting.

    Each of these accounts tends to have a peak of its own, with quite a different R0.
    """
    size = next((name for name in ("phi", "theta") if name in space.slices), None)
    if size is None or "noise" not in space.slices:
        return None
    precise, swapped = point[space.slices[size]][0] > np.log(300), point.copy()
    swapped[space.slices[size]] = np.log(20 if precise else 3000)
    swapped[space.slices["noise"]] += -0.7 if precise else 0.4
    return swapped


def _place(plan: Plan, space: Space, guess: Guess) -> np.ndarray:
    """The guess as an unconstrained point, with values on or beyond a bound drawn inside."""
    values = {}
    for name, domain in plan.free.items():
        typical = _typical(name, domain, guess, plan.series.interval)
        own = domain.start is not None and name not in plan.start and name != "phase"
        value = typical if own else guess.get(name, typical)
        value = np.broadcast_to(value, (*np.shape(guess["beta"]), *domain.shape))
        lower, upper = space.bounds(name)
        room = 1e-3 * (abs(typical) if lower is None or upper is None else upper - lower)
        if lower is not None:
            value = np.where(value <= lower, lower + room, value)
        if upper is not None:
            value = np.where(value >= upper, upper - room, value)
        values[name] = value
    return space.unconstrain(values)
