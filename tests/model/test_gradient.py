"""The hand-written gradient of a trajectory, against automatic differentiation."""

import jax
import numpy as np
import pytest

from cafmmm.model.gradient import gradient_of
from cafmmm.model.inputs import Data
from cafmmm.model.likelihood import marginal_log_likelihood, reduced
from cafmmm.model.noise import weighted
from cafmmm.model.shared import log_root_prior, root_prior_gradient
from cafmmm.model.state import from_sites
from tests.model.compiled import run
from tests.model.paper import CASES, VARIANTS, Case


@pytest.mark.parametrize(
    "case",
    [CASES["shared"], CASES["gaps"], CASES["ragged"], Case(3, 11, covariance_formula="x")],
    ids=["shared", "gaps", "ragged", "many eigenfunctions"],
)
def test_the_gradient_is_that_of_the_marginal_likelihood(case):
    sites = {site: value[0] for site, value in case.draw(np.random.default_rng(0), 1).items()}

    def both(sites, data):
        state = from_sites(sites)
        (K, J, P), z = state.W.shape, state.z
        rows = state.W.swapaxes(0, 1).reshape(-1, P)
        rows, by_z, _ = gradient_of(data, 1 / state.sigma2)(rows, z, None)
        exact = jax.grad(
            lambda *W_z: marginal_log_likelihood(data, *W_z, state.sigma2).sum(), (0, 1)
        )
        return (rows.reshape(J, K, P).swapaxes(0, 1), by_z), exact(state.W, z)

    for own, exact in zip(*run(both, sites, Data.build(case.problem.statistics())), strict=True):
        np.testing.assert_allclose(own, exact, rtol=1e-7, atol=1e-8)


@pytest.mark.slow
def test_the_gradient_with_a_shared_covariance_and_weights():
    case = VARIANTS["shared t"]
    sites = {site: value[0] for site, value in case.draw(np.random.default_rng(0), 1).items()}

    def both(sites, data):
        state = from_sites(sites)
        (K, J, P), root, scale = state.W.shape, state.shared_root, state.shared_scale

        def density(W, z, root):
            white, offset = reduced(data, state._replace(shared_root=root))
            each = marginal_log_likelihood(white, W, z, state.sigma2) + offset
            return each.sum() + log_root_prior(root, scale)

        gradient = gradient_of(
            weighted(data, state.weights._replace(noise_weight=None))[0], 1 / state.sigma2
        )
        rows, by_z, by_root = gradient(state.W.swapaxes(0, 1).reshape(-1, P), state.z, root)
        own = rows.reshape(J, K, P).swapaxes(0, 1), by_z, by_root + root_prior_gradient(root, scale)
        return own, jax.grad(density, (0, 1, 2))(state.W, state.z, root)

    own, exact = run(both, sites, Data.build(case.problem.statistics()))
    for pair in (*zip(own[:2], exact[:2], strict=True), (np.tril(own[2]), np.tril(exact[2]))):
        np.testing.assert_allclose(*pair, rtol=1e-7, atol=1e-8)
