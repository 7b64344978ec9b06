from types import SimpleNamespace

import numpy as np
import pytest

from cafmmm import InputError
from cafmmm.data.problem import Problem
from cafmmm.simulate import eeg_study, mixture, study1, study2


def known_fit(study, formula=None, order=None, factor=1.0, shift=0.0):
    """A fit whose median is the truth, reordered and distorted; one draw in three is wild."""
    order = list(order or range(study.n_features))
    problem = Problem.build(study.curves, formula or study.formula, study.covariance_formula)

    def draws(value):
        return np.array([[value, value, value + 100]])

    def means(at, t):
        return draws(factor * study.means(at, t)[:, order])

    def covariances(at, t):
        return draws(factor**2 * study.covariances(at, t).take(order, -3).take(order, -4))

    return SimpleNamespace(
        curves=study.curves,
        _posterior=SimpleNamespace(problem=problem),
        memberships=lambda: draws(study.memberships[:, order] + shift),
        noise_variance=lambda: draws(factor * study.noise_variance),
        means=means,
        covariances=covariances,
    )


@pytest.mark.parametrize(
    ("study", "formula", "order"),
    [
        (study2(), None, (1, 2, 0)),
        (study1(1, 60), None, (1, 0)),
        (study1(3, 40), "x1", (1, 0)),
        (eeg_study(), "log(age) * group", (0, 1)),
        (mixture(n_covariance_covariates=1, irregular=True), None, (1, 0)),
    ],
)
def test_known_distortions_give_known_errors_in_any_order(study, formula, order):
    errors = study.errors(known_fit(study, formula, order, factor=1.1, shift=0.02))
    assert errors.to_dict() == pytest.approx(
        {
            "mean_rmise": 1.0,
            "covariance_rmise": 4.41,
            "cross_covariance_rmise": 4.41,
            "membership_rmse": 0.02,
            "noise_ratio": 1.1,
        }
    )


def test_a_model_without_the_covariate_is_judged_over_its_range():
    study = study1(2, 50)
    x = study.curves.covariates["x1"]
    truth = study.means({"x1": np.linspace(x.min(), x.max(), 4001)})
    dense = ((truth - study.means()) ** 2).sum(axis=(0, 2)) / (truth**2).sum(axis=(0, 2))
    errors = study.errors(known_fit(study, "1"))
    assert errors["mean_rmise"] == pytest.approx(100 * dense.mean(), rel=1e-3)


def test_one_feature_has_no_cross_covariance():
    study = mixture(n_features=1)
    errors = study.errors(known_fit(study))
    assert list(errors.index[errors.isna()]) == ["cross_covariance_rmise"]


def test_other_curves_and_other_numbers_of_features_are_refused():
    study = study2()
    with pytest.raises(InputError, match="other curves"):
        study2(seed=1).errors(known_fit(study))
    with pytest.raises(InputError, match="n_features=3"):
        study.errors(known_fit(study, order=(0, 1)))
