"""A study of the user's own model."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, choices
from .._types import Params, Progress
from ..data import Series
from ..estimate import implied
from ..likelihoods import Likelihood
from ..models import INITIAL_COUNTS, STANDARD, Model, prepare, with_role
from ..reconstruction import Method
from ..statespace import Hazard, Process, Simulation, simulate, simulated_model
from ..workflow import Auto, listed, silent
from ._study import Panel, Study
from ._tally import Tally, lasting

_COUNTS = with_role(STANDARD, *INITIAL_COUNTS)


def study(
    model: Model,
    params: Params,
    times: Series | ArrayLike,
    *,
    known: Iterable[str] = (),
    methods: Sequence[Auto | Likelihood | Method] | None = None,
    fitted: Model | None = None,
    process: Process | None = None,
    replicates: int = 100,
    keep: Callable[[Simulation], ArrayLike] = lasting,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> Study:
    """Simulate, fit, and measure the coverage, bias and RMSE of each estimate and of β(t).

    The fits see only the `known` values, and find their own starts.

    Args:
        model: The model to simulate.
        params: The true parameters.
        times: The ends of the reporting intervals, or a series that has them, as for `simulate`.
        known: The names of the parameters that are fixed at their true values.
        methods: Those to compare; `Auto()` unless given.
        fitted: The model to fit, if it is not the one simulated.
        process: How the epidemic advances, as for `simulate`.
        replicates: How many epidemics.
        keep: Gives a mask of the runs to fit. Unless given, a run has died out if it is under a
            tenth of the large ones, or ends well short of them while most go on.
        seed: Of the simulation and the fits.
        progress: Called with what is being done and the share that is finished.
        **options: Further options of `fit`, apart from `start`.

    Returns:
        The measures with their Monte Carlo errors, and the numbers of runs that gave none.

    Examples:
        >>> import jsir
        >>> model = jsir.sir(errors=jsir.Poisson())
        >>> truth = {"beta": 0.6, "gamma": 0.3, "rho": 0.5, "i0": 100, "population": 1e5}
        >>> options = {"known": ["gamma", "rho"], "methods": [jsir.SI(smooth=0, replicates=0)]}
        >>> found = jsir.study(model, truth, range(1, 31), replicates=4, **options)
        >>> found.measures["measure"].tolist()[:3]
        ['coverage of beta', 'bias of beta', 'RMSE of beta']
    """
    known = listed(known)
    for name in set(known) - set(params):
        raise InputError(f"'{name}' in option `known` has no value; {choices(name, params)}")
    if "start" in options:
        raise InputError("A study's fits find their own starts, so leave out option `start`.")
    if set(known) & set(_COUNTS) and any(isinstance(m, Method) for m in methods or ()):
        cause = "A reconstruction's initial counts are at the first row, and differ from run to run"
        raise InputError(f"{cause}; leave them out of option `known`.")
    tally = Tally(replicates, seed, progress or silent)
    runs = simulate(model, params, times, key=seed, process=process, replicates=replicates)
    simulated = simulated_model(model, process or Hazard())
    rates, derived = implied(*prepare(simulated, params, runs.series), runs.series, {})
    truth = {name: float(x) for name, x in {**params, **derived}.items() if np.ndim(x) == 0}
    fixed = {name: params[name] for name in {*known, "population"} & params.keys()}
    fixed |= options.pop("fixed", {})
    stack, kept, beta = runs.to_stack(), np.asarray(keep(runs)), np.asarray(rates["beta"])
    labels = runs.series.clock.labels(runs.series.times)
    lines, methods = {"truth": (labels, beta)}, methods or [Auto()]
    names = [getattr(method, "name", "") for method in methods]
    for k, (name, method) in enumerate(zip(names, methods, strict=True)):
        arm = "", name if names.count(name) == 1 else f"{name} {k + 1}"
        given = {"method": method, "fixed": fixed, "seed": seed, **options}
        results = tally.fit(arm, stack, kept, fitted or model, given)
        estimated = {n: None for r in results for n, e in r.parameters.items() if not e.fixed}
        later = _COUNTS if isinstance(method, Method) else ()  # which are at the first row
        for parameter in (name for name in estimated if name in truth and name not in later):
            tally.add_estimates(arm, results, parameter, truth[parameter])
        if results and np.ptp(beta) > 0:
            lines[arm[1]] = labels, tally.add_curves(arm, results, beta)
    if len(lines) > 1:
        tally.panels.append(Panel("Median estimate", "time", "β", lines))
    return tally.study(f"{replicates:,} simulated epidemics")
