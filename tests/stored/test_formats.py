import json
import shutil

import numpy as np
import pytest

import cafmmm
from cafmmm.posterior.storage.netcdf import FORMAT_VERSION
from tests.stored.make import FOLDER, OPTIONS, POOLED, values

VERSIONS = range(1, FORMAT_VERSION + 1)
pytestmark = pytest.mark.parametrize(
    "version",
    [*VERSIONS, *(f"{v}_options" for v in VERSIONS[1:]), *(f"{v}_pooled" for v in VERSIONS[2:])],
)


@pytest.mark.arviz  # so that it runs in both environments
def test_a_stored_fit_gives_what_it_gave_when_saved(version):
    fit = cafmmm.load(FOLDER / f"format_{version}.nc")
    expected = json.loads((FOLDER / f"format_{version}.json").read_text())
    for name, found in values(fit).items():
        np.testing.assert_allclose(found, expected[name], rtol=1e-9, atol=1e-12, err_msg=name)
    model = fit.model
    if "pooled" in str(version):
        assert {name: getattr(model, name) for name in POOLED} == POOLED
        bare = cafmmm.load(FOLDER / f"format_{version}_without_data.nc")
        assert bare.feature_names == fit.feature_names == ("high", "low")
        np.testing.assert_allclose(bare.means(), fit.means(), rtol=1e-9)
        return
    assert (model.formula, model.covariance_formula) == ("log(dose) + group", "group")
    assert (model.n_features, model.n_eigen, model.basis.n_basis) == (2, 1, 5)
    if "options" in str(version):
        assert {name: getattr(model, name) for name in OPTIONS} == OPTIONS
    assert fit.curves.source.startswith("Simulated")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cafmmm.ConvergenceWarning")
def test_a_stored_fit_can_be_extended(version):
    fit = cafmmm.load(FOLDER / f"format_{version}.nc")
    longer = fit.extend(5, progress=False).noise_variance()
    assert longer.shape == (2, 15)
    np.testing.assert_array_equal(longer[:, :10], fit.noise_variance())


@pytest.mark.filterwarnings("ignore::cafmmm.ConvergenceWarning")
def test_a_stored_checkpoint_resumes_to_the_fit_that_it_became(version, tmp_path):
    stored = cafmmm.load(FOLDER / f"format_{version}.nc")
    checkpoint = shutil.copy(FOLDER / f"format_{version}.checkpoint", tmp_path)
    options = {"chains": 2, "draws": 10, "progress": False, "checkpoint": checkpoint}
    resumed = stored.model.fit(stored.curves, **options)
    np.testing.assert_array_equal(resumed.memberships(raw=True), stored.memberships(raw=True))


@pytest.mark.filterwarnings("ignore::cafmmm.ConvergenceWarning")
def test_a_stored_checkpoint_samples_on(version, tmp_path):
    """Its run is complete, so a copy is told that it wants more draws than it has."""
    stored = cafmmm.load(FOLDER / f"format_{version}.nc")
    with np.load(FOLDER / f"format_{version}.checkpoint") as archive:
        arrays = dict(archive)
    header = json.loads(str(arrays["header"]))
    header["run"]["draws"] = header["info"]["draws"] = 40
    np.savez(tmp_path / "run.npz", **arrays | {"header": np.array(json.dumps(header))})
    options = {"chains": 2, "draws": 40, "progress": False, "checkpoint": tmp_path / "run.npz"}
    noise = stored.model.fit(stored.curves, **options).noise_variance().to_numpy()
    np.testing.assert_array_equal(noise[:, :10], stored.noise_variance())
    assert len(np.unique(noise[:, 25:])) > 20
    assert 0.5 < noise[:, 25:].mean() / noise[:, :25].mean() < 2
