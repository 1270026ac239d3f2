"""What needs no JAX: the roles of parameters, a model in outline, and the choice of a method."""

from ._choice import (
    SHORT,
    Advice,
    advise,
    has_no_depletion,
    is_recurrent,
    needs_no_population,
    without_depletion,
)
from ._findings import Findings, examined
from ._given import PLAIN_SIR, Given, Outline, first_population
from ._names import STANDARD
from ._parameters import (
    ESSENTIAL,
    INITIAL_COUNTS,
    SCATTER,
    ByGroup,
    Domains,
    Parameter,
    Role,
    is_constant,
    labels_of,
    with_role,
)
