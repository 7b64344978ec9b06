"""Random numbers drawn in bulk, and the exact draws that updates build from them.

On a CPU each call of JAX's generator costs as much as a whole update, so one call supplies many
sweeps, and updates take their numbers from a `Variates`.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.random import threefry_2x32

from cafmmm.model.batched import stored
from cafmmm.model.inputs import Array, MaybeArray, Scalar

Carry = TypeVar("Carry")
Output = TypeVar("Output")
Step = Callable[["Variates", Carry], tuple[Carry, Output]]


class Variates:
    """Hands out each of its independent numbers once. Without any, it only counts requests."""

    def __init__(
        self,
        normals: MaybeArray = None,
        uniforms: MaybeArray = None,
        scans: Iterable["Variates"] = (),
    ) -> None:
        self._pools, self.used = (normals, uniforms), [0, 0]
        self._scans = list(scans)  # the counts of one step of each `scan`, which save tracing it

    @classmethod
    def supply(cls, key: Array, step: Step[Carry, Output], carry: Carry) -> tuple[Carry, Output]:
        """`step(random, carry)`, with just as many numbers as it takes."""
        counter = requests(step, carry)[0]
        return step(cls(*_drawn(key, *counter.used), counter._scans), carry)

    def scan(self, step: Step[Carry, Output], carry: Carry, length: int) -> tuple[Carry, Output]:
        """`lax.scan` of a step that takes numbers of its own each time."""
        counted = self._pools[0] is not None and self._scans
        counter, output = (self._scans.pop(0), None) if counted else requests(step, carry)
        pools = self.normal(length, counter.used[0]), self.uniform(length, counter.used[1])
        if self._pools[0] is None:
            self._scans.append(counter)
            return carry, jax.tree.map(lambda a: jnp.zeros((length, *a.shape), a.dtype), output)
        return lax.scan(
            lambda carry, own: step(Variates(*own, counter._scans), carry), carry, pools
        )

    def _take(self, kind: int, shape: tuple[int, ...]) -> Array:
        start, pool = self.used[kind], self._pools[kind]
        self.used[kind] += math.prod(shape)
        return jnp.zeros(shape) if pool is None else pool[start : self.used[kind]].reshape(shape)

    def normal(self, *shape: int) -> Array:
        """Standard normal numbers."""
        return self._take(0, shape)

    def uniform(self, *shape: int) -> Array:
        """Uniform numbers strictly between 0 and 1."""
        return self._take(1, shape)

    def accept(self, log_ratio: Array) -> Array:
        """Metropolis decisions, element by element; a ratio that is NaN rejects."""
        return self.uniform(*jnp.shape(log_ratio)) < jnp.exp(log_ratio)

    def gamma_trial(self, shape: Array) -> tuple[Array, Array]:
        """One Marsaglia-Tsang trial for Gamma(shape, 1): the value, and whether it is a draw.

        Success (95% or more for shape >= 1) does not depend on the parameter's present value. So
        keeping that value on failure mixes a Gibbs step with standing still, which is exact and
        needs no rejection loop.
        """
        centre = shape - 1 / 3
        normal = self.normal(*jnp.shape(shape))
        cube = (1 + normal * lax.rsqrt(9 * centre)) ** 3
        return centre * cube, self.accept(normal**2 / 2 + centre * (1 - cube + jnp.log(cube)))

    def gamma(self, shape: Scalar, rate: Scalar, current: Scalar) -> Array:
        """A step from `current` that leaves Gamma(shape, rate) invariant; see `gamma_trial`."""
        value, drawn = self.gamma_trial(jnp.broadcast_to(shape, jnp.shape(current)))
        return jnp.where(drawn, value / rate, current)

    def truncated_normal(self, current: Array, variance: Scalar) -> tuple[Array, Array]:
        """A normal proposal around `current`, cut off at 0, and its log Hastings correction."""
        width = jnp.sqrt(2 * variance)
        mass = 1 + lax.erf(current / width)  # twice what the normal has above 0
        proposed = current - width * lax.erf_inv(mass * self.uniform(*jnp.shape(current)) - 1)
        return proposed, jnp.log(mass / (1 + lax.erf(proposed / width)))

    def overrelaxed(self, normal: Array, correlation: Scalar) -> Array:
        """Standard normal numbers with this correlation to `normal` (Adler 1981)."""
        return correlation * normal + (1 - correlation**2) ** 0.5 * self.normal(*normal.shape)

    def overrelaxed_gamma(self, shape: Array, current: Array, correlation: Scalar) -> Array:
        """A Metropolis step for Gamma(shape, 1) that overrelaxes the normal of `gamma_trial`."""
        centre = shape - 1 / 3
        before = (jnp.cbrt(current / centre) - 1) * jnp.sqrt(9 * centre)
        normal = jnp.stack([before, self.overrelaxed(before, correlation)])
        cube = (1 + normal * lax.rsqrt(9 * centre)) ** 3
        weight = normal**2 / 2 + centre * (jnp.log(cube) - cube)
        return jnp.where(self.accept(weight[1] - weight[0]), centre * cube[1], current)

    def gaussian(self, precision: Array, linear: Array, correlation: Scalar = 0.0) -> Array:
        """A draw with this precision (D, D) and mean `precision⁻¹ linear`, overrelaxed from 0."""
        root = lax.linalg.cholesky(jnp.asarray(precision), symmetrize_input=False)
        solved = partial(lax.linalg.triangular_solve, root, left_side=True, lower=True)
        centre = solved(linear[:, None])
        return solved(centre + self.overrelaxed(-centre, correlation), transpose_a=True)[:, 0]


def _drawn(key: Array, n_normals: int, n_uniforms: int) -> tuple[Array, Array]:
    """This many normal and uniform numbers, from one call of the generator."""
    # In halves, because JAX cannot lower 64 random bits within a caller's 32-bit program.
    counter = jnp.arange(2 * (n_normals + n_uniforms), dtype=jnp.uint32)
    high, low = threefry_2x32(jax.random.key_data(key), counter).reshape(2, -1)
    uniforms = stored((high.astype(float) * 2.0**20 + (low >> 12).astype(float) + 0.5) * 2.0**-52)
    return stored(np.sqrt(2) * lax.erf_inv(2 * uniforms[:n_normals] - 1)), uniforms[n_normals:]


def requests(
    step: Callable[[Variates, Carry], tuple[object, Output]], carry: Carry
) -> tuple[Variates, Output]:
    """The numbers that one call of `step` has `used`, and its output's shapes."""
    counter = Variates()
    _, output = jax.eval_shape(lambda carry: step(counter, carry), carry)
    return counter, output


def choose(accepted: Array, proposed: Carry, current: Carry) -> Carry:
    """`proposed` where `accepted`, else `current`, leaf by leaf and along the last axis."""
    return jax.tree.map(
        lambda new, old: old if new is old else jnp.where(accepted, new, old), proposed, current
    )
