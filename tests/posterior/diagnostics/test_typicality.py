"""New curves that are unlike the fitted ones are named, and typical ones seldom are."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from cafmmm import Fit, load
from cafmmm.cli.app import app
from cafmmm.posterior import likelihood
from tests.synthetic import synthetic_posterior


@pytest.fixture(scope="module")
def population():
    """A fit of 100 curves, and 1,000 others with the same truth."""
    whole = synthetic_posterior(n_curves=1100, error=0.002, chains=2, draws=5)
    curves, sites = whole.problem.curves, whole.record.sites
    record = replace(whole.record, sites=sites | {"z": sites["z"][:, :, :100]})
    problem = replace(whole.problem, curves=curves.select(slice(100)))
    return Fit(replace(whole, problem=problem, record=record)), curves.select(slice(100, None))


@pytest.mark.parametrize("highest", [14, 9])
def test_typical_curves_are_seldom_flagged_whole_or_cut(population, highest):
    fit, new = population
    with warnings.catch_warnings(action="ignore"):
        chances = fit.predict(new.between(6, highest)).typicality()
    assert (chances < 0.01).mean() < 0.02 and 0.1 < (chances < 0.2).mean() < 0.3


@pytest.mark.parametrize(
    "change", [lambda y: 10 * y, lambda y: 1000 * y, lambda y: y / 1000, lambda y: 1.3**y]
)
def test_curves_in_other_units_are_named(population, change):
    fit, new = population[0], population[1].select(slice(8))
    y = new.y.copy()
    y[25:50] = change(y[25:50])
    with pytest.warns(UserWarning, match=r"1 of 8 new curves are unlike.*'s101'"):
        assert fit.predict(new._replace(y=y)).typicality().idxmin() == "s101"


def test_a_covariate_far_outside_the_fitted_range_is_named(population):
    fit, new = population[0], population[1].select(slice(3))
    months = new.covariates.assign(age=[10, 120, 17])
    with pytest.warns(UserWarning) as caught:
        fit.predict(new._replace(_covariates=months))
    assert "far outside that in 's101'. Check" in str(caught[0].message)


def test_a_fit_without_its_data_judges_alike_on_the_command_line(population, tmp_path):
    fit, new = population[0], population[1].select(slice(8))
    fit.save(reference := tmp_path / "reference.nc", data=False)
    expected = fit.predict(new).typicality()
    np.testing.assert_allclose(load(reference).predict(new).typicality(), expected)
    new.to_frame().to_csv(tmp_path / "new.csv", index=False)
    words = ["predict", reference, tmp_path / "new.csv", "--out", tmp_path]
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "memberships.csv")["typicality"], expected)
    assert "not usable" in result.stderr


def test_the_work_grows_as_the_number_of_curves_and_is_reported(population, monkeypatch):
    posterior, new = population[0]._posterior, population[1]
    searched, search = [], likelihood.CurveLikelihood.search
    monkeypatch.setattr(
        likelihood.CurveLikelihood,
        "search",
        lambda self, *given: searched.append(self._n_curves) or search(self, *given),
    )
    # Only the first block has a curve that is lost in every draw.
    y, shares = new.y.copy(), []
    y[:25] *= 50
    data = posterior.problem.statistics(new._replace(y=y))
    likelihood.new_subjects(posterior, data, np.random.default_rng(0), shares.append)
    assert sum(searched) < 2 * len(new) + 10 * 128 and sum(shares) == pytest.approx(1)
