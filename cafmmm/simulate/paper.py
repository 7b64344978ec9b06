"""The two simulation studies of Marco et al. (2024), supplement sections 3.1 and 3.2.

Where the text is silent or differs from the authors' published scripts, the scripts are followed:
the grid, the noise variance, M = 3, and the third feature and the spread of phi in study 2.
"""

from functools import partial

import numpy as np

from cafmmm.data.basis import BSpline
from cafmmm.errors import InputError
from cafmmm.posterior.quantities.coordinates import generator
from cafmmm.simulate.study import Study
from cafmmm.simulate.truth import CURVES, PARAMETERS, Truth, numbered_terms, paper_population

N_BASIS = 8
ONES = np.ones(N_BASIS)
FALLING = np.arange(6.0, -9, -2)
RISING = FALLING[::-1]
STEPS = np.arange(3.0, -5, -1)

# For each scenario: the centres of (nu, eta...) of each feature, and the covariates' SD.
SCENARIOS = {
    1: ([[FALLING, ONES, STEPS], [RISING, ONES, STEPS]], 1.0),
    2: ([[FALLING, 2 * ONES], [RISING, -2 * ONES]], 3.0),
    3: ([[FALLING], [RISING]], 1.0),
}


def study1(scenario: int, n_curves: int, seed: int = 0) -> Study:
    """One data set of study 1: two features, on 25 points, with parameters drawn from `seed`.

    Args:
        scenario: 1 has two covariates, `x1` and `x2`; 2 has `x1`; 3 has none that matters, but
            carries an `x1` with no effect, for fitting an over-specified model.
        n_curves: the paper uses 60, 120, 240; 50, 100, 200; and 40, 80, 160.

    Example:
        >>> cafmmm.simulate.study1(scenario=1, n_curves=60).formula
        'x1 + x2'
    """
    if isinstance(scenario, bool) or scenario not in list(SCENARIOS):
        raise InputError(f"Study 1 has scenarios 1, 2 and 3, not {scenario!r}.")
    centres, covariate_sd = SCENARIOS[scenario]
    name = f"study 1, scenario {scenario}"
    return _study(name, centres, (1.5, 1.0, 0.7), (covariate_sd, 0.3, 10), n_curves, seed)


def study2(n_curves: int = 150, seed: int = 0) -> Study:
    """Study 2: `n_curves` from `seed`, with three features and one covariate, `x1`, on 25 points.

    Example:
        >>> cafmmm.simulate.study2().memberships.shape
        (150, 3)
    """
    centres = [[FALLING, 2 * ONES], [RISING, -2 * ONES], [0 * ONES, np.cumsum(ONES)]]
    return _study("study 2", centres, (1.0, 0.5, 0.2), (3.0, 0.2, 30), n_curves, seed)


def _study(
    name: str, centres: list, phi_sd: tuple, population: tuple, n_curves: int, seed: int
) -> Study:
    """Draw the parameters around their (K, Q, P) centres, then the curves.

    `population` holds the `sd`, `near_vertex` and `sharpness` of `paper_population`.
    """
    rng = generator(seed, PARAMETERS)
    k, q, p = np.shape(centres)
    # The paper's covariance is the random-walk penalty D'D, times 4 for nu.
    deviations = rng.standard_normal((k, q, p - 1)) @ np.diff(np.eye(p), axis=0)
    deviations[:, 0] *= 2
    truth = Truth(
        name=name,
        basis=BSpline(n_basis=N_BASIS, domain=(0.0, 1000.0)),
        mean_coefficients=np.array(centres) + deviations,
        loadings=rng.standard_normal((k, len(phi_sd), 1, p)) * np.reshape(phi_sd, (-1, 1, 1)),
        noise_variance=0.001,
        terms=numbered_terms(q - 1),
        population=partial(paper_population, k, max(q - 1, 1), *population),
        points=np.arange(0.0, 1000.0, 40.0),
    )
    return Study(*truth.draw(n_curves, seed, CURVES), truth)
