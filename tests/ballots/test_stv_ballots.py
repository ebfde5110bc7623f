"""What a count does with gaps, survey weights and covariates."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from votelab import DataWarning, InputError, ballots
from votelab._io.ballots.cleaning import Survey
from votelab.ballots import Ballots, count_stv

both_rules = pytest.mark.parametrize("rules", ["irish", "scottish"])

# Ada has five votes and Bo four. Two more reach Bo only across a gap.
GAPS = {
    "by rank": "rank 1,rank 2,rank 3,count\nAda,,,5\nBo,,,4\nCy,,Bo,2\n",
    "by candidate": "Ada,Bo,Cy,count\n1,,,5\n,1,,4\n,3,1,2\n",
    "blt": '3 1\n5 1 0\n4 2 0\n2 3 - 2 0\n0\n"Ada"\n"Bo"\n"Cy"\n"Ward"\n',
    "lists": [["Ada"], ["Bo"], ["Cy", None, "Bo"]],
    "first rank": [["Ada"], ["Bo"], [None, "Bo"]],
    "after a repeat": [["Ada"], ["Bo"], ["Cy", "Cy", None, "Bo"]],
}


def read(source, **options):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        if isinstance(source, str):
            return ballots.read(io.StringIO(source), **options)
        return Ballots.from_rankings(source, [5, 4, 2], **options)


@both_rules
@pytest.mark.parametrize("kind", GAPS)
def test_a_closed_gap_is_reported_and_the_advice_gives_the_lawful_winner(kind, rules):
    message = f'on 2 ballots. {rules.title()} law .* skipped="stop"'
    with pytest.warns(DataWarning, match=message) as caught:
        closed = count_stv(read(GAPS[kind]), 1, rules)
    assert [warning.filename for warning in caught] == [__file__]
    assert str(caught[0].message) in " ".join(str(closed).split())
    assert closed.elected == ["Bo"]
    lawful = count_stv(read(GAPS[kind], skipped="stop"), 1, rules)  # a warning would be an error
    assert lawful.elected == ["Ada"]
    assert "skipped=" not in str(lawful)


def test_a_ballot_with_no_first_choice_does_not_raise_the_lawful_quota():
    assert count_stv(read(GAPS["first rank"], skipped="stop"), 1).quota == 9 // 2 + 1


@both_rules
@pytest.mark.parametrize(
    "third", [["Cy", "Bo", None], ["Cy", "Cy", "Bo"], ["Cy", ["Ada", "Bo"], None, "Bo"], [None]]
)
def test_silent_where_the_advice_would_change_nothing(third, rules):
    closed, stopped = (
        count_stv(read([["Ada"], ["Bo"], third], skipped=rule), 1, rules)
        for rule in ("close", "stop")
    )
    assert closed.table.equals(stopped.table)
    assert "skipped=" not in str(closed)


@both_rules
def test_survey_weights_are_refused(rules):
    votes = Ballots.from_rankings([["A"], ["B"]])
    votes.weights = np.array([0.5, 1.5])
    with pytest.raises(InputError, match=r"survey weights.*one vote.*weights=False"):
        count_stv(votes, 1, rules)


@both_rules
def test_one_row_a_respondent_counts_as_the_merged_ballots_do(north, rules):
    orders = np.random.default_rng(0).permutation(north.orders.repeat(north.counts, axis=0))
    ones = np.ones(len(orders), dtype=np.int64)
    survey = Survey(ones, covariates=pd.DataFrame({"age": ones}))
    respondents = Ballots(north.candidates, orders, ones, _survey=survey)
    assert len(respondents.orders) == north.n_voters
    assert count_stv(respondents, 6, rules).table.equals(count_stv(north, 6, rules).table)
