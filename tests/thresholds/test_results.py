import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest, norm

from votelab import thresholds
from votelab.thresholds import System


@pytest.mark.parametrize("restricted", [False, True])
def test_the_results_convention(table, fit, restricted):
    result = fit.restricted if restricted else fit
    assert result.nobs == len(table) == len(result.fitted())
    covariance = result.cov_params()
    assert list(covariance.index) == list(covariance.columns) == list(result.params.index)
    np.testing.assert_allclose(np.diag(covariance), result.bse**2)
    np.testing.assert_allclose(result.pvalues, 2 * norm.sf(abs(result.params / result.bse)))
    counts = {"N": 36, "Elections": 4, "Seats": 600}
    assert result._statistics() == counts | {"Log-likelihood": result.loglik}
    assert result.summary().tables["Estimates"]["estimate"].equals(result.params)


def test_the_summary_of_many_systems_holds_unrounded_numbers(table):
    systems = thresholds.fit_many(table.assign(system="a"), percent="percent")
    assert systems.summary().tables["Estimates"].equals(systems.table)


def test_a_fit_keeps_nothing_of_the_callers_frame(table, fit):
    own = table.assign(spare="a column that no fit uses")
    result = thresholds.fit(own, percent="percent")
    for name in table:
        own.loc[:, name] = own[name].to_numpy()[::-1].copy()
    pd.testing.assert_frame_equal(result.fitted(), fit.fitted())
    assert b"no fit uses" not in pickle.dumps(result)


def test_rows_may_be_labelled_by_tuples(table, fit):
    labelled = table.set_index(["election", "party"], drop=False).rename_axis(["e", "p"])
    pd.testing.assert_frame_equal(
        thresholds.fit(labelled, percent="percent").fitted(), fit.fitted()
    )


@pytest.mark.filterwarnings("ignore:Row .* in election:votelab.DataWarning")  # in 1 of 100
def test_classification_and_the_cube_law(votes):
    samples = [System(-5, 1, 3).simulate(votes, 600, seed=seed) for seed in range(100)]
    cubes = [thresholds.fit(sample, percent="percent") for sample in samples]
    assert kstest([cube.cube_law_test() for cube in cubes], "uniform").pvalue > 0.01
    assert all(cube.classify()["disproportional"] for cube in cubes)
    barrier = thresholds.fit(System(5, 0.3, 1).simulate(votes, 600, 3), percent="percent")
    assert barrier.cube_law_test() < 1e-6
    assert barrier.classify().to_dict() == {"has_threshold": True, "disproportional": False}
