"""The gradient in W and z of the likelihood with chi integrated out, which drives a trajectory.

By Fisher's identity it is the gradient of the expected log likelihood given chi: a part at chi's
mean and a part from its spread. So no solve is differentiated. Most of a fit's time is spent here,
and each step is written in the form that XLA runs fastest.

W comes as rows (J K, P), with the feature changing fastest. A curve weighs R = C K of them for each
eigenfunction.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from cafmmm.model.batched import inverse_factor, inverse_root, kron, stored, total, weigh
from cafmmm.model.inputs import Array, Data, Scalar
from cafmmm.model.likelihood import regressors

# From chi's covariance (M, M, N) to minus the gradients of its part in loadings and weights.
Spread = Callable[[Array], tuple[Array, Array]]


def _blend(matrix: Array, weights: Array) -> Array:
    """`matrix @ weights`; the matrix library is slow when the sum is very short."""
    return weigh(matrix[..., None], weights) if len(weights) <= 4 else matrix @ weights


def _on_one_grid(seen: Array, loadings: Array, weights: Array) -> tuple[Array, Spread]:
    """chi's information and `Spread`, from loadings (M R, P) and weights (R, N).

    `seen` is the loadings times the Gram matrix.
    """
    (R, N), M = weights.shape, len(loadings) // len(weights)
    pairs = stored(kron(weights, weights))
    products = stored((loadings @ seen.T).reshape(M, R, M, R).swapaxes(1, 2).reshape(M * M, R * R))

    def spread(covariance: Array) -> tuple[Array, Array]:
        covariance = covariance.reshape(M * M, N)
        moments = (covariance @ pairs.T).reshape(M, M, R, R).swapaxes(1, 2).reshape(M * R, -1)
        traces = (stored(products.T) @ covariance).reshape(R, R, N)
        return stored(moments) @ seen, weigh(traces, weights)

    return _blend(products, pairs).reshape(M, M, N), spread


def _on_own_grids(gram: Array, loadings: Array, weights: Array) -> tuple[Array, Spread]:
    """The same with a Gram matrix (P, P, N) for each curve."""
    (R, N), P = weights.shape, len(gram)
    flat = stored(loadings.reshape(-1, R, P).swapaxes(1, 2).reshape(-1, R))
    own = stored(_blend(flat, weights)).reshape(-1, P, N)
    seen = stored(total(own[:, p, None] * gram[p] for p in range(P)))

    def spread(covariance: Array) -> tuple[Array, Array]:
        by_own = stored(total(row[:, None] * s for row, s in zip(covariance, seen, strict=True)))
        by_own = by_own.reshape(-1, N)
        by_flat = (by_own @ weights.T).reshape(-1, P, R)
        return by_flat.swapaxes(1, 2).reshape(-1, P), stored(flat.T) @ by_own

    return total(own[:, p, None] * seen[:, p] for p in range(P)), spread


def gradient_of(data: Data, precision: Scalar) -> Callable[..., tuple[Array, Array, Array]]:
    """A function from the rows, z (K, N) and the shared root R or None, to the gradient in each.

    Curves without points are padding. Of the gradient in R, only the lower triangle counts.
    """
    gram = data.gram if data.shared_grid else jnp.moveaxis(data.curve_grams, 0, -1)
    gram, projection = stored((precision * gram, precision * data.projection))

    def gradient(rows: Array, z: Array, root: Array) -> tuple[Array, Array, Array]:
        kept = rows
        if root is not None:
            # Without the deviations, the data gain the factor R R' H of `Deviations`. It costs
            # less on the few rows that meet them.
            factor = stored(inverse_factor(root @ root.T + gram))
            H = stored(factor.T @ factor)
            HR = stored(H @ root)
            kept = stored(stored(rows @ root) @ HR.T)
        (K, N), first = z.shape, len(data.x) * len(z)
        loadings, weights = kept[first:], kron(data.x_cov, z)

        if data.shared_grid:
            seen = rows @ gram
            information, spread = _on_one_grid(seen[first:], loadings, weights)
        else:
            information, spread = _on_own_grids(gram, loadings, weights)

        def residuals(design: Array) -> Array:
            if data.shared_grid:
                return projection - seen[: len(design)].T @ design
            return projection - weigh(gram, stored(rows[: len(design)].T) @ design)

        half = inverse_root(information + np.eye(len(information))[..., None])[0]
        covariance = stored(total(row[:, None] * row for row in half))
        pull = weigh((loadings @ residuals(kron(data.x, z))).reshape(-1, *weights.shape), weights)
        features = stored(regressors(data, stored(weigh(covariance, stored(pull)))))
        design = stored(kron(features, z))
        misfit = stored(residuals(design))
        by_loadings, by_weights = spread(covariance)
        by_z = total((kept @ misfit).reshape(-1, K, N) * features[:, None])
        by_z -= total(by_weights.reshape(-1, K, N) * data.x_cov[:, None])
        by_rows = design @ misfit.T - jnp.pad(by_loadings, ((first, 0), (0, 0)))
        if root is None:
            return by_rows, by_z, None
        # H times the residuals is the deviations' mean. The lower triangle of R⁻ᵀ is its diagonal.
        squares = stored(misfit @ misfit.T + seen[first:].T @ by_loadings)
        by_size = (data.n_points > 0).sum() * (np.eye(len(root)) / root.diagonal() - HR)
        return stored(by_rows @ HR) @ root.T, by_z, by_size - H @ stored(squares @ HR)

    return gradient
