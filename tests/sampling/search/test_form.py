"""Which form of the model the data are given."""

from types import SimpleNamespace

import numpy as np
import pytest

import cafmmm
from cafmmm.sampling import thresholds
from cafmmm.sampling.search import form
from cafmmm.sampling.search.factor_analysis import FactorAnalysis
from cafmmm.sampling.search.form import choose_form
from cafmmm.sampling.settings import Settings
from tests.sampling.search.test_search import target_of


def form_of(study, n_eigen=None, shared=None, sampler="gibbs"):
    target = target_of(study)[0]
    settings = Settings(2, n_eigen, 0, 4, None, None, sampler, None, shared_covariance=shared)
    M, variant, _ = choose_form(target, FactorAnalysis.fit(target.data), settings)
    return M, variant.shared_covariance


def rich(irregular=False):
    """Curves whose ten coefficients all vary freely."""
    rng, basis = np.random.default_rng(0), cafmmm.BSpline(10)
    t = (
        np.sort(rng.uniform(size=(100, 30)))
        if irregular
        else np.tile(np.linspace(0, 1, 30), (100, 1))
    )
    y = (np.cos(np.pi * t[..., None] * np.arange(10)) * rng.normal(size=(100, 1, 10))).sum(-1)
    curves = cafmmm.Curves.from_arrays(list(rng.normal(y, 0.05)), list(t))
    return SimpleNamespace(curves=curves, formula="1", covariance_formula="1", basis=basis)


def test_a_few_eigenfunctions_that_leave_only_noise_keep_the_papers_form():
    assert form_of(cafmmm.simulate.mixture(100, n_eigen=2)) == (2, False)


def test_sparse_curves_get_directions_that_no_single_curve_shows():
    rng, basis = np.random.default_rng(0), cafmmm.BSpline(7)
    t = np.sort(rng.uniform(size=(400, 5)))
    scores = rng.normal(size=(400, 1, 5)) * [3, 2, 0.55, 0.55, 0.55]
    y = rng.normal((np.cos(np.pi * t[..., None] * np.arange(5)) * scores).sum(-1))
    curves = cafmmm.Curves.from_arrays(list(y), list(t))
    study = SimpleNamespace(curves=curves, formula="1", covariance_formula="1", basis=basis)
    assert form_of(study, shared=False)[0] > FactorAnalysis.fit(target_of(study)[0].data).n_eigen(2)


@pytest.mark.parametrize("irregular", [False, True])
def test_curves_that_vary_in_many_directions_are_pooled(irregular):
    assert form_of(rich(irregular)) == (0, True)


def test_few_eigenfunctions_that_do_no_better_than_one_population_are_pooled():
    one = cafmmm.simulate.mixture(100, n_features=1, n_eigen=3)
    assert form_of(one) == (0, True)
    assert form_of(one, shared=False)[0] > 0


def test_a_fit_with_no_idle_eigenfunction_must_gain_more(monkeypatch):
    study = cafmmm.simulate.study1(2, 100)
    monkeypatch.setattr(thresholds, "CLEAR_GAIN", 4.0)
    assert form_of(study)[0] == 3
    monkeypatch.setattr(form, "used_eigenfunctions", lambda *_: thresholds.FEW_EIGENFUNCTIONS)
    assert form_of(study)[0] == 0


def test_the_earlier_forms_stay_where_they_are_asked_for_or_needed():
    assert form_of(rich(), n_eigen=3, shared=False) == (3, False)
    assert form_of(rich(), shared=True) == (2, True)
    M, shared = form_of(rich(), sampler="paper")
    assert M > 5
    assert not shared


def test_a_shared_covariance_is_refused_without_a_common_grid():
    with pytest.raises(cafmmm.InputError, match="common grid"):
        form_of(rich(irregular=True), shared=True)
