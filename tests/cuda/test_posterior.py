"""The likelihood, prediction and the prior compile for an A100."""

import a100
import jax
import numpy as np
import pytest

from cafmmm import Fit
from cafmmm.model.batched import stored
from cafmmm.posterior.likelihood import curve_log_likelihood, log_likelihood_given_memberships
from cafmmm.posterior.prior_sites import log_priors, prior_draws
from cafmmm.sampling.runtime import compilation
from tests import small
from tests.synthetic import synthetic_posterior

pytestmark = pytest.mark.cuda

SHAPES = {
    "one feature": {"n_features": 1},
    "two features": {},
    "three features with gaps": {"n_features": 3, "gaps": True, "covariance_formula": "dose"},
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_likelihood_compiles(built, shape):
    posterior = synthetic_posterior(n_curves=20, chains=1, draws=2, **SHAPES[shape])
    assert np.isfinite(curve_log_likelihood(posterior)).all()
    assert np.isfinite(log_likelihood_given_memberships(posterior)).all()
    assert len(built) == 2


@pytest.mark.filterwarnings("ignore:.*unlike the fitted")
def test_prediction_compiles(built):
    Fit(synthetic_posterior(chains=1, draws=2)).predict(
        synthetic_posterior(n_curves=5, chains=1, draws=2, gaps=True).problem.curves
    )
    assert built


def test_the_prior_compiles(monkeypatch):
    """Nothing can run on the card, so ones stand in for the results."""
    devices = []

    def ones(program, arguments):
        devices.extend(jax.tree.leaves(program.output_shardings)[0].device_set)
        return jax.tree.map(lambda result: np.ones(result.shape), program.out_info)

    posterior = synthetic_posterior(n_curves=20, chains=1, draws=2)
    monkeypatch.setattr(compilation, "find_devices", lambda device: a100.cards())
    monkeypatch.setattr(compilation, "execute", ones)
    small.MODEL.prior_predictive(small.study().curves, draws=2)
    prior_draws(posterior, 2, np.random.default_rng(0))
    log_priors(posterior)
    assert tuple(devices) == 3 * a100.cards()


def test_the_card_refuses_the_options_of_a_cpu():
    """So the tests above fail if a program is given those options whatever its device."""
    sharding = jax.sharding.make_single_device_sharding(a100.cards()[0])
    values = jax.ShapeDtypeStruct((9,), np.float32, sharding=sharding)
    lowered = jax.jit(lambda value: stored(value + 1) * value).lower(values)
    lowered.compile()
    with pytest.raises(jax.errors.JaxRuntimeError):
        lowered.compile(compilation.cpu_options())
