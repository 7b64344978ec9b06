from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy import stats

from cafmmm import Fit
from cafmmm.posterior.arviz import power_scaling, psis_loo, stacking_weights
from cafmmm.posterior.storage import export
from tests.plots.looks import refit
from tests.synthetic import synthetic_posterior, with_options

pytestmark = pytest.mark.arviz
az = pytest.importorskip("arviz")
BEFORE_1, DRAWS = az.__version__.startswith("0."), ("chain", "draw")


@pytest.mark.filterwarnings("ignore")  # A vertex's membership is constant, which ArviZ remarks on.
@pytest.mark.parametrize(
    "options", [{"gaps": True}, {"n_features": 1, "formula": "1", "surface": True}]
)
def test_summary_loo_and_trace_plot(options):
    fit = Fit(synthetic_posterior(n_curves=10, draws=30, **options))
    data = fit.to_arviz()
    assert "noise_variance" in az.summary(data).index
    assert data["log_likelihood"]["y"].dims == ("chain", "draw", "curve")
    assert np.isfinite(az.loo(data, pointwise=True).pareto_k).all()
    assert data["sample_stats"]["score"].shape == (4, 30)
    observed = data["observed_data"]["y"].to_numpy()
    np.testing.assert_array_equal(observed[~np.isnan(observed)], fit.curves.y)
    plt.switch_backend("agg")
    az.plot_trace(data, var_names=["noise_variance"])
    assert plt.gcf().axes
    plt.close("all")
    assert not hasattr(fit.to_arviz(log_likelihood=False), "log_likelihood")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A fit with awkward covariates, and all its groups as read back from a file."""
    fit = Fit(synthetic_posterior(n_curves=10, draws=30, gaps=True))
    more = {"mg/kg": np.arange(10), "site": ["a", None] * 5, "t": 1, "effect": 2}
    fit = refit(fit, covariates=fit.curves.covariates.assign(**more))
    path = str(tmp_path_factory.mktemp("arviz") / "fit.nc")
    fit.to_arviz(predictive=True, prior=True).to_netcdf(path)
    return fit, az.from_netcdf(path)


def test_groups_hold_what_they_should(whole):
    fit, data = whole
    observed, predicted = data["observed_data"]["y"], data["posterior_predictive"]["y"]
    assert predicted.dims == ("chain", "draw", "curve", "point") and predicted.shape[:2] == (4, 30)
    assert (predicted.isnull() == observed.isnull()).all()
    direct = fit.posterior_predictive(t=observed["t"][3].dropna("point").to_numpy(), curves=[3])
    gap = predicted[:, :, 3].dropna("point").mean(DRAWS).values - direct.mean(DRAWS).values
    assert (abs(gap) < 0.5 * direct.std(DRAWS)).all()
    constant = data["constant_data"]
    assert list(constant["mg_kg"].values) == list(range(10)) and constant["t"].ndim == 2
    z = data["posterior"]["membership"]
    z = z if BEFORE_1 else z.assign_coords(group=constant["group"])
    np.testing.assert_allclose(z.groupby("group").mean(), fit.memberships().groupby("group").mean())
    assert "noise_variance" in az.summary(data).index

    assert set(data["prior"].data_vars) == set(data["posterior"].data_vars)
    noise = data["prior"]["noise_variance"].values.ravel() / fit._posterior.problem.scale**2
    assert stats.kstest(noise, stats.invgamma(0.1, scale=1e-8).cdf).pvalue > 1e-3
    assert data["log_prior"]["sigma2"].dims == DRAWS


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["predictive", "forest", "trace", "comparison", "prior"])
def test_plots(whole, kind):
    fit, data = whole
    some = {"var_names": ["noise_variance", "membership"], "coords": {"curve": ["s004", "s005"]}}
    plt.switch_backend("agg")
    if kind == "predictive":
        az.plot_ppc(data, num_pp_samples=5) if BEFORE_1 else az.plot_ppc_dist(data, num_samples=5)
    elif kind == "comparison":
        other = Fit(synthetic_posterior(n_curves=10, draws=30, gaps=True, error=0.03))
        az.plot_compare(az.compare({"near": data, "far": other.to_arviz()}))
    elif kind == "prior":
        (az.plot_dist_comparison if BEFORE_1 else az.plot_prior_posterior)(data, **some)
    else:
        getattr(az, f"plot_{kind}")(data, **some)
    plt.gcf().canvas.draw()
    assert any(ax.lines or ax.collections for ax in plt.gcf().axes)
    plt.close("all")


def test_predictions_at_points_of_each_curves_own_and_at_repeated_ones(monkeypatch):
    posterior, rng = synthetic_posterior(n_curves=20, draws=40), np.random.default_rng(0)
    t = np.sort(rng.uniform(6, 14, (20, 25)), axis=1)
    t[:, 1] = t[:, 0]
    curves = posterior.problem.curves._replace(t=t.ravel())
    fit = Fit(replace(posterior, problem=replace(posterior.problem, curves=curves)))
    monkeypatch.setattr(export, "_PREDICTED_VALUES", 4 * 20 * t.size)
    y = fit.to_arviz(log_likelihood=False, predictive=True)["posterior_predictive"]["y"]
    assert y.shape == (4, 20, 20, 25) and y["draw"][-1] == 39 and y.notnull().all()
    assert (y[..., 0] - y[..., 1]).std() == pytest.approx(0.1 * 2**0.5, rel=0.1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # These made-up weights are constant.
def test_weights_and_their_degrees_of_freedom_are_exported():
    fit = Fit(with_options(synthetic_posterior(n_curves=10, draws=30), df=3))
    data = fit.to_arviz(log_likelihood=False)
    np.testing.assert_array_equal(data["posterior"]["weight"], fit.curve_weights())
    assert float(az.summary(data, kind="stats").loc["df", "mean"]) == 3
    assert "noise_df" not in data["posterior"]


def test_arviz_reads_quantities_as_they_are():
    fit = Fit(synthetic_posterior(draws=30))
    means = fit.means({"age": [6, 12]}, t=[7, 9, 11])
    assert len(az.summary(means)) == 2 * 2 * 3
    assert np.size(az.rhat(means.to_dataset())["mean"]) == 2 * 2 * 3


def test_psis_loo_matches_the_exact_answer_for_a_normal_mean():
    rng = np.random.default_rng(0)
    y = rng.normal(size=20)
    mean = rng.normal(y.mean(), 20**-0.5, (4, 1000, 1))
    elpd, pareto_k = psis_loo(-((y - mean) ** 2 + np.log(2 * np.pi)) / 2)
    others, variance = (y.sum() - y) / 19, 20 / 19
    exact = -((y - others) ** 2 / variance + np.log(2 * np.pi * variance)) / 2
    np.testing.assert_allclose(elpd, exact, atol=0.03)
    assert pareto_k.max() < 0.5


def test_psis_loo_is_the_same_under_both_versions():
    # A Pareto tail with k = 0.6. The figures are ArviZ 1.x's; 0.23 alone smooths one more draw.
    log_likelihood = 0.6 * np.log((np.arange(1000) + 0.5) / 1000).reshape(4, 250, 1)
    elpd, pareto_k = psis_loo(log_likelihood)
    assert (elpd[0], pareto_k[0]) == pytest.approx((-0.885707, 0.583257), abs=1e-6)


OWN = ("stats.information_criterion", "waic") if BEFORE_1 else ("data.sample_dims", ("draw",))


@pytest.mark.parametrize(
    ("name", "value"), [("stats.ic_scale", "deviance"), ("stats.ic_scale", "negative_log"), OWN]
)
def test_the_users_settings_of_arviz_change_no_result(name, value):
    draws = np.random.default_rng(0).normal(size=(2, 100, 3))
    elpd = np.array([[-1.0, -2, -1, -1], [-2, -1, -3, -2]])

    def results():
        return *psis_loo(draws), stacking_weights(elpd), power_scaling(draws, draws[:, :, 0])

    usual = results()
    with az.rc_context({name: value}):
        np.testing.assert_equal(results(), usual)
        assert az.rcParams[name] == value


@pytest.mark.parametrize("draws", [3, 100])
def test_psis_loo_without_a_tail_says_so(draws):
    elpd, pareto_k = psis_loo(np.full((2, draws, 1), -3.0))
    assert (elpd[0], pareto_k[0]) == (pytest.approx(-3), np.inf)
