"""Curve weights, the membership formula and the shared covariance, from a fit to its last use."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cafmmm
from cafmmm import BSpline, Curves, Fourier, Identity, InputError, Model, TensorProduct
from cafmmm.sampling.thresholds import SEARCHED_CURVES

pytestmark = pytest.mark.filterwarnings("ignore::cafmmm.errors.ConvergenceWarning")

SHORT = {"chains": 2, "progress": False}
WEIGHTS = {"family": "t", "noise": "curve", "membership_formula": "x1"}
SHARED = {"family": "t", "shared_covariance": True, "membership_formula": "x1"}
DRAWS = ("chain", "draw")


def study_of(n_curves=60, **design):
    shape = {"basis": BSpline(6), "n_points": 20, "noise_variance": 0.09}
    return cafmmm.simulate.mixture(n_curves, **shape | design)


def model_of(study, **options):
    shape = {"n_features": study.n_features, "n_eigen": 2, "basis": study.basis}
    return Model("x1", covariance_formula=study.covariance_formula, **shape | options)


def spoiled(curves, gaps=False):
    """The first three curves ten times as noisy, and with `gaps` every seventh a point short."""
    y, sizes, end = curves.y.copy(), np.diff(curves.offsets), curves.offsets[3]
    y[:end] += np.random.default_rng(0).normal(0, 3, end)
    lost = curves.offsets[:-1:7] + 5 if gaps else []
    sizes[::7] -= gaps
    t, y = (np.delete(values, lost, axis=0) for values in (curves.t, y))
    return curves._replace(t=t, y=y, offsets=np.r_[0, sizes.cumsum()])


def assert_recovers(fit, study):
    weights = fit.curve_weights().median(DRAWS).to_numpy()
    assert weights[:3].max() < min(0.1, weights[3:].min())
    if study.n_features > 1:
        found = fit.mode(0).memberships().mean(DRAWS).to_numpy()[3:]
        residuals = np.linalg.lstsq(found, study.memberships[3:])[1]
        assert np.sqrt(residuals.max() / len(found)) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "design", "gaps"),
    [
        # With 20 points, even the true model on unspoiled curves misses the bound in these two.
        (WEIGHTS, {"irregular": True, "n_features": 3, "n_curves": 120, "n_points": 80}, False),
        (SHARED, {"n_covariance_covariates": 1, "n_points": 80}, True),
        (WEIGHTS, {"n_features": 1}, False),
        # These three have one shape, and so one compiled program.
        (SHARED, {"basis": Fourier(9)}, False),
        (SHARED, {"basis": Identity(), "n_points": 9}, False),
        (SHARED, {"basis": TensorProduct(*[BSpline(3, degree=2)] * 2), "n_points": 5}, False),
    ],
    ids=["irregular", "gaps", "one feature", "fourier", "vectors", "surfaces"],
)
def test_noisy_curves_are_discounted_in_every_use(options, design, gaps, tmp_path, monkeypatch):
    study = study_of(**design)
    model, curves = model_of(study, **options), spoiled(study.curves, gaps)
    # Plain vectors come so near the bound that Monte Carlo error must be small.
    fit = model.fit(curves, draws=1000 if isinstance(study.basis, Identity) else 50, **SHORT)
    assert_recovers(fit, study)
    assert fit.noise_variance().dims == DRAWS

    fit.save(tmp_path / "fit.nc")
    loaded = cafmmm.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    longer = (one.extend(25, progress=False).curve_weights() for one in (fit, loaded))
    np.testing.assert_array_equal(*longer)

    new = loaded.predict(spoiled(study.new_curves(8).curves)).curve_weights().median(DRAWS)
    assert new[:3].max() < new[3:].min()
    assert np.isfinite(cafmmm.compare({"fit": loaded}).drop(columns="verdict")).all(axis=None)
    for draws in (loaded.posterior_predictive(), model.prior_predictive(curves, draws=5)):
        assert np.isfinite(draws).all()
    assert np.isfinite(loaded.check()["value"]).any()
    if not gaps:  # Figures take longer than the fit, so one case draws them.
        monkeypatch.setattr("cafmmm.plots.report.figures", lambda *_: [])
    loaded.report(tmp_path / "report.html")
    assert "Curves with the least say" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "design"),
    [(WEIGHTS | {"n_eigen": "auto"}, {"irregular": True}), (SHARED, {})],
    ids=["irregular", "gaps"],
)
def test_more_curves_than_are_searched(options, design):
    study = study_of(4 * SEARCHED_CURVES + 100, **design)
    curves = spoiled(study.curves, gaps=not design)
    assert_recovers(model_of(study, **options).fit(curves, draws=25, chains=1), study)


def test_a_shared_covariance_on_irregular_grids_is_refused():
    with pytest.raises(InputError, match="common grid"):
        Model(shared_covariance=True).fit(study_of(irregular=True).curves, progress=False)


@pytest.mark.slow
def test_predict_reads_a_sparse_curves_group():
    study = study_of()
    group = np.where(study.memberships[:, 0] > 0.5, "a", "b")
    old = study.curves
    curves = Curves(old.ids, old.t, old.y, old.offsets, old.covariates.assign(group=group))
    fit = model_of(study, membership_formula="group").fit(curves, draws=100, **SHORT)
    expected = fit.expected_memberships({"group": ["a", "b"]}).mean(DRAWS)
    seen = fit.memberships().mean(DRAWS).to_pandas().groupby(group).mean()
    np.testing.assert_allclose(expected, seen, atol=0.08)

    # Where the features cross, one point says little about memberships.
    means = fit.means(at={"x1": [0.0]}).mean(DRAWS)[0]
    point = means.isel(t=[int(np.abs(means[0] - means[1]).to_numpy().argmin())]).mean("feature")
    table = pd.DataFrame({"x1": 0.0, "group": ["a", "b"]})
    new = Curves.from_arrays(np.tile(point, (2, 1)), point["t"].to_numpy(), table)
    np.testing.assert_allclose(fit.predict(new).memberships().mean(DRAWS), expected, atol=0.15)
    with pytest.raises(InputError, match="group"):
        fit.predict(study.new_curves(2).curves)


@pytest.mark.slow
def test_a_checkpoint_resumes_with_its_options_and_no_others(tmp_path):
    study, given = study_of(basis=Fourier(9)), SHORT | {"checkpoint": tmp_path / "checkpoint"}
    model = model_of(study, **SHARED)
    first, again = (model.fit(study.curves, draws=50, **given) for _ in range(2))
    np.testing.assert_array_equal(first.curve_weights(), again.curve_weights())
    for change in ({"family": "gaussian"}, {"membership_formula": None}):
        with pytest.raises(InputError, match=next(iter(change))):
            replace(model, **change).fit(study.curves, draws=50, **given)
