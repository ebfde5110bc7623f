import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from votelab import ballots


def test_the_covariance_is_that_of_the_reported_estimates():
    shares = np.array([0.5, 0.3, 0.2])
    votes = ballots.Ballots.from_rankings([["A"], ["B"], ["C"]], [500, 300, 200])
    fit = ballots.fit(votes, model="plackett-luce")
    multinomial = (np.diag(shares) - np.outer(shares, shares)) / 1000
    np.testing.assert_allclose(fit.cov_params(), multinomial, rtol=1e-3)


def test_errors_and_pvalues_are_indexed_as_params(fitted):
    covariance = fitted.cov_params()
    for index in (covariance.index, covariance.columns, fitted.bse.index, fitted.pvalues.index):
        assert index.equals(fitted.params.index)
    np.testing.assert_allclose(fitted.bse**2, np.diag(covariance))
    np.testing.assert_allclose(fitted.pvalues, 2 * norm.sf(fitted.params / fitted.bse))


def test_statistics_for_an_article(fitted):
    assert fitted.nobs == 3000
    assert fitted._statistics() == {
        "N": 3000,
        "Blocs": 2,
        "Parameters": 12,
        "Log-likelihood": fitted.loglik,
        "BIC (higher is better)": fitted.bic,
    }
    assert all(type(fitted._statistics()[name]) is int for name in ("N", "Blocs", "Parameters"))


def test_summaries_keep_their_numbers(votes, fitted):
    tables = fitted.summary().tables
    pd.testing.assert_frame_equal(tables["Support"], fitted.support)
    pd.testing.assert_frame_equal(tables["Standard errors of support"], fitted.support_se)
    assert tables["Weights"].loc[2, "std. error"] == fitted.bse["weight[2]"]
    assert tables["Dampening"].loc[3, "estimate"] == fitted.dampening[3]
    pd.testing.assert_frame_equal(fitted.mixture.summary().tables["Support"], fitted.support)
    choice = ballots.compare(votes, 1, "plackett-luce")
    assert choice.summary().tables["Higher is better"].loc[1, "bic"] == choice.best().bic


@pytest.mark.parametrize("rules", ["irish", "scottish"])
def test_a_result_sheet_keeps_its_numbers_and_blanks_the_excluded(votes, rules):
    count = ballots.count_stv(votes, 2, rules)
    sheet = count.summary().tables["Votes at the end of each count"]
    np.testing.assert_allclose(sheet.astype(float).sum(), votes.n_voters)
    assert sheet.loc[count.table.index].isna().equals(count.table == 0)
