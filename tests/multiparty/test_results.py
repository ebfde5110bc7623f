"""What the direct and the pooled fit share: the results convention, and data of their own."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from votelab import DataWarning, InputError, multiparty
from votelab.multiparty import plots

PARTIES = ["con", "lab", "lib"]


def pooled(*arguments, **options):
    return multiparty.impute(*arguments, m=3, **options).fit()


either_fit = pytest.mark.parametrize("estimator", [multiparty.fit, pooled])


@either_fit
def test_errors_p_values_and_intervals_agree(simulate, estimator):
    fit = estimator(*simulate(3, 60, 0.3), "~ x")
    assert fit.nobs == fit._statistics()["N"] == 60
    assert fit.pvalues.index.equals(fit.params.index)
    assert fit.cov_params().columns.equals(fit.params.index)
    np.testing.assert_allclose(np.diag(fit.cov_params()), fit.bse**2)
    assert fit.conf_int(fit.pvalues["p1: x"]).loc["p1: x"].abs().min() < 1e-8


def test_pooled_p_values_are_those_of_rubins_t(simulate):
    fit = pooled(*simulate(3, 60, 0.3), "~ x")
    np.testing.assert_allclose(fit.pvalues, 2 * stats.t.sf(abs(fit.params / fit.bse), fit.df))


@either_fit
def test_summaries_hold_numbers(simulate, estimator):
    fit = estimator(*simulate(3, 60, 0.3), "~ x")
    results = [fit, fit.predict(draws=20), fit.seats(draws=10), fit.effect({"x": 0}, {"x": 1}, 20)]
    if estimator is multiparty.fit:
        results.append(fit.importance_check(50))
    for result in results:
        for table in result.summary().tables.values():
            assert all(map(pd.api.types.is_numeric_dtype, table.dtypes))


def ruin(table):
    """Edit a table in place, in every way that could reach a result."""
    table.iloc[:, :] = table.iloc[::-1].to_numpy()
    with warnings.catch_warnings(action="ignore"):  # pandas deprecates inplace=
        table.sort_values("x", inplace=True)
    table.index.name = "ruined"
    del table["x"]


@either_fit
def test_a_fit_ignores_later_changes_to_the_table_and_keeps_no_other_column(simulate, estimator):
    table, parties = simulate(3, 60, 0.3)
    table = table.assign(private=1.25e77)
    table.index.name = "seat"
    fit = estimator(table, parties, "~ x")

    def outputs():
        tables = [fit.expected(), fit.predict(draws=5).mean, fit.seats(draws=5).table()]
        return [*tables, fit.residuals if estimator is multiparty.fit else fit.weights]

    before, text = [each.copy() for each in outputs()], repr(fit)
    ruin(table)
    parties.reverse()
    for old, new in zip(before, outputs(), strict=True):
        pd.testing.assert_frame_equal(old, new)
    assert fit.expected().index.name == "seat"
    saved = pickle.dumps(fit)
    assert b"private" not in saved
    assert b"Sheet" not in saved
    assert repr(pickle.loads(saved)) == repr(fit) == text


def test_imputations_hold_their_own_copy_of_the_table(simulate):
    table, parties = simulate(3, 60, 0.3)
    table = table.assign(x=table["x"].mask(table.index < 5), z=np.arange(60.0))
    intact, formula = table.copy(), {"p0": "~ x", "p1": "~ 1"}
    ours, theirs = (
        multiparty.impute(*each, m=2, auxiliary="z")
        for each in ((table, parties, formula), (intact, parties, dict(formula)))
    )
    ruin(table)
    formula["p0"] = "~ 1"
    assert b"Sheet" not in pickle.dumps(ours)
    for take in (
        lambda result: result.datasets[0],
        lambda result: result.overimpute(draws=10),
        lambda result: result.fit().expected(intact),
        lambda result: result.fit("~ z").conf_int(),
    ):
        pd.testing.assert_frame_equal(take(ours), take(theirs))


@either_fit
@pytest.mark.filterwarnings("ignore:Column 'g'")
@pytest.mark.parametrize("levels", [("v2", "v2.0"), ("C", "c"), ("A", "A*")])
def test_predictions_keep_apart_the_levels_that_the_fit_did(england, estimator, levels):
    table = england.assign(g=np.where(england["con"] > england["lab"], *levels))
    fit = estimator(table, PARTIES, "~ g")
    expected = fit.expected()
    assert sorted(set(expected["con"].round(1))) == [0.3, 0.5]
    pd.testing.assert_frame_equal(fit.expected(table), expected)
    for level in levels:
        alone = fit.expected({"g": level}).iloc[0]
        np.testing.assert_allclose(alone, expected[table["g"] == level].iloc[0])


CODES, SESSIONS = ["01", "02", "07"], [f"{year}-{year % 100 + 1:02d}" for year in range(2001, 2009)]


@either_fit
@pytest.mark.parametrize("in_file", [False, True])
@pytest.mark.parametrize(("levels", "term"), [(CODES, "C(g)"), (SESSIONS, "g")])
def test_codes_and_sessions_get_indicators_and_no_warning(
    england, estimator, in_file, levels, term
):
    table = england.assign(g=np.resize(levels, len(england)))
    with warnings.catch_warnings(action="error"):
        fit = estimator(io.StringIO(table.to_csv()) if in_file else table, PARTIES, f"~ {term}")
    assert list(fit.coefficients.index[1:]) == [f"{term}[T.{level}]" for level in levels[1:]]
    pd.testing.assert_frame_equal(fit.expected(table), fit.expected().set_axis(table.index))


def pooled_on_another_formula(table, parties, formula):
    return multiparty.impute(table, parties, m=3).fit(formula)


@pytest.mark.parametrize("estimator", [multiparty.fit, pooled, pooled_on_another_formula])
def test_codes_taken_for_numbers_get_one_warning_and_a_note(england, estimator):
    table = england.assign(g=np.resize(CODES, len(england)))
    table = table[(table[PARTIES] > 0).all(axis=1)]
    with pytest.warns(DataWarning, match="read as numbers") as caught:
        fit = estimator(table, PARTIES, "~ g")
    assert len(caught) == 1
    assert "read as numbers" in repr(fit)


def test_every_reader_of_a_file_takes_its_encoding(simulate):
    table, _ = simulate(3, 40)
    parties = ["Łódź", "Kraków", "Poznań"]
    table = table.set_axis([*parties, "wzrost płac"], axis=1)
    fit = multiparty.fit(table, parties, "~ `wzrost płac`")
    law = fit.distribution(table.head(1))

    def file(rows):
        return io.BytesIO(rows.to_csv(index=False).encode("cp1250"))

    readers = [
        lambda data, **given: multiparty.log_ratios(data, parties, **given),
        lambda data, **given: plots.ternary(data, parties, **given).collections[0].get_offsets(),
        lambda data, **given: fit.distribution(data, **given).centre,
        lambda data, **given: fit.predict(data, 5, **given).draws,
        lambda data, **given: fit.simulate_expected(data, 5, **given).draws,
        lambda data, **given: fit.seats(data, 5, **given).draws,
        lambda data, **given: fit.effect(data, table.tail(1), 5, **given).draws,
        fit.expected,
        fit.win_probability,
        law.logpdf,
        law.coverage,
    ]
    for read in readers:
        ours = read(file(table.head(1)), encoding="cp1250")
        np.testing.assert_allclose(ours, read(table.head(1)))


def test_the_importance_check_does_not_depend_on_the_workers(england):
    fit = multiparty.fit(england, PARTIES)
    one, two = (fit.importance_check(300, n_jobs=n).table for n in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    with pytest.raises(InputError, match="n_jobs"):
        fit.importance_check(n_jobs=0)


def test_the_spread_of_predictions_has_both_names(england):
    predicted = multiparty.fit(england, PARTIES).predict({}, 20)
    table = predicted.table()
    assert list(table) == ["mean", "se", "lower", "upper", "sd"]
    np.testing.assert_allclose(table["sd"], predicted.draws.std(axis=0, ddof=1).ravel())
