"""Measles in places so small that it keeps dying out. Time is in weeks."""

import numpy as np

from ..models import Sinusoid, sir
from ..statespace import Hazard
from ._study import Study
from ._tally import Tally

_YEAR = 52.0
_WEEKS = np.arange(1, 20 * _YEAR + 1)
_VISITORS = {5_000: 0.03, 20_000: 0.1, 100_000: 0.3}  # by population
_TRUTH = {"beta": 10.0, "amplitude": 0.2, "phase": 5.0, "rho": 0.5, "phi": 5.0, "noise": 0.3}


def small_towns(tally: Tally) -> Study:
    """Twenty years of weekly measles, which dies out and is brought back by visitors."""
    model = sir(transmission=Sinusoid(_YEAR))
    for people, imports in _VISITORS.items():
        for name in tally.wanted(setting := f"{people:,} people", ["auto"]):
            known = {"gamma": 0.5, "mu": 1 / (55 * _YEAR), "population": people}
            truth = known | _TRUTH | {"s0": people / 20, "i0": 1.0, "imports": imports}
            stack = tally.simulate(model, truth, _WEEKS, Hazard(), 40).to_stack()
            options = {"fixed": known, "free": ["imports"], "seed": tally.seed}
            results = tally.fit((setting, name), stack, np.ones(len(stack), bool), model, options)
            for measure in ("beta", "amplitude", "rho", "imports"):
                tally.add_estimates((setting, name), results, measure, truth[measure], log=True)
    return tally.study("Small towns, where measles dies out and returns")
