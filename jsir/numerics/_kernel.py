"""Compiling a kernel with the options that suit it."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Generic

import equinox as eqx
import jax

from .._jax import is_traced
from .._types import PyTree, T
from ._shards import on_each_shard
from ._small_loops import SMALL_LOOPS, allow_small_loops

Options = tuple[tuple[str, object], ...]

_ALWAYS = ((SMALL_LOOPS, 2**23),)  # bytes; a loop over more gains from XLA's threads instead
_FAST_CODE = (
    # XLA stops at 256 bits unless told. With AVX-512 this speeds the particle filter by a third.
    ("xla_cpu_prefer_vector_width", 512),
    # Its library is slow at sums that have arithmetic in them.
    ("xla_cpu_experimental_ynn_fusion_type", "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"),
)
# The older emitters compile in half the time, and leave no scatter that would break up a loop.
_SERIAL = (("xla_cpu_use_fusion_emitters", False),)
# These save a further quarter of the wait, and cost a long gradient a sixth of its speed.
_BRIEF = (
    *_SERIAL,
    ("xla_backend_optimization_level", 1),
    ("xla_llvm_disable_expensive_passes", True),
)
# These compile in a third of the time, and run up to ten times as long.
_FAST_COMPILER = (
    ("xla_backend_optimization_level", 0),
    ("xla_cpu_use_fusion_emitters", False),
    ("xla_disable_hlo_passes", "tree_reduction_rewriter"),
)


@cache
def _is_known(option: tuple[str, object]) -> bool:
    allow_small_loops()
    try:
        jax.jit(lambda: 0, compiler_options=dict([option])).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@jax.jit
def _probe() -> int:
    return 0


class Kernel(Generic[T]):
    """A compiled function of PyTrees, which a `Runner` can also map over a stack.

    The series of a stack are padded, so those rows must have no effect on the others.
    """

    def __init__(self, function: Callable[..., T], options: Options) -> None:
        self.function, self.wishes = function, options
        self._nested = eqx.filter_jit(function)

    def options(self, platform: str) -> dict:
        """Those of its wishes that this version of XLA knows."""
        return dict(filter(_is_known, _ALWAYS + self.wishes)) if platform == "cpu" else {}

    @cached_property
    def optimised(self) -> "Kernel[T]":
        """For a large batch or many particles, which gain from vector code whatever the work."""
        if self.wishes[: len(_FAST_CODE)] == _FAST_CODE:
            return self
        return Kernel(self.function, _FAST_CODE + _SERIAL)

    @cached_property
    def _outermost(self) -> Callable[..., T]:
        """JAX allows compiler options only on the outermost transformation."""
        known = self.options(jax.default_backend())
        return eqx.filter_jit(self.function, compiler_options=known)  # type: ignore[call-overload]

    def __call__(self, *arguments: PyTree) -> T:
        if not is_traced((_probe(), arguments)):
            return self._outermost(*arguments)
        if jax.sharding.get_abstract_mesh().manual_axes:
            return on_each_shard(self._nested, arguments)
        return self._nested(*arguments)


def kernel(function: Callable[..., T]) -> Kernel[T]:
    """`eqx.filter_jit`, for work that takes longer than its compilation."""
    return Kernel(function, _FAST_CODE)


def serial(function: Callable[..., T]) -> Kernel[T]:
    """`kernel`, for long loops over a few numbers, which gain nothing from vector code."""
    return Kernel(function, _SERIAL)


def brief(function: Callable[..., T]) -> Kernel[T]:
    """`serial`, for work that takes about as long as its compilation."""
    return Kernel(function, _BRIEF)


def one_off(function: Callable[..., T]) -> Kernel[T]:
    """`kernel`, for work that takes far less."""
    return Kernel(function, _FAST_COMPILER)
