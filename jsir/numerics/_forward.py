"""Derivatives by forward sensitivities that serve reverse mode too."""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from .._types import T

U = TypeVar("U")


def by_jacobian(plain: Callable[[T], U], sensitive: Callable[[T], U]) -> Callable[[T], U]:
    """`plain`, with the explicit Jacobian of `sensitive`, whose product JAX can also transpose.

    Both take one PyTree and give the same values. Loops of unknown length have no reverse mode of
    their own, and for a few parameters this is also the faster gradient, in constant memory.
    """
    function = eqx.filter_custom_jvp(plain)

    @function.def_jvp
    def _(primals: tuple[T], tangents: tuple[T]) -> tuple[U, U]:
        moved = jax.tree.map(lambda x: x is not None, tangents[0], is_leaf=lambda x: x is None)
        leaves, tree = jax.tree.flatten(primals[0], is_leaf=lambda x: x is None)
        which = [k for k, flag in enumerate(jax.tree.leaves(moved)) if flag]

        def run(free: list[jax.Array]) -> tuple[U, U]:
            changed = dict(enumerate(leaves)) | dict(zip(which, free, strict=True))
            y = sensitive(jax.tree.unflatten(tree, changed.values()))
            return y, y

        def push(y: jax.Array, jacobians: list[jax.Array]) -> jax.Array:
            pairs = zip(jacobians, jax.tree.leaves(tangents[0]), strict=True)
            return sum((jnp.tensordot(j, dx, dx.ndim) for j, dx in pairs), jnp.zeros_like(y))

        jacobians, y = jax.jacfwd(run, has_aux=True)([leaves[k] for k in which])
        return y, jax.tree.map(push, y, jacobians)

    return function


def slope_only(x: jax.typing.ArrayLike) -> jax.Array:
    """Zero, with the derivatives of `x`."""
    return jnp.asarray(x) - jax.lax.stop_gradient(x)
