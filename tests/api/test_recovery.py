"""Every member of the model family recovers its truth. Run with `pytest -m slow -s`."""

import pytest

import cafmmm
from cafmmm import BSpline, Fourier, Identity, TensorProduct
from cafmmm.simulate import mixture

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::cafmmm.ConvergenceWarning")]

VARIANTS = {
    "no covariates": {"n_covariates": 0},
    "covariance changes": {"n_covariance_covariates": 1},
    "irregular grids": {"irregular": True},
    "surfaces": {"basis": TensorProduct(BSpline(4), BSpline(4))},
    "vectors": {"basis": Identity(), "n_points": 10},
    "fourier": {"basis": Fourier(9)},
    "own knots": {"basis": BSpline(degree=2, knots=(0.1, 0.2, 0.35, 0.5, 0.8))},
    "one feature": {"n_features": 1},
}


def fit_truth(study, **options):
    model = cafmmm.Model(
        study.formula,
        n_features=study.n_features,
        n_eigen=study.n_eigen,
        basis=study.basis,
        covariance_formula=study.covariance_formula,
    )
    return model.fit(study.curves, progress=False, **options)


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_recovers_its_truth(variant):
    study = mixture(200, **{"basis": BSpline(8)} | VARIANTS[variant])
    errors = study.errors(fit_truth(study, draws=150))
    print(variant, errors.round(4).to_dict())
    assert errors["membership_rmse"] <= 0.03
    assert errors["mean_rmise"] <= 3
    assert errors["covariance_rmise"] <= 10
    assert errors["noise_ratio"] == pytest.approx(1, abs=0.15)


@pytest.mark.quick
def test_study_1_converges_on_its_truth():
    study = cafmmm.simulate.study1(2, 100)
    fit = fit_truth(study)
    errors = study.errors(fit)
    print(fit.diagnose().table, errors)
    assert fit.diagnose().verdict == "converged"
    assert errors["membership_rmse"] <= 0.02
    assert errors["mean_rmise"] <= 3
    assert errors["noise_ratio"] == pytest.approx(1, abs=0.15)


def test_four_features_are_recovered():
    study = mixture(200, n_features=4, basis=BSpline(10))
    errors = study.errors(fit_truth(study, draws=100))
    print(errors)
    assert errors["membership_rmse"] <= 0.08


def test_many_curves_are_searched_in_part_and_fitted_whole():
    study = cafmmm.simulate.study1(2, 1200)
    errors = study.errors(fit_truth(study, chains=2, draws=25))
    print(errors)
    assert errors["membership_rmse"] <= 0.02
    assert errors["noise_ratio"] == pytest.approx(1, abs=0.15)
