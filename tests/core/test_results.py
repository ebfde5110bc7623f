import numpy as np
import pandas as pd
import pytest

from votelab._core.results import Summary


@pytest.mark.parametrize(
    ("column", "shown"),
    [
        ([1.18421, 0.03104, 0.0, -0.0], ["1.184", "0.031", "0.000", "0.000"]),
        ([29.983, 8.636, 0.0492], ["29.98", "8.64", "0.0492"]),
        ([0.5, 0.00492, -1.234e-7, np.inf], ["0.500", "0.00492", "-1.23e-07", "inf"]),
        ([12345.67, 2.5, np.nan], ["12,345.7", "2.5"]),
        ([12345, 7], ["12,345", "7"]),
    ],
)
def test_a_summary_shows_significant_digits_and_keeps_its_numbers(column, shown):
    summary = Summary("Title", tables={"Table": pd.DataFrame({"x": column}, [""] * len(column))})
    assert repr(summary).partition("x\n")[2].split() == shown
    assert all(f">{text}<" in summary._repr_html_() for text in shown)
    np.testing.assert_array_equal(summary.tables["Table"]["x"], column)
