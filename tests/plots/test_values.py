"""What is drawn is what the fit's own quantities give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cafmmm
from cafmmm import plots
from cafmmm.api.fit import Fit
from cafmmm.plots import comparison
from tests.plots.looks import changed, legend, refit
from tests.synthetic import synthetic_posterior


def median(draws):
    return cafmmm.band(draws)["median"]


def marks(ax, marker):
    return np.array([line.get_xydata() for line in ax.lines if line.get_marker() == marker])


def test_means_and_their_bands(fit):
    axes = fit.plot_means("age", values=[12, 6], group="group", prob=0.8, simultaneous=True)
    assert [ax.get_title() for ax in axes[[0, 3]]] == [
        "group = case\nFeature 1",
        "group = control\nFeature 2",
    ]
    assert legend(axes[1]) == ["6", "12", "80% band (simultaneous)"]
    t, y = axes[3].lines[1].get_data()
    draws = fit.means({"age": 12, "group": "control"}, t).sel(feature=2, at=0)
    band = cafmmm.band(draws, 0.8, simultaneous=True)
    assert_allclose(y, band["median"])
    outline = axes[3].collections[1].get_paths()[0].vertices[:, 1]
    assert_allclose([outline.min(), outline.max()], [band["lower"].min(), band["upper"].max()])
    assert (axes[0].get_xlabel(), axes[0].get_ylabel()) == ("frequency", "power")


def test_default_values_are_round_and_inside_the_data_and_the_rest_is_stated(fit):
    axes = fit.plot_means()
    *values, _, remark = legend(axes[1])
    ages = fit.curves.covariates["age"]
    assert len(values) == 4 and all(ages.min() <= int(value) <= ages.max() for value in values)
    assert remark == "At group = control"

    axes = fit.plot_means("group")
    age = float(legend(axes[1])[-1].removeprefix("At age = "))
    t, y = axes[0].lines[0].get_data()
    assert_allclose(y, median(fit.means({"age": age, "group": "case"}, t))[0, 0])


def test_trajectories_use_each_groups_own_percentiles(fit):
    axes = fit.plot_trajectories(values=8, group="group")
    t, y = axes[2].lines[0].get_data()
    case = {"group": "case"}
    assert axes[2].get_title() == "group = case\nPercentile 90 of feature 1"
    assert_allclose(y, median(fit.trajectories("90%", {"age": 8} | case, t, group=case))[0])

    (ax,) = fit.plot_trajectories(values=8, at=case, memberships=0.25, feature=2)
    assert_allclose(
        ax.lines[0].get_ydata(), median(fit.trajectories([0.75, 0.25], {"age": 8} | case, t))[0]
    )


def test_trajectories_beside_regression(fit, regression):
    regression = refit(regression, y=fit.curves.y)
    left, right = plots.plot_against_regression(fit, regression, values=8, at={"group": "case"})
    at, t = {"age": 8, "group": "case"}, left.lines[0].get_xdata()
    assert_allclose(left.lines[0].get_ydata(), median(fit.trajectories("mean", at, t))[0])
    assert_allclose(right.lines[0].get_ydata(), median(regression.means(at, t))[0, 0])


def test_effects_and_eigenfunctions(fit):
    (ax,) = fit.plot_effects("age")
    t, y = ax.lines[2].get_data()
    assert_allclose(y, median(fit.effects(t)).sel(term="age", feature=2))
    first, second = fit.plot_eigenfunctions()
    assert_allclose(second.lines[1].get_ydata(), median(fit.eigenfunctions(t=t))[1, 0])
    values = fit.eigenvalues().mean(("chain", "draw")).values
    assert f"{values[0] / values.sum():.0%}" in first.get_title()


def test_cross_covariance_has_the_first_feature_along_x():
    fit = Fit(synthetic_posterior(covariance_formula="age"))
    cells = fit.plot_covariances({"age": 6})[2].collections[0].get_array()
    expected = fit.covariances({"age": 6}, np.linspace(6, 14, 5)).mean(("chain", "draw"))
    assert_allclose(cells[::30, ::30].T, expected.sel(at=0, feature=1, feature_2=2))


def test_means_of_surfaces():
    fit = Fit(synthetic_posterior(surface=True))
    axes = fit.plot_means(values=[6, 12])
    assert (axes[2].get_title(), axes[2].get_ylabel()) == ("Feature 2\nage = 6", "hour")
    corner = median(fit.means({"age": 6}, [[6, 0]])).sel(feature=2).item()
    assert axes[2].collections[0].get_array()[0, -1] == pytest.approx(corner)


def test_fitted_curves_lie_with_their_own_data(fit):
    (ax,) = fit.plot_fitted("s007")
    line, points = ax.lines
    own = fit.curves.select("s007")
    assert_allclose(points.get_ydata(), own.y)
    assert np.abs(np.interp(own.t, *line.get_data()) - own.y).max() < 0.5


def test_strip_marks_each_groups_summaries(fit):
    ax = fit.plot_memberships("group")
    z = fit.memberships().mean(("chain", "draw")).sel(feature=1).to_series()
    groups = z.groupby(fit.curves.covariates["group"])
    assert_allclose(marks(ax, "^")[:, 0, 0], groups.mean())
    assert_allclose(marks(ax, "D")[:, 0, 0], groups.median())
    assert_allclose(marks(ax, "|")[:, :, 0], groups.quantile([0.1, 0.9]).unstack())
    dots = np.concatenate([dots.get_offsets()[:, 0] for dots in ax.collections])
    assert_allclose(np.sort(dots), np.sort(z))


def test_triangle_puts_a_pure_curve_at_its_features_corner():
    fit = Fit(synthetic_posterior(n_features=3))
    ax, z = fit.plot_memberships(), fit.memberships().mean(("chain", "draw")).values
    corners = np.array([text.xy for text in ax.texts[:3]])
    assert [text.get_text() for text in ax.texts[:3]] == ["Feature 1", "Feature 2", "Feature 3"]
    assert_allclose(ax.collections[0].get_offsets()[z.argmax(axis=0)], corners, atol=0.05)
    assert_allclose(marks(ax, "^")[0, 0], z.mean(axis=0) @ corners)
    outline = np.c_[ax.patches[1].get_xy(), np.ones(len(ax.patches[1].get_xy()))]
    shares = outline @ np.linalg.inv(np.c_[corners, np.ones(3)])
    assert_allclose([shares.min(axis=0), shares.max(axis=0)], np.percentile(z, [10, 90], axis=0))


def test_bars_are_mean_memberships():
    fit = Fit(synthetic_posterior(n_features=4, draws=10))
    heights = [bar.get_height() for bar in fit.plot_memberships().patches]
    assert_allclose(heights, fit.memberships().mean(("chain", "draw", "curve")))


def test_predictive_check_tells_a_true_model_from_a_false_one():
    def share_inside(fit):
        ax = fit.plot_predictive_check()[1]
        return (
            ax.collections[0].get_paths()[0].contains_points(ax.lines[0].get_xydata()[1:-1]).mean()
        )

    fit = Fit(synthetic_posterior(n_features=1, gaps=True))
    assert share_inside(fit) > 0.8
    fit._posterior.record.sites["sigma2"][:] *= 1000
    assert share_inside(fit) < 0.2


def test_traces_show_a_chain_that_strays():
    posterior = synthetic_posterior()
    posterior.record.sites["sigma2"][2] *= 3
    ax = Fit(posterior).plot_traces()[-1]
    assert_allclose(ax.lines[2].get_ydata(), Fit(posterior).noise_variance()[2])
    assert float(ax.get_title().split()[2].rstrip(",")) > 1.3


def test_curves_are_sampled_and_say_so(fit):
    ax = plots.plot_curves(fit.curves, "group", max_curves=15)
    assert ax.get_title() == "15 of 40 curves"
    assert legend(ax) == ["case (n = 13)", "control (n = 27)"]
    lines, key = ax.collections[0], ax.get_legend().get_lines()
    groups = dict(zip(fit.curves.y[::25], fit.curves.covariates["group"], strict=True))
    for line, colour in zip(lines.get_segments(), lines.get_colors(), strict=True):
        expected = key[groups[line[0, 1]] == "control"].get_color()
        assert "#{:02X}{:02X}{:02X}".format(*np.rint(255 * colour[:3]).astype(int)) == expected


def test_rare_and_missing_levels_are_counted_not_dropped(fit):
    sites = [None] * 3 + [f"site {i % 12}" for i in range(37)]
    ax = plots.plot_curves(changed(fit.curves, covariates={"site": sites}), "site")
    assert legend(ax)[-2:] == ["5 more (n = 15)", "missing (n = 3)"]
    assert len(ax.collections[0].get_segments()) == 40


def test_criteria_ring_the_best_in_each_direction():
    names = ["log_likelihood", "aic", "bic", "dic", "log_pml", "elpd_waic", "elpd_loo", "se_diff"]
    table = pd.DataFrame(dict.fromkeys(names, [2.0, 1.0, 3.0]), index=[3, 1, 2])
    table["verdict"] = ["several modes", "converged", "converged"]
    aic, bic = plots.plot_criteria(table, ["aic", "bic"])
    assert [ax.lines[1].get_xdata()[0] for ax in (aic, bic)] == [1, 2]
    assert marks(bic, "x").tolist() == [[[3, 2]]]
    assert legend(bic) == ["best", "not converged"]


def test_cpo_pairs_each_curve(fit, monkeypatch):
    other = refit(fit)
    cpo = {id(fit._posterior): np.arange(40.0), id(other._posterior): np.arange(40.0) ** 0.5}
    monkeypatch.setattr(comparison, "pointwise", lambda p: pd.DataFrame({"log_cpo": cpo[id(p)]}))
    (ax,) = plots.plot_cpo({"one": fit, "other": other})
    assert_allclose(ax.collections[0].get_offsets().T, list(cpo.values()))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Log CPO: one", "Log CPO: other")
    assert "780.0" in ax.get_title()
