"""Refits on resampled curves."""

from dataclasses import replace
from functools import partialmethod

import jax
import numpy as np
import pandas as pd
import pytest

import cafmmm
from cafmmm import ConvergenceWarning, Curves, Fit, InputError, Model, load
from cafmmm.data.problem import Problem
from cafmmm.data.tables import write_table
from cafmmm.model.inputs import Data
from cafmmm.plots import report
from cafmmm.posterior.diagnostics import recurrence
from cafmmm.posterior.identification.labels import match_features
from cafmmm.sampling.search import resampling
from cafmmm.sampling.target import Target
from tests import small
from tests.cli.helpers import command
from tests.synthetic import synthetic_posterior

__all__ = ["command"]


@pytest.fixture(scope="module")
def fit():
    return small.fit()


def with_covariates(posterior, formula="1", **columns):
    curves = posterior.problem.curves
    curves = Curves(
        curves.ids, curves.t, curves.y, curves.offsets, curves.covariates.assign(**columns)
    )
    return replace(posterior, problem=Problem.build(curves, formula, None, posterior.problem.basis))


def test_a_clear_mixture_recurs_and_the_seed_decides_the_resamples(fit):
    table = fit.stability(resamples=2, progress=False)
    assert list(table) == ["agreement", "feature_1", "feature_2"] and len(table) == 2
    assert table["agreement"].between(0.95, 1, inclusive="neither").all()
    assert table.attrs["summary"].startswith("The features recur.")
    pd.testing.assert_frame_equal(fit.stability(1, progress=False), table[:1])
    assert fit.stability(1, seed=1, progress=False)["agreement"][0] != table["agreement"][0]


def test_a_default_fit_in_the_papers_form_measures_it_and_keeps_it(tmp_path):
    small.fit().save(tmp_path / "fit.nc")
    posterior = load(tmp_path / "fit.nc")._posterior
    assert 0.95 < posterior.record.info.recurrence["0"] < 1
    assert recurrence.account(posterior).startswith("Fits to resampled curves agree at")
    assert recurrence.doubts(posterior) == []
    failed = Fit(posterior.with_info(recurrence={"0": 0.7})).diagnose()
    assert not failed.usable and any("may not recur" in text for text in failed.warnings)


def test_features_that_are_fitted_to_noise_do_not_recur_in_a_default_fit():
    curves = small.study().curves
    noise = curves._replace(y=np.random.default_rng(0).standard_normal(len(curves.y)))
    assert "may not recur" in recurrence.doubts(small.fit(noise)._posterior)[0]


def test_refits_owe_nothing_to_the_fit(fit):
    posterior = fit._posterior
    z = posterior.record.sites["z"][:, :, np.random.default_rng(0).permutation(50)]
    record = replace(posterior.record, sites=posterior.record.sites | {"z": z})
    with pytest.warns(ConvergenceWarning, match="features do not recur"):
        table = Fit(replace(posterior, record=record)).stability(1, progress=False)
    assert table["agreement"][0] < 0.5


def test_the_command_line_prints_writes_and_reports_it(fit, command, tmp_path, monkeypatch):
    monkeypatch.setenv("CAFMMM_CACHE_DIR", "off")
    monkeypatch.setattr(report, "figures", lambda *_: [])
    monkeypatch.setattr(Fit, "stability", partialmethod(Fit.stability, resamples=1))
    write_table(fit.curves.to_frame(), data := tmp_path / "curves.csv")
    line = ["fit", data, "--out", tmp_path / "run", "--stability", "--no-progress"]
    refused = command(*line, "--features", 1)
    assert refused.status and "one feature" in refused.err and not (tmp_path / "run").exists()

    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(Model, "fit", lambda *_, **__: load(tmp_path / "fit.nc"))
    for arguments, out in ((line, "run"), (["report", tmp_path, "--stability"], ".")):
        assert "Stability: The features recur." in command(*arguments).out
        assert "The features recur." in (tmp_path / out / "report.html").read_text("utf-8")
        assert pd.read_csv(tmp_path / out / "stability.csv")["agreement"].item() > 0.95


def test_mistakes_are_refused(fit):
    for options in ({"resamples": 0}, {"resamples": 2.5}, {"seed": "a"}):
        with pytest.raises(InputError, match=next(iter(options))):
            fit.stability(**options)
    with pytest.raises(InputError, match="one feature"):
        Fit(synthetic_posterior(n_features=1)).stability()


def test_agreement_ignores_labels_but_not_a_lost_feature():
    rng = np.random.default_rng(0)
    z = rng.dirichlet(np.ones(3), 200)
    other = np.c_[z[:, 2], np.full(200, 0.5), z[:, 1]]
    labels, correlations = match_features(z, other)
    assert labels.tolist() == [1, 2, 0]
    np.testing.assert_allclose(correlations, [0, 1, 1], atol=1e-12)


def test_resamples_keep_subjects_together_and_every_level(monkeypatch):
    posterior, rng = synthetic_posterior(draws=1), np.random.default_rng(0)

    def rows_of(posterior, subjects=range(40)):
        target = Target.build(posterior.problem, posterior.priors)
        return resampling.resample(target, np.array(subjects), rng)[0]

    counts = np.bincount(rows_of(posterior, np.arange(40) // 2), minlength=40)
    assert counts.sum() == 40 and counts.max() > 1 and (counts[::2] == counts[1::2]).all()

    rare = with_covariates(posterior, "site", site=["a"] + ["b"] * 39)
    assert all(0 in rows_of(rare) for _ in range(20))
    hopeless = with_covariates(posterior, "site", site=[f"s{min(i, 30)}" for i in range(40)])
    with pytest.raises(InputError, match="Merge the rare levels"):
        Fit(hopeless).stability(1)

    monkeypatch.setattr(resampling, "SEARCHED_CURVES", 15)
    assert len(set(rows := rows_of(posterior))) == len(rows) == 15


def test_resamples_with_gaps_have_one_shape_and_their_own_gaps():
    problem, rng = synthetic_posterior(draws=1).problem, np.random.default_rng(0)
    frame = problem.curves
    seen = (rng.uniform(size=(40, 25)) > 0.04).ravel()
    offsets = np.r_[0, seen.reshape(40, 25).sum(axis=1).cumsum()]
    gappy = replace(
        problem, curves=frame._replace(t=frame.t[seen], y=frame.y[seen], offsets=offsets)
    )
    whole = Target.build(gappy, synthetic_posterior(draws=1).priors)
    resamples, targets = zip(
        *(resampling.resample(whole, np.arange(40), rng) for _ in range(4)), strict=True
    )
    assert len({str(jax.tree.map(np.shape, target)) for target in (whole, *targets)}) == 1

    # Filled with the values that were taken out, each resample has its complete curves again.
    full = Data.build(problem.statistics())
    lost = ((frame.y - problem.offset[0]) / problem.scale).reshape(40, 25)
    for rows, target in zip(resamples, targets, strict=True):
        y = lost[rows][~seen.reshape(40, 25)[rows]]
        with jax.enable_x64(True):
            y = np.pad(y, (0, len(target.gaps.curve) - len(y)))
            filled = target.gaps.filled(target.data, y)
        np.testing.assert_allclose(filled.projection, full.projection[:, rows], atol=1e-6)


@pytest.mark.parametrize(
    ("median", "words", "doubtful"),
    [(0.97, "features recur.", False), (0.85, "only roughly", False), (0.5, "not recur", True)],
)
def test_the_report_says_whether_features_recur(median, words, doubtful, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "figures", lambda *_: [])
    fit = Fit(synthetic_posterior(error=0.002, draws=10))
    fit.report(path := tmp_path / "report.html")
    assert "Not checked" in path.read_text(encoding="utf-8")
    recurrence.remember(fit._posterior, np.array([[0.123, 1], [median, 1], [0.99, 1]]))
    fit.report(path, overwrite=True)
    page = path.read_text(encoding="utf-8")
    assert words in page and "<td>0.123</td>" in page and "Not checked" not in page
    assert any(words in text for text in fit.diagnose().warnings) == doubtful


def test_memberships_that_recur_do_not_overrule_the_diagnosis(monkeypatch):
    monkeypatch.setattr(recurrence, "doubts_about_features", lambda _: ("One feature will do.",))
    for median, words in (
        (0.97, "diagnosis doubts"),
        (0.85, "diagnosis doubts"),
        (0.5, "not recur"),
    ):
        table = recurrence.remember(synthetic_posterior(draws=1), np.array([[median, 1]]))
        assert words in table.attrs["summary"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cafmmm.ConvergenceWarning")
def test_a_mixture_recurs_and_one_gaussian_population_is_not_said_to():
    def refits(true_features, seed):
        curves = cafmmm.simulate.mixture(n_features=true_features, seed=seed).curves
        return cafmmm.Model("x1").fit(curves, draws=250, progress=False).stability(progress=False)

    mixture = refits(2, 0)
    assert mixture["agreement"].median() > 0.95
    assert mixture.attrs["summary"].startswith("The features recur.")
    # Pooled features follow a principal component, which can recur; the summary must say so.
    for seed in range(3):
        assert not refits(1, seed).attrs["summary"].startswith("The features recur")
