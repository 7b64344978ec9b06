"""Names, orders and labels that a source carries are kept, and its gaps are not read as data."""

import json
from types import SimpleNamespace

import h5netcdf
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import scipy.io

from cafmmm import Curves, InputError, read_curves
from cafmmm.data.formula import Design
from tests.data.reading.samples import WIDE, T, Y, advice, assert_study, assert_values, read
from tests.data.reading.writers import R, r_frame, write_r

VALUES = {"t1": [1.0, 2, 4, 3], "t2": [2.0, 4, 5, 3], "t3": [4.0, 3, 1, 7]}
STUDY = pd.DataFrame({"id": list("abcd")} | VALUES)
DOSES, LEVELS = ["low", "high", "none", "low"], ["none", "low", "high"]


def test_named_variables_are_matched_by_name():
    table = STUDY.set_axis(["id", "alanine", "glycine", "serine"], axis=1)
    fitted = read_curves(table, y="alanine:serine")
    assert fitted.t_labels == ("alanine", "glycine", "serine")
    new = read_curves(table[["id", "serine", "alanine", "glycine"]], y="serine:glycine")
    assert new._like(fitted).to_frame().equals(fitted.to_frame())
    other = read_curves(table.rename(columns={"serine": "valine"}), y="alanine:valine")
    with pytest.raises(InputError, match="no variables 'valine'"):
        other._like(fitted)


def ordered_sources(folder):
    frame = STUDY.assign(dose=pd.Categorical(DOSES, LEVELS, ordered=True))
    frame.to_parquet(folder / "study.parquet")
    frame.to_stata(folder / "study.dta", write_index=False)
    labels = {"dose": dict(enumerate(LEVELS))}
    coded = STUDY.assign(dose=frame.dose.cat.codes.astype(float))
    pyreadstat.write_sav(coded, folder / "study.sav", variable_value_labels=labels)
    factor = R(np.array([2, 3, 1, 2]), {"levels": np.array(LEVELS), "class": "factor"})
    columns = {name: column.to_numpy() for name, column in STUDY.items()}
    write_r(folder / "study.rds", r_frame(columns | {"dose": factor}, 4))
    return [frame, *folder.iterdir()]


def test_a_factor_keeps_the_order_of_its_levels(tmp_path):
    for source in ordered_sources(tmp_path):
        curves = read_curves(source)
        saved = Curves(
            t=curves.t,
            y=curves.y,
            offsets=curves.offsets,
            **json.loads(json.dumps(curves._header())),
        )
        for dose in (curves.covariates.dose, saved.covariates.dose):
            assert (dose.tolist(), dose.cat.categories.tolist()) == (DOSES, LEVELS)
        assert Design("dose", curves.covariates).columns[1:] == (
            "dose[T.low]",
            "dose[T.high]",
        )


def test_an_unknown_reference_level_is_refused_with_a_way_to_choose_one():
    with pytest.raises(InputError, match=r"as in C\(dose, reference='high'\)"):
        Design("C(dose, reference='placebo')", pd.DataFrame({"dose": DOSES}))


@pytest.mark.parametrize("text", ["None", "never", "no visits"])
def test_a_column_with_unlabelled_numbers_stays_numeric(tmp_path, text):
    frame, labels = STUDY.assign(visits=[0, 1, 2, 0]), {"visits": {0: text}}
    pyreadstat.write_sav(frame, tmp_path / "study.sav", variable_value_labels=labels)
    frame.to_stata(tmp_path / "study.dta", write_index=False, value_labels=labels)
    for path in tmp_path.iterdir():
        assert read_curves(path).covariates.visits.tolist() == [0, 1, 2, 0]


def test_a_name_that_recurs_in_a_list_of_r_keeps_both_curves(tmp_path):
    curves = [np.array(values) for values in VALUES.values()]
    write_r(path := tmp_path / "study.rds", R(curves, {"names": np.array(["a", "b", "a"])}))
    with pytest.warns(UserWarning, match=r"became 'a \(2\)'"):
        read = read_curves(path, t=[1, 2, 3, 4])
    assert (read.ids.tolist(), read.y.tolist()) == (["a", "b", "a (2)"], sum(VALUES.values(), []))


def test_between_keeps_a_bound_of_a_grid_in_32_bits():
    curves = read_curves(np.arange(20.0).reshape(2, 10) ** 2, t=np.arange(10, dtype="f4") / 10)
    assert curves.between(0.1, 0.3).y.tolist() == [1, 4, 9, 121, 144, 169]
    assert curves.between(0.7, 0.9).y.tolist() == [49, 64, 81, 289, 324, 361]


@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_the_default_fill_value_of_netcdf_is_a_gap(tmp_path, kind):
    with h5netcdf.File(path := tmp_path / "study.nc", "w") as file:
        file.dimensions = {"id": 3, "t": 3}
        file.create_variable("t", ("t",), data=T)
        file.create_variable("y", ("id", "t"), kind)[:] = np.nan_to_num(Y, nan=9.969209968386869e36)
    assert_values(read_curves(path))


def test_an_object_of_matlab_is_named(tmp_path, monkeypatch):
    # scipy reads such an object as this, but cannot write one.
    fields = np.array([(b"results", b"MCOS", b"table")], [(f"s{k}", object) for k in range(3)])
    scipy.io.savemat(path := tmp_path / "study.mat", {"y": Y})
    content = {"None": scipy.io.matlab.MatlabOpaque(fields)}
    monkeypatch.setattr(scipy.io.matlab, "loadmat", lambda *_, **__: content)
    with pytest.raises(InputError, match="MATLAB objects.*'results'.*writetable"):
        read_curves(path)


def test_spectra_of_epochs_that_were_made_from_an_array():
    values = np.arange(1.0, 13).reshape(2, 2, 3) ** 2
    epochs = SimpleNamespace(
        freqs=np.array(T),
        ch_names=["Cz", "Pz"],
        info={"bads": []},
        get_data=lambda picks: values,
        events=np.array([[0, 0, 1], [1, 0, 1]]),
        event_id=None,
        selection=np.arange(2),
    )
    assert read_curves(epochs).y.tolist() == values.ravel().tolist()


def test_non_breaking_spaces(tmp_path):
    assert_study(read(tmp_path, WIDE.replace(",", ",\u00a0")))
    with pytest.raises(InputError, match="non-breaking space") as refusal:
        read(tmp_path, text := "id,arm,1,2\na,low dose,1,2\nb,low\u00a0dose,4,3\n")
    assert read(tmp_path, text, **advice(refusal.value)[0]).covariates.arm.nunique() == 1


@pytest.mark.parametrize("source", [STUDY, STUDY.drop(columns="id"), STUDY.iloc[:, 1:].to_numpy()])
def test_covariates_without_ids_are_joined_by_position_if_asked(source):
    with pytest.raises(InputError) as refusal:
        read_curves(source, covariates={"dose": DOSES})
    assert advice(refusal.value) == [{"join": "position"}]
    joined = read_curves(source, covariates={"dose": DOSES}, join="position")
    assert joined.covariates.dose.tolist() == DOSES
    with pytest.raises(InputError, match="4 curves but 3 rows"):
        read_curves(source, covariates={"dose": DOSES[1:]}, join="position")
