import io

import numpy as np
import pandas as pd
import pytest

from votelab import DataWarning, InputError, multiparty, rollcall
from votelab._io.design import Design
from votelab._io.sheet import Sheet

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


@pytest.mark.parametrize("term", ["x > x.median()", "x > x.quantile(0.6)", "x < x.mean()"])
def test_a_split_that_the_end_rows_hide_cannot_take_new_rows(term):
    sheet = Sheet(pd.DataFrame({"x": [4.0, 1, 2, 4, 9, 4]}))
    design = Design(f"~ I({term})", sheet)
    np.testing.assert_array_equal(design.apply(sheet), design.matrix)
    with pytest.raises(InputError, match="depends on the other rows"):
        design.apply(Sheet.of_new({"x": [9, 10]}))


def test_a_stray_mark_does_not_turn_numbers_into_categories():
    with pytest.raises(InputError, match="row 2, column 'k'"):
        Design("~ k", Sheet(pd.DataFrame({"k": ["1", "2", "?"]})))


def test_small_integers_do_not_overflow():
    table = pd.DataFrame({"age": np.array([30, 40], dtype=np.int8)})
    assert Design("~ I(age**2)", Sheet(table)).matrix[:, 1].tolist() == [900, 1600]


@pytest.fixture(scope="module")
def districts():
    """Simulated, with a square term of -0.002 for party a."""
    rng = np.random.default_rng(0)
    age = rng.integers(25, 70, 120)
    scores = np.column_stack([1 - 0.002 * (age - 47) ** 2, np.zeros((120, 2))])
    votes = np.exp(scores + 0.1 * rng.normal(size=(120, 3)))
    return pd.DataFrame(votes, columns=list("abc")).assign(age=age, year=2015 + age % 5)


@pytest.fixture(scope="module")
def estimators(districts):
    rng = np.random.default_rng(1)
    rows = districts.sample(1200, replace=True, random_state=0)
    rows = rows.assign(member=np.arange(1200) % 30, vote=np.arange(1200) // 30)
    luck = rng.normal(size=30)[rows["member"]] + rng.normal(size=40)[rows["vote"]]
    rows["defect"] = (luck / 2 + rng.normal(size=1200) > 0.5).astype(int)
    # Flat enough that it does not matter which way the coefficients are written.
    sampled = {"prior": rollcall.Prior(variance=1e22), "chains": 2, "draws": 400}
    return {
        "full": lambda f: multiparty.fit(districts, list("abc"), f),
        "pooled": lambda f: multiparty.impute(districts, list("abc"), f).fit(),
        "laplace": lambda f: rollcall.fit(rows, f"defect {f}", method="laplace"),
        "mcmc": lambda f: rollcall.fit(rows, f"defect {f}", **sampled),
    }


def test_a_caret_is_a_power(estimators):
    square = estimators["full"]("~ age + I(age^2)").params["a: I(age ** 2)"]
    assert square == pytest.approx(-0.002, abs=2e-4)
    ours, theirs = (estimators["laplace"](f"~ I(age{power}2)").params for power in ("^", "**"))
    assert ours.equals(theirs)


@pytest.mark.parametrize(
    "style", [None, "%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d %B %Y", "%b %d, %Y", "%d%b%Y", "%B %Y"]
)
def test_dates_get_a_message(style):
    days = pd.date_range("2020-01-01", periods=6, freq="40D")
    table = pd.DataFrame({"day": days.strftime(style) if style else days})
    with pytest.raises(InputError, match=r"row 0, column 'day'.* is a date"):
        Design("~ day", Sheet(table))
    with pytest.warns(DataWarning, match="is a date"):
        Design("~ day", Sheet(table.head(3)))
    assert len(Design("~ C(day)", Sheet(table)).names) == 6


@pytest.mark.parametrize("method", ["full", "pooled", "laplace", "mcmc"])
def test_where_a_covariate_has_its_zero_changes_nothing(estimators, method):
    raw = estimators[method]("~ year + I(year^2)")
    near = estimators[method]("~ I(year - 2017) + I((year - 2017)^2)")
    slack = (0.2 if method == "mcmc" else 1e-3) * near.bse.iloc[2]
    assert raw.params.iloc[2] == pytest.approx(near.params.iloc[2], abs=slack)
    assert raw.bse.iloc[2] == pytest.approx(near.bse.iloc[2], abs=slack)
    at_2017 = raw.params.iloc[:3] @ [1, 2017, 2017**2]
    assert at_2017 == pytest.approx(near.params.iloc[0], abs=10 * slack)
    assert raw.loglik == pytest.approx(near.loglik, abs=0.1)
    new = {"year": [2015, 2019]}
    predicted = [f.expected(new) if hasattr(f, "expected") else f.predict(new) for f in (raw, near)]
    np.testing.assert_allclose(*predicted, atol=0.02)


def test_a_prior_names_the_coefficients_of_the_formula(districts):
    name = "a: year"
    flat = multiparty.fit(districts, list("ab"), "~ year + I(year^2)", nu=np.inf)
    prior = multiparty.Prior({name: flat.params[name] + 1}, {name: flat.bse[name]})
    pulled = multiparty.fit(districts, list("ab"), "~ year + I(year^2)", nu=np.inf, prior=prior)
    assert pulled.params[name] == pytest.approx(flat.params[name] + 0.5, abs=0.01)
    assert pulled.unbounded.loc[name, "se"] == pytest.approx(flat.bse[name] / 2**0.5, rel=0.01)


def test_a_cubic_in_the_year_is_not_collinear(districts):
    table = districts.assign(year=2000 + districts["age"] % 12)
    raw, near = (
        multiparty.fit(table, list("ab"), f"~ {x} + I({x}^2) + I({x}^3)", nu=np.inf)
        for x in ("year", "center(year)")
    )
    assert raw.params.iloc[3] == pytest.approx(near.params.iloc[3], rel=1e-4)


@pytest.mark.parametrize(
    ("cells", "message"),
    [(["1.1", "1.10", "1.2"], "1.1 and 1.10 are one"), (["€1", "€2"], "categories")],
)
def test_codes_and_amounts_are_not_misread_in_silence(cells, message):
    with pytest.warns(DataWarning, match=message):
        Design("~ k", Sheet(pd.DataFrame({"k": cells})))


@pytest.mark.parametrize(
    "labels",
    [
        [f"{year}-{year % 100 + 1:02d}" for year in range(2001, 2009)],
        [f"{year}/{year % 100 + 2:02d}" for year in range(2001, 2009)],
        [f"1.{k}.10" for k in range(1, 9)],
        [f"{k} North 12" for k in range(1, 9)],
    ],
)
def test_labels_that_resemble_dates_are_categories(labels):
    assert len(Design("~ session", Sheet(pd.DataFrame({"session": labels}))).names) == 8


def test_the_months_of_a_year_are_dates():
    with pytest.raises(InputError, match="is a date"):
        Design("~ month", Sheet(pd.DataFrame({"month": [f"2020-0{k}" for k in range(1, 9)]})))


@pytest.mark.parametrize(
    ("codes", "in_file"), [(["01", "02", "07"], False), (["01", "02", "07"], True), ("127", False)]
)
def test_text_codes_are_not_numbers_in_silence(codes, in_file):
    table = pd.DataFrame({"region": list(codes) * 2})

    def sheet():
        return Sheet(io.StringIO(table.to_csv(index=False)) if in_file else table)

    with pytest.warns(DataWarning, match=r"read as numbers. If it holds codes, write C\(region\)"):
        slope = Design("~ region", sheet())
    assert slope.apply(sheet())[:3, 1].tolist() == [1, 2, 7]
    design = Design("~ C(region)", sheet())
    assert design.names[1:] == [f"C(region)[T.{code}]" for code in codes[1:]]
    for new in (sheet(), Sheet.of_new({"region": [1, 2, 7] * 2})):
        np.testing.assert_array_equal(design.apply(new), design.matrix)
