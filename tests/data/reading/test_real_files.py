"""The real files read to the same numbers as pandas, told their layout, finds in them."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cafmmm import InputError, read_curves

FOLDER = os.environ.get("CAFMMM_DATA")
pytestmark = pytest.mark.skipif(not FOLDER, reason="CAFMMM_DATA names no folder of real data")


def load(name, **options):
    path = Path(FOLDER) / f"{name}.csv"
    return read_curves(path, **options), pd.read_csv(path)


@pytest.mark.parametrize(
    ("name", "n_covariates", "options"),
    [
        ("canadian_temperature", 3, {}),
        ("dti_cca", 3, {}),
        ("dti_rcst", 3, {}),
        ("eeg_children_as_saved", 1, {"id": ["ID", "hem"]}),
        ("eeg_children_eyes_closed", 3, {}),
        ("eeg_mipdb_alpha_t8", 2, {}),
        ("eeg_mipdb_eyes_closed", 2, {}),
        ("phoneme", 2, {}),
    ],
)
def test_wide(name, n_covariates, options):
    curves, table = load(name, **options)
    covariates, values = table.iloc[:, 1 : 1 + n_covariates], table.iloc[:, 1 + n_covariates :]
    rows, columns = np.nonzero(values.notna().to_numpy())
    np.testing.assert_allclose(curves.y, values.to_numpy()[rows, columns], rtol=1e-12)
    np.testing.assert_array_equal(curves.t, values.columns.str.lstrip("X").astype(float)[columns])
    np.testing.assert_array_equal(np.diff(curves.offsets), np.bincount(rows))
    read = curves.covariates.reset_index(drop=True)[covariates.columns]
    pd.testing.assert_frame_equal(read, covariates, check_dtype=False)


@pytest.mark.parametrize("name", ["cd4_long", "chf_activity_surface_long"])
def test_long(name):
    curves, table = load(name)
    table = table.sort_values(["id", *curves.t_names], ignore_index=True).astype({"id": str})
    pd.testing.assert_frame_equal(curves.to_frame(), table, check_dtype=False)


def test_each_id_twice():
    with pytest.raises(InputError, match="--id ID --id hem"):
        load("eeg_children_as_saved")
