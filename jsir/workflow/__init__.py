"""Checks input, chooses a method, runs the kernels for a whole stack, and writes its results."""

from ._choice import Auto, Given, check_counts, choose, is_recurrent
from ._compare import compare, suitable
from ._context import Context, part_of, silent
from ._fit import fit, fit_stack
from ._forecast import forecast
from ._loglik import describe_loglik, loglik_stack, with_short_step
from ._plan import listed
from ._sample import sample, sample_stack
from ._search import objective
