"""The names for annotations: those of JAX and jaxtyping, and the arrays and mappings that recur.

Annotations use the same axis names everywhere: `series`, `row` (a report), `lane` (a particle or
replicate), `compartment`, `channel`, `free` (an unconstrained coordinate) and `target` (a
coordinate or a derived quantity).
"""

import equinox as eqx
from jax import Array
from jax.typing import ArrayLike  # noqa: F401
from jaxtyping import Bool, Float, Int, PRNGKeyArray, PyTree  # noqa: F401

from ._aliases import Duration, Params, Progress, T, Values  # noqa: F401

Scalar = Float[Array, ""]
Rows = Float[Array, " row"]
Lanes = Float[Array, " lane"]
Vector = Float[Array, " free"]
Matrix = Float[Array, "free free"]
Mask = Bool[Array, " row"]
Flag = Bool[Array, ""]
Number = Scalar | float
Count = Int[Array, ""]
Index = Count | int
Key = PRNGKeyArray
Design = Float[Array, "row free"]
Ends = Float[Array, "2"]  # of an interval
Interval = Float[Array, "3"]  # an estimate, and then its lower and upper end


class Module(eqx.Module):
    __getattribute__ = object.__getattribute__  # Equinox's own wraps each method, which is slow
