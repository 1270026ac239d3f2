"""The names for annotations that need no JAX."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")

# A value is an array, or a Python number where it is to be a constant to the compiler.
Params = Mapping[str, Any]
Values = Mapping[str, Any]  # parameters and columns at one time, with "beta" as β(t)

Duration = float | str | None  # in the unit of time, or as text such as "13d"
Progress = Callable[[str, float], None]  # takes what is being done, and the share that is finished
