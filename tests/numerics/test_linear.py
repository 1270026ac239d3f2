import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jsir.numerics import invert, solve, solve_large, whiten


@jax.jit
def inverted(matrix, kept):
    return invert(matrix, kept), solve(matrix, matrix[0]), whiten(matrix)


@given(st.integers(0, 2**32), st.lists(st.booleans(), min_size=5, max_size=5))
def test_they_agree_with_lapack_at_any_scale(seed, kept):
    random, block = np.random.default_rng(seed), np.ix_(kept, kept)
    scales, root = 10.0 ** random.uniform(-6, 6, 5), random.normal(size=(12, 5))
    matrix, expected = root.T @ root, np.zeros((5, 5))
    expected[block] = np.linalg.inv(matrix[block])
    inverse, unit, (_, definite) = inverted(matrix * np.outer(scales, scales), np.array(kept))
    np.testing.assert_allclose(inverse * np.outer(scales, scales), expected, atol=1e-11)
    np.testing.assert_allclose(unit * scales / scales[0], np.eye(5)[0], atol=1e-11)
    assert definite


def test_a_flat_direction_is_vast_and_a_saddle_is_named():
    root = np.random.default_rng(0).normal(size=(4, 5))
    inverse, *_ = inverted(root.T @ root, np.ones(5, bool))
    assert np.isfinite(inverse).all() and np.diag(inverse).min() > 1e6
    assert not inverted(np.diag([1.0, 2, -1, 1, 1]), np.ones(5, bool))[2][1]


def test_a_large_solve_has_gradients_under_vmap():
    random = np.random.default_rng(0)
    roots, rights = random.normal(size=(3, 9, 5)), random.normal(size=(3, 5))

    def slopes(solver):
        def total(root, right):
            return solver(root.T @ root, right).sum()

        return jax.jit(jax.vmap(jax.grad(total, (0, 1))))(roots, rights)

    for found, expected in zip(slopes(solve_large), slopes(jax.numpy.linalg.solve), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)
