import pandas as pd

from cafmmm import read_curves


def test_axis_labels_can_be_given_and_change_nothing_else():
    table = pd.DataFrame({"id": ["a", "b"], "age": [3, 4], "6": [0.1, 0.2], "7": [0.3, 0.5]})
    plain, named = read_curves(table), read_curves(table, t_name="Hz", y_name="power")
    assert (named.t_names, named.y_name, named.notes) == (("Hz",), "power", plain.notes)
    pd.testing.assert_frame_equal(named.to_frame(), plain.to_frame())
