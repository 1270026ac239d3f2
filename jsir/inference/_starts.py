"""Starting values from the data. They need only land in the right valley."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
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
    """What the reports say directly, given the parameters that are known."""

    def __init__(self, plan: Plan, known: Guess) -> None:
        series, self.known = plan.series, known
        self.people = plan.population or 10 * float(np.nansum(series.cases))
        self.durations, self.times = series.durations, series.times - series.start
        self.is_stock = all(flow.name != plan.model.observe for flow in plan.model.flows)
        self.is_infection = plan.model.observe == "infection"
        self.latent = "sigma" in plan.free or "sigma" in known
        levels = np.asarray(series.cases) / (1.0 if self.is_stock else self.durations)
        seen = ~np.isnan(levels)
        self.levels = np.interp(self.times, self.times[seen], levels[seen])
        self.floor = 0.5 / (1.0 if self.is_stock else series.interval)
        rate = known.get("mu", 0.0) + known.get("waning", 0.0)
        supply = known.get("births", rate * self.people) * self.durations
        if isinstance(plan.model.errors, Complete):
            self.known = known | {"rho": 1.0}
        self.births = series.columns.get("births", supply)

    def infections(self, gamma: float) -> np.ndarray:
        """Reported infections in each row."""
        return self.levels * self.durations * (gamma if self.is_stock else 1.0)

    def infectious(self, level: float, gamma: float, growth: float = 0.0) -> float:
        """The reported number infectious at a level of reports."""
        return level / (1.0 if self.is_stock else gamma + growth * self.is_infection)

    def rates(self, gamma: float) -> Guess:
        return {"gamma": gamma, "sigma": self.known.get("sigma", 2 * gamma)}

    def beta(self, per_infectious: float, susceptible: float, rho: float, gamma: float) -> float:
        typical = max(self.infectious(self.levels.mean(), gamma) / rho, 1.0)
        curbed = typical ** (1 - self.known.get("alpha", 1.0))
        return per_infectious * self.people / max(susceptible, 1.0) * curbed

    def rho(self, reported: float, true: float) -> float:
        return max(self.known.get("rho", min(reported / max(true, 1e-9), 0.9)), 1e-9)


def _outbreak(data: _Evidence) -> Iterator[Guess]:
    """Match the early growth, the total, and either the first level or the time of the peak."""
    window = np.ones(max(1, min(5, len(data.levels) // 8)))
    peak = int(np.argmax(np.convolve(data.levels, window, "same")))
    rising = slice(max(3, int(np.argmax(data.levels >= 0.6 * data.levels[peak])) + 1))
    logs = np.log(data.levels[rising] + data.floor)
    weights = np.minimum(data.levels[rising] / data.floor + 0.2, 20) ** 0.5
    times, shares = data.times[rising], weights**2 / (weights @ weights)
    offsets = times - shares @ times
    slope = max((shares * offsets) @ logs / (shares @ offsets**2), 1 / data.times[-1])
    known, susceptible = data.known, data.known.get("s0", 0.99 * data.people)
    gammas = [known["gamma"]] if "gamma" in known else slope * np.array([1, 0.3, 3, 0.1, 10])

    for gamma, growth, by_peak in product(gammas, slope * np.array([1, 0.7, 1.5]), (False, True)):
        gamma = max(gamma, 1e-6 * slope)
        guess = data.rates(gamma)
        spread = (growth + gamma) * (1 + data.latent * growth / max(guess["sigma"], 1e-9))
        r = min(spread / gamma, 50.0)
        final = susceptible * (1 + lambertw(-r * np.exp(-r)).real / r)
        rho = data.rho(data.infections(gamma).sum(), final)
        if by_peak:
            level = 4 * data.levels[peak] * np.exp(-min(growth * data.times[peak], 30.0))
        else:
            level = np.exp(shares @ (logs - growth * times))
        i0 = min(data.infectious(level, gamma, growth) / rho, 0.2 * data.people)
        beta = data.beta(spread, susceptible, rho, gamma)
        yield guess | {"beta": beta, "rho": rho, "i0": i0, "s0": susceptible - i0}


def _recurrent(data: _Evidence) -> Iterator[Guess]:
    """Births balance infections in the long run, and each case leads to one more on average."""
    known, usual = data.known, float(np.median(data.durations))
    gammas = [known["gamma"]] if "gamma" in known else np.array([1, 0.4]) / usual
    for gamma, r0 in product(gammas, (12, 6, 24, 3, 1.5)):
        gamma = max(gamma, 1e-6 / usual)
        reported = data.infections(gamma)
        births = data.births if data.births.any() else np.full_like(reported, 2 * reported.mean())
        rho = data.rho(reported.sum(), births.sum())
        surplus = np.cumsum(births - reported * births.sum() / reported.sum())
        mean = gamma * data.people / known["beta"] if known.get("beta") else data.people / r0
        s0 = known.get("s0", max(mean - surplus.mean(), mean / 4))
        mean = max(s0 + surplus.mean(), s0 / 4)
        i0 = data.infectious(data.levels[:2].mean() + data.floor, gamma) / rho
        beta = data.beta(gamma, mean, rho, gamma)
        yield data.rates(gamma) | {"beta": beta, "rho": rho, "i0": i0, "s0": s0}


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
        guesses = list((_recurrent if plan.recurrent else _outbreak)(_Evidence(plan, known)))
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


def first_starts(plan: Plan, space: Space, stack: Sequence[Series]) -> np.ndarray:
    """The typical point for each of several outbreaks that share a plan."""
    known = {name: float(value) for name, value in plan.fixed.items() if np.ndim(value) == 0}
    guesses = [next(_outbreak(_Evidence(replace(plan, series=s), known))) for s in stack]
    return _place(plan, space, {name: np.array([g[name] for g in guesses]) for name in guesses[0]})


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
