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

_CORRELATION = -0.9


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
    """Overrelax log kappa about a parabola through its density. Then move alpha, which sees zeta.

    p(kappa | z, zeta) ∝ LogNormal(kappa) prod_i Dirichlet(z_i | kappa zeta_s + ½)
    """
    width = jnp.sqrt(2 / (target.n_curves * (len(state.z) - 1)))

    def log_density(at: Array) -> Array:
        prior = -(((at - np.log(KAPPA_MEDIAN)) / KAPPA_LOG_SD) ** 2) / 2
        return prior + log_memberships(state._replace(kappa=jnp.exp(at)), target).sum()

    def proposal(at: Array) -> tuple[Array, Array, Array]:
        low, here, high = jax.vmap(log_density)(at + width * np.arange(-1, 2))
        bend = jnp.maximum(2 * here - low - high, 0.1)
        centre = at + width * (high - low) / (2 * bend)
        return (
            here,
            centre + _CORRELATION * (at - centre),
            width * jnp.sqrt((1 - _CORRELATION**2) / bend),
        )

    before, normal = jnp.log(state.kappa), random.normal()
    here, mean, sd = proposal(before)
    there, back, back_sd = proposal(after := mean + sd * normal)
    hastings = (normal**2 - ((before - back) / back_sd) ** 2) / 2 + jnp.log(sd / back_sd)
    kappa = jnp.where(random.accept(there - here + hastings), jnp.exp(after), state.kappa)
    above = state._replace(z=state.subject_z)
    above, stats = update_concentration(random, above, target.of_subjects(state))
    return state._replace(kappa=kappa, alpha=above.alpha), stats
