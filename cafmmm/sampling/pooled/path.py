"""The search of the pooled form: from the corners of the curves, through ever less shrinkage.

Under strong shrinkage the posterior has one mode, which is close to archetypal analysis. Each step
down starts where the last ended, so a chain follows that mode and never looks for another.
"""

from dataclasses import dataclass

import numpy as np

from cafmmm.model.state import State, Variant, no_eigenfunctions
from cafmmm.sampling import thresholds
from cafmmm.sampling.kernels.gibbs import Gibbs
from cafmmm.sampling.runtime.tasks import Chain, Result, Task, advance
from cafmmm.sampling.search.factor_analysis import FactorAnalysis
from cafmmm.sampling.search.resize import restarted
from cafmmm.sampling.search.starts import (
    affine_weights,
    extreme_curves,
    given_memberships,
    inside,
    with_known,
)
from cafmmm.sampling.target import Target


@dataclass(frozen=True)
class Path:
    """The pooled posteriors of some curves, one for each shrinkage."""

    target: Target
    factors: FactorAnalysis
    n_features: int
    variant: Variant

    def start(self, rng: np.random.Generator) -> State:
        """A state whose features are extreme curves. Those that are masked have no say."""
        data, factors, K = self.target.data, self.factors, self.n_features
        n, x = int(self.target.n_curves), np.asarray(data.x).T
        points = factors.coefficients[:n] @ factors.metric
        z = np.full((len(x), K), 1 / K)
        z[:n] = extreme_curves(rng, points - x[:n] @ np.linalg.lstsq(x[:n], points)[0], K)[1]
        z = inside(z.clip(0.0), margin=0.05)
        if data.known is not None:
            z = with_known(z, np.asarray(data.known).T * (np.arange(len(x)) < n)[:, None])[0]
        # The first sweep draws u given this covariance, which is white so that the corners hold.
        root = np.linalg.cholesky(factors.metric @ factors.metric.T / factors.white_variance(K))
        state = given_memberships(rng, data, factors, z, 1, self.variant)
        return state._replace(
            W=state.means.copy(),
            sigma2=np.float64(factors.sigma2),
            alpha=np.full(K, 1.0 if K == 1 else 0.8),
            shared_root=root,
            shared_scale=None,
            **no_eigenfunctions(K, len(factors.metric), len(x)),
        )

    def joined(self, state: State) -> State:
        """The state of some curves for all, which take their least-squares memberships."""
        data, root = self.target.data, state.shared_root
        features = np.einsum("qn,kqp->nkp", data.x, state.W @ root)
        z = affine_weights(features, self.factors.coefficients @ root).clip(1e-3)
        z /= z.sum(1, keepdims=True)
        z = z.T if data.known is None else np.where(data.is_known, data.known, z.T)
        return restarted(state, len(features))._replace(z=z.copy())

    def step(
        self, rng: np.random.Generator, state: State, shrinkage: float, rounds: int = 1
    ) -> Task[Result]:
        """One call of the sampler at this shrinkage."""
        white = self.factors.white_variance(self.n_features)
        target = self.target.shrunk({"shrinkage": shrinkage, "white_variance": white})
        return advance(Gibbs(), rng, Chain(state, {}), target, rounds)

    def follow(self, rng: np.random.Generator, shrinkage: float) -> Task[Result]:
        """A whole search, which ends with draws at this shrinkage."""
        state = self.start(rng)
        for stronger in thresholds.SHRINKAGES:
            if stronger > shrinkage:
                state = (yield from self.step(rng, state, stronger)).chain.state
        state = (yield from self.step(rng, state, shrinkage, 2)).chain.state
        return (yield from self.step(rng, state, shrinkage))
