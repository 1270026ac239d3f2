"""The law of a duration, such as a generation interval or a delay in reporting."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import gammaincc, gammaln, ndtr

from .._errors import InputError, choices
from ._cells import fractions
from ._clock import Clock

_FAMILIES = ("gamma", "lognormal", "weibull")
_CALL = re.compile(r"\s*([\w-]+)\s*\(([^(),]*),([^(),]*)\)\s*")
_ERROR = re.compile(r"\+/?-|±")
_UNIT = re.compile(r"[a-z]*$")
_BODY = 0.995  # the share of a law that keeps its shape
_MAX_STEPS = 2_000
_SPREADS = 1e-3, 10.0  # the least and the most sd, over the mean


@dataclass(frozen=True)
class Law:
    """How long something takes, on a series' clock."""

    family: str  # one of _FAMILIES, or "rows"
    mean: float
    sd: float
    mean_error: float = 0.0
    sd_error: float = 0.0
    rows: tuple[float, ...] = ()  # the chances of 0, 1, 2... rows, if it was given so
    interval: float = 0.0  # the length of those rows

    def __post_init__(self) -> None:
        object.__setattr__(self, "rows", tuple(self.rows))  # JSON gives a list

    @staticmethod
    def of(given: Any, clock: Clock, interval: float, option: str) -> "Law":
        """From text such as "gamma(8d+-1d,4d)", or the chances of 0, 1, 2... rows."""
        if isinstance(given, Law):
            return given
        if isinstance(given, str) and (call := _CALL.fullmatch(given.lower())):
            return _continuous(call, clock, option)
        try:
            rows = np.array(fractions(given) if isinstance(given, str) else given, float)
        except (TypeError, ValueError):
            rows = np.empty(0)
        if not (is_law(given) and rows.ndim == 1 and rows.size):
            raise InputError(
                f"Give option `{option}` a law by its mean and standard deviation, such as "
                "gamma(8d,4d), or the chances of 0, 1, 2... rows, such as 0.1,0.6,0.3; "
                f"'{given}' is neither."
            )
        if not np.all(rows >= 0):
            raise InputError(f"The chances in option `{option}` must be numbers from 0 to 1.")
        if abs(rows.sum() - 1) > 0.025:  # more than rounding explains
            raise InputError(
                f"The chances in option `{option}` must add up to 1, not to {rows.sum():.4g}."
            )
        rows, lengths = rows / rows.sum(), interval * np.arange(len(rows))
        mean = float(rows @ lengths)
        sd = float(np.sqrt(rows @ (lengths - mean) ** 2))
        return Law("rows", mean, sd, rows=tuple(rows.tolist()), interval=float(interval))

    def chances(self, step: float) -> np.ndarray:
        """Of 0, 1, 2... steps, from an event anywhere in its own step. They keep the mean."""
        if self.rows and np.isclose(step, self.interval, rtol=1e-6, atol=0):
            return np.array(self.rows)
        if not self.mean:
            return np.ones(1)
        excess = self._excess(step * np.arange(_MAX_STEPS + 2.0)) / step
        beyond = np.clip(-np.diff(excess), 0, 1)  # the chance of more than 0, 1, 2... steps
        cut = int(np.argmax(beyond <= (1e-12 if self.rows else 1 - _BODY)))
        tail = beyond[cut] if beyond[cut] > 1e-12 else 0.0
        centre = cut + excess[cut] / tail if tail else 0.0
        if tail > 1 - _BODY or centre > _MAX_STEPS:
            raise InputError(
                f"The law {self} lasts over {_MAX_STEPS:,} steps of {step:.4g}; check its units."
            )
        return _with_tail(np.maximum(-np.diff(beyond[: cut + 1], prepend=1.0), 0), tail, centre)

    def within(self, ages: np.ndarray, step: float) -> np.ndarray:
        """The chance that it is over at these times after the end of the step in which it began."""
        if self.rows:
            lengths = self.interval * np.arange(-1, len(self.rows))
            return np.interp(ages, lengths, np.cumsum([0, *self.rows]))
        return np.clip(1 - (self._excess(ages) - self._excess(ages + step)) / step, 0, 1)

    def perturbed(self) -> list[tuple["Law", "Law"]]:
        """For each uncertain number, the certain laws one standard error below and above."""
        sure = replace(self, mean_error=0.0, sd_error=0.0)

        def moved(mean: float, sd: float) -> Law:
            return replace(sure, mean=self.mean + mean, sd=self.sd + sd)

        shifts = [(self.mean_error, 0.0), (0.0, self.sd_error)]
        return [(moved(-mean, -sd), moved(mean, sd)) for mean, sd in shifts if mean or sd]

    def __str__(self) -> str:
        if self.rows:
            return ",".join(f"{chance:.4g}" for chance in self.rows)
        pairs = (self.mean, self.mean_error), (self.sd, self.sd_error)
        numbers = (f"{x:.6g}" + f"+-{error:.6g}" * bool(error) for x, error in pairs)
        return f"{self.family}({','.join(numbers)})"

    def _excess(self, times: np.ndarray) -> np.ndarray:
        """E max(duration - time, 0), whose second differences are the chances."""
        x, spread = np.maximum(times, 1e-300), (self.sd / self.mean) ** 2
        if self.rows:
            # Each row's chance is even around its length, in a time scaled to keep the mean.
            edges = np.maximum(np.arange(len(self.rows) + 1) - 0.5, 0)
            edges *= self.mean / (self.rows @ (edges[:-1] + edges[1:]) / 2)
            areas = np.maximum(edges - x[:, None], 0) ** 2 / 2
            excess = np.diff(areas) / np.diff(edges) @ self.rows
        elif self.family == "gamma":
            shape, z = 1 / spread, x / (self.mean * spread)
            excess = self.mean * gammaincc(shape + 1, z) - x * gammaincc(shape, z)
        elif self.family == "lognormal":
            sigma = np.sqrt(np.log1p(spread))
            z = np.log(self.mean / x) / sigma
            excess = self.mean * ndtr(z + sigma / 2) - x * ndtr(z - sigma / 2)
        else:
            second = np.log1p(spread)
            from scipy.optimize import brentq  # slow to import

            power = brentq(lambda a: gammaln(1 + 2 * a) - 2 * gammaln(1 + a) - second, 1e-9, 50)
            z = np.exp(np.minimum((np.log(x / self.mean) + gammaln(1 + power)) / power, 700))
            excess = self.mean * gammaincc(1 + power, z) - x * np.exp(-z)
        return excess - np.minimum(times, 0)


def is_law(x: Any) -> bool:
    """Whether it is meant as a law, and not as one length of time."""
    if isinstance(x, str):
        return "(" in x or "," in x
    return isinstance(x, Law | list | tuple) or np.ndim(x) == 1


@lru_cache(maxsize=64)  # the series of a stack share their laws
def summed(laws: tuple[Law, ...], step: float) -> np.ndarray:
    """The chances of 0, 1, 2... steps for one duration after another."""
    total = laws[0].chances(step)
    for law in laws[1:]:
        total = np.convolve(total, law.chances(step))
    if len(laws) == 1 or all(law.rows for law in laws):
        return total
    cut = int(np.argmax(np.cumsum(total) >= _BODY)) + 1
    tail = total[cut:].sum()
    centre = total[cut:] @ np.arange(cut, len(total)) / tail if tail else 0.0
    return _with_tail(total[:cut], tail, centre)


def _with_tail(body: np.ndarray, tail: float, centre: float) -> np.ndarray:
    """The tail goes to the two steps around its own mean, which keeps the mean of the whole."""
    below = int(centre)
    chances = np.pad(body, (0, max(below + 2 - len(body), 0)))
    chances[below : below + 2] += tail * np.array([below + 1 - centre, centre - below])
    return np.trim_zeros(chances, "b") / chances.sum()


def _continuous(call: re.Match, clock: Clock, option: str) -> Law:
    family = call[1].replace("-", "").replace("_", "")
    if family not in _FAMILIES:
        advice = choices(family, _FAMILIES)
        raise InputError(f"'{call[1]}' is no law for option `{option}`; {advice}")
    (mean, mean_error), (sd, sd_error) = (_number(call[k], clock, option) for k in (2, 3))
    if not _SPREADS[0] <= sd / mean <= _SPREADS[1]:
        raise InputError(
            f"The standard deviation in option `{option}` must be from {_SPREADS[0]:g} to "
            f"{_SPREADS[1]:g} times the mean; check the units of '{call[0]}'."
        )
    return Law(family, mean, sd, mean_error, sd_error)


def _number(text: str, clock: Clock, option: str) -> tuple[float, float]:
    """A length and its standard error. A unit on only one of them, as in 8+-1d, serves both."""
    parts = [part.strip() for part in _ERROR.split(text, maxsplit=1)]
    units = ["".join(_UNIT.findall(part)) for part in parts]
    parts = [part if unit else part + max(units) for part, unit in zip(parts, units, strict=True)]
    value, error = clock.duration(parts[0], option), 0.0
    if len(parts) > 1 and not re.fullmatch(r"0\.?0*\s*[a-z]*", parts[1]):
        error = clock.duration(parts[1], option)
    if error >= value:
        raise InputError(
            f"A standard error in option `{option}` must be less than its number, "
            f"unlike in '{text.strip()}'."
        )
    return value, error
