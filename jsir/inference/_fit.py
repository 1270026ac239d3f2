"""The public way into every method of estimation."""

from collections.abc import Iterable

import jax

from .. import reconstruction
from .._errors import InputError, choices
from ..data import Series
from ..likelihoods import Gaussian, Likelihood, Particle
from ..models import Model, Params
from ..numerics import as_key
from ..results import Result
from ._checked import maximise_and_check
from ._choice import Auto, Choice, choose
from ._maximise import maximise
from ._particles import maximise_with_particles
from ._plan import fix_generation, listed, make_plan
from ._progress import Progress, silent

_INTERVALS = ("wald", "profile", "none")
_MAX_STARTS = 1000


def fit(
    model: Model,
    series: Series,
    *,
    method: Auto | Likelihood | reconstruction.Method | None = None,
    fixed: Params | None = None,
    free: Iterable[str] = (),
    start: Params | None = None,
    generation: float | str | None = None,
    intervals: str = "wald",
    starts: int = 4,
    seed: int = 0,
    progress: Progress | None = None,
) -> Result:
    """Estimate β(t), R0 and the other parameters by maximum likelihood or reconstruction.

    For a likelihood, every parameter without a default is estimated unless it is fixed. So is `s0`
    where there are births, and `noise` when a filter meets recurrent epidemics. A spline
    is penalised for roughness, with a weight chosen by marginal likelihood. Check `status` before
    using the estimates.

    Args:
        model: If it names no shape of β(t), that is constant for a single outbreak and seasonal
            for recurrent ones.
        series: The reports.
        method: `Auto()` unless given. `Trajectory()` leaves out chance, `Gaussian()` approximates
            it, and `Particle()` is right at any count. `Exact()` needs every case to be reported.
            `SI()`, `S()`, `FC()`, `TSIR()` and `Gradient()` reconstruct β(t) without a likelihood.
        fixed: Parameters whose values are known.
        free: Names of further parameters to estimate, such as "alpha" or "imports".
        start: Values of free parameters to try, besides those found from the data.
        generation: The mean generation interval, such as "13d". In SIR it fixes `gamma` at its
            reciprocal; in SEIR it fixes whichever of `sigma` and `gamma` is not already fixed.
        intervals: "wald", "profile" or "none". A particle fit's profiles allow for its noise.
        starts: From how many of the best starting points to climb.
        seed: Of the particles, the bootstrap, and the starts for a model's own parameters.
        progress: Called with what is being done and the share that is finished.
    """
    if intervals not in _INTERVALS:
        raise InputError(
            f"'{intervals}' is no value for option `intervals`; {choices(intervals, _INTERVALS)}"
        )
    if starts not in range(1, _MAX_STARTS + 1):
        raise InputError(f"Set option `starts` from 1 to {_MAX_STARTS}, not to {starts}.")
    as_key(seed)  # refuses a bad one before any wait
    free, report = listed(free), progress or silent
    fixed, method = fix_generation(model, fixed or {}, series, generation), method or Auto()
    auto = method if isinstance(method, Auto) else None
    choice = choose(auto, model, series, fixed, free, True) if auto else Choice(method, "", [], [])
    method, check = choice.method, ""
    if isinstance(method, reconstruction.Method):
        report("Compiling and reconstructing", 0.0)
        task = reconstruction.plan_reconstruction(model, fixed, free, series, method)
        found = reconstruction.reconstruction_kernel(len(task.series))(*task[:4], as_key(seed))
        result = reconstruction.describe(task, jax.device_get(found), intervals != "none")
    else:
        plan = make_plan(model, series, method, fixed, free + choice.free, start or {})
        plan.problems.extend(choice.problems)
        search = intervals, starts, seed, report
        if auto and isinstance(method, Gaussian):
            result, check = maximise_and_check(plan, auto.particle, *search)
        else:
            run = maximise_with_particles if isinstance(method, Particle) else maximise
            result = run(plan, *search)
    if auto:
        result.details["choice"] = f"{choice.reason} {check}".strip()
    return result
