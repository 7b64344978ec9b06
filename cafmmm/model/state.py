"""Every parameter of the model in one record, and the same under the program's names."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np

from cafmmm.model.inputs import Array, MaybeArray, Scalar, namespace


class Variant(NamedTuple):
    """Which departures from the paper's likelihood a model makes."""

    shared_covariance: bool = False
    heavy_tails: bool = False
    curve_noise: bool = False
    subjects: int = 0  # how many; 0 takes the curves as independent


class Parameter(NamedTuple):
    """What padding, starts, storage, relabelling and export need to know of a parameter.

    Attributes:
        axes: a letter for each; see `State`. Programs and stored draws put N or S first.
        option: the flag of `Variant` that adds it, unless every model has it or the data decide.
        start: the value of each element at the start of a search, if one suits all data. Masked
            curves and curves that join a search take it too, and otherwise 0.
        support: "simplex" or "zero sum" along K, "triangular", or else "free" of any such tie.
            Relabelling maps a simplex by the inverse of what it does to the rows of W.
        stored: False for what is large, and is drawn again where it is needed.
        exported: whether ArviZ gets its raw draws, which relabelling must not affect.
    """

    axes: str
    option: str | None = None
    start: float | None = None
    support: str = "free"
    stored: bool = True
    exported: bool = False

    def n_tied(self, shape: tuple[int, ...]) -> int:
        """How many of its elements the others determine."""
        if self.support == "triangular":
            return math.comb(shape[0], 2)
        return 0 if self.support == "free" else math.prod(shape) // shape[self.axes.index("K")]


class Weights(NamedTuple):
    """Each curve's w and v of `model.noise`."""

    weight: Any
    noise_weight: Any

    @property
    def noise_precision(self) -> Any:
        """w v, which divides sigma². A weight that is None counts as 1."""
        return math.prod(weight for weight in self if weight is not None)


_FIRST_DF = 10.0


class State(NamedTuple):
    """Every parameter of the model, in standardised units, each declared once.

    There are K features, N curves, S subjects, P basis functions, M eigenfunctions, and Q, C and Z
    columns in the designs of the means, covariances and memberships. J = Q + M C. A curve has
    E = M scores, or half with subjects, who have D: the rest, or P in the pooled form, where M = 0.

    A parameter that the paper lacks is None unless the model has it, which is also what a file
    from before the parameter existed gives.
    """

    W: Annotated[Array, Parameter("KJP")]  # nu, eta, then phi and xi by eigenfunction
    z: Annotated[Array, Parameter("KN", support="simplex")]  # memberships
    chi: Annotated[Array, Parameter("EN", stored=False)]  # scores
    sigma2: Annotated[Scalar, Parameter("")]  # noise variance
    alpha: Annotated[Array, Parameter("K", start=2.0)]  # alpha_3 * pi
    tau: Annotated[Array, Parameter("KQ")]  # smoothing precisions
    gamma: Annotated[Array, Parameter("KMCP", start=1.0, stored=False)]  # local shrinkage
    delta: Annotated[Array, Parameter("KMC")]  # global shrinkage
    a1: Annotated[Array, Parameter("KC", start=2.0)]  # shape of the first delta
    a2: Annotated[Array, Parameter("KC", start=2.0)]  # shape of the others
    # The shared covariance (R R')⁻¹: R, the scales psi of its prior, and each curve's draw u.
    shared_root: Annotated[
        MaybeArray, Parameter("PP", "shared_covariance", support="triangular")
    ] = None
    shared_scale: Annotated[MaybeArray, Parameter("P", "shared_covariance")] = None
    deviation: Annotated[MaybeArray, Parameter("PN", "shared_covariance", stored=False)] = None
    # w divides the variance of a curve's scores and noise, and v that of its noise alone.
    weight: Annotated[MaybeArray, Parameter("N", "heavy_tails", 1.0)] = None
    df: Annotated[MaybeArray, Parameter("", "heavy_tails", _FIRST_DF, exported=True)] = None
    noise_weight: Annotated[MaybeArray, Parameter("N", "curve_noise", 1.0)] = None
    noise_df: Annotated[MaybeArray, Parameter("", "curve_noise", _FIRST_DF, exported=True)] = None
    # The effects of covariates on the prior of z.
    prevalence: Annotated[MaybeArray, Parameter("ZK", support="zero sum")] = None
    # Subjects: zeta, how closely curves keep to it, psi, and if pooled the root of its covariance.
    subject_z: Annotated[MaybeArray, Parameter("KS", support="simplex")] = None
    kappa: Annotated[MaybeArray, Parameter("")] = None
    subject_scores: Annotated[MaybeArray, Parameter("DS")] = None
    subject_root: Annotated[MaybeArray, Parameter("PP", support="triangular")] = None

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
        options = {PARAMETERS[name].option for name in self.arrays()}
        subjects = 0 if self.subject_scores is None else self.subject_scores.shape[-1]
        return Variant._make(flag in options for flag in Variant._fields)._replace(
            subjects=subjects
        )

    @property
    def weights(self) -> Weights:
        """Both kinds, each (N,) or None."""
        return Weights(self.weight, self.noise_weight)

    def arrays(self) -> dict[str, Array]:
        """The parameters that the model has, by name."""
        return {name: value for name, value in self._asdict().items() if value is not None}

    def by_curve(self, change: Callable[[str, Array], Array]) -> "State":
        """With `change` applied to the name and value of each parameter that ends in the curves."""
        own: dict[str, Any] = {n: change(n, a) for n, a in self.arrays().items() if n in BY_CURVE}
        return self._replace(**own)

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


PARAMETERS: dict[str, Parameter] = {
    name: hint.__metadata__[0] for name, hint in State.__annotations__.items()
}
BY_CURVE = [name for name, one in PARAMETERS.items() if one.axes.endswith("N")]
INDIVIDUAL = [name for name, one in PARAMETERS.items() if one.axes.endswith(("N", "S"))]


def declared_starts(variant: Variant, **sizes: int) -> dict[str, Any]:
    """The declared starts of a variant's parameters, from the sizes of their axes."""
    return {
        name: np.full([sizes[axis] for axis in one.axes], one.start)[()]
        for name, one in PARAMETERS.items()
        if one.start is not None and (one.option is None or getattr(variant, one.option))
    }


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
