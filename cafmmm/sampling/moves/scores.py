"""Moves of the scores against their loadings, each of which leaves every fitted curve unchanged.

Shift: chi += Γ'x while (nu, eta) -= Γ phi.
Shear: chi_a += t chi_b while phi_b -= t phi_a.
Scale: chi_m *= s while phi_m /= s.
Turn: rotate two neighbouring eigenfunctions and their scores.
"""

import jax.numpy as jnp
import numpy as np

from cafmmm.model.coefficient_prior import loading_precision, mean_spectrum
from cafmmm.model.inputs import Array, Hyper, Scalar
from cafmmm.model.state import State
from cafmmm.sampling.moves.precisions import with_loadings
from cafmmm.sampling.runtime.variates import Variates, choose
from cafmmm.sampling.target import Stats, Target


def update_shift(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Draw Γ (S, M) from its Gaussian conditional; the Jacobian is 1.

        p(Γ | rest) ∝ prod_i N(chi_i + Γ'x_i | 0, I) p((nu, eta) - Γ phi | tau)

    Here x_i (S,) is the part of the design that the means can absorb: `target.shifts`.
    """
    hyper, (values, absorb), M = target.hyper, target.shifts, len(state.chi)
    size = len(values) * M
    # What each element of Γ takes from the means, (S, M, K, Q, P).
    loadings = state.loadings.swapaxes(0, 1)[None, :, :, :, None]
    taken = (absorb[:, None, None, :, :, None] * loadings).sum(3)
    root = jnp.sqrt(mean_spectrum(state, hyper))
    whitened = (root * (taken @ hyper.axes)).reshape(size, -1)
    precision = jnp.kron(values @ values.T, np.eye(M)) + whitened @ whitened.T
    linear = whitened @ (root * (state.means @ hyper.axes)).ravel() - (values @ state.chi.T).ravel()
    shift = random.gaussian(precision, linear).reshape(-1, M)
    moved = state.with_rows(means=state.means - (shift[..., None, None, None] * taken).sum((0, 1)))
    return moved._replace(chi=state.chi + shift.T @ values), {}


def update_shear(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Split the eigenfunctions at random into halves, and shear each a of one by each other b.

        p(t | rest) ∝ prod_a N(chi_a + sum_b t_ab chi_b | 0, I)
                      prod_b N(phi_b - sum_a t_ab phi_a | 0, 1 / lambda_b)

    Those shears commute, so t (A, B) is jointly Gaussian, and the Jacobian is 1.
    """
    keys = random.uniform(len(state.chi))
    order = (keys[:, None] > keys).sum(1) == np.arange(len(keys))[:, None]
    return sheared(random, state, order.astype(float)), {}


def sheared(random: Variates, state: State, order: Array) -> State:
    """That for the halves of a permutation matrix (M, M)."""
    K, M, C, P = state.gamma.shape
    A, B = M // 2, M - M // 2
    pick_a, pick_b = order[:A], order[A:]
    loadings = state.loadings.swapaxes(0, 1).reshape(M, -1)
    weights = pick_b @ loading_precision(state).swapaxes(0, 1).reshape(M, -1)
    phi_a, phi_b = pick_a @ loadings, pick_b @ loadings
    scores = order @ (state.chi @ state.chi.T) @ pick_b.T
    overlap = (phi_a[:, None, None] * weights[None, :, None] * phi_a).sum(-1)  # (A, B, A)
    precision = overlap[..., None] * np.eye(B)[:, None]
    precision += np.eye(A)[:, None, :, None] * scores[A:, None]
    linear = phi_a @ (weights * phi_b).T - scores[:A]
    t = random.gaussian(precision.reshape(A * B, A * B), linear.ravel()).reshape(A, B)
    shear = pick_a.T @ t @ pick_b
    loadings = jnp.reshape(loadings - shear.T @ loadings, (M, K, C, P)).swapaxes(0, 1)
    return state.with_rows(loadings=loadings)._replace(chi=state.chi + shear @ state.chi)


def log_jacobian_power(state: State, target: Target) -> Scalar:
    """Scores that are multiplied by s, less loadings that are divided by it."""
    K, _, C, P = state.gamma.shape
    return target.n_curves - K * C * P


def update_scale(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Metropolis on every log s (M,) at once, in steps that are the same all along its orbit.

    p(log s_m | rest) ∝ s_m^(N - K C P) exp(-(s_m² |chi_m|² + sum lambda_m phi_m² / s_m²) / 2)
    """
    power, scores = log_jacobian_power(state, target), (state.chi**2).sum(1)
    energy = (loading_precision(state) * state.loadings**2).sum((0, 2, 3))
    curvature = 2 * jnp.sqrt(power**2 + 4 * scores * energy)  # at the mode
    log_s = 2.4 * random.normal(len(scores)) / jnp.sqrt(curvature)
    change = scores * jnp.expm1(2 * log_s) + energy * jnp.expm1(-2 * log_s)
    accepted = random.accept(power * log_s - change / 2)
    s = jnp.where(accepted, jnp.exp(log_s), 1.0)[:, None]
    return state.with_rows(loadings=state.loadings / s[..., None])._replace(chi=state.chi * s), {}


def rotated(state: State, hyper: Hyper, first: Array, angle: Array) -> tuple[State, Array]:
    """The state with eigenfunction `first` and the next rotated, and the log Metropolis ratio."""
    index = np.arange(len(state.chi))
    side = 1 * (index == first) - 1 * (index == first + 1)
    own, other = jnp.where(side == 0, 1.0, jnp.cos(angle))[:, None], jnp.sin(angle) * side[:, None]
    loadings = own[..., None] * state.loadings + other[..., None] * state.loadings[:, index + side]
    moved, log_ratio = with_loadings(state, loadings, hyper)
    return moved._replace(chi=own * state.chi + other * state.chi[index + side]), log_ratio


def update_rotation(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Metropolis on a uniform angle for a random pair.

        p(angle | rest) ∝ p(rotated phi, gamma, delta | a1, a2) |Jacobian of gamma and delta|

    Those follow phi (K, M, C, P) as in `with_loadings`. The prior of chi is the same at any angle.
    The heavy-tailed prior favours angles at which phi is sparse, and each such angle is a mode that
    shears seldom leave. A turn jumps between them.
    """
    first = jnp.floor((len(state.chi) - 1) * random.uniform())
    moved, log_ratio = rotated(state, target.hyper, first, 2 * np.pi * random.uniform())
    return choose(random.accept(log_ratio), moved, state), {}
