from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from cafmmm import ConvergenceWarning, Fit, Priors
from cafmmm.posterior.inference.sensitivity import _advice
from cafmmm.posterior.prior_sites import log_priors
from tests.synthetic import synthetic_posterior

pytestmark = pytest.mark.arviz


@pytest.fixture(scope="module")
def posterior():
    return synthetic_posterior(n_curves=10, draws=400)


def test_log_priors_are_those_of_the_top_level(posterior):
    found, sites = log_priors(posterior), posterior.record.sites
    assert set(found) == {"sigma2", "tau", "a1", "a2", "alpha3", "pi"}
    total = sites["alpha"].sum(axis=2)
    expected = {
        "sigma2": stats.invgamma(0.1, scale=1e-8).logpdf(sites["sigma2"]),
        "tau": stats.gamma(1, scale=10).logpdf(sites["tau"]).sum(axis=(2, 3)),
        "alpha3": stats.expon(scale=10).logpdf(total),
        "pi": stats.beta(2, 2).logpdf(sites["alpha"][..., 0] / total),
    }
    for name, density in expected.items():
        np.testing.assert_allclose(found[name], density, atol=1e-9)


@pytest.mark.filterwarnings("error::cafmmm.ConvergenceWarning")
def test_only_a_prior_that_pulls_is_named(posterior):
    table = Fit(posterior).sensitivity()
    assert table["reliable"].all() and set(table["advice"]) == {""}
    # Doubling the power of this prior moves the noise variance by about two of its SDs.
    pulling = Priors(noise_rate=40 * posterior.sigma2.mean(), pi_concentration=1)
    table = Fit(replace(posterior, priors=pulling)).sensitivity()
    assert table.loc["sigma2", "noise_variance"] > 0.2 and table.loc["pi", "means"] == 0
    assert list(table.query("advice != ''").index) == ["sigma2"]
    assert "moves the noise variance. " in table.loc["sigma2", "advice"]
    assert "noise_rate" in table.loc["sigma2", "advice"]


def test_unreliable_weights_are_said_to_be(posterior):
    sites = posterior.record.sites
    wild = np.random.default_rng(0).pareto(0.9, sites["tau"].shape).clip(max=3000) + 0.1
    heavy = replace(posterior, record=replace(posterior.record, sites=sites | {"tau": wild}))
    with pytest.warns(ConvergenceWarning, match="priors of tau is unreliable"):
        assert "few draws carry" in Fit(heavy).sensitivity().loc["tau", "advice"]
    with pytest.warns(ConvergenceWarning):
        assert not Fit(posterior.thinned(3)).sensitivity()["reliable"].any()


@pytest.mark.parametrize(
    ("n_eigen", "site", "setting"),
    [
        (0, "shared_root", "another shrinkage"),
        (0, "subject_root", "another shrinkage"),
        (2, "shared_root", "another prior in Model.program"),
        (2, "shared_scale", "another shared_sd in Priors"),
        (2, "noise_df", "another df_median or df_log_sd in Priors"),
    ],
)
def test_advice_names_a_setting_that_the_form_has(n_eigen, site, setting):
    posterior = synthetic_posterior(n_curves=10, n_eigen=n_eigen, draws=2, chains=1)
    assert setting in _advice(posterior, site, ["means"], "")
