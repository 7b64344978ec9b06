"""What a run of the sampler leaves behind, as plain NumPy arrays, and what earlier releases did.

Saved fits and checkpoints both pass through `migrate`.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

Stop = Literal["converged", "best mode", "draws", "budget", "stuck", "interrupted"]
FORMAT_VERSION = 3


@dataclass(frozen=True, kw_only=True)
class RunInfo:
    """What is known of a run besides its arrays. Every value is JSON, and stored under its name."""

    # The fields of `Settings`, but that `max_sweeps` and `shrinkage` are those in force.
    n_features: int
    n_eigen: int | None
    seed: int
    chains: int
    draws: int | None
    max_sweeps: int
    sampler: str
    tempering: dict[str, Any] | None
    device: str | None = None  # as the user named it; later work on the fit runs there
    family: str = "gaussian"
    noise: str = "common"
    shared_covariance: bool | None = False
    shrinkage: float | None = None
    # Where the run stands, by chain and after warm-up.
    thin: int  # sweeps per stored draw
    sweeps: int = 0
    jobs: int = 0  # calls of the kernel
    seconds: float = 0.0
    next_check: int  # draws at which convergence is next judged
    patience: int  # sweeps after which a hopeless run is given up
    stopped: Stop = "interrupted"
    warmed_again: bool = False  # as it resumed from the warm-up of an earlier release
    best_mode_ends: bool = False  # whether the run may end once that mode alone has converged
    mode: dict[str, Any] | None = None  # the `chains` that `Fit.mode` kept, out `of_chains`
    names: list[str] | None = None  # of the features, if the user gave any
    withheld: str | None = None  # the diagnosis's headline, if the data are left out
    usual_scores: list[float] | None = None  # and then what `typicality` needs of them
    # What the search found.
    determined: bool = False  # whether the data chose the paper's form over the pooled one
    white_variance: float | None = None  # toward which the pooled covariance is shrunk
    subject_share: float | None = None  # of it, for the covariance between subjects
    recurrence: dict[str, float] | None = None  # of memberships, by each shrinkage tried, or 0
    bimodality: dict[str, float] | None = None  # of held-out curves; see `choose_shrinkage`
    # Only in formats 1 and 2, whose chains could go on from where others stood.
    restarts: list[dict[str, Any]] | None = None  # which `chains`, and how far `behind` they were
    n_eigen_searched: int | None = None
    extra_searches: list[int] | None = None
    found_by: int | None = None  # chains whose own searches reached the best answer
    runner_up: dict[str, float] | None = None  # how far `behind` it is, and its `correlation`

    @property
    def copied(self) -> bool:
        """Whether any chain started, or went on, from where another stood."""
        restarted = any(one["chains"] for one in self.restarts or ())
        return restarted or bool(self.runner_up) or (self.found_by or self.chains) < self.chains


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
        info: the run's settings, counters and findings.
    """

    sites: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]
    state: dict[str, np.ndarray]
    info: RunInfo

    @property
    def n_draws(self) -> int:
        """Stored draws per chain; 0 straight after warm-up."""
        return self.sites["sigma2"].shape[1] if self.sites else 0

    def with_info(self, **changes: Any) -> "Record":
        """The same arrays with these fields of `info` changed."""
        return replace(self, info=replace(self.info, **changes))

    def with_draws(self, index: Any) -> "Record":
        """With only the draws that `index` takes from (chain, draw)."""
        sites, stats = ({k: v[index] for k, v in d.items()} for d in (self.sites, self.stats))
        return replace(self, sites=sites, stats=stats)


def migrate(groups: dict[str, dict[str, np.ndarray]], info: dict[str, Any]) -> Record:
    """The record of the stored `sites`, `stats` and `state`, and `info`.

    A parameter or a field that a file lacks takes its default in `State` or `RunInfo`, which must
    therefore mean what was done before it existed. Anything else needs a step here.
    """
    info = {"best_mode_ends" if name == "steered" else name: value for name, value in info.items()}
    return Record(groups["sites"], groups["stats"], groups["state"], RunInfo(**info))


def migrate_identity(stored: dict[str, Any], version: int, asked: dict[str, Any]) -> dict[str, Any]:
    """What identifies a checkpoint's run, in today's terms, next to the run that is `asked` for."""
    stored = {"shrinkage": None} | stored
    if version >= 2:
        return stored
    return stored | {
        "family": "gaussian",
        "noise": "common",
        "membership_formula": None,
        # A choice that is left open was made in warm-up, and the stored chains keep it.
        "shared_covariance": None if asked["shared_covariance"] is None else False,
        "priors": asked["priors"] | stored["priors"],  # those added since had no part in the run
    }


def earlier_form(calls: dict[str, np.ndarray], version: int) -> dict[str, Any]:
    """Format 2 kept the calls of a warm-up. That begins again, in the form that they show."""
    shared = any("state.shared_root" in (entry.dtype.names or ()) for entry in calls.values())
    return {"shared_covariance": shared} if version == 2 else {}
