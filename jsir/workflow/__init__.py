"""Checks input, chooses a method, runs the kernels for a whole stack, and writes its results."""

from ._choice import Auto as Auto
from ._choice import Given as Given
from ._choice import check_counts as check_counts
from ._choice import choose as choose
from ._choice import is_recurrent as is_recurrent
from ._compare import compare as compare
from ._compare import suitable as suitable
from ._context import Context as Context
from ._context import part_of as part_of
from ._context import silent as silent
from ._fit import fit as fit
from ._fit import fit_stack as fit_stack
from ._forecast import forecast as forecast
from ._loglik import describe_loglik as describe_loglik
from ._loglik import loglik_stack as loglik_stack
from ._loglik import with_short_step as with_short_step
from ._plan import listed as listed
from ._sample import sample as sample
from ._sample import sample_stack as sample_stack
from ._search import objective as objective
