import pandas as pd
import pytest

from votelab.ballots import Ballots, fit, predictive_check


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
