"""Checks input, chooses a method, runs the kernels for a whole stack, and writes its results."""

from ._cache import use_cache
from ._choice import Auto, Estimator, choose
from ._compare import compare, suitable
from ._ensemble import Settings, ensemble_forecasts
from ._fit import fit, fit_stack
from ._forecast import forecast, from_counts
from ._groups import Context, part_of, rounded, silent
from ._loglik import describe_loglik, loglik_stack, with_short_step
from ._objective import objective
from ._onward import check_ahead, from_fits
from ._plan import listed
from ._probe import probe, probes_at
from ._sample import sample, sample_stack

OVER_STACKS: dict = {fit: fit_stack, sample: sample_stack, describe_loglik: loglik_stack}
