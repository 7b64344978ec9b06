"""--family, --noise, --membership-formula and --shared-covariance."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cafmmm
from cafmmm.batch.jobs import plan
from cafmmm.config.batch import load_batch
from tests.synthetic import synthetic_posterior, with_options

KEYS = {"family": "t", "noise": "curve", "membership_formula": "group"}
FLAGS = ("--family", "t", "--noise", "curve", "--membership-formula", "group")


def lose_a_group():
    table = pd.read_csv("spectra.csv")
    table.loc[table["id"] == table["id"][0], "group"] = None
    table.to_csv("spectra.csv", index=False)


@pytest.fixture
def calls(monkeypatch):
    """The models and curves that are fitted. Each gets the same fit, which has every option."""
    made = []
    posterior = with_options(synthetic_posterior(draws=20), df=3, noise_df=3, prevalence=[1, -1])

    def fit(model, curves, **_):
        made.append((model, curves))
        return cafmmm.Fit(posterior)

    monkeypatch.setattr(cafmmm.Model, "fit", fit)
    monkeypatch.setattr("cafmmm.plots.report.figures", lambda *_: [])
    return made


def test_a_fit_writes_and_reports_weights_and_expected_memberships(command, calls):
    cafmmm.data.tables.write_table(synthetic_posterior().problem.curves.to_frame(), "doses.csv")
    Path("fit.toml").write_text('family = "t"\nnoise = "curve"\nmembership_formula = "dose"')
    done = command("fit", "doses.csv", "--formula", "age", "--config", "fit.toml")
    assert done.status == 0, done.err
    model, fit = calls[0][0], cafmmm.load("run/fit.nc")
    assert (model.family, model.noise, model.membership_formula) == ("t", "curve", "dose")

    weights, expected = (pd.read_csv(f"run/{n}.csv") for n in ("weights", "expected_memberships"))
    np.testing.assert_allclose(weights["median"], fit.curve_weights().median(("chain", "draw")))
    draws = fit.expected_memberships({"dose": expected["dose"].unique()})
    np.testing.assert_allclose(expected["median"], draws.median(("chain", "draw")).values.ravel())
    page = Path("run/report.html").read_text(encoding="utf-8")
    lowest = weights["id"][weights["median"].idxmin()]
    assert f">{lowest}<" in page.split("Curves with the least say")[-1].split("</table>")[0]
    assert f"dose = {expected['dose'][0]:.4g}" in page and "Degrees of freedom" in page
    assert page.count("Degrees of freedom") == 2 and "(family t, noise curve)." in page


def test_a_curve_without_a_covariate_of_the_memberships_is_named_or_dropped(command):
    lose_a_group()
    done = command("fit", "spectra.csv", *FLAGS)
    assert done.status == 2 and "--drop-missing" in done.err
    ((_, job),) = plan(load_batch(KEYS | {"data": "spectra.csv", "drop_missing": True}, {})[2])
    assert len(job.curves) == 29
    assert {name: getattr(job.model, name) for name in KEYS} == KEYS


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--family", "student"), "gaussian"),
        (("--membership-formula", "grup"), "Did you mean 'group'"),
        (("--family", "t", "--sampler", "paper"), "default sampler"),
        (("--noise", "curve", "--shared-covariance"), "one noise variance"),
    ],
)
def test_mistakes_are_refused_before_sampling(command, flags, words):
    done = command("fit", "spectra.csv", *flags)
    assert done.status == 2 and words in done.err
    assert not Path("run").exists()


@pytest.mark.slow
def test_fit_predict_compare_and_batch(command):
    short = {"n_basis": 6, "eigen": 2, "chains": 2, "draws": 50}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in short.items()]
    for line in (
        ("fit", "spectra.csv", *FLAGS, *flags),
        ("predict", "run", "spectra.csv", "--out", "new"),
        ("compare", "spectra.csv", "--features", "1,2", *FLAGS, *flags),
    ):
        done = command(*line)
        assert done.status == 0, done.err
    fitted, new = (pd.read_csv(f"{name}/weights.csv")["median"] for name in ("run", "new"))
    assert np.corrcoef(fitted, new)[0, 1] > 0.9
    table = cafmmm.run_batch(KEYS | short | {"data": "spectra.csv", "criteria": True})
    compared = pd.read_csv("comparison/comparison.csv")
    assert table["elpd_loo"][0] == pytest.approx(compared["elpd_loo"][1])
