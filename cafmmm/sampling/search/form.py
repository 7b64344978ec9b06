"""Choose what the user left open: the paper's form or the pooled one, and its eigenfunctions."""

from typing import NamedTuple

import numpy as np

from cafmmm.errors import InputError
from cafmmm.model.state import Variant
from cafmmm.sampling import thresholds
from cafmmm.sampling.search.climbing import ascend
from cafmmm.sampling.search.factor_analysis import FactorAnalysis
from cafmmm.sampling.search.resize import searched_part, used_eigenfunctions
from cafmmm.sampling.search.starts import start
from cafmmm.sampling.settings import Settings
from cafmmm.sampling.target import Target


class Form(NamedTuple):
    """The shape of the model that is fitted."""

    n_eigen: int
    variant: Variant
    determined: bool  # whether the data chose the paper's form over the pooled one


def _few_that_suffice(target: Target, factors: FactorAnalysis, K: int, gain: float) -> int | None:
    """How many eigenfunctions of the paper's model leave only noise, if a few do.

    With several features it must also `gain` so much log likelihood a curve over one Gaussian
    population, beyond what its coefficients gain by chance. That doubles if no eigenfunction is
    idle, and trebles if they are also as many as are ever tried.
    """
    M, directions = min(factors.n_eigen(K), thresholds.FEW_EIGENFUNCTIONS), factors.n_directions
    if K == 1 or factors.n_eigen(K) == 1:
        return M if directions <= M and (K == 1 or gain < 0) else None
    if target.data.n_points.mean() < len(factors.spectrum):
        # One such curve shows few directions, but all of them together can determine more.
        M = min(M + thresholds.SPARE_EIGENFUNCTIONS, thresholds.FEW_EIGENFUNCTIONS, factors.room(K))
    part, factors = searched_part(target := target.without_known(), factors)
    data, rng, (N, P) = part.data, np.random.default_rng(0), factors.coefficients.shape
    rows = K * (len(data.x) + M * len(data.x_cov))
    if directions > rows or rows * P > thresholds.MOST_CLIMBED:
        return None
    gaussian = (factors if part is target else FactorAnalysis.fit(data)).log_likelihood
    warm, gains, best = np.sqrt(factors.sigma2 * factors.variance), [-np.inf], None
    for kind in range(2 * thresholds.FORM_CLIMBS):
        first = start(rng, data, factors, K, M, 2 * kind + 2, Variant())._replace(sigma2=warm)
        state, height = ascend(rng, data, [first])
        gains.append((height - rows * P / 2) / N - gaussian)
        if gains[-1] > max(gains[:-1]):
            used = max(1, used_eigenfunctions(state, data))
            clear = gains[-1] > gain * (1 + (used == M) + (used == thresholds.FEW_EIGENFUNCTIONS))
            best = used if clear and state.sigma2 < thresholds.AT_NOISE * factors.sigma2 else None
        # A poor mode uses more than the best one, so spares that stay idle end the trial. Where
        # one mode stands far above the rest, the poor ones differ widely among themselves too.
        hopeless = gain < 0 or 2 * max(gains) - min(gains[1:]) < gain
        if (kind and (best or M) <= M - 2) or (
            kind + 1 >= thresholds.FORM_CLIMBS and (best or hopeless)
        ):
            break
    return best


def _can_share(target: Target, settings: Settings) -> bool:
    data = target.data
    room = len(data.projection) <= (1 - thresholds.SPARE_POINTS) * data.n_points.mean()
    return (
        bool(room)
        and target.common_grid
        and not target.n_subjects
        and settings.allows_variants
        and settings.noise == "common"
    )


def choose_form(target: Target, factors: FactorAnalysis, settings: Settings) -> Form:
    """The paper's form if the data determine it, and else the pooled form where that can be.

    The data and the model alone decide, so that every seed fits the same form.
    """
    K, M, shared = settings.n_features, settings.n_eigen, settings.shared_covariance
    if shared and M != 0 and not target.common_grid:
        raise InputError(
            "shared_covariance=True needs curves on a common grid, with few gaps. Leave it out."
        )
    may_pool = shared is M is None and settings.allows_variants and len(target.data.x_cov) == 1
    if M is None and not shared:
        M = _few_that_suffice(target, factors, K, thresholds.CLEAR_GAIN if may_pool else -np.inf)
        M = 0 if M is None and may_pool else M
        shared = shared is None and (M == 0 or (M is None and _can_share(target, settings)))
    if M is None:
        M = thresholds.OWN_EIGENFUNCTIONS if shared else factors.n_eigen(K)
    return Form(M, Variant(bool(shared), *settings.options[1:]), may_pool and M > 0)
