"""Simulated curves from any member of the model family."""

from functools import partial

import numpy as np

from cafmmm.data.basis import Basis, BSpline, TensorProduct
from cafmmm.data.curves import Curves
from cafmmm.errors import InputError, finite_number, whole_number
from cafmmm.posterior.quantities.coordinates import generator
from cafmmm.simulate.study import Study
from cafmmm.simulate.truth import CURVES, PARAMETERS, Truth, numbered_terms, paper_population


def mixture(
    n_curves: int = 100,
    *,
    n_features: int = 2,
    n_eigen: int = 2,
    n_covariates: int = 1,
    n_covariance_covariates: int = 0,
    n_points: int | None = None,
    noise_variance: float = 0.01,
    irregular: bool = False,
    basis: Basis | None = None,
    seed: int = 0,
) -> Study:
    """Curves from a mixed membership model whose parameters are drawn from `seed`.

    The coefficients of nu have SD 3 and those of eta 1. Those of phi have SD 0.8, falling by a
    third with each eigenfunction, and those of xi half of that. 60% of curves lie near a vertex.

    Args:
        n_curves, noise_variance: N, and sigma².
        n_features, n_eigen: K, where 1 is function-on-scalar regression, and M.
        n_covariates: how many standard normal covariates `x1`, `x2`, ... the means depend on.
        n_covariance_covariates: how many the covariances depend on, again from `x1` on.
        n_points: even points along each dimension of the basis's domain; by default 25 for curves
            and 8 for surfaces. An `Identity` basis that names its points keeps them.
        irregular: give each curve its own subset of a four times finer grid, with between half
            and one and a half times as many points.
        basis: by default the B-splines that `Model` chooses for the even grid. A domain that it
            leaves open is the unit interval or square.

    Example:
        >>> cafmmm.simulate.mixture(60, n_features=3, noise_variance=0.1).memberships.shape
        (60, 3)
    """
    k, m = whole_number(n_features, "n_features", 1), whole_number(n_eigen, "n_eigen", 0)
    r = whole_number(n_covariates, "n_covariates", 0)
    c = whole_number(n_covariance_covariates, "n_covariance_covariates", 0)
    if finite_number(noise_variance, "noise_variance") <= 0:
        raise InputError(f"noise_variance must be above 0, not {noise_variance!r}.")
    basis, along = _resolve(BSpline() if basis is None else basis, n_points)
    even = basis.grid(along)

    rng = generator(seed, PARAMETERS)
    mean_sd = np.array([3.0] + [1.0] * r)
    loading_sd = np.outer(0.8 * (2 / 3) ** np.arange(m), [1.0] + [0.5] * c)
    truth = Truth(
        name="mixture",
        basis=basis,
        mean_coefficients=rng.standard_normal((k, 1 + r, basis.n_basis)) * mean_sd[:, None],
        loadings=rng.standard_normal((k, m, 1 + c, basis.n_basis)) * loading_sd[..., None],
        noise_variance=float(noise_variance),
        terms=numbered_terms(r),
        covariance_terms=numbered_terms(c),
        population=partial(paper_population, k, max(r, c), 1.0, 0.6 / k, max(10, 20 * k - 30)),
        points=basis.grid(4 * along) if irregular else even,
        points_per_curve=len(even) if irregular else None,
    )
    return Study(*truth.draw(n_curves, seed, CURVES), truth)


def _resolve(basis: Basis, n_points: int | None) -> tuple[Basis, int]:
    """The basis with its open settings filled in, and the number of points along a dimension."""
    if not isinstance(basis, Basis):
        raise InputError(f"basis must be a basis such as BSpline(n_basis=8), not {basis!r}.")
    d = (len(basis.bases) or 2) if isinstance(basis, TensorProduct) else 1
    along = (25 if d == 1 else 8) if n_points is None else whole_number(n_points, "n_points", 2)
    t = np.stack(np.meshgrid(*[np.linspace(0, 1, along)] * d), axis=-1).reshape(-1, d)
    return basis.resolve(Curves(["blank"], t, np.zeros(len(t)), [0, len(t)])), along
