"""The two epidemics of Park (2019), §2.1. Time is in generations, which for measles are biweeks."""

import numpy as np

from ..models import BetaBinomial, Model, Sinusoid, sir

YEAR = 26
REPORTING = {"rho": 0.7, "theta": 10.0}

OUTBREAK_KNOWN = {"gamma": 1.0, "population": 1e5}
OUTBREAK = OUTBREAK_KNOWN | REPORTING | {"beta": 2.0, "i0": 10.0}
OUTBREAK_TIMES = np.arange(1, 21)

SEASONAL_KNOWN = {"gamma": 1.0, "mu": 1 / (50 * YEAR), "population": 5e6}
SEASONAL = SEASONAL_KNOWN | REPORTING | {"beta": 500 / YEAR, "s0": 2.5e5, "i0": 500.0}
AMPLITUDE = {"amplitude": 0.15}


def reported(seasonal: bool = False, observe: str = "incidence") -> Model:
    shape = Sinusoid(YEAR) if seasonal else None
    return sir(transmission=shape, observe=observe, errors=BetaBinomial())
