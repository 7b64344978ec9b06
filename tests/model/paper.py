"""The paper's model and its variants written out again with SciPy, on tiny designs.

One function serves both to draw from the model and to score it. test_program.py shows that its
density is the NumPyro program's, site by site, so these are draws from the program that need no
compiling. Arrays carry the program's names and shapes, after a leading axis of replicates.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

from cafmmm import BSpline, Curves, Fourier, Identity, Priors, TensorProduct
from cafmmm.data.basis import Basis
from cafmmm.data.problem import Problem
from cafmmm.model.inputs import Points
from cafmmm.model.state import Variant

# Proper and light-tailed, and all different, so that a swap of two numbers shows.
PRIORS = Priors(
    noise_shape=12.0,
    noise_rate=2.5,
    tau_shape=4.5,
    tau_rate=3.5,
    level_sd=1.5,
    nu_gamma=7.0,
    a1_shape=8.0,
    a1_rate=4.0,
    a2_shape=9.0,
    a2_rate=5.0,
    alpha3_rate=0.15,
    pi_concentration=3.0,
    shared_sd=0.6,
    df_median=6.0,
    df_log_sd=0.7,
    prevalence_sd=1.3,
    standardize=False,
)
SHRINKAGE, WHITE_VARIANCE, SUBJECT_SHARE = 0.55, 0.7, 0.4  # of the pooled cases
FLOOR = 0.5  # of the Dirichlet parameters of a subject's curves


class Gaussian:
    """Zero-mean normal vectors with a batch of precision matrices."""

    def __init__(self, precision):
        self.upper = np.linalg.cholesky(precision).mT

    def rvs(self, size, random_state):
        return np.linalg.solve(self.upper, random_state.standard_normal((*size, 1)))[..., 0]

    def logpdf(self, value):
        """One term for each element, which sum to the log density."""
        white = (self.upper @ value[..., None])[..., 0]
        return stats.norm.logpdf(white) + np.log(np.diagonal(self.upper, axis1=-2, axis2=-1))


class Dirichlet:
    """Dirichlet vectors with a batch of parameters, which SciPy's own does not take."""

    def __init__(self, alpha, known=None):
        self.alpha, self.known = alpha, np.zeros((1, 1)) if known is None else known

    def rvs(self, size, random_state):
        logs = stats.loggamma.rvs(self.alpha, size=size, random_state=random_state)
        return np.where(self.known.any(1)[:, None], self.known, special.softmax(logs, axis=-1))

    def logpdf(self, value):
        """One term for each element, which sum to the log density."""
        shared = special.gammaln(self.alpha.sum(-1, keepdims=True)) / value.shape[-1]
        terms = (self.alpha - 1) * np.log(value) - special.gammaln(self.alpha) + shared
        return terms * ~self.known.any(1)[:, None]


class WishartRoot:
    """Cholesky factors of Wishart(P + 1, diag(scale)⁻¹) matrices, with a batch of scales."""

    def __init__(self, scale):
        self.scale = scale

    def rvs(self, size, random_state):
        columns = random_state.standard_normal((*size[:-1], size[-1] + 1))
        columns /= np.sqrt(self.scale)[..., None]
        return np.linalg.cholesky(columns @ columns.mT)

    def logpdf(self, value):
        """One term for each row. With P + 1 degrees of freedom, the determinant has power 0."""
        P = value.shape[-1]
        wishart = (P + 1) / 2 * np.log(self.scale / 2) - self.scale * (value**2).sum(-1) / 2
        jacobian = np.log(2) + (P - np.arange(P)) * np.log(np.diagonal(value, 0, -2, -1))
        return wishart + jacobian - special.multigammaln((P + 1) / 2, P) / P


class PooledRoot:
    """Cholesky factors of Wishart(df, scale⁻¹) matrices."""

    def __init__(self, df, scale):
        self.law = stats.wishart(df, np.linalg.inv(scale))

    def rvs(self, size, random_state):
        return np.linalg.cholesky(self.law.rvs(size[0], random_state))

    def logpdf(self, value):
        P = value.shape[-1]
        jacobian = np.log(2) + (P - np.arange(P)) * np.log(np.diagonal(value, 0, -2, -1))
        matrices = value @ value.mT
        df, scale = self.law.df, self.law.scale
        wishart = (df - P - 1) * np.linalg.slogdet(matrices)[1]
        wishart -= df * np.linalg.slogdet(2 * scale)[1]
        wishart -= np.einsum("pq,rqp->r", np.linalg.inv(scale), matrices)
        return wishart / 2 - special.multigammaln(df / 2, P) + jacobian.sum(-1)


class ZeroSum:
    """Normal vectors less their mean."""

    def __init__(self, sd):
        self.law = stats.norm(0, sd)

    def rvs(self, size, random_state):
        values = self.law.rvs(size, random_state)
        return values - values.mean(-1, keepdims=True)

    def logpdf(self, value):
        """One term for each element, which sum to the log density in one dimension fewer."""
        return self.law.logpdf(value) - self.law.logpdf(0) / value.shape[-1]


def _gamma(shape, rate):
    return stats.gamma(shape, scale=1 / rate)


@dataclass(frozen=True)
class Case:
    """A design with covariates `x` (numbers) and `g` (two groups), and a model for it."""

    n_features: int = 2
    n_eigen: int = 3
    n_curves: int = 6
    formula: str = "x"
    covariance_formula: str | None = None
    grids: str = "shared"  # or "gaps", "few gaps", "ragged", "surface"
    n_points: int = 5
    basis: Basis = BSpline(4, degree=2, domain=(0, 1))
    priors: Priors = PRIORS
    variant: Variant = Variant()
    membership_formula: str | None = None
    known: bool = False  # whether two curves' memberships are

    @property
    def subjects(self):
        """Each curve's subject: the first has half of the curves, and the last has one."""
        return np.array([0, 1, 0, 1, 0, 2])

    @property
    def facts(self):
        share = SUBJECT_SHARE if self.variant.subjects else None
        return {"shrinkage": SHRINKAGE, "white_variance": WHITE_VARIANCE, "subject_share": share}

    def _grid(self, curve, rng):
        line = np.linspace(0, 1, self.n_points)
        if self.grids == "gaps" and curve > 1:
            return np.delete(line, curve % self.n_points)
        if self.grids == "few gaps" and curve % 2:
            return np.delete(line, curve - 1)
        if self.grids == "ragged":  # some curves have fewer points than there are functions
            return np.sort(rng.uniform(size=2 + curve % self.n_points))
        if self.grids == "surface":
            return np.array([(s, t) for s in (0.0, 0.4, 1.0) for t in (0.0, 1.0)])
        return line

    @cached_property
    def problem(self):
        """The design. Its y are placeholders for those of `draw`."""
        rng, N = np.random.default_rng(0), self.n_curves
        grids = [self._grid(curve, rng) for curve in range(N)]
        offsets = np.cumsum([0, *map(len, grids)])
        table = pd.DataFrame({"x": np.linspace(-1, 1.5, N), "g": np.resize(["a", "b"], N)})
        table = table.assign(a=pd.Series({1: 0.9, 4: 0.25}), b=pd.Series({1: 0.1, 4: 0.75}))
        if subject := "who" if self.variant.subjects else None:
            table = table.assign(who=self.subjects, h=np.array([0.0, 1.0, 3.0])[self.subjects])
        y = rng.standard_normal(offsets[-1])
        curves = Curves(np.arange(N), np.concatenate(grids), y, offsets, table)
        formulas = self.formula, self.covariance_formula
        known = ("a", "b") if self.known else None
        others = self.membership_formula, known, subject
        return Problem.build(curves, *formulas, self.basis, False, *others)

    @cached_property
    def points(self):
        return Points.build(self.problem)

    def reduce(self, y):
        """B'y (replicate, P, N) and y'y (replicate, N) of each curve."""
        basis, starts = self.points.basis, self.problem.curves.offsets[:-1]
        projection = np.add.reduceat(y[:, None] * basis.T, starts, axis=2)
        return projection, np.add.reduceat(y**2, starts, axis=1)

    def coefficients(self, sites):
        """Each curve's mean (replicate, N, P) and its eigenfunctions (replicate, N, M, P)."""
        design = self.problem.statistics()
        z = sites.get("z", np.ones((len(sites["nu"]), self.n_curves, 1)))

        def mixed(intercept, slopes, x):
            rows = np.moveaxis(intercept[..., None, :], -2, 2)  # (replicate, K, column, ..., P)
            if slopes is not None:
                rows = np.concatenate([rows, np.moveaxis(slopes, -2, 2)], axis=2)
            weights = (z[..., None] * x[:, None]).reshape(*z.shape[:2], -1)
            flat = weights @ rows.reshape(len(z), weights.shape[-1], -1)
            return flat.reshape(*z.shape[:2], *rows.shape[3:])

        return (
            mixed(sites["nu"], sites.get("eta"), design.x),
            mixed(sites["phi"], sites.get("xi"), design.x_cov) if self.n_eigen else None,
        )

    def fitted(self, sites):
        """The curves without noise, at all points: (replicate, n)."""
        mean, eigenfunctions = self.coefficients(sites)
        if "subject_root" in sites:
            mean += (sites["subject_scores"] @ np.linalg.inv(sites["subject_root"]))[
                :, self.subjects
            ]
        elif self.variant.subjects:
            shared, eigenfunctions = np.split(eigenfunctions, 2, axis=2)
            mean += (sites["subject_scores"][:, self.subjects, None] @ shared)[:, :, 0]
        own = (sites["chi"][:, :, None] @ eigenfunctions)[:, :, 0] if self.n_eigen else 0.0
        own += sites.get("deviation", 0.0)
        own = mean + own / np.sqrt(sites.get("weight", np.ones(1)))[..., None]
        return np.einsum("rnp,np->rn", own[:, self.points.curve], self.points.basis)

    def noise_sd(self, sites, beta=1.0):
        """The standard deviation of the noise at all points: (replicate, n)."""
        precision = np.ones(self.n_curves) * sites.get("weight", 1) * sites.get("noise_weight", 1)
        return np.sqrt(sites["sigma2"][:, None] / beta / precision)[:, self.points.curve]

    def _model(self, site, beta):
        """Calls `site(name, distribution, shape) -> value` for each site, parents first."""
        h, design, penalty = self.priors, self.problem.statistics(), self.problem.basis.penalty()
        K, M, N, P = self.n_features, self.n_eigen, self.n_curves, len(penalty)
        S, L = self.variant.subjects, 2 * M if self.variant.subjects else M
        Q, C, n, s = design.x.shape[1], design.x_cov.shape[1], len(self.points.y), {}

        def add(name, distribution, *shape):
            s[name] = site(name, distribution, shape)

        add("tau", _gamma(h.tau_shape, h.tau_rate), K, Q)
        free = linalg.null_space(penalty, rcond=1e-9)
        precision = s["tau"][..., None, None] * penalty + free @ free.T / h.level_sd**2
        add("nu", Gaussian(precision[:, :, 0]), K, P)
        if Q > 1:
            add("eta", Gaussian(precision[:, :, 1:]), K, Q - 1, P)
        if M:
            add("a1", _gamma(h.a1_shape, h.a1_rate), K, C)
            add("a2", _gamma(h.a2_shape, h.a2_rate), K, C)
            add("delta", _gamma(np.stack([s["a1"]] + [s["a2"]] * (L - 1), axis=2), 1.0), K, L, C)
            add("gamma", _gamma(h.nu_gamma / 2, h.nu_gamma / 2), K, L, C, P)
            spread = 1 / np.sqrt(s["gamma"] * s["delta"].cumprod(2)[..., None])
            add("phi", stats.norm(0, spread[:, :, :, 0]), K, L, P)
            if C > 1:
                add("xi", stats.norm(0, spread[:, :, :, 1:]), K, L, C - 1, P)
        if K > 1:
            if M:
                add("pi", Dirichlet(np.full(K, h.pi_concentration)), K)
                add("alpha3", stats.expon(scale=1 / h.alpha3_rate))
                total, mean = s["alpha3"][:, None, None], s["pi"][:, None]
            else:
                add("alpha", stats.loguniform(0.25, 1), K)
                total = s["alpha"].sum(1)[:, None, None]
                mean = s["alpha"][:, None] / total
            if self.membership_formula:
                add("prevalence", ZeroSum(h.prevalence_sd), design.x_z.shape[1], K)

            def tilted(x):
                shift = 0.0 if x is None else x @ s["prevalence"] / np.sqrt(1 + total)
                return total * special.softmax(np.log(mean) + shift, axis=-1)

            if S:
                add("subject_z", Dirichlet(tilted(design.of_subjects().x_subject)), S, K)
                add("kappa", stats.lognorm(1.5, scale=10))
                total, mean = s["kappa"][:, None, None], s["subject_z"][:, self.subjects]
            add("z", Dirichlet(tilted(design.x_z) + FLOOR * (S > 0), design.known), N, K)
        if self.variant.shared_covariance:
            if M:
                add("shared_scale", _gamma(0.5, 1 / (2 * h.shared_sd) ** 2), P)
                add("shared_root", WishartRoot(s["shared_scale"]), P, P)
            else:
                white = WHITE_VARIANCE * np.linalg.inv(design.gram[design.pattern].mean(0))
                levels = {"shared": (N, 1 - SUBJECT_SHARE), "subject": (S, SUBJECT_SHARE)}
                for name, (size, share) in (levels if S else {"shared": (N, 1)}).items():
                    count = 1 + size * SHRINKAGE / (1 - SHRINKAGE)
                    df = P + 1 + count - (name == "subject") * S * SHRINKAGE
                    add(f"{name}_root", PooledRoot(df, count * share * white), P, P)
            add("deviation", Gaussian((s["shared_root"] @ s["shared_root"].mT)[:, None]), N, P)
        for kind in [""] * self.variant.heavy_tails + ["noise_"] * self.variant.curve_noise:
            add(f"{kind}df", stats.lognorm(h.df_log_sd, scale=h.df_median))
            add(f"{kind}weight", _gamma(*[s[f"{kind}df"][:, None] / 2] * 2), N)
        if M:
            add("chi", stats.norm(), N, M)
        if S:
            add("subject_scores", stats.norm(), S, M or P)
        # The likelihood to the power beta is a normal density with variance sigma² / beta, times
        # a power of sigma² that joins its prior.
        add("sigma2", stats.invgamma(h.noise_shape - (1 - beta) * n / 2, scale=h.noise_rate))
        add("y", stats.norm(self.fitted(s), self.noise_sd(s, beta)), n)
        return s

    def draw(self, rng, n, beta=1.0):
        """n independent draws of all sites and y, from prior times likelihood to the power beta."""
        spare = n + n // (4 if self.membership_formula else 20) + 5
        sites = self._model(
            lambda _, law, shape: law.rvs(size=(spare, *shape), random_state=rng), beta
        )
        # No sampler can hold a membership that underflows, so such draws are left out: 1 in 1,000,
        # and up to 1 in 20 with a membership formula.
        usable = np.ones(spare, bool)
        for name in sites.keys() & {"z", "subject_z"}:
            usable &= sites[name].min((1, 2)) > 1e-300
        return {name: value[usable][:n] for name, value in sites.items()}

    def redraw_data(self, rng, sites, beta=1.0):
        """The same parameters with a new y."""
        return sites | {"y": rng.normal(self.fitted(sites), self.noise_sd(sites, beta))}

    def log_densities(self, sites, beta=1.0):
        """For each site, terms of its own shape that sum to its log density given its parents."""
        terms = {}

        def score(name, law, shape):
            terms[name] = law.logpdf(sites[name])
            return sites[name]

        self._model(score, beta)
        return terms


_LINE = BSpline(2, degree=1)

CASES = {
    "shared": Case(),
    # The mean can absorb shifts of chi by 1 and g, but not by x.
    "gaps": Case(3, 2, 8, formula="x + g", covariance_formula="g", grids="gaps"),
    "ragged": Case(2, 4, grids="ragged", covariance_formula="x"),
    "five": Case(2, 5),  # enough eigenfunctions to fade, and for several slides a sweep
    "few gaps": Case(grids="few gaps"),
    "one feature": Case(1, 2, 8, formula="1"),
    # The rest have the shapes of "shared", so they reuse its compiled programs.
    "surface": Case(grids="surface", basis=TensorProduct(_LINE, _LINE)),
    "fourier": Case(basis=Fourier(4)),
    "identity": Case(n_points=4, basis=Identity()),
    # As in real fits: little noise, heavy-tailed loadings, and memberships near the faces.
    "sharp": Case(priors=replace(PRIORS, noise_rate=0.01, nu_gamma=3.0, alpha3_rate=0.4)),
}

_SHARED_T = Variant(shared_covariance=True, heavy_tails=True)
_BOTH_WEIGHTS = Variant(heavy_tails=True, curve_noise=True)

# Options are combined, since each case is compiled anew.
VARIANTS = {
    "shared t": Case(2, 2, covariance_formula="g", variant=_SHARED_T, membership_formula="x"),
    "both weights": replace(CASES["gaps"], variant=_BOTH_WEIGHTS, membership_formula="x + g"),
    "shared t, few gaps": Case(2, 2, grids="few gaps", variant=_SHARED_T),
    "curve noise, ragged": Case(2, 2, grids="ragged", variant=Variant(curve_noise=True)),
    "known": Case(2, 2, known=True),
    "shared, one feature": Case(1, 1, variant=Variant(shared_covariance=True)),
}

POOLED = {
    "pooled": Case(3, 0, variant=Variant(shared_covariance=True)),
    "pooled t, gaps": Case(2, 0, grids="gaps", variant=_SHARED_T, membership_formula="x"),
    "pooled, both weights": Case(2, 0, grids="ragged", variant=Variant(True, True, True)),
    "pooled, known": Case(2, 0, variant=Variant(shared_covariance=True), known=True),
    "pooled, one feature": Case(1, 0, variant=Variant(True, False, True)),
}

SUBJECTS = {
    "pooled": Case(3, 0, variant=Variant(True, subjects=3)),
    "paper": Case(2, 2, formula="x + h", variant=Variant(subjects=3)),
    "pooled, everything": Case(
        2, 0, grids="ragged", variant=Variant(True, True, True, 3), membership_formula="x + h"
    ),
    "paper, everything": Case(
        2,
        2,
        formula="g",
        covariance_formula="g",
        grids="gaps",
        variant=Variant(False, True, True, 3),
        membership_formula="x + h",
    ),
    "pooled, one feature": Case(1, 0, variant=Variant(True, subjects=3)),
    "paper, one feature": Case(1, 2, variant=Variant(subjects=3)),
}
