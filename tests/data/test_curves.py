import pickle

import numpy as np
import pandas as pd
import pytest

from cafmmm import Curves, InputError

NAN = np.nan


@pytest.fixture
def curves():
    y = [[1, 2, 3], [4, NAN, 6], [NAN, NAN, 9]]
    covariates = {"age": [5, NAN, 7], "sex": ["f", "m", None]}
    return Curves.from_arrays(y, [30, 10, 20], covariates, ids=["a", "b", "<c>"])


def test_points_are_sorted_and_gaps_left_out(curves):
    assert curves.t.tolist() == [10, 20, 30, 20, 30, 20]
    assert curves.y.tolist() == [2, 3, 1, 6, 4, 9]
    assert curves.offsets.tolist() == [0, 3, 5, 6]
    assert curves.grid().tolist() == [10, 20, 30]
    assert curves.to_frame().iloc[2].tolist() == ["a", 30, 1, 5, "f"]


def test_other_forms_of_arrays():
    assert Curves.from_arrays([[1, 2], [3]], [[5, 6], [7]]).t.tolist() == [5, 6, 7]
    assert Curves.from_arrays(np.ones((2, 3))).t.tolist() == [1, 2, 3] * 2
    assert Curves.from_arrays(np.ma.masked_equal([[1, 0], [2, 3]], 0)).y.tolist() == [1, 2, 3]
    surfaces = Curves.from_arrays(np.arange(12).reshape(2, 2, 3), [[1, 0], [5, 6, 7]])
    assert surfaces.to_frame().iloc[1].tolist() == ["1", 0, 6, 4]
    again = Curves.from_arrays(surfaces.y.reshape(2, 6), surfaces.grid())
    assert again.fingerprint() == surfaces.fingerprint()
    assert surfaces.between([0, 6], [0, 7]).y.tolist() == [4, 5, 10, 11]


def test_covariates_follow_their_ids_or_else_their_rows():
    table = pd.DataFrame({"age": [20, 10]}, index=["b", "a"])
    assert Curves.from_arrays([[1], [2]], None, table, ids="ab").covariates.age.tolist() == [10, 20]
    # A sorted DataFrame keeps its old row numbers, which must not be taken for an order.
    shuffled = table.set_axis([2, 1])
    assert Curves.from_arrays([[1], [2]], None, shuffled).covariates.age.tolist() == [20, 10]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": []}, "no curves"),
        ({"y": [1, 2]}, "one row for each curve"),
        ({"y": [[1, 2], [3, np.inf]]}, "Curve '2' has y = inf"),
        ({"y": [[1, 2], [3, "x"]]}, "Curve '2' must hold real numbers"),
        ({"y": [[1, 2], [NAN, NAN]]}, "no values: '2'"),
        ({"y": [[1, 2]], "t": [1, NAN]}, "t = nan"),
        ({"y": np.ones((3, 2)), "t": [1, 2, 3]}, "transposed"),
        ({"y": [[1], [2]], "ids": [7, "7"]}, "repeat: '7'"),
        ({"y": [[1], [2]], "covariates": {"age": [1]}}, "2 curves but 1 rows"),
        ({"y": [[1], [2]], "covariates": {"id": [1, 1], "age": [1, 2]}}, "repeat: '1'"),
    ],
)
def test_bad_arrays(arguments, message):
    with pytest.raises(InputError, match=message):
        Curves.from_arrays(**arguments)


def test_between_never_drops_silently(curves):
    assert curves.between(20, 20).y.tolist() == [3, 6, 9]
    with pytest.raises(InputError, match="'<c>'.*drop_empty"):
        curves.between(25, 30)
    cut = curves.between(25, 30, drop_empty=True)
    assert cut.ids.tolist() == ["a", "b"] and "'<c>'" in cut.notes[-1]
    with pytest.raises(InputError, match="run from 10.0 to 30.0"):
        curves.between(1, 2)
    with pytest.raises(InputError, match="lower and then an upper"):
        curves.between(30, 10)
    assert len(Curves.from_arrays([[1, 2, 3]], [0.1, 0.2, 0.1 + 0.2]).between(0.1, 0.3).y) == 3


def test_select_and_drop_missing(curves):
    assert curves.select(["<c>", "a"]).y.tolist() == [9, 2, 3, 1]
    assert curves.select([2, 0]).covariates.age.tolist() == [7, 5]
    assert curves.select([False, True, False]).ids.tolist() == ["b"]
    with pytest.raises(InputError, match="'z'"):
        curves.select(["z"])
    kept = curves.drop_missing("age")
    assert kept.ids.tolist() == ["a", "<c>"] and "age: 'b'" in kept.notes[-1]
    assert curves.drop_missing().ids.tolist() == ["a"]


def test_immutable_and_picklable(curves):
    table = curves.covariates
    table["age"] = 0
    copy = pickle.loads(pickle.dumps(curves))
    assert copy.fingerprint() == curves.fingerprint() != curves.between(20, 30).fingerprint()
    assert copy.covariates.age.iloc[0] == 5
    with pytest.raises(ValueError, match="read-only"):
        copy.y[0] = 0


def test_summary(curves):
    text = curves.summary()
    assert "t: 3 points from 10 to 30, in steps of 10" in text
    assert "3 in 2 of the curves" in text
    assert "age: number from 5 to 7 (1 missing)" in text
    assert "sex: factor with levels 'f', 'm'" in text
    assert "&lt;c&gt;" in curves._repr_html_()
