"""Where two estimates of R0 differ by more than their intervals, and the likely cause."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..data import Series, total
from ..results import Result, label_of

_YEARS = 4  # in which births and infections nearly balance
_UNSTEADY = 1.2  # the greatest ratio of cases to births in so many years, over the least


def _unsteady(series: Series) -> float:
    series = total(series)
    rows = (
        round(_YEARS * (series.clock.year or np.inf) / series.interval) if series.clock.year else 0
    )
    if "births" not in series.columns or not 0 < 2 * rows <= len(series):
        return 1.0
    seen = ~np.isnan(series.rough)
    cases, births = (
        np.convolve(np.where(seen, x, 0.0), np.ones(rows), "valid")
        for x in (series.rough, series.columns["births"])
    )
    ratios = cases[births > 0] / births[births > 0]
    return float(ratios.max() / max(ratios.min(), 1e-9)) if len(ratios) else 1.0


def _value(result: Result, name: str, otherwise: float) -> float:
    return result.parameters[name].estimate if name in result.parameters else otherwise


def _generation(result: Result) -> float:
    """Roughly, as stages shorten it."""
    rates = _value(result, "sigma", np.inf), _value(result, "gamma", np.nan)
    return float(np.sum(1 / np.maximum(rates, 1e-300)))


def _follows_slow_change(result: Result) -> bool:
    return "drift" in result.parameters or result.method in ("si", "s", "fc")


def _cause(low: Result, high: Result, series: Series) -> str:
    pair, (less, more) = (low, high), (label_of(low), label_of(high))
    if (
        _follows_slow_change(high) > _follows_slow_change(low)
        and (x := _unsteady(series)) > _UNSTEADY
    ):
        return (
            f"The ratio of cases to births changes {x:.1f}-fold over the years. {less} takes most "
            "of that for a change in the susceptibles, and so puts their level too high and R0 too "
            f"low; {more} allows for it."
        )
    if _generation(high) > 1.15 * _generation(low):
        return f"The generation is longer in {more}, and R0 grows with its length."
    if len(doubted := [x for x in pair if x.status != "ok"]) == 1:
        return f"The status of {label_of(doubted[0])} is {doubted[0].status}, so trust it less."
    for one, other in (pair, pair[::-1]):
        name = label_of(one)
        if "drift" in one.parameters and "drift" not in other.parameters:
            return f"β drifts in {name}, so its R0 is that at the start, and the other is a mean."
        if one.method == "tsir":
            return "TSIR takes every generation to last exactly one step, and the other does not."
        if abs(_value(one, "alpha", 1.0) - 1) > abs(_value(other, "alpha", 1.0) - 1) + 0.005:
            return f"With the exponent of {name}, R0 holds only for the very first case."
        if one.method == "trajectory" and other.method != "trajectory":
            return "A trajectory leaves out chance in transmission, so its interval is too narrow."
    if ("sigma" in low.parameters) != ("sigma" in high.parameters):
        return "Only one has a latent period, which gives another R0 for the same growth."
    if low.details.get("model") != high.details.get("model"):
        return "The models differ, so go by the one with the lower AIC."
    return "Each reads the level of the susceptibles in its own way, and the data say little of it."


def disagreements(results: Sequence[Result], series: Series) -> None:
    """Adds `disagreements` to the details of each result that has any: a sentence for each."""
    known = [r for r in results if (x := r.parameters.get("R0")) and x.lower and x.upper]
    for low, high in combinations(sorted(known, key=lambda r: r.parameters["R0"].estimate), 2):
        less, more = low.parameters["R0"], high.parameters["R0"]
        if (less.upper or np.inf) < (more.lower or 0.0):
            text = f"R0 is {less.estimate:.3g} by {label_of(low)} and {more.estimate:.3g} by "
            text += (
                f"{label_of(high)}, and their intervals do not meet. {_cause(low, high, series)}"
            )
            for result in (low, high):
                result.details.setdefault("disagreements", []).append(text)
