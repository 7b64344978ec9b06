from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cafmmm
from tests.synthetic import synthetic_posterior

FIT = ("fit", "spectra.csv", "--formula", "log(age)")


def test_group_prints_sentences_and_writes_the_same_tables_from_fit_and_report(command, sampler):
    done = command(*FIT, "--group", "group")
    assert done.status == 0 and "The mean membership of group = TD" in done.out
    fit, table = cafmmm.load("run/fit.nc"), pd.read_csv("run/group_contrast.csv")
    age = fit.curves.covariates["age"].quantile(0.5, interpolation="lower")
    draws = fit.contrast({"group": "TD"}, {"group": "ASD"}, {"age": age})
    np.testing.assert_allclose(table["lower"], cafmmm.band(draws, simultaneous=True)["lower"][0])
    memberships = pd.read_csv("run/group_memberships.csv").query("feature == 1")
    assert list(memberships["group"]) == ["group = ASD", "group = TD", table["group"][0]]
    assert set(pd.read_csv("run/group_peaks.csv")["quantity"]) == {"location", "height"}

    assert command("report", "run", "--group", "group", "--out", "run/other.html").status == 2
    assert "--group" in command("report", "run", "--subject", "group", "--overwrite").err
    Path("again").mkdir()
    assert command("report", "run", "--group", "group", "--out", "again/report.html").status == 0
    for path in Path("run").glob("group_*.csv"):
        assert Path("again", path.name).read_text() == path.read_text()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--group", "grup"), "Did you mean 'group'"),
        (("--group", "age"), "2 to 7 levels"),
        (("--group", "group", "--subject", "child"), "no covariate 'child'"),
    ],
)
def test_mistakes_are_refused_before_sampling(command, sampler, flags, words):
    done = command(*FIT, *flags)
    assert (done.status, sampler.calls) == (2, []) and words in done.err


@pytest.mark.arviz
def test_arviz_opens_the_file_that_is_written(command):
    az = pytest.importorskip("arviz")
    cafmmm.Fit(synthetic_posterior(n_curves=10, draws=30, gaps=True)).save("fit.nc")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cafmmm.Fit, "report", lambda *_, **__: None)
        assert command("report", "fit.nc", "--arviz").status == 0
    data = az.from_netcdf("arviz.nc")
    assert data["posterior_predictive"]["y"].shape == (4, 30, 10, 25)
    assert data["log_prior"]["tau"].shape == (4, 30)
