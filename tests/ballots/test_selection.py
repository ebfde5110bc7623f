import numpy as np
import pandas as pd
import pytest

from votelab import InputError
from votelab.ballots import Ballots, compare, fit, predictive_check
from votelab.ballots._selection import split_voters


@pytest.mark.slow
def test_criteria_find_the_true_model(votes):
    result = compare(votes, [1, 2, 3], ["benter", "plackett-luce"], folds=3, starts=2, moves=0)
    assert result.best() is result.fits["benter", False, 2]
    table = result.table
    assert (table["cv_loglik"] < table["loglik"]).all()
    gaps = table["cv_loglik"].max() - table["cv_loglik"]
    assert gaps["benter", False, 2] <= 2 * table["cv_se"]["benter", False, 2]
    assert gaps["benter", False, 1] > 5 * table["cv_se"]["benter", False, 1]


def test_leave_one_out_matches_the_closed_form():
    counts = np.array([5, 4, 3])
    votes = Ballots.from_rankings([["A"], ["B"], ["C"]], counts)
    table = compare(votes, 1, "plackett-luce", folds=12).table
    assert table["cv_loglik"].item() == pytest.approx(counts @ np.log((counts - 1) / 11), abs=1e-3)


def test_every_voter_is_held_out_once(votes):
    parts = np.array(split_voters(votes.counts, 7, np.random.default_rng(0)))
    assert np.array_equal(parts.sum(axis=0), votes.counts)
    assert np.ptp(parts.sum(axis=1)) == 1


def test_workers_do_not_change_the_table(votes):
    one, two = (compare(votes, [1, 2], noise=[False, True], starts=1, n_jobs=n) for n in (1, 2))
    assert one.table.equals(two.table)
    assert len(one.table) == 3
    with pytest.raises(InputError, match="criterion"):
        one.best("cv_loglik")


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["first", "ranked", "transfers", "length"])
def test_the_true_model_passes(fitted, statistic):
    assert predictive_check(fitted, statistic, draws=100)["z"].abs().max() < 3.5


def test_one_bloc_fails_on_transfers(votes):
    assert predictive_check(fit(votes), draws=50)["z"].abs().max() > 5


def test_observed_statistics_by_hand():
    result = fit(Ballots.from_rankings(map(list, ["ABC", "AC", "A", "BA", "C"]), [3, 1, 4, 1, 1]))

    def observed(statistic):
        return predictive_check(result, statistic, draws=5)["observed"]

    assert observed("first").to_list() == [0.8, 0.1, 0.1]
    assert observed("ranked").to_list() == [0.9, 0.4, 0.5]
    assert observed("length").to_list() == [15 / 8, 2, 1]
    assert observed("transfers")["A"].to_dict() == {"B": 0.75, "C": 0.25}


def test_own_statistic_keeps_lengths_and_ignores_workers(fitted):
    def statistic(votes):
        return pd.Series({"plumpers": votes.lengths()[1], "A": votes.first_preferences()["A"]})

    one, two = (predictive_check(fitted, statistic, draws=10, n_jobs=n) for n in (1, 2))
    assert one.equals(two)
    assert one.loc["plumpers", "lower"] == one.loc["plumpers", "observed"]
    assert one.loc["A", "lower"] < one.loc["A", "upper"]
