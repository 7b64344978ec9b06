"""Posteriors made without sampling: a truth plus noise, relabelled and stretched in every draw."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cafmmm.data.basis import BSpline, TensorProduct
from cafmmm.data.curves import Curves
from cafmmm.data.formula import Design
from cafmmm.data.problem import Problem
from cafmmm.model.priors import Priors
from cafmmm.posterior.core import Posterior
from cafmmm.sampling.runtime.record import Record, RunInfo


@dataclass(frozen=True)
class Truth:
    """Standardised, and in the order of the identified features."""

    z: np.ndarray  # (N, K); curve k is wholly in one feature
    mean_coefficients: np.ndarray  # (K, Q, P)
    loadings: np.ndarray  # (K, M, C, P)
    chi: np.ndarray  # (N, M)
    sigma2: float


def synthetic_posterior(**options):
    """The `Posterior` of `synthetic`."""
    return synthetic(**options)[0]


def synthetic(
    *,
    n_features=2,
    n_curves=40,
    n_eigen=2,
    formula="age",
    covariance_formula=None,
    gaps=False,
    surface=False,
    basis=None,
    chains=4,
    draws=50,
    error=0.01,
    noise_sd=0.1,
    seed=0,
    draw_seed=0,
):
    """A `Posterior` and its `Truth`.

    Formulas can use `age` (4 to 16), `group` ("control", "case") and `dose`. Curves have 25 points
    on [6, 14]; surfaces have 7 by 6. `error` is the standard deviation of the draws around the
    truth. `seed` fixes the data, and `draw_seed` the draws.
    """
    rng = np.random.default_rng(seed)
    ids = np.array([f"s{i:03d}" for i in range(n_curves)], dtype=object)
    covariates = pd.DataFrame(
        {
            "age": rng.uniform(4, 16, n_curves),
            "group": np.where(np.arange(n_curves) % 3 == 1, "case", "control"),
            "dose": rng.normal(size=n_curves),
        },
        index=pd.Index(ids, name="id"),
    )
    grid = np.linspace(6, 14, 25)
    if surface:
        grid = np.array([(a, b) for a in np.linspace(0, 6, 7) for b in np.linspace(0, 20, 6)])
        basis = basis or TensorProduct(BSpline(n_basis=4), BSpline(n_basis=4))
    seen = rng.uniform(size=(n_curves, len(grid))) > (0.25 if gaps else 0)
    seen[0] = True

    def as_curves(y):
        return Curves(
            ids=ids,
            t=np.concatenate([grid[row] for row in seen]),
            y=y[seen],
            offsets=np.concatenate([[0], seen.sum(axis=1).cumsum()]),
            covariates=covariates,
            t_names=("day", "hour") if surface else ("frequency",),
            y_name="power",
            source="Simulated for a test",
            notes=(),
        )

    basis = (basis or BSpline(n_basis=8)).resolve(as_curves(rng.normal(size=seen.shape)))
    x = Design(formula, covariates).matrix(covariates)
    x_cov = Design(covariance_formula or "1", covariates).matrix(covariates)
    k, p = n_features, basis.n_basis
    z = rng.dirichlet(np.ones(k), n_curves)
    z[:k] = np.eye(k)
    means = rng.normal(size=(k, x.shape[1], p)) * np.r_[3, np.full(x.shape[1] - 1, 0.5)][:, None]
    means[:, 0] += 10 * basis.constant()
    loadings = rng.normal(size=(k, n_eigen, x_cov.shape[1], p))
    loadings *= 0.5 ** np.arange(1, n_eigen + 1)[:, None, None]
    loadings[:, :, 1:] *= 0.3
    chi = rng.normal(size=(n_curves, n_eigen))
    coefficients = np.einsum("nk,nq,kqp->np", z, x, means)
    coefficients += np.einsum("nk,nm,nc,kmcp->np", z, chi, x_cov, loadings)
    y = coefficients @ basis.evaluate(grid).T + noise_sd * rng.normal(size=seen.shape)

    problem = Problem.build(as_curves(y), formula, covariance_formula, basis, True)
    means[:, 0] -= problem.offset
    truth = Truth(
        z, means / problem.scale, loadings / problem.scale, chi, (noise_sd / problem.scale) ** 2
    )
    record = _record(truth, (chains, draws), error, np.random.default_rng([seed, draw_seed]))
    posterior = Posterior.identify(problem, Priors(), record)
    order = posterior.z_of(np.arange(k)).mean(axis=(0, 1)).argmax(axis=0)
    return posterior, Truth(
        z[:, order], truth.mean_coefficients[order], truth.loadings[order], chi, truth.sigma2
    )


def _record(truth, shape, error, rng):
    k, m, c, p = truth.loadings.shape
    q = truth.mean_coefficients.shape[1]

    def noisy(array, sd):
        return array + sd * rng.normal(size=shape + array.shape)

    z = np.abs(noisy(truth.z, error))
    z /= z.sum(axis=-1, keepdims=True)
    rotations = np.linalg.qr(rng.normal(size=(*shape, m, m)))[0]
    loadings = np.einsum("hdlm,hdkmcp->hdklcp", rotations, noisy(truth.loadings, error / 2))
    weights = np.concatenate(
        [noisy(truth.mean_coefficients, error), loadings.reshape(*shape, k, m * c, p)], axis=3
    )
    # The true simplex sits somewhere inside the raw one, with its corners in any order.
    vertices = 0.8 * np.eye(k) + 0.2 * rng.dirichlet(np.ones(k), (*shape, k))
    orders = rng.uniform(size=(*shape, 1, k)).argsort(axis=-1)
    vertices = np.take_along_axis(vertices, orders, axis=-1)
    weights = np.linalg.solve(vertices, weights.reshape(*shape, k, -1)).reshape(weights.shape)
    return Record(
        sites={
            "W": weights,
            "z": z @ vertices,
            "sigma2": truth.sigma2 * np.exp(0.05 * rng.normal(size=shape)),
            "alpha": rng.gamma(100, 0.012, (*shape, k)),
            "tau": rng.gamma(5, 1, (*shape, k, q)),
            "delta": rng.gamma(3, 1, (*shape, k, m, c)),
            "a1": rng.gamma(2, 1, (*shape, k, c)),
            "a2": rng.gamma(3, 1, (*shape, k, c)),
        },
        stats={"score": rng.normal(1e6, 5, shape), "accept_z": rng.uniform(0.3, 0.5, shape)},
        state={"key": rng.integers(2**32, size=(shape[0], 2), dtype=np.uint32)},
        info=RunInfo(
            n_features=k,
            n_eigen=m,
            seed=0,
            chains=shape[0],
            draws=shape[1],
            max_sweeps=10_000,
            sampler="gibbs",
            tempering=None,
            thin=1,
            sweeps=shape[1],
            seconds=1.0,
            next_check=250,
            patience=10_000,
            stopped="draws",
        ),
    )


def with_options(posterior, *, shared=False, df=None, noise_df=None, prevalence=None):
    """`posterior` with the sites of a variant, which the data were not drawn from.

    `prevalence` (K,) is the effect of `dose` on the raw memberships.
    """
    rng, shape, problem = np.random.default_rng(0), posterior.shape, posterior.problem
    sites, info, p = dict(posterior.record.sites), {}, problem.basis.n_basis
    if shared:
        spread = rng.normal(size=(p, p))
        root = np.linalg.cholesky(spread @ spread.T + np.eye(p)) / posterior.sigma2.mean() ** 0.5
        sites["shared_root"] = np.tile(root / 4, (*shape, 1, 1))
        sites["shared_scale"] = np.ones((*shape, p))
        info["shared_covariance"] = True
    for prefix, value, named in (
        ("", df, {"family": "t"}),
        ("noise_", noise_df, {"noise": "curve"}),
    ):
        if value is not None:
            weights = rng.gamma(value / 2, 2 / value, posterior.n_curves)
            sites[f"{prefix}df"] = np.full(shape, float(value))
            sites[f"{prefix}weight"] = np.tile(weights, (*shape, 1))
            info |= named
    if prevalence is not None:
        sites["prevalence"] = np.tile(prevalence, (*shape, 1, 1)).astype(float)
        problem = replace(problem, membership_design=Design("dose", problem.curves.covariates))
    record = replace(posterior.record, sites=sites).with_info(**info)
    return replace(posterior, problem=problem, record=record)
