"""`Model.kernel` in NumPyro's own `MCMC`."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC

import cafmmm
from tests import small

pytestmark = pytest.mark.slow


def samples(kernel, warmup, draws):
    mcmc = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
    mcmc.run(jax.random.key(0))
    return jax.device_get(mcmc.get_samples())


def test_draws_have_the_programs_names_and_find_the_noise():
    study = small.study()
    model = replace(small.MODEL, family="t", shared_covariance=True, membership_formula="x1")
    draws = samples(model.kernel(study.curves), 20, 100)
    assert draws.keys() == {
        *("nu", "eta", "tau", "phi", "gamma", "delta", "a1", "a2", "chi", "sigma2"),
        *("z", "pi", "alpha3", "prevalence", "weight", "df"),
        *("shared_root", "shared_scale", "deviation"),
    }
    assert (draws["z"].shape, draws["deviation"].shape) == ((100, 50, 2), (100, 50, 6))
    assert all(np.isfinite(a).all() and a.std(0).max() > 0 for a in draws.values())
    noise = draws["sigma2"].mean() * model._problem(study.curves).scale ** 2
    assert noise == pytest.approx(study.noise_variance, rel=0.3)


def test_a_users_prior_of_the_memberships_is_learnt():
    study = small.study()
    truth = study.memberships[:, 0]
    marker = (truth - truth.mean()) / truth.std() + np.random.default_rng(0).normal(size=50)

    def membership_prior():
        slope = numpyro.sample("slope", dist.Normal(0.0, 2.0))
        return slope * marker[:, None] * jnp.array([0.5, -0.5])

    draws = samples(small.MODEL.kernel(study.curves, membership_prior=membership_prior), 150, 200)
    slope = draws["slope"] * np.sign(np.corrcoef(draws["z"][:, :, 0].mean(0), truth)[0, 1])
    assert 0.05 < slope.std() < slope.mean() / 3


def test_one_feature_takes_no_prior_of_the_memberships():
    with pytest.raises(cafmmm.InputError, match="One feature has no memberships"):
        replace(small.MODEL, n_features=1).kernel(small.study().curves, membership_prior=lambda: 0)


def test_chains_under_vmap_have_their_rounds_in_64_bits():
    study = small.study()
    kernel = small.MODEL.kernel(study.curves)

    def noise(key):
        options = {"num_chains": 2, "chain_method": jax.vmap, "progress_bar": False}
        (mcmc := MCMC(kernel, num_warmup=10, num_samples=50, **options)).run(key)
        return mcmc.get_samples(group_by_chain=True)["sigma2"]

    program = jax.jit(noise).lower(key := jax.random.key(0))
    assert "lapack_dpotrf" in program.as_text() and "lapack_spotrf" not in program.as_text()
    draws = np.asarray(program.compile()(key)) * small.MODEL._problem(study.curves).scale ** 2
    assert (draws[0] != draws[1]).all()
    assert draws.mean(axis=1) == pytest.approx([study.noise_variance] * 2, rel=0.3)
