"""Ganyani et al. (2018), Tables 1 to 3. The paper's γ is `alpha`, its α `gamma`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..estimate import priors
from ..likelihoods import Exact
from ..models import Binomial, sir
from ..statespace import PoissonSteps
from ..workflow import sample
from ._study import Study
from ._tally import Arm, Tally

_TRUTH = {"beta": 1.1, "gamma": 0.4467, "i0": 1.0, "population": 7e4}
_METHOD = Exact(states=64)  # its Gaussian approximation is good from there on, and far faster
_CHAINS = (
    {"draws": 400, "warmup": 100, "acceptance": 0.8},
    {"draws": 1200, "warmup": 300, "acceptance": 0.95},
    {"draws": 2500, "warmup": 300, "acceptance": 0.99},
)
_Ranges = Mapping[str, tuple[float, float] | None]  # of uniform priors

# The paper's coverage, bias and RMSE of beta, alpha and gamma. Table 1's R0 contradicts Table 2.
_REMOVALS = {
    "removals seen": ((0.858, 0.1682, 0.3099), (0.870, -0.0212, 0.0477), (0.919, 0.0038, 0.0237)),
    "gamma 0.1 to 1": ((0.944, 0.1404, 0.2975), (0.972, -0.0325, 0.0578), (0.996, -0.0478, 0.1298)),
    "gamma 0.4 to 0.5": ((0.972, 0.1419, 0.2637), (0.960, -0.0159, 0.0427), (1.0, 0.0012, 0.0030)),
    "gamma known": ((0.972, 0.1409, 0.2631), (0.960, -0.0159, 0.0427)),
}
# The ends of the uniform prior on gamma.
_GAMMAS = {"removals seen": (0.1, 1), "gamma 0.1 to 1": (0.1, 1), "gamma 0.4 to 0.5": (0.4, 0.5)}
# The same of beta and alpha, and then of beta when alpha is taken for 1.
_EXPONENTS = {
    0.90: ((0.972, 0.1409, 0.2631), (0.960, -0.0159, 0.0427), (0.0, -0.4304, 0.4313)),
    0.92: ((0.976, 0.0831, 0.2090), (0.968, -0.0065, 0.0342), (0.0, -0.3892, 0.3902)),
    0.94: ((0.976, 0.0435, 0.1599), (0.976, -0.0024, 0.0246), (0.0, -0.3365, 0.3375)),
    0.96: ((0.956, 0.0219, 0.1365), (0.948, 0.0008, 0.0240), (0.004, -0.2597, 0.2609)),
    0.98: ((0.960, -0.0012, 0.0984), (0.964, 0.0019, 0.0135), (0.0, -0.1543, 0.1554)),
    1.00: ((0.972, -0.0028, 0.0799), (0.968, 0.0013, 0.0096), (0.924, -0.0016, 0.0136)),
}


def _is_ridge(stated: dict[str, Any], removals: bool) -> bool:
    """A vague gamma leaves a bent ridge, on which a posterior takes a minute."""
    return "gamma" in stated and stated["gamma"].upper > 2 * stated["gamma"].lower and not removals


def _measure(tally: Tally, arm: Arm, alpha: float, ranges: _Ranges, papers: tuple) -> None:
    removals = arm[0] == "removals seen"
    stated = {name: priors.uniform(*ends) for name, ends in ranges.items() if ends}
    fixed = {name: x for name, x in _TRUTH.items() if name not in stated}
    options = {"method": _METHOD, "priors": stated, "fixed": fixed, "key": tally.seed}
    truth, usual = _TRUTH | {"alpha": alpha}, 4 if _is_ridge(stated, removals) else 12
    model, days = sir(errors=Binomial()), np.arange(1, 21)
    runs = tally.simulate(model, truth | {"rho": 1.0}, days, PoissonSteps(), usual)
    stack = runs.to_stack()
    if removals:
        removed = np.diff(runs.states["R"], prepend=0.0)
        stack = [series.with_columns(removals=x) for series, x in zip(stack, removed, strict=True)]
    # The paper does not say which it kept. These are the ones still going on day 20.
    kept = np.asarray(runs.states["I"][:, -1] > 0)
    # Short chains serve most outbreaks. Where they do not, they are lengthened as a user would.
    short, long = _CHAINS[_is_ridge(stated, removals) :][:2]
    results = tally.fit(arm, stack, kept, sir(), options | short, sample, options | long)
    for name, paper in zip(stated, papers, strict=True):
        tally.add_estimates(arm, results, name, truth[name], paper)
    if "gamma" in stated:
        tally.add_estimates(arm, results, "R0", truth["beta"] / truth["gamma"])


def ganyani_removals(tally: Tally) -> Study:
    """Ganyani's Table 1: what is known of the removals (250 kept runs, or about 320 in all)."""
    for setting, papers in _REMOVALS.items():
        for name in tally.wanted(setting, ["nonlinear"]):
            ranges = {"beta": (0.1, 10), "alpha": (0.1, 10), "gamma": _GAMMAS.get(setting)}
            _measure(tally, (setting, name), 0.9, ranges, papers)
    return tally.study("The removal rate (Ganyani et al. 2018, Table 1)")


def ganyani_exponent(tally: Tally) -> Study:
    """Ganyani's Tables 2 and 3: the exponent estimated, or taken for 1 (the same runs)."""
    for alpha, papers in _EXPONENTS.items():
        for name in tally.wanted(setting := f"alpha {alpha:.2f}", ["nonlinear", "bilinear"]):
            free = name == "nonlinear"
            ranges = {"beta": (0.1, 10), "alpha": (0.1, 10) if free else None}
            _measure(tally, (setting, name), alpha, ranges, papers[:2] if free else papers[2:])
    return tally.study("The exponent on I (Ganyani et al. 2018, Tables 2 and 3)")
