"""A trajectory's mass: blocks for each row of W in all features, each curve, and the shared root.

It depends only on the tuning and on parameters that a trajectory does not change, and is the same
for every rotation of phi.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.model.batched import factor_of_inverse, inverse_factor, inverse_root, transposed_times
from cafmmm.model.inputs import Array, MaybeArray
from cafmmm.model.memberships import logit_precision, moment_root
from cafmmm.model.state import State
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Target, Tuning


class Vector(NamedTuple):
    """A position, velocity or gradient."""

    rows: Array  # W, as (J K, P)
    logits: Array  # (K - 1, N)
    root: MaybeArray  # R (P, P), or None. Its velocity is whitened, and moves R by `Mass.root_step`


class Mass(NamedTuple):
    """The blocks, (J, K P, K P) and (K - 1, K - 1, N), and roots T of their inverses T'T."""

    of_rows: Array
    of_logits: Array
    root_rows: Array
    root_logits: Array
    root_step: MaybeArray  # (P, P) lower triangular, so that R stays so; or None

    @classmethod
    def build(cls, target: Target, state: State, prior: Array, tuning: Tuning) -> "Mass":
        """From the tuning and the prior precisions (J, K, P, P) of W's rows."""
        (J, K, P, _), data, alpha = prior.shape, target.data, state.alpha
        mix = moment_root(alpha)
        information = jnp.einsum("ka,apbq,lb->kplq", mix, tuning["information"], mix)
        sizes = jnp.concatenate(
            [(data.x**2).sum(1), jnp.tile((data.x_cov**2).sum(1), len(state.chi))]
        )
        blocks = prior[:, :, :, None] * np.eye(K)[:, None, :, None]
        of_rows = (sizes.reshape(J, 1, 1, 1, 1) * information + blocks).reshape(J, K * P, K * P)
        of_logits = logit_precision(target.alpha(state))
        of_logits += (alpha.sum() + 1) * tuning["sharpness"]
        # One matrix at a time: a batched LAPACK call waits for XLA's thread pool, which deadlocks
        # when every thread of the pool is running a chain that does the same.
        root_rows, root_step = lax.map(inverse_factor, of_rows), None
        if state.shared_root is not None:
            of_root = target.n_curves * tuning["shared_information"] + jnp.diag(state.shared_scale)
            root_step = factor_of_inverse(of_root)
        root_logits = inverse_root(of_logits)[0] * target.latent  # so that the others stay at rest
        return cls(of_rows, of_logits, root_rows, root_logits, root_step)

    def inverse(self) -> tuple[Array, Array]:
        """The inverse blocks, (K P, J, K P) and (K - 1, K - 1, N), to sum over the first axis."""
        of_logits = (self.root_logits[:, :, None] * self.root_logits[:, None]).sum(0)
        return (self.root_rows.mT @ self.root_rows).swapaxes(0, 1), of_logits

    def velocity(self, random: Variates) -> Vector:
        """A draw whose density is exp(-energy)."""
        (J, size, _), (edges, _, N) = self.of_rows.shape, self.of_logits.shape
        rows = (self.root_rows * random.normal(J, size, 1)).sum(1).reshape(J * (edges + 1), -1)
        logits = transposed_times(self.root_logits, random.normal(edges, N))
        root = None if self.root_step is None else jnp.tril(random.normal(*self.root_step.shape))
        return Vector(rows, logits, root)

    def energy(self, velocity: Vector) -> Array:
        """The kinetic energy."""
        rows, logits = velocity.rows.reshape(len(self.of_rows), 1, -1), velocity.logits
        twice = (self.of_rows * rows * rows.mT).sum()
        twice += (self.of_logits * logits * logits[:, None]).sum()
        return (twice + (0.0 if velocity.root is None else (velocity.root**2).sum())) / 2
