"""Objects of R, MATLAB, NumPy and other libraries, and values that must not change on the way."""

import io
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

from cafmmm import InputError, read_curves
from tests.data.reading.samples import (
    AGE,
    IDS,
    SITE,
    WIDE,
    T,
    Y,
    advice,
    assert_study,
    assert_values,
    read,
)
from tests.data.reading.writers import ARRAYS, TABLES, R, r_frame, r_matrix, write_r

PEOPLE = {"id": np.array(IDS), "age": np.array(AGE), "site": np.array(SITE)}
GRID = np.array([850.0, 852, 854, 856, 858, 860])
SPECTRA = np.arange(1, 4)[:, None] + GRID / 1000


@pytest.fixture
def saved(tmp_path):
    def save(thing, name="study.rds"):
        write_r(tmp_path / name, thing)
        return tmp_path / name

    return save


def fdata(values):
    names = {"main": "Spectra", "xlab": "nm", "ylab": "absorbance"}
    parts = {"data": values, "argvals": GRID, "rangeval": GRID[[0, -1]], "names": names}
    return R(parts, {"class": "fdata"})


def assert_spectra(curves):
    assert (curves.grid().tolist(), curves.y.tolist()) == (GRID.tolist(), SPECTRA.ravel().tolist())


def test_row_names_of_r_are_not_data(saved):
    columns = {
        "child": np.repeat([101, 102, 103], 6),
        "agedays": np.tile(GRID, 3),
        "len": SPECTRA.ravel(),
    }
    for names in (18, np.arange(18) * 2 + 3):
        curves = read_curves(saved(r_frame(columns, names)))
        assert_spectra(curves)
        assert curves.ids.tolist() == ["101", "102", "103"]
    wide = r_frame({"code": PEOPLE["id"], **dict(zip(map(str, T), Y.T, strict=True))}, 3)
    people = {"code": PEOPLE["id"][::-1], "age": PEOPLE["age"][::-1], "site": PEOPLE["site"][::-1]}
    assert_study(read_curves(saved(wide), covariates=saved(r_frame(people, 3), "people.rds")))


def test_fdata_beside_its_covariates(saved):
    contents = r_frame({"fat": np.array(AGE), "water": np.array([60.0, 46, 71])}, 3)
    curves = read_curves(saved({"meat": {"absorb": fdata(SPECTRA), "y": contents}}, "meat.rda"))
    assert_spectra(curves)
    assert (list(curves.covariates), curves.t_names, curves.y_name) == (
        ["fat", "water"],
        ("nm",),
        "absorbance",
    )
    with pytest.raises(InputError) as refusal:
        read_curves(path := saved({"a": fdata(SPECTRA), "b": fdata(-SPECTRA), "df": contents}))
    assert_spectra(read_curves(path, **advice(refusal.value)[0]))


def test_matrix_columns(saved):
    named = r_matrix(Y, columns=np.array([f"cca_{t}" for t in T]))
    assert_study(read_curves(saved(r_frame(PEOPLE | {"cca": named}, 3))))
    both = saved(r_frame(PEOPLE | {"cca": SPECTRA, "rcst": -SPECTRA}, 3))
    with pytest.raises(InputError) as refusal:
        read_curves(both)
    curves = read_curves(both, t=GRID, **advice(refusal.value)[0])
    assert_spectra(curves)
    assert list(curves.covariates) == ["age", "site"]
    assert_study(read_curves(pd.DataFrame(PEOPLE).assign(power=list(Y)), t=T))


def test_matrices_with_curves_in_columns(saved):
    growth = r_matrix(Y.T, np.array(["6", "6.5", "7"]), np.array(["boy01", "boy02", "boy03"]))
    assert_values(read_curves(saved({"height": growth, "note": "cm"})))
    with pytest.raises(InputError, match="labels for their columns") as refusal:
        read_curves(path := saved({"temp": SPECTRA.T, "place": np.array(SITE)}))
    assert_spectra(read_curves(path, t=GRID, **advice(refusal.value)[0]))


@pytest.mark.parametrize("name", ["freqs", "times", "wavelength", "f"])
def test_points_beside_an_array(name):
    assert_spectra(read_curves({"y": SPECTRA, name: GRID, "age": np.array([1.0, 2, 3])}))


def test_covariates_are_not_taken_for_curves():
    pair = np.c_[AGE, AGE]
    assert_spectra(read_curves({"data": pair, "spectra": SPECTRA, "freqs": GRID}))
    assert_spectra(read_curves({"y": np.array(AGE), "X": SPECTRA, "t": GRID}))
    with pytest.raises(InputError) as refusal:
        read_curves(parts := {"data": pair, "spectra": SPECTRA})
    assert_spectra(read_curves(parts, t=GRID, **advice(refusal.value)[0]))


def test_missing_integers_and_logicals_of_r(saved):
    gap = [False, True, False]
    beside = {
        "age": np.ma.array([30, 0, 20], mask=gap),
        "ok": np.ma.array([True, True, False], mask=gap),
    }
    counts = r_matrix(np.zeros((3, 2)))._replace(value=np.ma.masked_equal([1, 2, 3, 4, 0, 6], 0))
    for thing in ({"Y": counts, **beside}, r_frame({"Y": counts, **beside}, 3)):
        curves = read_curves(saved(thing))
        assert curves.covariates.isna().to_dict("list") == {"age": gap, "ok": gap}
        assert curves.y.tolist() == [1, 4, 2, 3, 6]


def test_bytes_and_dates_of_netcdf(tmp_path):
    visits = pd.date_range("2024-03-01", periods=3)
    coords = {"id": np.array(IDS, dtype="S"), "t": T, "visit": ("id", visits)}
    xr.DataArray(Y, coords, ("id", "t"), "y").to_netcdf(
        path := tmp_path / "study.nc", engine="h5netcdf"
    )
    curves = read_curves(path)
    assert curves.covariates.visit.to_dict() == {
        "007": "2024-03-01",
        "08": "2024-03-02",
        "a9": "2024-03-03",
    }


def test_structs_of_matlab(tmp_path):
    people = np.zeros(3, dtype=[(name, object) for name in (*PEOPLE, "t", "y")])
    for k, row in enumerate(Y):
        people[k] = IDS[k], AGE[k], SITE[k], np.array(T)[~np.isnan(row)], row[~np.isnan(row)]
    scipy.io.savemat(path := tmp_path / "study.mat", {"people": people})
    assert_study(read_curves(path))
    channels = {
        "powspctrm": np.stack([-SPECTRA, SPECTRA], 1),
        "freq": GRID,
        "label": np.array(["Cz", "Pz"]),
    }
    ARRAYS["struct.mat"](path, channels)
    assert_spectra(read_curves(path, where={"label": "Pz"}))


def test_points_in_the_labels_of_stata(tmp_path):
    frame = pd.DataFrame(PEOPLE | dict(zip(("v4", "v5", "v6"), Y.T, strict=True)))
    labels = {"v4": "6", "v5": "6.5", "v6": "7", "age": "Age in years"}
    frame.to_stata(path := tmp_path / "study.dta", write_index=False, variable_labels=labels)
    assert_study(read_curves(path))


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"ARROW1\0\0", "study.feather"),
        (b"\x80\x04\x95", "study.pkl"),
        (b"SQLite format 3\0", "study.sqlite"),
        (b"\xffBIOSEMI", "study.bdf"),
        (b'{"id": [1]}', "study.json"),
        (b"\x28\xb5\x2f\xfd", "study.zst"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, start, name):
    with pytest.raises(InputError, match=f"does not read {name[6:]} files") as refusal:
        read(tmp_path, start + bytes(50), name)
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize("suffix", [one for one in (*TABLES, *ARRAYS) if one not in ("csv", "txt")])
def test_a_file_that_was_cut_short_is_refused(tmp_path, suffix):
    path = tmp_path / f"study.{suffix}"
    if suffix in TABLES:
        TABLES[suffix](path, read(tmp_path, WIDE).to_frame(), False)
    else:
        ARRAYS[suffix](path, PEOPLE | {"y": Y, "t": np.array(T)})
    assert_study(read_curves(path))
    assert_study(read_curves(io.BytesIO(path.read_bytes())))  # Without a suffix.
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path, path.read_bytes()[: path.stat().st_size * 9 // 10], path.name)


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [("sav", "pyreadstat", "spss"), ("v73.mat", "pymatreader", "matlab")],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, suffix, module, extra):
    path = tmp_path / f"study.{suffix}"
    TABLES[suffix](path, pd.DataFrame(PEOPLE), False) if suffix in TABLES else ARRAYS[suffix](
        path, PEOPLE
    )
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"cafmmm\[{extra}\]"):
        read_curves(path)


def test_objects_are_known_by_their_attributes():
    spectrum = SimpleNamespace(
        freqs=GRID, ch_names=[*IDS, "bad"], info={"bads": ["bad"]}, get_data=lambda picks: SPECTRA
    )
    grid = SimpleNamespace(
        data_matrix=SPECTRA[..., None],
        grid_points=[GRID],
        sample_names=IDS,
        argument_names=[None],
        coordinate_names=[None],
    )
    for curves in map(read_curves, (spectrum, grid)):
        assert_spectra(curves)
        assert curves.ids.tolist() == IDS


def test_children_in_columns_beside_their_ages(tmp_path):
    heights, ages = np.arange(20.0).reshape(4, 5), np.array([1, 1.5, 2, 3, 5])
    boys = np.array(["boy1", "boy2", "boy3", "boy4"])
    write_r(path := tmp_path / "growth.rds", {"cm": r_matrix(heights.T, None, boys), "age": ages})
    with pytest.raises(InputError) as refusal:
        read_curves(path)
    curves = read_curves(path, **advice(refusal.value)[0])
    assert (curves.ids.tolist(), curves.grid().tolist()) == (boys.tolist(), ages.tolist())
    assert curves.y.tolist() == heights.ravel().tolist()


@pytest.mark.slow
def test_real_spectra_of_mne():
    mne = pytest.importorskip("mne", reason="needs the extra objects-check")
    info = mne.create_info(["Fz", "Cz", "Pz", "T8"], 100, "eeg")
    raws = [mne.io.RawArray(np.random.default_rng(k).normal(size=(4, 2000)), info) for k in (0, 1)]
    raws[0].info["bads"] = ["Cz"]
    first, second = (raw.compute_psd(fmin=6, fmax=14, n_fft=200) for raw in raws)
    curves = read_curves(first)
    assert (curves.ids.tolist(), curves.t_names) == (["Fz", "Pz", "T8"], ("frequency (Hz)",))
    assert curves.grid().tolist() == first.freqs.tolist() and "bad: 'Cz'" in curves.summary()
    assert curves.y.tolist() == first.get_data().ravel().tolist()

    people = {"subject": ["s2", "s1"], "age": [9, 7]}
    study = read_curves({"s1": first, "s2": second}, where={"channel": "T8"}, covariates=people)
    assert study.covariates.age.to_dict() == {"s1": 7, "s2": 9}
    assert study.y.tolist() == [*first.get_data("T8")[0], *second.get_data("T8")[0]]

    epochs = mne.make_fixed_length_epochs(raws[1], 4).compute_psd(fmax=20)
    assert read_curves(epochs).y.tolist() == epochs.get_data().ravel().tolist()
    assert read_curves(epochs.average()).y.tolist() == epochs.average().get_data().ravel().tolist()
    assert (
        read_curves(first.to_data_frame()).select("T8").y.tolist()
        == first.get_data("T8")[0].tolist()
    )
    for unaveraged in (
        raws[1].compute_psd(n_fft=200, average=False),
        raws[1].compute_psd("multitaper", output="complex"),
    ):
        with pytest.raises(InputError, match="Average its"):
            read_curves(unaveraged)
    with pytest.raises(InputError, match="compute_psd"):
        read_curves(raws[0])


@pytest.mark.slow
def test_real_grids_of_scikit_fda():
    skfda = pytest.importorskip("skfda", reason="needs the extra objects-check")
    grid = skfda.FDataGrid(
        Y, T, sample_names=IDS, argument_names=["Hz"], coordinate_names=["power"]
    )
    curves = read_curves(grid, covariates=pd.DataFrame(PEOPLE))
    assert_study(curves)
    assert (curves.t_names, curves.y_name) == (("Hz",), "power")
    plain = skfda.FDataGrid(SPECTRA, GRID)
    assert_spectra(read_curves(plain))
    assert_spectra(
        read_curves(
            skfda.FDataGrid(np.stack([-SPECTRA, SPECTRA], 2), GRID), where={"coordinate": "y2"}
        )
    )
    surfaces = read_curves(skfda.FDataGrid(np.arange(12.0).reshape(2, 2, 3), [[0, 1], T]))
    assert surfaces.t[4].tolist() == [1, 6.5] and surfaces.y.tolist() == list(range(12))
    with pytest.raises(InputError, match="to_grid"):
        read_curves(plain.to_basis(skfda.representation.basis.MonomialBasis(n_basis=2)))
