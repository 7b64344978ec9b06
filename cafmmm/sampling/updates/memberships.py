"""z with chi integrated out, then chi: all curves at once.

The proposal is a Newton step on the logit scale plus noise with each curve's own curvature, so it
needs no tuning whether a membership is known to 0.001 or hardly at all. Curves near a face
also hop; see `faces`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from cafmmm.model.batched import inverse_root, times, transposed_times
from cafmmm.model.inputs import Array, Data
from cafmmm.model.likelihood import (
    Collapsed,
    Products,
    collapse,
    inner_products,
    membership_curvature,
    normalizer,
)
from cafmmm.model.memberships import (
    from_logits,
    log_dirichlet_constant,
    log_logit_prior,
    logit_precision,
    to_logits,
)
from cafmmm.model.state import State
from cafmmm.sampling.runtime.variates import Variates, choose
from cafmmm.sampling.target import Stats, Target
from cafmmm.sampling.updates.faces import Faces, hopped, log_hop_ratio

_JUMP_SHARE = 0.15  # proposals from near the prior, which let a curve change between its own modes


class _Point(NamedTuple):
    z: Array
    collapsed: Collapsed
    log_density: Array  # of the logits
    logits: Array
    newton: Array  # the Newton step
    metric: Array
    root: Array  # inverse root of the metric
    log_det: Array  # of the root
    faces: Faces


def _evaluate(data: Data, products: Products, alpha: Array, z: Array) -> _Point:
    K = len(alpha)
    collapsed = collapse(data, products, z)
    gradient, information = membership_curvature(data, products, z, collapsed)
    faces = Faces.at(z, alpha, gradient, information)
    jacobian = z[:, None] * (np.eye(K)[:, :-1, None] - z[:-1])  # of z in the logits
    gradient = transposed_times(jacobian, gradient) + alpha[:-1] - alpha.sum(0) * z[:-1]
    half = (information[:, :, None] * jacobian[None]).sum(1)
    metric = (jacobian[:, :, None] * half[:, None]).sum(0) + logit_precision(alpha)
    root, log_det = inverse_root(metric)
    return _Point(
        z=z,
        collapsed=collapsed,
        log_density=collapsed.log_likelihood + log_logit_prior(alpha, z),
        logits=to_logits(z),
        newton=transposed_times(root, times(root, gradient)),
        metric=metric,
        root=root,
        log_det=log_det,
        faces=faces,
    )


def _metropolis(
    random: Variates, target: Target, products: Products, alpha: Array, here: _Point
) -> tuple[_Point, Array]:
    K, N = here.z.shape
    normals, jumps = random.normal(K, N), random.uniform(N) < _JUMP_SHARE
    normal = normals[:-1]  # a curve takes one kind of step, so both kinds may read these
    # Short steps now and then free a curve whose density is far from Gaussian.
    length = jnp.minimum(1.0, 3 * random.uniform(N) ** 2 + 0.02)
    spread = jnp.sqrt(length * (2 - length))
    step = length * here.newton + spread * transposed_times(here.root, normal)

    # Independent log-normal weights stand in for the gamma variables behind a Dirichlet.
    centre = jnp.log(alpha[:-1]) - jnp.log(alpha[-1])
    weights = jnp.sqrt(1 / alpha + 1 / alpha**2) * normals
    logits = jnp.where(jumps, centre + weights[:-1] - weights[-1], here.logits + step)
    pair = here.faces.pick(random.uniform(N))
    hops = pair.any(0)
    z = jnp.where(
        hops, hopped(here.z, alpha, here.faces, pair, random.uniform(N)), from_logits(logits)
    )
    there = _evaluate(target.data, products, alpha, z)

    def squares(metric: Array, vectors: Array) -> Array:
        return (metric * vectors[:, None] * vectors[None]).sum((0, 1))

    back = (-step - length * there.newton) / spread
    local = here.log_det - there.log_det + ((normal**2).sum(0) - squares(there.metric, back)) / 2
    prior = logit_precision(alpha)
    wide = (squares(prior, logits - centre) - squares(prior, here.logits - centre)) / 2
    proposal = jnp.where(hops, 0.0, jnp.where(jumps, wide, local))
    proposal += log_hop_ratio(here.z, z, alpha, here.faces, there.faces, pair)
    accepted = random.accept(there.log_density - here.log_density + proposal) & target.latent
    return choose(accepted, there, here), accepted


def update_memberships(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Move z (K, N) by Metropolis-Hastings, draw chi (M, N) given it, and score the state.

        p(z_i | W, sigma², alpha) ∝ Dirichlet(z_i | alpha) N(y_i | B_i m_i, L_i L_i' + sigma² I)
        chi_i | z_i, W, sigma² ~ N(V_i L_i'(y_i - B_i m_i) / sigma², V_i)
        V_i = (I + L_i'L_i / sigma²)⁻¹

    Here m_i = sum_k z_ik (nu_k + eta_k x_i) is (P,), and L_i (n_i, M) has the columns
    B_i sum_k z_ik (phi_km + xi_km x_i^cov). The likelihood is equation 9, or with xi that of
    supplement 4.1. Supplement 2.1 instead moves z given chi, and draws one chi_im at a time.

    The score is the mean log density of a curve and its logits plus the entropy of the Gaussian
    proposal. Averaged over sweeps it approximates the log likelihood with chi and z integrated out.
    """
    data, K, alpha = target.data, len(state.z), target.alpha(state)
    products = inner_products(data, state.W, target.beta / state.sigma2)
    stats = {}
    if K == 1:
        z, collapsed = state.z, collapse(data, products, state.z)
        score = collapsed.log_likelihood
    else:
        here = _evaluate(data, products, alpha, state.z)
        point, accepted = _metropolis(random, target, products, alpha, here)
        z, collapsed, stats["accept_z"] = point.z, point.collapsed, target.mean(accepted)
        entropy = point.log_det + (K - 1) / 2 * (1 + np.log(2 * np.pi))
        score = point.log_density + log_dirichlet_constant(alpha) + entropy
        score = jnp.where(data.is_known, collapsed.log_likelihood, score)
    stats["score"] = target.total(score + normalizer(data, state.sigma2))
    chi = collapsed.scores(random.normal(*state.chi.shape) * target.present)
    return state._replace(z=z, chi=chi), stats
