"""Every parameter of the model in one record, and the same under the program's names."""

from typing import NamedTuple

import numpy as np

from cafmmm.model.inputs import Array, MaybeArray, Scalar, namespace


class Variant(NamedTuple):
    """Which departures from the paper's likelihood a model makes."""

    shared_covariance: bool = False
    heavy_tails: bool = False
    curve_noise: bool = False
    subjects: int = 0  # how many; 0 takes the curves as independent


class State(NamedTuple):
    """Every parameter of the model, in standardised units. J = Q + M C.

    A parameter that the paper lacks is None unless the model has it, which is also what a file
    from before the parameter existed gives. In the pooled form M = 0, and the parameters of the
    eigenfunctions are empty.
    """

    W: Array  # (K, J, P): nu, eta, then phi and xi by eigenfunction
    z: Array  # (K, N) memberships
    chi: Array  # (M, N) scores
    sigma2: Scalar  # noise variance
    alpha: Array  # (K,) alpha_3 * pi
    tau: Array  # (K, Q) smoothing precisions
    gamma: Array  # (K, M, C, P) local shrinkage
    delta: Array  # (K, M, C) global shrinkage
    a1: Array  # (K, C) shape of the first delta
    a2: Array  # (K, C) shape of the others
    shared_root: MaybeArray = None  # (P, P) lower triangular R; the shared covariance is (R R')⁻¹
    shared_scale: MaybeArray = None  # (P,) psi, the scales of its prior
    deviation: MaybeArray = None  # (P, N) u, each curve's draw from it
    weight: MaybeArray = None  # (N,) w, which divides the variance of a curve's scores and noise
    df: MaybeArray = None  # its degrees of freedom
    noise_weight: MaybeArray = None  # (N,) v, which divides that of its noise alone
    noise_df: MaybeArray = None
    prevalence: MaybeArray = None  # (Z, K) effects of covariates on the prior of z
    subject_z: MaybeArray = None  # (K, S) zeta, the subjects' memberships
    kappa: MaybeArray = None  # how closely their curves' memberships keep to them
    subject_scores: MaybeArray = None  # (M, S) psi, or if pooled (P, S)
    subject_root: MaybeArray = None  # (P, P) as R, of the covariance of pooled subjects' deviations

    @property
    def means(self) -> Array:
        """nu and eta, (K, Q, P)."""
        return self.W[:, : self.tau.shape[1]]

    @property
    def loadings(self) -> Array:
        """phi and xi, (K, M, C, P)."""
        return self.W[:, self.tau.shape[1] :].reshape(self.gamma.shape)

    @property
    def pooled(self) -> bool:
        """Whether it is the pooled form."""
        return len(self.chi) == 0

    @property
    def variant(self) -> Variant:
        """The model that has these parameters."""
        flags = (a is not None for a in (self.shared_root, self.weight, self.noise_weight))
        subjects = 0 if self.subject_scores is None else self.subject_scores.shape[-1]
        return Variant(*flags)._replace(subjects=subjects)

    def arrays(self) -> dict[str, Array]:
        """The parameters that the model has, by name."""
        return {name: value for name, value in self._asdict().items() if value is not None}

    @property
    def scores(self) -> Array:
        """The standard normal numbers that updates of the weights see: chi, or if pooled R'u."""
        return self.shared_root.T @ self.deviation if self.pooled else self.chi

    def with_scaled_scores(self, factor: Array) -> "State":
        """The state with each curve's `scores` times its `factor` (N,)."""
        if self.pooled:
            return self._replace(deviation=self.deviation * factor)
        return self._replace(chi=self.chi * factor)

    def with_eigenfunctions(self) -> "State":
        """The same likelihood in the terms of the paper's form, whose integrals need M > 0.

        If pooled, W gains a row of zeros. If curves differ in noise too, no one solve integrates
        out all their u, so the covariance becomes P eigenfunctions that all features share.
        """
        if self.W.shape[1] > self.tau.shape[1]:
            return self
        (K, _, P), xp, tied = self.W.shape, namespace(self.W), self.noise_df is not None
        rows = xp.linalg.inv(self.shared_root) if tied else np.zeros((1, P))
        W = xp.concatenate([self.W, xp.broadcast_to(rows, (K, *rows.shape))], axis=1)
        return self._replace(W=W, shared_root=None if tied else self.shared_root)

    def with_rows(self, means: MaybeArray = None, loadings: MaybeArray = None) -> "State":
        """The state with these parts of W replaced."""
        K, _, P = self.W.shape
        means = self.means if means is None else means
        loadings = self.loadings if loadings is None else loadings
        rows = [means, loadings.reshape(K, -1, P)]
        return self._replace(W=namespace(*rows).concatenate(rows, axis=1))


# The parameters whose last axis is the curves', with the value that a masked curve has. Programs
# and stored draws have that axis first.
BY_CURVE = {"z": 1.0, "chi": 0.0, "deviation": 0.0, "weight": 1.0, "noise_weight": 1.0}
INDIVIDUAL = (*BY_CURVE, "subject_z", "subject_scores")  # and those that end in the subjects'


def no_eigenfunctions(n_features: int, n_basis: int, n_curves: int) -> dict[str, Array]:
    """The empty parameters of the pooled form."""
    shapes = {"gamma": (n_features, 0, 1, n_basis), "delta": (n_features, 0, 1)}
    shapes |= {"chi": (0, n_curves), "a1": (n_features, 0), "a2": (n_features, 0)}
    return {name: np.zeros(shape) for name, shape in shapes.items()}


def to_sites(state: State) -> dict[str, Array]:
    """The state under the names and shapes of the NumPyro program's sites."""
    sites = {name: a.T if name in INDIVIDUAL else a for name, a in state.arrays().items()}
    del sites["W"], sites["alpha"]
    sites |= {"nu": state.means[:, 0], "eta": state.means[:, 1:]}
    sites |= {"phi": state.loadings[:, :, 0], "xi": state.loadings[:, :, 1:]}
    if len(state.z) == 1:
        del sites["z"]
    elif state.pooled:
        sites["alpha"] = state.alpha
    else:
        sites |= {"alpha3": state.alpha.sum(), "pi": state.alpha / state.alpha.sum()}
    return {name: site for name, site in sites.items() if np.size(site)}


def from_sites(sites: dict[str, Array]) -> State:
    """The inverse of `to_sites`. Sites that a state has no place for are left out."""
    (K, P), N = sites["nu"].shape, len(sites["chi" if "chi" in sites else "deviation"])
    xp = namespace(*sites.values())
    rows = [sites["nu"][:, None], *([sites["eta"]] if "eta" in sites else [])]
    own = {n: a.T if n in INDIVIDUAL else a for n, a in sites.items() if n in State._fields}
    if "phi" in sites:
        loadings = [sites["phi"][:, :, None], *([sites["xi"]] if "xi" in sites else [])]
        rows.append(xp.concatenate(loadings, axis=2).reshape(K, -1, P))
    else:
        own |= no_eigenfunctions(K, P, N)
    if K == 1:
        own |= {"z": xp.ones((1, N)), "alpha": xp.ones(1)}
    elif "pi" in sites:
        own["alpha"] = sites["alpha3"] * sites["pi"]
    return State(W=xp.concatenate(rows, axis=1), **own)
