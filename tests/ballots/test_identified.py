from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from votelab import DataWarning, ballots
from votelab.ballots import Ballots, Mixture


def top(n, length, voters=400):
    support = pd.Series(np.arange(n, 0, -1) / (n * (n + 1) / 2))
    return Mixture(support).simulate(voters, length)


def test_levels_that_nobody_reaches_are_not_counted():
    result = ballots.fit(top(8, 2))
    assert result.n_params == 8
    assert result.bic == pytest.approx(2 * result.loglik - 8 * np.log(400))
    assert list(result.summary().tables["Dampening"].index) == [1, 2]
    assert "standard error is blank" not in str(result)


def rank_by_brute_force(n, length, blocs, benter):
    """The rank of the derivatives of every possible ballot's probability, by complex steps."""
    rng = np.random.default_rng(1)
    point = np.append(rng.normal(size=blocs + n * blocs), rng.uniform(0.5, 1, n * benter))

    def chances(x):
        weights, support = np.exp(x[:blocs]), np.exp(x[blocs:][: n * blocs]).reshape(n, blocs)
        powers = np.append(1, x[-n:] if benter else np.ones(n))
        for order in permutations(range(n), length):
            chance, left = weights / weights.sum(), list(range(n))
            for choice, power in zip(order, powers, strict=False):
                chance = chance * support[choice] ** power / (support[left] ** power).sum(axis=0)
                left.remove(choice)
            yield chance.sum()

    steps = [np.imag(list(chances(point + 1e-30j * e))) * 1e30 for e in np.eye(len(point))]
    return np.linalg.matrix_rank(steps, rtol=1e-10)


@pytest.mark.filterwarnings("ignore::votelab.DataWarning", "ignore::votelab.ConvergenceWarning")
@pytest.mark.parametrize("model", ["benter", "plackett-luce"])
@pytest.mark.parametrize(
    ("n", "length", "blocs"),
    [
        (5, 1, 3),
        (3, 3, 2),
        (3, 2, 4),
        (4, 2, 2),
        (4, 2, 3),
        (4, 4, 7),
        (6, 2, 4),
        (6, 2, 5),
        (5, 3, 4),
    ],
)
def test_the_count_is_the_dimension_of_the_model(n, length, blocs, model):
    result = ballots.fit(top(n, length), blocs, model, starts=1, moves=0, max_iter=1)
    assert result.n_params == rank_by_brute_force(n, length, blocs, model == "benter")


def test_single_votes_cannot_show_blocs_and_the_fit_says_so():
    with pytest.warns(DataWarning, match="only 4 of the model's 9 parameters"):
        two = ballots.fit(top(5, 1), 2)
    assert two.bic == pytest.approx(ballots.fit(top(5, 1)).bic)
    assert "quite different blocs" in str(two)


@pytest.mark.parametrize(("groups", "count"), [(2, 2 * 3), (3, 2 * 3 + 1)])
def test_covariates_identify_more_of_single_votes(groups, count):
    """Each group's shares lie on the line between two blocs. Two groups fix the line."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"rank 1": rng.choice(list("ABCD"), 300), "g": rng.choice(groups, 300)})
    votes = ballots.read(table, covariates="g")
    assert ballots.compare(votes, 2, formula="~ C(g)", starts=1, moves=0).best().n_params == count


def test_pairs_identify_one_chance_for_each_pair_that_met():
    votes = Ballots.from_rankings(map(list, ["AB", "BA", "BC", "CB", "CD", "DC", "AD", "DA"]))
    assert ballots.fit(votes, subsets=True).n_params == 3
    assert ballots.compare(votes, 2, subsets=True).best().n_params == 4
