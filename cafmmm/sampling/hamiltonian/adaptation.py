"""The trajectory's mass, step size and length, fitted in warm-up and revised in long runs.

`information` (K, P, K, P) is what an average curve says about one row of W in all features, with z
whitened by `moment_root`. `sharpness` (K - 1, K - 1, N) is what each curve says about its logits,
over alpha_3 + 1. Those scalings keep both right when a slide shrinks all memberships.
"""

import numpy as np

from cafmmm.model.inputs import Array, Data
from cafmmm.model.likelihood import reduced
from cafmmm.model.memberships import moment_root
from cafmmm.model.scores import score_precision
from cafmmm.model.state import INDIVIDUAL, State
from cafmmm.model.subjects import conditioned
from cafmmm.sampling import thresholds
from cafmmm.sampling.kernels.default_round import has_trajectory
from cafmmm.sampling.runtime.tasks import Chain
from cafmmm.sampling.search.curvewise import best_scores, curve_features, curve_loadings
from cafmmm.sampling.target import Stats, Target, Tuning

_MEMORY = 0.7  # weight of earlier states in the masses
_REVISED_FROM = 40  # draws


def no_leapfrog(state: State) -> Tuning:
    """Tuning that leaves the trajectory out, as annealing must."""
    P, (K, N) = state.W.shape[-1], state.z.shape
    shared: Tuning = {} if state.shared_root is None else {"shared_information": np.zeros((P, P))}
    return shared | {
        "information": np.zeros((K, P, K, P)),
        "sharpness": np.zeros((K - 1, K - 1, N)),
        "step_size": np.asarray(0.25),
        "n_steps": np.asarray(0),
    }


def _sharpness(state: State, data: Data, information: Array) -> np.ndarray:
    """From each curve's information (N, P, P) about its coefficients."""
    K, total = len(state.z), state.alpha.sum() + 1
    features = curve_features(state, data)
    about_z = features.mT @ information @ features
    pi = state.alpha / state.alpha.sum()
    population = (np.diag(pi) - np.outer(pi, pi)) / total
    variances = np.einsum("nkk->nk", np.linalg.solve(np.eye(K) + population @ about_z, population))
    # Near a face the logits are stiffest at the inner end of a curve's range, so measure there.
    z = state.z.T + 1.5 * np.sqrt(variances.clip(0.0))
    z /= z.sum(1, keepdims=True)
    jacobian = z[:, :, None] * (np.eye(K)[:, :-1] - z[:, None, :-1])
    return np.moveaxis(jacobian.mT @ about_z @ jacobian, 0, -1) / total


def _masses(state: State, data: Data) -> Tuning:
    """From data on which the state has the paper's likelihood."""
    gram, loadings = data.curve_grams / state.sigma2, curve_loadings(state, data)
    seen = gram @ loadings
    each = gram - seen @ np.linalg.solve(score_precision(gram, loadings, 1.0), seen.mT)
    white = np.linalg.solve(moment_root(state.alpha), state.z)
    information = np.tensordot(white[:, None] * white, each, axes=1).swapaxes(1, 2) / len(each)
    masses = {"information": information, "sharpness": _sharpness(state, data, each)}
    if state.shared_root is not None:
        covariance = np.linalg.inv(state.shared_root @ state.shared_root.T)
        masses["shared_information"] = covariance @ each.mean(0) @ covariance
    return {name: np.ascontiguousarray(value) for name, value in masses.items()}


def retune(tuning: Tuning, state: State, target: Target, accepted: list[float]) -> Tuning:
    """Blend the information at `state` into the masses, and steer the step by its acceptance rate.

    `accepted` has the rate of each call so far; before the first there is nothing to blend with.
    """
    if not has_trajectory(state):
        return tuning
    masses = _masses(state, reduced(conditioned(target.data, state), state)[0])
    step = tuning["step_size"]
    if accepted:
        masses = {name: new + _MEMORY * (tuning[name] - new) for name, new in masses.items()}
        step = step * np.exp(4 / max(len(accepted), 3) * (accepted[-1] - thresholds.ACCEPTANCE))
    usual = thresholds.USUAL_STEPS if state.shared_root is None else thresholds.LONG_STEPS
    usual = int(np.clip(thresholds.WARM_UP_WORK / state.z.shape[1], usual / 2, usual))
    n_steps = np.maximum(tuning["n_steps"], thresholds.FIRST_STEPS if len(accepted) < 3 else usual)
    return masses | {"step_size": np.asarray(min(step, 1.0)), "n_steps": n_steps}


def revise(chain: Chain, sites: dict[str, np.ndarray], stats: Stats, target: Target) -> Chain:
    """Fit the masses and step afresh to one chain's stored draws. Other kernels keep their tuning.

    Warm-up sees a small part of a wide posterior, and masses that suit only that part leave most
    trajectories elsewhere rejected. A run that gets here mixes slowly, so short ones get longer.
    """
    if "sharpness" not in chain.tuning or not has_trajectory(chain.state):
        return chain
    n, masses = len(sites["z"]), []
    for draw in np.linspace(0, n - 1, _REVISED_FROM).astype(int):
        stored = {name: a[draw].T if name in INDIVIDUAL else a[draw] for name, a in sites.items()}
        state = chain.state._replace(**stored)
        data = reduced(conditioned(target.data, state), state)[0]
        masses.append(_masses(state._replace(chi=best_scores(state, data)[0]), data))
    tuning = {name: np.mean([mass[name] for mass in masses], axis=0) for name in masses[0]}
    # The later half was drawn since the last revision. A very low rate is the old masses' fault.
    surplus = max(stats["accept_trajectory"][n // 2 :].mean() - thresholds.ACCEPTANCE, -0.15)
    tuning["step_size"] = np.asarray(min(chain.tuning["step_size"] * np.exp(surplus), 1.0))
    n_steps = chain.tuning["n_steps"]
    tuning["n_steps"] = np.maximum(np.minimum(2 * n_steps, thresholds.LONG_STEPS), n_steps)
    return chain._replace(tuning=chain.tuning | tuning)
