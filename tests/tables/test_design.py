import numpy as np
import pandas as pd
import pytest

from votelab import InputError
from votelab._tables.design import Design
from votelab._tables.sheet import Sheet

TABLE = pd.DataFrame(
    {
        "x": [1.0, 4, 2, 8, 5, 7],
        "pop.dens": [3, 1, 4, 1, 5, 9],
        "code": pd.Categorical([10, 20, 30] * 2, [5, 10, 20, 30]),
        "rooms": ["1", "2", "3+"] * 2,
        "flag": [True, False] * 3,
        "side": pd.array(list("ababab"), dtype="string"),
    }
)


@pytest.mark.filterwarnings("ignore::votelab.DataWarning")
@pytest.mark.parametrize(
    "term",
    [
        "center(x)",
        "poly(x, 2)",
        "np.log(`pop.dens`)",
        "`pop.dens`",
        "code",
        "rooms",
        "C(flag)",
        "side:x",
    ],
)
def test_new_rows_get_the_columns_that_they_had_in_the_fit(term):
    design = Design(f"~ {term}", Sheet(TABLE))
    design.check_rank()
    plain = {name: column.to_list() for name, column in TABLE.head(2).items()} | {"flag": [1, 0]}
    np.testing.assert_allclose(design.apply(Sheet.of_new(plain)), design.matrix[:2])


def test_a_statistic_of_the_whole_column_is_refused():
    with pytest.raises(InputError, match="depends on the other rows"):
        Design("~ I(x - x.mean())", Sheet(TABLE))


def test_a_stray_mark_does_not_turn_numbers_into_categories():
    with pytest.raises(InputError, match="row 2, column 'k'"):
        Design("~ k", Sheet(pd.DataFrame({"k": ["1", "2", "?"]})))


def test_small_integers_do_not_overflow():
    table = pd.DataFrame({"age": np.array([30, 40], dtype=np.int8)})
    assert Design("~ I(age**2)", Sheet(table)).matrix[:, 1].tolist() == [900, 1600]
