import numpy as np

from mlcf.inputs.layout import Layout

LAYOUT = Layout({"a": (), "m": (2, 3), "v": (1,)})


def test_each_column_is_the_element_that_its_name_says():
    row = np.arange(8.0)
    arguments = LAYOUT.arguments(row)
    assert type(arguments["a"]) is float
    assert arguments["m"][1, 0] == row[LAYOUT.columns.index("m[2,1]")] == 4
    assert arguments["v"].tolist() == [7]


def test_a_batch_stacks_its_points_and_neither_shares_their_memory():
    rows = np.arange(16.0).reshape(2, 8)
    for name, values in LAYOUT.batch(rows).items():
        second = LAYOUT.arguments(rows[1])[name]
        np.testing.assert_array_equal(values[1], second)
        assert not np.shares_memory(rows, values)
        assert not np.shares_memory(rows, second)


def test_stans_order_of_columns_gives_the_same_layout():
    columns = ["a", *(f"m[{i},{j}]" for j in (1, 2, 3) for i in (1, 2)), "v[1]"]
    assert Layout.of_columns(columns).columns == LAYOUT.columns
