"""Compiling a kernel with the options that suit it."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, cached_property
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax

T = TypeVar("T")
Options = tuple[tuple[str, Any], ...]

# XLA stops at 256 bits unless told. With AVX-512 this speeds the particle filter by a third.
_FAST_CODE = (("xla_cpu_prefer_vector_width", 512),)
# These compile in a third of the time, and run up to three times as long.
_FAST_COMPILER = (
    ("xla_backend_optimization_level", 0),
    ("xla_cpu_use_fusion_emitters", False),
    ("xla_disable_hlo_passes", "tree_reduction_rewriter"),
)


@cache
def _is_known(option: tuple[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options=dict([option])).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@jax.jit
def _probe() -> int:
    return 0


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


class Kernel(Generic[T]):
    """A compiled function of PyTrees, whose calls a batch can gather.

    A batch pads any series among the arguments, so those rows must have no effect on the others.
    """

    def __init__(self, function: Callable[..., T], options: Options) -> None:
        self.function, self._options = function, options
        self._nested = eqx.filter_jit(function)

    def options(self, platform: str) -> dict[str, Any]:
        return dict(filter(_is_known, self._options)) if platform == "cpu" else {}

    @cached_property
    def _outermost(self) -> Callable[..., T]:
        """JAX allows compiler options only on the outermost transformation."""
        known = self.options(jax.default_backend())
        return eqx.filter_jit(self.function, compiler_options=known)  # type: ignore[call-overload]

    def __call__(self, *arguments: Any) -> T:
        if is_traced((_probe(), arguments)):
            return self._nested(*arguments)
        if gather := gatherer.get():
            return gather(self, arguments)
        return self._outermost(*arguments)


gatherer: ContextVar[Callable[[Kernel, tuple], Any] | None] = ContextVar("gatherer", default=None)


def kernel(function: Callable[..., T]) -> Kernel[T]:
    """`eqx.filter_jit`, for work that takes longer than its compilation."""
    return Kernel(function, _FAST_CODE)


def one_off(function: Callable[..., T]) -> Kernel[T]:
    """`kernel`, for work that takes far less."""
    return Kernel(function, _FAST_COMPILER)
