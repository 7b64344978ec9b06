import errno
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from cafmmm import Curves, Fit, Fourier, Identity, InputError, load
from cafmmm.data import problem as problem_module
from cafmmm.posterior.storage.netcdf import FORMAT_VERSION
from tests.synthetic import synthetic_posterior


@pytest.fixture(scope="module")
def fit():
    return Fit(synthetic_posterior(formula="log(age) * group", gaps=True, draws=5))


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def assert_same(first, second):
    for name in ("memberships", "means", "covariances", "effects", "fitted", "noise_variance"):
        xr.testing.assert_identical(getattr(first, name)(), getattr(second, name)())
    assert first.curves.fingerprint() == second.curves.fingerprint()
    pd.testing.assert_frame_equal(first.curves.covariates, second.curves.covariates)
    assert first._posterior.priors == second._posterior.priors
    old, new = first._posterior.record, second._posterior.record
    assert old.info == new.info
    for group in ("sites", "stats", "state"):
        assert list(getattr(old, group)) == list(getattr(new, group))
        for key, array in getattr(old, group).items():
            np.testing.assert_array_equal(getattr(new, group)[key], array, strict=True)


@pytest.mark.parametrize(
    "options",
    [
        {"n_features": 3, "formula": "age * group", "covariance_formula": "dose", "gaps": True},
        {"n_features": 1, "formula": "1", "basis": Identity(), "chains": 1},
        {"surface": True},
        {"basis": Fourier(n_basis=5), "n_eigen": 0},
    ],
)
def test_a_saved_or_pickled_fit_is_the_same_fit(options, tmp_path):
    fit = Fit(synthetic_posterior(draws=3, **options))
    fit.save(tmp_path / "fit.nc")
    assert_same(fit, load(tmp_path / "fit.nc"))
    assert_same(fit, pickle.loads(pickle.dumps(fit)))


def test_any_text_covariate_and_sampler_state_is_kept(fit, tmp_path):
    old, data = fit._posterior, fit.curves
    ids = ["007", "", "=1+1", "é\0ß", "NA", *data.ids[5:]]
    covariates = data.covariates.reset_index(drop=True).assign(
        **{
            "a/b ü": ["01", None, "nan", " x "] * 10,
            "count": np.arange(40) + 2**60,
            "whole": [1.0, np.nan, np.inf, 2.0] * 10,
            "none": np.nan,
        }
    )
    curves = Curves(ids, data.t, data.y, data.offsets, covariates, ["Hz"], "µV²", "x\n", ["note"])
    state = {
        "block/flag": np.array([True, False, True, True]),
        "chain": np.arange(4, dtype=np.int32),
        "step size": np.full((4, 2), np.nan, dtype=np.float32),
        "empty": np.empty((4, 0, 3)),
    }
    record = replace(
        old.record,
        state=state,
    ).with_info(mode={"chains": [1], "of_chains": 4})
    changed = Fit(replace(old, problem=replace(old.problem, curves=curves), record=record))
    changed.save(tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    assert_same(changed, loaded)
    assert loaded.curves.summary() == curves.summary()


def test_units_come_from_the_file_and_are_not_computed_again(fit, saved, monkeypatch):
    monkeypatch.setattr(problem_module, "_units", None)
    monkeypatch.setattr(problem_module.Design, "_whitening", lambda _, raw: np.eye(raw.shape[1]))
    assert_same(fit, load(saved))


def test_xarray_opens_the_file(fit, saved):
    with xr.open_datatree(saved, engine="h5netcdf") as tree:
        assert tree.attrs["format_version"] == FORMAT_VERSION
        np.testing.assert_array_equal(tree["sites"]["z"], fit.memberships(raw=True))


def test_loading_imports_neither_jax_nor_arviz(saved):
    code = "import cafmmm, sys; cafmmm.load(sys.argv[1]); print({'jax', 'arviz'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code, saved], text=True) == "set()\n"


def test_an_earlier_file_is_replaced_only_on_request(fit, saved):
    saved.write_bytes(b"earlier")
    with pytest.raises(InputError, match="overwrite=True"):
        fit.save(saved)
    assert saved.read_bytes() == b"earlier"
    fit.save(saved, overwrite=True)
    assert_same(fit, load(saved))


def test_a_full_disk_leaves_the_earlier_file_whole(fit, saved, monkeypatch):
    write = Path.write_bytes

    def fill(path, data):
        write(path, data[:1000])
        if len(data) > 1000:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    with pytest.raises(OSError, match="No space"):
        fit.save(saved, overwrite=True)
    assert list(saved.parent.iterdir()) == [saved]
    assert_same(fit, load(saved))


@pytest.mark.parametrize("share", [0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(InputError, match="truncated or damaged"):
        load(saved)


def test_a_changed_byte_is_noticed(fit, saved):
    content = bytearray(saved.read_bytes())
    content[content.index(fit.curves.y.tobytes())] ^= 1
    saved.write_bytes(content)
    with pytest.raises(InputError, match="checksum of y"):
        load(saved)


def test_foreign_missing_and_newer_files_are_refused(fit, saved, tmp_path):
    xr.Dataset({"a": ("b", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "pickle.nc").write_bytes(pickle.dumps(fit))
    (tmp_path / "empty.nc").touch()
    for name in ("other.nc", "pickle.nc", "empty.nc"):
        with pytest.raises(InputError, match="not a saved cafmmm fit"):
            load(tmp_path / name)
    for path in (tmp_path / "absent.nc", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            load(path)
    with h5netcdf.File(saved, "a") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(InputError, match="Upgrade cafmmm"):
        load(saved)


def test_a_formula_in_a_file_is_not_run(fit, tmp_path):
    posterior = pickle.loads(pickle.dumps(fit._posterior))
    posterior.problem.design.formula = f"I(open({str(tmp_path / 'ran')!r}, 'w'))"
    Fit(posterior).save(tmp_path / "fit.nc")
    with pytest.raises(InputError):
        load(tmp_path / "fit.nc")
    assert not (tmp_path / "ran").exists()
