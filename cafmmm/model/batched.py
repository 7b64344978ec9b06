"""Linear algebra on one tiny matrix per curve, laid out along the last axis."""

from collections.abc import Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.model.inputs import Array

Tree = TypeVar("Tree")

_MOST_TERMS = 9  # in one pass over memory; XLA stops vectorising a longer sum


def stored(value: Tree) -> Tree:
    """The value, computed once. XLA would otherwise repeat its arithmetic inside every reader."""
    return lax.optimization_barrier(value)


def total(terms: Iterable[Array]) -> Array:
    """A sum written out term by term, which XLA vectorises along the curves; a reduction is not."""
    result: Any = 0.0
    for count, term in enumerate(terms):
        result = term + (stored(result) if count and count % _MOST_TERMS == 0 else result)
    return result


@jax.jit
def inverse_root(matrices: Array) -> tuple[Array, Array]:
    """For positive definite S (M, M, N), lower triangular T with T S T' = I, and log det T (N,).

    Gaussian elimination in place: step j clears column j below the diagonal and leaves column j
    of the inverse factor there. Each step is one vector operation over all curves, where LAPACK
    would make a call per curve.
    """
    size = matrices.shape[0]
    index = np.arange(size)[:, None]

    def eliminate(j: Array, work: Array) -> Array:
        row = stored(work[j])  # a copy of its own lets the step overwrite `work`
        # Right of the diagonal the trailing block is symmetric, so the row serves as the column.
        factor = stored(jnp.where(index > j, row / row[j], 0.0))
        cleared = jnp.where((index > j)[:, None] & (index == j)[None], 0.0, work)
        return cleared - factor[:, None] * jnp.where(index == j, 1.0, row)[None]

    work = lax.fori_loop(0, size - 1, eliminate, matrices) if size > 1 else matrices
    scale = lax.rsqrt(work.reshape(size * size, work.shape[-1])[:: size + 1])
    unit = jnp.where(index[:, None] > index[None], work, np.eye(size)[..., None])
    return stored(unit * scale[:, None]), jnp.log(scale).sum(0)


def inverse_factor(matrix: Array) -> Array:
    """The inverse of the Cholesky factor of one positive definite matrix."""
    lower = lax.linalg.cholesky(jnp.asarray(matrix), symmetrize_input=False)
    return lax.linalg.triangular_solve(lower, jnp.eye(len(lower)), left_side=True, lower=True)


def factor_of_inverse(matrix: Array) -> Array:
    """The Cholesky factor of the inverse. With the order reversed, it needs no second one."""
    return inverse_factor(matrix[::-1, ::-1]).T[::-1, ::-1]


def times(matrices: Array, vectors: Array) -> Array:
    """(A, B, N) matrices times (B, N) vectors."""
    return (matrices * vectors[None]).sum(1)


def weigh(values: Array, weights: Array) -> Array:
    """`times`, term by term: faster to run in an inner loop, and slower to compile."""
    return total(values[:, b] * weight for b, weight in enumerate(weights))


def transposed_times(matrices: Array, vectors: Array) -> Array:
    """Transposes of (A, B, N) matrices times (A, N) vectors."""
    return (matrices * vectors[:, None]).sum(0)


def contract(matrices: Array, vectors: Array) -> Array:
    """(..., B, 1 or N) matrices times (B, N) vectors."""
    # A matrix product has a fixed cost that only pays for a shared matrix and a long sum.
    if matrices.shape[-1] == 1 and len(vectors) > 4:
        return matrices[..., 0] @ vectors
    return (matrices * vectors).sum(-2)


def kron(left: Array, right: Array) -> Array:
    """Kronecker products of (A, N) and (B, N) vectors, (A B, N)."""
    return (left[:, None] * right[None]).reshape(-1, left.shape[-1])
