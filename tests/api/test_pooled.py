"""The pooled form as a user meets it."""

import json
from dataclasses import replace

import numpy as np
import pytest

import cafmmm
from cafmmm import InputError, Model
from tests import small

pytestmark = pytest.mark.filterwarnings("ignore::cafmmm.ConvergenceWarning")

POOLED = Model("x1", n_eigen=0, basis=small.BASIS)


def growth_curves(seed, n=90, noise=0.25):
    """Heights by Preece and Baines' (1978) first model, at ages that are unevenly spaced."""
    rng, ages = np.random.default_rng(seed), np.r_[1:2:0.25, 2:8, 8:18.5:0.5]
    boy = rng.integers(2, size=(n, 1))
    adult, spurt = rng.normal(164 + 13 * boy, 6), rng.normal(12 + 2.3 * boy, 0.95)
    slow, fast = rng.normal(0.125 - 0.015 * boy, 0.012), rng.normal(1.15, 0.13, (n, 1))
    rates = np.exp(slow * (ages - spurt)) + np.exp(fast * (ages - spurt))
    heights = adult - 2 * rng.normal(12, 1.2, (n, 1)) / rates - 25 * np.exp(-ages / 1.2)
    return cafmmm.Curves.from_arrays(rng.normal(heights, noise), ages)


def error_of(fit, truth):
    z = fit.memberships().mean(("chain", "draw")).to_numpy()
    return min(np.sqrt(np.mean((own - truth) ** 2)) for own in (z, z[:, ::-1]))


@pytest.fixture(scope="module")
def fit():
    return small.fit(model=POOLED)


def test_it_finds_the_memberships_and_says_what_it_did(fit):
    assert error_of(fit, np.asarray(small.study().memberships)) < 0.1
    diagnosis, model = fit.diagnose(), fit.model
    assert diagnosis.support == "mixture"
    assert model.n_eigen == 0 < model.shrinkage < 1
    notes = " ".join(diagnosis.notes)
    assert f"pooled form was taken, as asked, with a shrinkage of {model.shrinkage:g}" in notes
    assert "about as extreme as the most extreme curves" in notes


def test_the_seed_has_no_say_in_the_shrinkage_or_the_support(fit):
    first, second = (one._posterior.record for one in (fit, small.fit(model=POOLED, seed=1)))
    assert first.info.recurrence == second.info.recurrence
    assert first.info.bimodality == second.info.bimodality
    assert not np.array_equal(first.sites["z"], second.sites["z"])


def test_one_gaussian_population_is_a_continuum():
    curves = cafmmm.simulate.mixture(50, n_features=1, n_points=15, basis=small.BASIS).curves
    diagnosis = small.fit(curves, POOLED).diagnose()
    assert diagnosis.support == "continuum"
    assert any("continuum" in text and "known=" in text for text in diagnosis.warnings)


@pytest.mark.slow
@pytest.mark.quick
def test_two_kinds_and_a_heavy_tailed_direction_are_no_mixture_of_three():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 15)
    y = rng.beta(0.3, 0.3, (150, 1)) * 6 * np.cos(np.pi * t) + rng.laplace(size=(150, 1))
    curves = cafmmm.Curves.from_arrays(rng.normal(y, 0.1), t)
    three = small.fit(curves, Model(n_features=3, shrinkage=0.2, basis=small.BASIS))
    assert three._posterior.record.info.bimodality["least"] < 2  # far beyond chance
    assert three.diagnose().support == "continuum"


def test_everything_downstream_takes_a_pooled_fit(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = cafmmm.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    small.assert_same_draws(loaded.extend(25, progress=False), fit.extend(25, progress=False))
    new = small.study().new_curves(20)
    assert error_of(loaded.predict(new.curves), np.asarray(new.memberships)) < 0.15
    assert np.isfinite(fit.criteria()).all()
    np.testing.assert_allclose(fit.variance_explained().sum("part"), 1)
    covariances = fit.covariances(t=[0.2, 0.7])
    np.testing.assert_allclose(covariances[:, :, 0, 0], covariances[:, :, 0, 1])
    assert loaded.stability(2, progress=False)["agreement"].min() > 0.9
    loaded.report(tmp_path / "report.html")
    assert "one pooled covariance" in (tmp_path / "report.html").read_text()


def test_a_fits_model_can_be_given_eigenfunctions_again(fit):
    assert replace(fit.model, n_eigen=3).shrinkage == "auto"
    assert replace(fit.model, n_features=3).shrinkage == fit.model.shrinkage


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shrinkage": 1}, "from 0 to below 1"),
        ({"shrinkage": "much"}, "from 0 to below 1"),
        ({"shrinkage": 0.2, "n_eigen": 2}, "cannot have n_eigen=2"),
        ({"n_eigen": 0, "shared_covariance": False}, "cannot have shared_covariance=False"),
        ({"n_eigen": 0, "covariance_formula": "x1"}, "cannot have covariance_formula"),
    ],
)
def test_what_the_pooled_form_cannot_be_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Model(**options)


def test_the_papers_sampler_is_refused():
    with pytest.raises(InputError, match="cannot fit the pooled form"):
        small.fit(model=POOLED, sampler="paper")


def surfaces():
    line = cafmmm.BSpline(4)
    return cafmmm.simulate.mixture(40, basis=cafmmm.TensorProduct(line, line))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "options"),
    [
        (lambda: cafmmm.simulate.mixture(60, irregular=True, n_points=8), {"noise": "curve"}),
        (surfaces, {"family": "t", "membership_formula": "x1"}),
        (
            lambda: cafmmm.simulate.mixture(40, basis=cafmmm.Identity(), n_points=30),
            {"shrinkage": 0},
        ),
        (small.study, {"n_features": 1}),
    ],
)
def test_every_kind_of_curve_and_option_is_served(study, options, tmp_path):
    study = study()
    fit = small.fit(study.curves, Model("x1", n_eigen=0, basis=study.basis, **options))
    if fit.model.n_features > 1:
        assert error_of(fit, np.asarray(study.memberships)) < 0.15
    assert np.isfinite(fit.criteria()).all()
    assert np.isfinite(fit.predict(study.new_curves(3).curves).fitted()).all()
    assert "prior" in fit.to_arviz(prior=True, log_likelihood=False)
    assert len(fit.sensitivity())
    fit.report(tmp_path / "report.html")


@pytest.mark.slow
def test_nuts_and_numpyros_own_loop_agree_with_the_default_sampler():
    import jax
    from numpyro.infer import MCMC

    model, curves = replace(POOLED, shrinkage=0.2), small.study().curves
    own, nuts = (small.fit(curves, model, draws=200, sampler=name) for name in ("gibbs", "nuts"))
    z = own.memberships().mean(("chain", "draw")).to_numpy()
    assert error_of(nuts, z) < 0.02
    mcmc = MCMC(model.kernel(curves), num_warmup=20, num_samples=300, progress_bar=False)
    mcmc.run(jax.random.key(0))
    assert error_of(own, np.asarray(mcmc.get_samples()["z"]).mean(0)) < 0.02


@pytest.mark.slow
@pytest.mark.quick
def test_smooth_curves_with_little_noise_on_an_uneven_grid_converge_and_seeds_agree():
    fits = [Model().fit(growth_curves(0), seed=seed, progress=False) for seed in range(3)]
    assert [fit.diagnose().verdict for fit in fits] == ["converged"] * 3
    z = [fit.memberships().mean(("chain", "draw"))[:, 0] for fit in fits]
    assert np.corrcoef(z).min() > 0.98


def test_a_warm_up_of_an_earlier_release_starts_again_in_the_form_that_it_had(tmp_path):
    curves = cafmmm.simulate.mixture(50, n_features=1, n_points=15, basis=small.BASIS).curves
    model, path = replace(POOLED, n_eigen="auto"), tmp_path / "run.npz"
    assert small.fit(curves, model, checkpoint=path, draws=25).model.n_eigen == 0
    header = json.loads(str(np.load(path)["header"])) | {"cafmmm_checkpoint": 2, "info": None}
    del header["run"]["shrinkage"], header["run"]["known"]
    np.savez(path, header=json.dumps(header), call=np.zeros((), [("state.W", float)]))
    resumed = small.fit(curves, model, checkpoint=path, draws=25)
    assert resumed.model.n_eigen > 0
    assert any("earlier release's warm-up" in note for note in resumed.diagnose().notes)
