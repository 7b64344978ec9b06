"""Both likelihoods from sufficient statistics: given chi, and with chi integrated out.

Curve i has coefficients W'u_i, with u_i = z_i ⊗ [x_i, chi_i ⊗ x_i^cov]. Tempering by beta acts
through `precision` = beta / sigma² alone, apart from the normalising constant.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from cafmmm.model.batched import contract, inverse_root, kron, times, transposed_times
from cafmmm.model.inputs import Array, Data, Scalar
from cafmmm.model.noise import weighted
from cafmmm.model.shared import without_deviations
from cafmmm.model.state import State
from cafmmm.model.subjects import by_subject, conditioned, subject_deviations


def regressors(data: Data, chi: Array) -> Array:
    """[x, chi ⊗ x_cov], (J, N), from chi (M, N)."""
    return jnp.concatenate([data.x, kron(chi, data.x_cov)])


def curve_coefficients(data: Data, W: Array, z: Array, chi: Array) -> Array:
    """Basis coefficients (P, N) of the fitted curves, from W (K, J, P), z (K, N) and chi (M, N)."""
    return W.reshape(-1, W.shape[-1]).T @ kron(z, regressors(data, chi))


def projected_residuals(data: Data, coefficients: Array) -> Array:
    """B'(y - B c) for each curve, (P, N)."""
    if data.shared_grid:
        return data.projection - data.gram @ coefficients
    return data.projection - times(jnp.moveaxis(data.gram[data.pattern], 0, -1), coefficients)


def residual_squares(data: Data, coefficients: Array) -> Array:
    """|y - B c|² for each curve, (N,)."""
    explained = coefficients * (data.projection + projected_residuals(data, coefficients))
    return data.sum_squares - explained.sum(0)


def normalizer(data: Data, sigma2: Scalar) -> Array:
    """Log of the Gaussian normalising constant of each curve, (N,)."""
    return -0.5 * data.n_points * jnp.log(2 * np.pi * sigma2)


def conditional_log_likelihood(data: Data, W: Array, z: Array, chi: Array, sigma2: Scalar) -> Array:
    """log p(y_i | z_i, chi_i, W, sigma²), (N,)."""
    squares = residual_squares(data, curve_coefficients(data, W, z, chi))
    return normalizer(data, sigma2) - 0.5 * squares / sigma2


def reduced(data: Data, state: State) -> tuple[Data, Scalar]:
    """The data on which any variant has the paper's likelihood: weighted, with u integrated out.

    The second value is what each curve's log likelihood then lacks.
    """
    data, offset = weighted(data, state.weights)
    data, log_det = without_deviations(data, state)
    return data, offset + log_det


def fitted_coefficients(data: Data, state: State) -> Array:
    """Basis coefficients (P, N) of the curves without their noise, in any variant."""
    spread = 1.0 if state.weight is None else state.weight**-0.5
    own = curve_coefficients(data, state.W, state.z, state.chi * spread)
    return own if state.deviation is None else own + state.deviation * spread


def whole_coefficients(data: Data, state: State) -> Array:
    """The same with any subject's part, from data that are not `conditioned`."""
    own = fitted_coefficients(conditioned(data, state), state)
    return own if state.subject_root is None else own + subject_deviations(state)[:, data.subject]


class Products(NamedTuple):
    """Inner products of W's rows and the curves, times the noise precision; free of z and chi."""

    rows: Array  # W G W', (K, J, K, J, 1 or N)
    curves: Array  # W b, (K, J, N)
    squares: Array  # y'y, (N,)


def inner_products(data: Data, W: Array, precision: Scalar) -> Products:
    """Everything that the likelihood of any z and chi needs from W."""
    K, J, P = W.shape
    flat = W.reshape(K * J, P)
    scaled = precision * flat
    if data.shared_grid:
        rows = (scaled @ data.gram @ flat.T)[..., None]
    else:
        half = (scaled @ jnp.moveaxis(data.gram, 0, -1).reshape(P, -1)).reshape(K * J, P, -1)
        rows = jnp.einsum("bq,aqu->bau", flat, half)[..., data.pattern]
    curves = (scaled @ data.projection).reshape(K, J, -1)
    return Products(rows.reshape(K, J, K, J, -1), curves, precision * data.sum_squares)


def score_information(data: Data, products: Products, z: Array) -> Array:
    """What a curve adds to the precision of its chi, (M, M, N)."""
    K, Q, C = z.shape[0], data.x.shape[0], data.x_cov.shape[0]
    block = products.rows[:, Q:, :, Q:]
    M = block.shape[1] // C
    block = block.reshape(K, M, C, K, M, C, -1).transpose(1, 4, 0, 2, 3, 5, 6)
    weights = kron(z, data.x_cov)
    return contract(block.reshape(M, M, (K * C) ** 2, -1), kron(weights, weights))


class Collapsed(NamedTuple):
    """chi integrated out at one z: chi_i is Gaussian with covariance `root' root`."""

    log_likelihood: Array  # (N,), without `normalizer`
    root: Array  # (M, M, N)
    whitened: Array  # (M, N); the mean of chi is `root' whitened`

    def scores(self, normal: Scalar = 0.0) -> Array:
        """A draw of chi from standard normal numbers, both (M, N); without any, its mean."""
        return transposed_times(self.root, self.whitened + normal)


def _score_terms(data: Data, products: Products, z: Array) -> tuple[Array, Array, Array]:
    """Each curve's squares about its mean (N,), and its gradient and information in chi at 0."""
    K, J, N = products.curves.shape
    Q, C = data.x.shape[0], data.x_cov.shape[0]
    mean_design = kron(z, data.x)
    mean_rows = products.rows[:, :, :, :Q].reshape(K, J, K * Q, -1)
    residual = products.curves - contract(mean_rows, mean_design)
    explained = (products.curves + residual)[:, :Q].reshape(K * Q, N) * mean_design
    weights = (z[:, None] * data.x_cov)[:, None]
    pull = (residual[:, Q:].reshape(K, -1, C, N) * weights).sum((0, 2))
    return products.squares - explained.sum(0), pull, score_information(data, products, z)


def _integrated(squares: Array, pull: Array, information: Array) -> Collapsed:
    root, log_det = inverse_root(information + np.eye(pull.shape[0])[..., None])
    whitened = times(root, pull)
    return Collapsed(log_det - 0.5 * (squares - (whitened**2).sum(0)), root, whitened)


def collapse(data: Data, products: Products, z: Array) -> Collapsed:
    """Integrate chi out at z (K, N), by an M × M Woodbury solve per curve."""
    return _integrated(*_score_terms(data, products, z))


def collapse_subjects(data: Data, state: State) -> Collapsed:
    """The same for each subject's psi, after its curves' scores, and with the `normalizer`."""
    (D, S), (K, Q, P) = state.subject_scores.shape, state.means.shape
    state = state.with_eigenfunctions()
    W, (data, offset) = state.W, reduced(data, state)
    if state.subject_root is not None:  # As eigenfunctions that all features share.
        tied = jnp.broadcast_to(jnp.linalg.inv(state.subject_root), (K, D, P))
        W = jnp.concatenate([W[:, :Q], tied, W[:, Q:]], axis=1)
    squares, pull, information = _score_terms(
        data, inner_products(data, W, 1 / state.sigma2), state.z
    )
    own = _integrated(squares, pull[D:], information[D:, D:])
    cross = (own.root[:, :, None] * information[D:, :D]).sum(1)
    weight = 1.0 if state.weight is None else state.weight  # which does not divide psi
    terms = (
        -2 * (own.log_likelihood + offset + normalizer(data, state.sigma2)),
        (pull[:D] - transposed_times(cross, own.whitened)) * weight**0.5,
        (information[:D, :D] - (cross[:, :, None] * cross[:, None]).sum(0)) * weight,
    )
    return _integrated(*(by_subject(data, term, S) for term in terms))


def marginal_log_likelihood(data: Data, W: Array, z: Array, sigma2: Scalar) -> Array:
    """log p(y_i | z_i, W, sigma²) with chi_i integrated out, (N,)."""
    collapsed = collapse(data, inner_products(data, W, 1 / sigma2), z)
    return normalizer(data, sigma2) + collapsed.log_likelihood


def given_memberships(data: Data, state: State) -> Array:
    """The same for any variant, with u integrated out too, and given any subjects' scores."""
    state = state.with_eigenfunctions()
    data, offset = reduced(conditioned(data, state), state)
    return marginal_log_likelihood(data, state.W, state.z, state.sigma2) + offset


def membership_curvature(
    data: Data, products: Products, z: Array, collapsed: Collapsed
) -> tuple[Array, Array]:
    """Gauss-Newton gradient (K, N) and information (K, K, N) of the collapsed likelihood in z.

    They leave out the log determinant, so they shape proposals and are never a density.
    """
    K, J, N = products.curves.shape
    Q, C = data.x.shape[0], data.x_cov.shape[0]
    features = regressors(data, collapsed.scores())
    against = contract(products.rows, features)  # (K, J, K, N): each row against each feature
    gram = (against * features[:, None]).sum(1)
    gradient = (products.curves * features).sum(1) - times(gram, z)
    weights = (z[:, None] * data.x_cov)[:, None, :, None]
    cross = (against[:, Q:].reshape(K, -1, C, K, N) * weights).sum((0, 2))
    absorbed = (collapsed.root[:, :, None] * cross[None]).sum(1)  # the part chi can imitate
    return gradient, gram - (absorbed[:, :, None] * absorbed[:, None]).sum(0)
