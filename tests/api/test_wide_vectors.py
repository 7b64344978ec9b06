"""Plain vectors with more variables than curves, which the pooled form condenses."""

from itertools import permutations

import numpy as np
import pytest

import cafmmm
from cafmmm import Curves, Identity, Model
from cafmmm.api.fitting import Fitting
from tests import small

pytestmark = pytest.mark.filterwarnings("ignore::cafmmm.ConvergenceWarning")

MODEL = Model(basis=Identity())


def vectors(n, n_features=2, n_variables=200, seed=0):
    """The values, memberships and features, which are the same for every `n`."""
    rng = np.random.default_rng(seed)
    features = rng.normal(3, 1, (n_features, n_variables))
    z = rng.dirichlet([0.6] * n_features, n)
    return rng.normal(z @ features, 0.3), z, features


Y, Z, FEATURES = vectors(140)
CURVES = Curves.from_arrays(Y[:40])


def basis_of(model, curves=CURVES, **options):
    return model._posed(curves, **options)[0].basis


def error_of(fit, truth):
    z = fit.memberships().mean(("chain", "draw")).to_numpy()
    return min(np.sqrt(np.mean((z[:, p] - truth) ** 2)) for p in permutations(range(z.shape[1])))


@pytest.fixture(scope="module")
def fit():
    return small.fit(CURVES, MODEL)


def test_memberships_and_every_variable_of_the_features_are_found(fit):
    assert error_of(fit, Z[:40]) < 0.05
    means = fit.means().mean(("chain", "draw")).to_numpy()[0]
    assert min(np.sqrt(np.mean((own - FEATURES) ** 2)) for own in (means, means[::-1])) < 0.15
    notes = " ".join(fit.diagnose().notes)
    assert "8 principal components of the 200 variables" in notes
    assert "as asked" not in notes


def test_new_vectors_are_typical_though_the_components_never_saw_them(fit, tmp_path):
    fit.save(tmp_path / "reference.nc", data=False)
    new = Curves.from_arrays(np.vstack([Y[40:], Y[40][::-1]]))
    for one in (fit, cafmmm.load(tmp_path / "reference.nc")):
        with pytest.warns(UserWarning, match="1 of 101 new curves are unlike"):
            *usual, reversed_one = one.predict(new, progress=False).typicality()
        assert 0.3 < np.median(usual) < 0.85
        assert reversed_one < 0.01


def test_a_saved_fit_keeps_its_components(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = cafmmm.load(tmp_path / "fit.nc")
    assert loaded.model.basis == fit.model.basis != Identity().resolve(CURVES)
    np.testing.assert_array_equal(loaded.means(), fit.means())


@pytest.mark.parametrize(
    ("options", "sampling"),
    [({"n_eigen": 2}, {}), ({"n_features": 1}, {}), ({}, {"sampler": "paper"})],
)
def test_other_forms_keep_all_variables(options, sampling):
    assert basis_of(Model(basis=Identity(), **options), **sampling).n_basis == 200


@pytest.mark.parametrize(("n", "n_variables"), [(40, 40), (12, 24)])
def test_narrow_vectors_keep_all_variables(n, n_variables):
    curves = Curves.from_arrays(vectors(n, n_variables=n_variables)[0])
    assert basis_of(MODEL, curves).n_basis == n_variables


def test_few_curves_get_room_for_every_term_of_the_means():
    curves = Curves.from_arrays(Y[:10], covariates={"age": np.arange(10.0)})
    assert basis_of(Model("age", basis=Identity()), curves).n_basis == 2 * 2 + 1


def test_units_and_gaps_hardly_move_the_components():
    own = basis_of(MODEL)
    assert basis_of(MODEL, Curves.from_arrays(1e3 * Y[:40])) == own
    holed = np.where(np.random.default_rng(0).random((40, 200)) < 0.05, np.nan, Y[:40])
    other = basis_of(MODEL, Curves.from_arrays(holed))
    assert abs(own.evaluate(own.grid())[:, 0] @ other.evaluate(own.grid())[:, 0]) > 0.99


def test_a_checkpoint_resumes_on_the_basis_that_it_began_with(fit, tmp_path):
    path = tmp_path / "run.checkpoint"
    small.fit(CURVES, MODEL, checkpoint=path)
    small.assert_same_draws(small.fit(CURVES, MODEL, checkpoint=path), fit)

    whole = MODEL._problem(CURVES), MODEL._priors, MODEL._settings()
    Fitting(*whole, earlier := tmp_path / "earlier.checkpoint")._checkpoint.write(
        fit._posterior.record
    )
    assert basis_of(MODEL, checkpoint=earlier).n_basis == 200


def test_numbers_of_features_are_compared_on_the_same_components(fit):
    chosen = cafmmm.choose_n_features(MODEL, CURVES, [1, 2], chains=2, draws=60, progress=False)
    assert [one.model.basis for one in chosen.fits.values()] == [fit.model.basis] * 2
    assert chosen.recommended == 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_default_fit_of_three_features_converges(seed):
    y, z, _ = vectors(40, 3, seed=seed)
    fit = Model(n_features=3, basis=Identity()).fit(Curves.from_arrays(y), progress=False)
    assert fit.diagnose().verdict == "converged"
    assert error_of(fit, z) < 0.08
