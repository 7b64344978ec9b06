"""What changes when there are very many curves: where chains warm up, and how draws are kept."""

import numpy as np
import pytest

import cafmmm
from cafmmm.sampling import thresholds
from tests import small


@pytest.mark.filterwarnings("ignore::cafmmm.ConvergenceWarning")
def test_memberships_in_32_bits_give_the_same_answers(monkeypatch, tmp_path):
    exact = small.fit()
    monkeypatch.setattr(thresholds, "MOST_STORED", thresholds.FEWEST_DRAWS)
    small.fit().save(tmp_path / "fit.nc")
    rounded = cafmmm.load(tmp_path / "fit.nc")
    kinds = {name: draws.dtype for name, draws in small.sites(rounded.extend(25)).items()}
    assert kinds.pop("z") == np.float32
    assert set(kinds.values()) == {np.dtype(float)}
    np.testing.assert_allclose(rounded.memberships(), exact.memberships(), atol=1e-4)
    np.testing.assert_allclose(
        rounded.pointwise()["elpd_waic"], exact.pointwise()["elpd_waic"], atol=1e-2
    )


@pytest.mark.slow
@pytest.mark.quick
def test_chains_that_warm_up_on_some_curves_find_the_memberships_of_all():
    study = cafmmm.simulate.mixture(3 * thresholds.SEARCHED_CURVES, n_points=15, basis=small.BASIS)
    model = cafmmm.Model("x1", n_eigen=0, basis=small.BASIS)
    z = small.sites(small.fit(study.curves, model, draws=25))["z"][:, 0, :, 0]
    truth = np.asarray(study.memberships)[:, 0]
    assert np.abs(np.corrcoef(truth, z)[0, 1:]).min() > 0.9
