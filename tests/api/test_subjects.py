"""Several curves for each subject, from the model to its files."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import subjects as benchmark
from scipy.special import logsumexp

import cafmmm
from cafmmm import InputError, Model
from cafmmm.cli import main
from cafmmm.data.tables import write_table
from cafmmm.posterior.likelihood import log_likelihood_given_memberships
from cafmmm.posterior.quantities.predictive import population_memberships, with_new_subjects
from cafmmm.posterior.subject_likelihood import held_out_log_likelihood
from tests import small

pytestmark = pytest.mark.filterwarnings("ignore::cafmmm.ConvergenceWarning")

DRAWS = ("chain", "draw")
SIZES = np.resize([1, 2, 3, 4], 28)
ALL, _, SHARES = benchmark.study(0, SIZES)
PERSON = ALL.covariates["person"].to_numpy()
FITTED = (PERSON < 24) & (np.arange(len(ALL)) != 9)  # Curve 9 is the last of person 3.
CURVES, NEW = ALL.select(FITTED), ALL.select(~FITTED)
MODEL = Model("group + condition", basis=benchmark.BASIS, shrinkage=0.2, subject="person")


@cache
def fitted(**changes):
    return small.fit(CURVES, replace(MODEL, **changes), draws=100)


def test_subjects_get_their_true_memberships_and_their_covariates():
    z = fitted().memberships(level="subject")
    assert z.dims == (*DRAWS, "subject", "feature") and z.sizes["subject"] == 24
    assert "group" in z.coords and "condition" not in z.coords
    np.testing.assert_allclose(z.sum("feature"), 1)
    assert abs(np.corrcoef(z.mean(DRAWS)[:, 0], SHARES[:24, 0])[0, 1]) > 0.8
    assert fitted().model.subject == "person" and "24, by person" in repr(fitted())
    assert not any("share a subject" in note for note in fitted().diagnose().notes)


def test_reliability_is_near_the_truth_and_subjects_have_a_part():
    assert 0.75 < fitted().reliability().median() < 0.97  # about 0.88
    shares = fitted().variance_explained().median(DRAWS).to_series()
    assert list(shares.index) == ["covariates", "memberships", "subjects", "scores", "noise"]
    assert shares["subjects"] > shares["scores"]


@pytest.mark.slow
@pytest.mark.quick
def test_the_subjects_part_is_near_the_truth():
    """Two dozen subjects leave the ratio open by a factor of two and a half, so this has 160."""
    fit = small.fit(benchmark.study(0, np.resize(SIZES, 160))[0], MODEL, draws=100)
    shares = fit.variance_explained().median(DRAWS).to_series()
    assert 1 < shares["subjects"] / shares["scores"] < 4  # about 2


def test_effects_between_subjects_lose_precision_and_those_within_gain():
    def sd(fit):
        blend = (fit.effects() * fit.memberships().mean("curve")).sum("feature")
        return blend.std(DRAWS).mean("t").to_series()

    ratio = sd(fitted()) / sd(fitted(subject=None))
    assert ratio["group"] > 1.1 and ratio["condition"] < 0.95


def test_comparisons_of_groups_count_subjects_without_being_told():
    fit, groups = fitted(), ({"group": 0}, {"group": 1})
    assert fit.contrast(*groups).equals(fit.contrast(*groups, subject="person"))
    assert fit.membership_effects("group").equals(fit.membership_effects("group", subject="person"))


@pytest.mark.slow
@pytest.mark.quick
def test_criteria_leave_out_subjects_and_are_not_mixed_with_those_of_curves():
    table = fitted().pointwise()
    assert table.index.name == "subject" and len(table) == 24
    assert abs(table["elpd_waic"] - table["elpd_loo"]).mean() < 1
    with pytest.raises(InputError, match="'a' by person; 'b' by curve"):
        cafmmm.compare({"a": fitted(), "b": fitted(subject=None)})


def errors_of_density(posterior):
    """Of subjects with few curves, against plain Monte Carlo over their memberships."""
    rng = np.random.default_rng(0)
    found, few = held_out_log_likelihood(posterior), np.flatnonzero(SIZES[:24] <= 2)
    errors = []
    for draw in range(10, 100, 10):
        same = with_new_subjects(posterior.with_draws(np.s_[:1, [draw] * 1500]), rng)
        z = population_memberships(same, np.arange(same.n_curves), rng) @ same.vertices
        given = log_likelihood_given_memberships(same.with_sites(z=z))
        exact = logsumexp(given, (0, 1), 1 / 1500)
        errors.append((found[0, draw] - exact)[few])
    return errors


@pytest.mark.slow
@pytest.mark.quick
def test_a_subjects_density_is_the_integral_over_its_memberships():
    errors = errors_of_density(fitted()._posterior)
    assert abs(np.mean(errors)) < 0.3 and np.std(errors) < 1


@pytest.mark.slow
def test_that_density_holds_in_the_papers_form_where_the_centre_often_misses():
    model = replace(MODEL, n_eigen=2, shrinkage="auto")
    fits = (small.fit(benchmark.study(seed, SIZES[:24])[0], model, draws=100) for seed in range(4))
    errors = [errors_of_density(fit._posterior) for fit in fits]
    assert abs(np.mean(errors)) < 1 and np.std(errors) < 2.5


@pytest.mark.slow
@pytest.mark.quick
def test_prediction_places_new_subjects_and_keeps_fitted_ones():
    prediction = fitted().predict(NEW)
    z = prediction.memberships(level="subject")
    assert list(z["subject"].values) == ["3", "24", "25", "26", "27"]
    np.testing.assert_allclose(z[:, :, 0], fitted().memberships(level="subject")[:, :, 3])
    own = fitted().memberships(level="subject").mean(DRAWS)[:, 0]
    expected = np.polyval(np.polyfit(SHARES[:24, 0], own, 1), SHARES[24:, 0])
    assert np.abs(z.mean(DRAWS)[1:, 0] - expected).max() < 0.3
    density = prediction.log_density(average=True)
    usual = fitted().pointwise()["elpd_loo"].sum() / len(CURVES)
    assert density.dims == ("subject",) and abs(density[1:].sum() / 10 - usual) < 5


@pytest.mark.slow
@pytest.mark.quick
def test_a_saved_fit_keeps_its_subjects_and_one_without_data_holds_none(tmp_path):
    fitted().save(tmp_path / "fit.nc")
    fitted().save(tmp_path / "bare.nc", data=False)
    loaded, bare = cafmmm.load(tmp_path / "fit.nc"), cafmmm.load(tmp_path / "bare.nc")
    assert loaded.memberships(level="subject").equals(fitted().memberships(level="subject"))
    assert loaded.extend(5, progress=False).reliability().sizes["draw"] == 105
    assert small.sites(bare)["subject_z"].size == small.sites(bare)["subject_scores"].size == 0
    z = (fit.predict(NEW).memberships(level="subject").mean(DRAWS)[1:] for fit in (bare, loaded))
    np.testing.assert_allclose(*z, atol=0.1)


@pytest.mark.parametrize(
    ("person", "words"),
    [
        (np.where(PERSON == 2, np.nan, PERSON), "is missing for the curves"),
        (1, "the same 'person'"),
    ],
)
def test_a_missing_subject_or_a_single_one_is_refused(person, words):
    with pytest.raises(InputError, match=words):
        MODEL.fit(small.with_covariates(ALL, person=person))


def test_a_fit_without_subjects_names_the_option():
    fit = fitted(subject=None)
    assert any("Model(subject='person')" in note for note in fit.diagnose().notes)
    for ask in (fit.reliability, lambda: fit.memberships(level="subject")):
        with pytest.raises(InputError, match="subject='person'"):
            ask()


@pytest.mark.slow
def test_the_commands_write_subjects(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table(CURVES.to_frame(), "old.csv"), write_table(NEW.to_frame(), "new.csv")
    fit = "fit old.csv --subject person --group group --arviz --stability --draws 50 --chains 2"
    for command in (fit, "predict run new.csv"):
        with pytest.raises(SystemExit, match="0"):
            main(command.split())
    assert list(pd.read_csv("run/subject_memberships.csv")["subject"]) == list(range(24))
    assert len(pd.read_csv("prediction/log_density.csv")["subject"]) == 5
    assert "Reliability" in (tmp_path / "run/report.html").read_text()
    assert "subject_scores" not in cafmmm.load("run/fit.nc").sensitivity().index


@pytest.mark.slow
@pytest.mark.parametrize("n_eigen", [0, 2])
def test_either_form_takes_known_memberships_and_a_membership_formula(n_eigen):
    curves, _, shares = benchmark.study(1, SIZES, n_eigen)
    first = shares[PERSON, 0]
    low, high = np.quantile(first, [0.04, 0.96])
    kind = np.where(first >= high, "a", np.where(first <= low, "b", None))
    curves = small.with_covariates(curves, kind=kind, score=first)
    options = {"known": "kind", "membership_formula": "score + condition", "family": "t"}
    fit = small.fit(curves, replace(MODEL, n_eigen=n_eigen, shrinkage="auto", **options))
    z = fit.memberships(level="subject").mean(DRAWS)
    assert np.corrcoef(z[:, 0], shares[:, 0])[0, 1] > 0.85
    ends = fit.expected_memberships({"score": [0.1, 0.9], "condition": 0}).mean(DRAWS)[:, 0]
    assert ends[0] < 0.3 and ends[1] > 0.7
    assert np.isfinite(fit.criteria()).all()
    assert np.isfinite(fit.predict(curves.select([0, 1])).log_density()).all()


@pytest.mark.slow
def test_nuts_agrees_with_the_default_sampler():
    fits = [small.fit(CURVES, MODEL, sampler=name, draws=300) for name in ("gibbs", "nuts")]
    for quantity in (cafmmm.Fit.effects, lambda fit: fit.memberships(level="subject")):
        a, b = map(quantity, fits)
        assert ((a.mean(DRAWS) - b.mean(DRAWS)) ** 2 / a.var(DRAWS)).mean() < 0.3**2
        assert (b.std(DRAWS) / a.std(DRAWS)).mean() == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_vectorised_chains_agree_with_threads():
    a, b = fitted().effects(), small.fit(CURVES, MODEL, draws=100, vectorize=True).effects()
    assert ((a.mean(DRAWS) - b.mean(DRAWS)) ** 2 / a.var(DRAWS)).mean() < 0.5**2
