"""The subjects' memberships zeta, and the concentrations above and below them."""

import jax
import jax.numpy as jnp
import numpy as np

from cafmmm.model.inputs import Array
from cafmmm.model.memberships import curve_alpha, log_dirichlet_constant, log_logit_prior
from cafmmm.model.state import State
from cafmmm.model.subjects import (
    KAPPA_LOG_SD,
    KAPPA_MEDIAN,
    around,
    by_subject,
    subject_tilt,
    telling,
)
from cafmmm.sampling.runtime.variates import Variates, choose
from cafmmm.sampling.target import Stats, Target
from cafmmm.sampling.updates.concentration import update_concentration


def log_memberships(state: State, target: Target) -> Array:
    """The log density (S,) of the logits of each subject's zeta and of its curves' z."""
    data, zeta, S = target.data, state.subject_z, state.variant.subjects
    above = curve_alpha(state.alpha, subject_tilt(data, state.prevalence, S))
    density, z = log_logit_prior(above, zeta), telling(data, state.z)
    if target.tilt is not None:
        own = target.alpha(state)
        return density + by_subject(data, log_logit_prior(own, z) + log_dirichlet_constant(own), S)
    # A subject's curves then share their parameters, which saves most of the gamma functions.
    alpha, sizes = around(zeta, state.kappa, None), by_subject(data, target.present, S)
    density += (alpha * by_subject(data, jnp.log(z), S)).sum(0)
    return density + sizes * log_dirichlet_constant(alpha)


def log_kappa_prior(kappa: Array) -> Array:
    """The log density of log kappa, up to a constant."""
    return -((jnp.log(kappa / KAPPA_MEDIAN) / KAPPA_LOG_SD) ** 2) / 2


def shifted(shares: Array, step: Array) -> Array:
    """Memberships (K, n) with `step` added to their logs, which only shifts the logits."""
    moved = shares * jnp.exp(step)
    return moved / moved.sum(0)


def taken(accepted: Array, proposed: State, state: State, target: Target) -> State:
    """The proposed memberships for the `accepted` subjects (S,) and their curves."""
    return state._replace(
        subject_z=jnp.where(accepted, proposed.subject_z, state.subject_z),
        z=jnp.where(accepted[target.data.subject] & target.latent, proposed.z, state.z),
    )


def update_subject_memberships(
    random: Variates, state: State, target: Target
) -> tuple[State, Stats]:
    """Move every zeta (K, S) by Metropolis, in steps on the scale of its conditional spread.

    p(zeta_s | z, kappa, alpha) ∝ Dirichlet(zeta_s | alpha) prod_i Dirichlet(z_i | kappa zeta_s + ½)
    """
    (K, S), data = state.subject_z.shape, target.data
    information = 0.2 + state.kappa * by_subject(data, state.z, S)
    step = 1.6 * random.normal(K, S) / jnp.sqrt(information * (K - 1))
    moved = state._replace(subject_z=shifted(state.subject_z, step))
    log_ratio = log_memberships(moved, target) - log_memberships(state, target)
    return state._replace(subject_z=choose(random.accept(log_ratio), moved, state).subject_z), {}


def update_concentrations(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Move log kappa by Metropolis, and then alpha, which sees zeta.

    p(kappa | z, zeta) ∝ LogNormal(kappa) prod_i Dirichlet(z_i | kappa zeta_s + ½)
    """

    def log_density(kappa: Array) -> Array:
        return log_kappa_prior(kappa) + log_memberships(state._replace(kappa=kappa), target).sum()

    step = 2.4 * random.normal() * jnp.sqrt(2 / (target.n_curves * (len(state.z) - 1)))
    both = state.kappa * jnp.exp(step * np.arange(2))
    density = jax.vmap(log_density)(both)
    kappa = jnp.where(random.accept(density[1] - density[0]), both[1], state.kappa)
    above = state._replace(z=state.subject_z)
    above, stats = update_concentration(random, above, target.of_subjects(state))
    return state._replace(kappa=kappa, alpha=above.alpha), stats
