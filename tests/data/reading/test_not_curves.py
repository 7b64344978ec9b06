"""Rows and columns that describe the data, and measures that are numbered as points are."""

import io

import numpy as np
import pandas as pd
import pytest

from cafmmm import InputError, read_curves
from tests.data.reading.samples import advice

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Y = (1.5 + np.sin(np.arange(6) / 2 + np.arange(4)[:, None] / 5)).round(2)
IDS = ["s1", "s2", "s3", "s4"]


def read(table, **options):
    text = table if isinstance(table, str) else table.to_csv(index=False)
    return read_curves(io.StringIO(text), **options)


def offered(table, **options):
    with pytest.raises(InputError) as refusal:
        read(table, **options)
    return advice(refusal.value)


def assert_curves(curves, t, y=Y):
    assert (curves.grid().tolist(), curves.y.tolist()) == (list(t), y.ravel().tolist())


@pytest.mark.parametrize("prefix", ["Var", "V", "", "col"])
@pytest.mark.parametrize(
    ("name", "t"),
    [("shift", range(400, 460, 10)), ("Wavelength", [1, 2, 4, 5, 8, 9]), ("grid", range(0, 12, 2))],
)
def test_a_grid_in_the_first_row(prefix, name, t):
    values = pd.DataFrame([t, *Y], columns=range(2, 8)).add_prefix(prefix)
    table = pd.DataFrame({"sample": [name, *IDS], "treated": [None, 1, 0, 1, 0]}).join(values)
    curves = read(table)
    assert_curves(curves, t)
    assert curves.covariates.treated.to_dict() == {"s1": 1, "s2": 0, "s3": 1, "s4": 0}
    assert_curves(read(table, t=name), t)


@pytest.mark.parametrize("name", ["sample/cm-1", "eV", "energy"])
@pytest.mark.parametrize("layout", ["wide", "columns"])
def test_a_second_grid_is_left_out_with_a_note(name, layout):
    t = [1000, 1111.1, 1250, 1428.6, 1666.7, 2000]
    table = pd.DataFrame([range(10000, 4000, -1000), *Y], [name, *IDS], t)
    table = table.rename_axis(index="sample/nm", columns="nm")
    curves = read((table if layout == "wide" else table.T).to_csv(), header_row=1)
    assert_curves(curves, t)
    assert f"Left out {name!r}: another grid" in curves.summary()


@pytest.mark.parametrize("kind", [0, 1, 250])
def test_the_log_of_a_device_is_one_curve_if_its_advice_is_followed(kind):
    level = np.array([100.0, 106, 112, 116, 119, 120, 118, 115, 110, 104, 98, 93])
    times = pd.date_range("2021-03-25 08:00", periods=12, freq="15min").strftime("%m/%d/%y %H:%M")
    table = pd.DataFrame({"Device Time": times, "Entry Kind": kind, "Level": level, "Meal": None})
    text = "Summary,Printed,3/9/21,\nUnit 7,1/1/00,,\n" + table.to_csv(index=False)
    (options,) = offered(text)
    assert_curves(read(text, **options), range(0, 180, 15), level)


@pytest.mark.parametrize(
    ("odd", "reason"),
    [
        (np.arange(6) / 4 + 1, "runs in a straight line"),
        (np.full(6, 1.5), "is constant"),
        (Y[0] * 1000, "is on another scale"),
        (Y[0] / 1000, "is on another scale"),
    ],
)
@pytest.mark.parametrize("layout", ["wide", "columns", "long", "array"])
def test_a_curve_unlike_the_rest_is_named_in_a_warning(odd, reason, layout):
    wide = pd.DataFrame([*Y, odd], pd.Index([*IDS, "s5"], name="id"), pd.Index(range(6), name="t"))
    source = {
        "wide": wide,
        "columns": wide.T,
        "long": wide.stack().rename("y").reset_index(),
        "array": {"y": wide.to_numpy(), "t": np.arange(6), "id": wide.index.to_numpy()},
    }[layout]
    with pytest.warns(UserWarning, match=f"'s5' {reason}") as said:
        assert len(read_curves(source)) == 5
    (options,) = advice(said[0].message)
    assert_curves(read_curves(source, **options), range(6))


def measured(keys, axis, names):
    """A long table of `Y` at t = 0, 600, ..., with further measures that are multiples of it."""
    table = keys.loc[keys.index.repeat(6)].assign(**{axis: np.tile(np.arange(6) * 600, 4)})
    return table.assign(**{name: Y.ravel() * (k + 1) for k, name in enumerate(names)})


@pytest.mark.parametrize("names", [("OD600", "OD700", "GFP"), ("V6", "V11", "V16", "V31")])
@pytest.mark.parametrize("axis", ["time", "Time [s]", "hour"])
@pytest.mark.parametrize(
    "keys",
    [
        {"strain": ["mut", "wt", "wt", "wt"], "well": ["A1", "A2", "A3", "A4"]},
        {"Subject": ["S1", "S1", "S2", "S2"], "Condition": ["calm", "alert"] * 2},
    ],
)
def test_numbered_measures_beside_a_column_of_times(keys, axis, names):
    table = measured(pd.DataFrame(keys), axis, names)
    assert offered(table)[0] == {"y": names[0]}
    assert_curves(read(table, y=names[0]), range(0, 3600, 600))


@pytest.mark.parametrize("n_empty", [1, 5])
def test_empty_wells_are_dropped_only_once_the_measure_is_chosen(n_empty):
    keys = pd.DataFrame({"strain": ["mut", "wt", "wt", "wt"], "well": ["A1", "A2", "A3", "A4"]})
    empty = [{"well": f"B{k}", "time": 600 * j} for k in range(n_empty) for j in range(6)]
    table = pd.concat([measured(keys, "time", ["OD600", "OD700", "GFP"]), pd.DataFrame(empty)])
    text = table.sort_values("time", kind="stable").to_csv(index=False, na_rep="NA")
    assert offered(text) == offered(text, drop_empty=True) == [{"y": "OD600"}]
    assert offered(text, y="OD600") == [{"drop_empty": True}]
    for named in ({}, {"id": "well", "t": "time"}):
        assert_curves(read(text, y="OD600", drop_empty=True, **named), range(0, 3600, 600))


@pytest.mark.parametrize("names", [["Sem (left)", "Sem (right)"], ["SD", "Max"], ["n 1", "var 2"]])
def test_ids_that_sound_like_summaries_are_curves(names):
    table = pd.DataFrame(Y, pd.Index(["Rec (left)", "Vas (left)", *names], name="id"), range(1, 7))
    assert_curves(read(table.to_csv()), range(1, 7))


def test_only_the_names_of_statistics_go_with_the_summary_beside_them():
    names = ["ctl", "leg", "5 min", "arm lower", "Mean (all)", "CI lower", "97.5%", "SEM"]
    assert_curves(read(pd.DataFrame([*Y, *Y * 2], names, range(1, 7)).to_csv()), range(1, 7))
