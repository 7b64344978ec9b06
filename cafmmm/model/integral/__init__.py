"""Each curve's density with chi, z and its weights integrated out, for one draw of the rest."""

from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy.stats import qmc

from cafmmm.model.inputs import Array, Data, MaybeArray, Scalar
from cafmmm.model.integral.laplace import Expansion, find_mode
from cafmmm.model.integral.nodes import Stick
from cafmmm.model.integral.weights import Likelihood, WeightMode
from cafmmm.model.likelihood import inner_products, normalizer
from cafmmm.model.memberships import log_dirichlet_constant
from cafmmm.model.state import Weights

_BITS = 30
_MAX_NODES = 512
_FIRST_NODES = 32  # twice as many with v, on which the width of z depends
_WEAKEST_BARRIER = 0.1
_STARTS_PER_DIMENSION = 3
_MAX_TURNS = 8  # between the mode of z and that of the weights
# Knuth's 64-bit linear congruential generator, for the choice among the nodes.
_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)


class Node(NamedTuple):
    """A point of the integral, for each curve. What the model lacks is None."""

    z: Array  # (K, N)
    log_noise_weight: MaybeArray  # (N,)
    distance: MaybeArray  # (N,) the q of `Likelihood.at`, from which w can be drawn


class _Sum(NamedTuple):
    log_total: Array  # (N,) of the weights so far
    node: Node  # one of the nodes so far, chosen in proportion to its weight
    noise: Array  # (N,) uint64


@cache
def _sobol(n_dimensions: int) -> np.ndarray:
    points = qmc.Sobol(n_dimensions, scramble=False, bits=_BITS).random(_MAX_NODES)
    return (points * 2**_BITS).astype(np.uint64)


def coarse_starts(n_features: int) -> np.ndarray:
    """Memberships (n, K) from which to look for a mode: the vertices, and points spread inside."""
    if n_features == 1:
        return np.ones((1, 1))
    points = _sobol(n_features - 1)[1 : 1 + _STARTS_PER_DIMENSION * (n_features - 1)]
    inside = np.diff(np.sort(points / 2**_BITS, axis=1), prepend=0, append=1)
    return np.vstack([np.eye(n_features), inside])


def _locate(
    likelihood: Likelihood, barrier: Array, start: Array
) -> tuple[Expansion | None, WeightMode]:
    """The mode of z uphill from `start`, and the weights there, each found given the other."""
    log_v = None if likelihood.noise_df is None else jnp.zeros(start.shape[1])
    if len(start) == 1:
        return None, likelihood.peak(start, log_v)
    if likelihood.df is None and log_v is None:
        return find_mode(*likelihood[:2], barrier, start), WeightMode(None, None, None)

    def precision(peak: WeightMode) -> Scalar:
        return Weights(peak.weight, None if log_v is None else jnp.exp(peak[1])).noise_precision

    def turn(state: tuple) -> tuple:
        count, _, mode, before = state
        peak = likelihood.peak(mode.z, before.log_noise_weight)
        mode = find_mode(*likelihood.gaussian(*peak[:2]), barrier, mode.z)
        moved = jnp.abs(jnp.log(precision(peak) / precision(before))).max() > 0.3
        return count + 1, moved | (count == 0), mode, peak

    ones = jnp.ones(start.shape[1])
    mode = Expansion(start, ones, start, start[:, None] * start)
    peak = WeightMode(None if likelihood.df is None else ones, log_v, log_v)
    return lax.while_loop(lambda s: s[1] & (s[0] < _MAX_TURNS), turn, (0, True, mode, peak))[2:]


def integrate(
    data: Data,
    W: Array,
    sigma2: Scalar,
    alpha: Array,
    df: MaybeArray,
    noise_df: MaybeArray,
    start: Array,
    noise: Array,
) -> tuple[Array, Node]:
    """log p(y_i | W, sigma², alpha, df, noise_df) (N,), and a `Node` drawn given the same.

    Nodes are a shifted Sobol sequence, mapped to where each curve's z and v lie. Their number
    doubles until that changes little.

    Args:
        alpha: (K, 1 or N), as from `curve_alpha`.
        df, noise_df: None for a model without that weight.
        start: (K, N) memberships from which to look for each mode.
        noise: (K, N) random uint64, which shift the nodes and choose among them; with `noise_df`,
            one row more.
    """
    (n_features, n_curves), n_dimensions = start.shape, len(noise) - 1
    likelihood = Likelihood(data, inner_products(data, W, 1 / sigma2), df, noise_df)
    constant = normalizer(data, sigma2) + likelihood.log_constant()
    if n_dimensions == 0:
        value, distance = likelihood.at(start, None)
        return value + constant, Node(start, None, distance)
    barrier = jnp.maximum(alpha, _WEAKEST_BARRIER)
    mode, peak = _locate(likelihood, barrier, start)
    stick = None if mode is None else Stick.build(mode, alpha, barrier)
    points, shift = jnp.asarray(_sobol(n_dimensions)), noise[1:] >> (64 - _BITS)

    def add_node(index: Array, so_far: _Sum) -> _Sum:
        uniforms = ((points[index][:, None] ^ shift) + 0.5) / 2**_BITS
        z, of_z = (start, 0.0) if stick is None else stick.node(uniforms[: n_features - 1])
        log_v, of_v = (None, 0.0) if noise_df is None else peak.node(uniforms[-1])
        value, distance = likelihood.at(z, log_v)
        log_weight = value + of_z + of_v
        log_total = jnp.logaddexp(so_far.log_total, log_weight)
        chosen = so_far.noise / 2.0**64 <= jnp.exp(log_weight - log_total)
        node = jax.tree.map(partial(jnp.where, chosen), Node(z, log_v, distance), so_far.node)
        return _Sum(log_total, node, so_far.noise * _MULTIPLIER + _INCREMENT)

    def double(state: tuple) -> tuple:
        count, _, before = state
        more = jnp.maximum(2 * count, _FIRST_NODES // 2 if noise_df is None else _FIRST_NODES)
        after = lax.fori_loop(count, more, add_node, before)
        change = jnp.abs(after.log_total - before.log_total - np.log(2))
        # Quadrature converges so fast that the finer rule is far better than the change suggests.
        rough = change.max() > 0.05 if n_dimensions == 1 else (change**2).mean() > 0.1**2
        return more, rough & (more < _MAX_NODES), after

    first = Node(start, peak.log_noise_weight, peak.weight)  # only for its shapes
    empty = _Sum(jnp.full(n_curves, -np.inf), first, noise[0])
    count, _, total = lax.while_loop(lambda state: state[1], double, (0, True, empty))
    return total.log_total + constant + log_dirichlet_constant(alpha) - jnp.log(count), total.node
