"""The names for annotations: those of JAX and jaxtyping, and the arrays and mappings that recur.

Annotations use the same axis names everywhere: `series`, `row` (a report), `lane` (a particle or
replicate), `compartment`, `channel`, `free` (an unconstrained coordinate) and `target` (a
coordinate or a derived quantity).
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from jax import Array
from jax.typing import ArrayLike  # noqa: F401
from jaxtyping import Bool, Float, Int, PRNGKeyArray, PyTree  # noqa: F401

T = TypeVar("T")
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

# A value is an array, or a Python number where it is to be a constant to the compiler.
Params = Mapping[str, Any]
Values = Mapping[str, Any]  # parameters and columns at one time, with "beta" as β(t)

Duration = float | str | None  # in the unit of time, or as text such as "13d"
Progress = Callable[[str, float], None]  # takes what is being done, and the share that is finished
