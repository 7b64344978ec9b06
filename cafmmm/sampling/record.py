"""What a run of the sampler leaves behind, as plain NumPy arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Record:
    """Raw draws in standardised units, before identification, and what extending them needs.

    With K features, Q mean columns, M eigenfunctions, C covariance columns and P basis functions,
    curve i has basis coefficients `sum_k z[i, k] * W[k].T @ [x_i, chi_i ⊗ x_i^cov]`.

    Attributes:
        sites: arrays that lead with (chain, draw). `W` is (K, Q + M C, P): nu, then eta, then row
            `Q + m C + c` for eigenfunction m, which is phi for c = 0 and xi beyond. `z` is (N, K),
            `sigma2` a scalar, `alpha` = alpha_3 pi is (K,), `tau` (K, Q), `delta` (K, M, C), and
            `a1` and `a2` are (K, C). chi and gamma are not kept.
        stats: (chain, draw) arrays. `score` approximates the log likelihood with chi and z
            integrated out; the others, such as `accept_z`, depend on the sampler.
        state: arrays that lead with (chain,), from which each chain goes on.
        info: JSON values. Always `sampler`, `seed`, `thin` (sweeps per stored draw), `sweeps` (per
            chain, after warm-up), `max_sweeps`, `seconds` and `stopped`, which is one of
            "converged", "draws", "budget", "stuck" and "interrupted". A search may add `runner_up`,
            the best other answer it found: how far `behind` it is, and its `correlation`.
    """

    sites: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]
    state: dict[str, np.ndarray]
    info: dict[str, Any]

    @property
    def n_draws(self) -> int:
        """Stored draws per chain; 0 straight after warm-up."""
        return self.sites["sigma2"].shape[1] if self.sites else 0
