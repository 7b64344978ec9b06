from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import cafmmm
from cafmmm.posterior.quantities.prediction import Prediction
from cafmmm.posterior.quantities.predictive import posterior_predictive
from tests.posterior.dense import DenseCurve, with_sites
from tests.synthetic import synthetic, synthetic_posterior


def like(curves, y=None, t=None, covariates=None):
    """New curves on the grid of `curves`, by default with their values and covariates."""
    y = curves.y.reshape(len(curves), -1) if y is None else y
    table = (curves.covariates if covariates is None else covariates).reset_index(drop=True)
    ids = [f"new{i}" for i in range(len(y))]
    return cafmmm.Curves.from_arrays(y, curves.grid() if t is None else t, table, ids=ids)


def repeated(posterior, n):
    """The first draw of `posterior`, n times over."""
    one = posterior.thinned(1)
    many = synthetic_posterior(chains=1, draws=n)
    many.vertices[:] = one.vertices
    many = with_sites(many, **one.record.sites)
    return type(many)(posterior.problem, many.priors, many.record, many.vertices)


@pytest.fixture(scope="module")
def known():
    return synthetic(chains=2, draws=10, error=0.002)


def test_recovers_memberships_and_curves(known):
    posterior, truth = known
    new = like(posterior.problem.curves)
    prediction = Prediction(posterior, new)
    z, fitted = prediction.memberships(), prediction.fitted()
    assert z.dims == ("chain", "draw", "curve", "feature")
    assert list(z.curve.values) == list(new.ids)
    assert np.abs(z.mean(["chain", "draw"]) - truth.z).max() < 0.05
    assert fitted.dims == ("chain", "draw", "curve", "t")
    residuals = fitted.mean(["chain", "draw"]).values.ravel() - new.y
    assert residuals.std() == pytest.approx(0.1, rel=0.15)
    assert prediction.fitted(t=[7, 8.5]).shape == (2, 10, 40, 2)


def test_partly_observed_curves_have_the_dense_density_and_are_completed(known):
    posterior, _ = known
    curves = posterior.problem.curves
    new = like(curves).between(6, 10)
    prediction = Prediction(posterior, new)
    draws = prediction.log_density()
    expected = [DenseCurve(posterior, (1, 3), i, new).log_marginal() for i in range(5)]
    np.testing.assert_allclose(draws[1, 3, :5], expected, atol=0.005)
    average = prediction.log_density(average=True)
    assert average.dims == ("curve",)
    np.testing.assert_allclose(average, np.log(np.exp(draws).mean(["chain", "draw"])))
    errors = prediction.fitted().mean(["chain", "draw"]).values - curves.y.reshape(40, -1)
    assert errors[:, 13:].std() < 0.2


@pytest.mark.parametrize(("noise_sd", "alpha"), [(0.05, (1.2, 1.2)), (6.0, (0.3, 0.6))])
def test_memberships_are_drawn_from_their_conditional(noise_sd, alpha):
    start = synthetic_posterior(chains=1, draws=2, noise_sd=noise_sd, error=1e-4)
    posterior = repeated(with_sites(start, alpha=alpha), 100)
    prediction = Prediction(posterior, like(posterior.problem.curves))
    raw = (prediction._z[0] @ posterior.vertices[0])[:, :, 0]
    ranks = []
    for i in range(15):
        z, logs = DenseCurve(posterior, (0, 0), i).grid()
        weights = np.exp(logs - logs.max())
        ranks.append(
            np.interp(raw[:, i], z[:, 0], (weights.cumsum() - weights / 2) / weights.sum())
        )
    assert stats.kstest(np.ravel(ranks), "uniform").pvalue > 0.001
    assert abs(np.corrcoef(ranks)[np.triu_indices(15, 1)].mean()) < 0.05


def test_a_curve_beyond_a_feature_stays_in_the_simplex_and_is_still_followed():
    posterior = repeated(synthetic_posterior(chains=1, draws=2, error=1e-4), 10)
    curves = posterior.problem.curves
    y = curves.y.reshape(40, -1).copy()
    y[0] = DenseCurve(posterior, (0, 0), 0).moments(np.array([0.995, 0.005]))[0]
    prediction = Prediction(posterior, like(curves, y))
    z = prediction.memberships()
    assert z.min() == 0
    np.testing.assert_allclose(z.sum("feature"), 1)
    assert prediction.outside()["new0"] == 1
    assert prediction.outside().median() == 0
    assert np.abs(prediction.fitted()[0, :, 0].mean("draw") - y[0]).max() < 0.1


def test_far_outliers_get_finite_answers(known):
    curves = known[0].problem.curves
    y = curves.y.reshape(40, -1) * np.geomspace(1, 1000, 40)[:, None]
    prediction = Prediction(known[0].thinned(2), like(curves, y))
    assert np.isfinite(prediction.fitted()).all()
    density = prediction.log_density(average=True)
    assert -np.inf < density[-1] < density[0] - 1e6


def test_seeds(known):
    posterior, new = known[0].thinned(2), like(known[0].problem.curves)
    first, again, other = (Prediction(posterior, new, seed).fitted() for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_one_feature():
    posterior = synthetic_posterior(n_features=1, chains=1, draws=4)
    prediction = Prediction(posterior, like(posterior.problem.curves))
    assert (prediction.memberships() == 1).all()
    expected = DenseCurve(posterior, (0, 2), 3).log_density(np.ones(1))
    assert prediction.log_density()[0, 2, 3] == pytest.approx(expected, abs=1e-4)


def test_bad_input_is_named(known):
    posterior, curves = known[0], known[0].problem.curves
    cases = {
        "Expected Curves": curves.to_frame(),
        "outside the basis": like(curves, t=curves.grid() + 1),
        "no covariate 'age'": like(curves, covariates=curves.covariates[["dose"]]),
        "units of the fitted": like(curves, 1e200 * curves.y.reshape(40, -1)),
    }
    for message, new in cases.items():
        with pytest.raises(cafmmm.InputError, match=message):
            Prediction(posterior, new)
    with pytest.raises(cafmmm.InputError, match="seed"):
        Prediction(posterior, curves, -1)


@pytest.mark.parametrize("alpha", [(0.001, 0.002), (3.0, 1.0)])
def test_replicated_new_subjects_have_the_models_moments(alpha):
    start = synthetic_posterior(chains=1, draws=2, noise_sd=1.0)
    posterior = repeated(with_sites(start, alpha=alpha), 4000)
    draws = posterior_predictive(posterior, curves=["s007"])
    assert draws.dims == ("chain", "draw", "curve", "t")
    curve, alpha = DenseCurve(posterior, (0, 0), 7), np.array(alpha)
    mean, spread = stats.dirichlet(alpha).mean(), stats.dirichlet(alpha).cov()
    variance = curve.variance + np.einsum("kl,kt,lt->t", spread, curve.means, curve.means)
    variance += np.einsum("kl,kmt,lmt->t", spread + np.outer(mean, mean), *[curve.factors] * 2)
    values = draws.values[0, :, 0]
    assert (np.abs(values.mean(axis=0) - mean @ curve.means) < 4 * np.sqrt(variance / 4000)).all()
    np.testing.assert_allclose(values.var(axis=0), variance, rtol=0.12)


def test_replicated_own_subjects_differ_from_the_data_by_noise(known):
    posterior = known[0]
    draws = posterior_predictive(posterior, new_subjects=False, seed=3)
    errors = draws.values - posterior.problem.curves.y.reshape(40, -1)
    assert errors.std() == pytest.approx(0.1 * np.sqrt(2), rel=0.1)
    assert draws.equals(posterior_predictive(posterior, new_subjects=False, seed=3))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cafmmm.errors.ConvergenceWarning")
def test_a_hundred_new_curves_of_study_1():
    study = cafmmm.simulate.study1(2, 100, 0)
    new, predictions = study.new_curves(100), {}
    for k in (1, 2):
        model = cafmmm.Model(study.formula, n_features=k, basis=study.basis)
        predictions[k] = model.fit(study.curves, draws=200, progress=False).predict(new.curves)
    z = predictions[2].memberships().median(["chain", "draw"]).values
    rmse = min(np.sqrt(np.mean((each - new.memberships) ** 2)) for each in (z, z[:, ::-1]))
    one, two = (predictions[k].log_density(average=True).sum().item() for k in (1, 2))
    print(f"RMSE {rmse:.4f}; log density {two:.0f} with two features and {one:.0f} with one")
    assert rmse <= 0.03
    assert two > one


def test_a_fits_transform_is_applied_exactly_once():
    posterior = synthetic_posterior(chains=1, draws=3)
    logs = posterior.problem.curves._replace(transforms=("log",))
    fit = cafmmm.Fit(replace(posterior, problem=replace(posterior.problem, curves=logs)))
    raw = logs._replace(y=np.exp(logs.y), transforms=())
    expected = fit.predict(logs).log_density()
    for new in (raw, raw.transform("log")):
        np.testing.assert_allclose(fit.predict(new).log_density(), expected, rtol=1e-6)
