"""Drawing ballots from a mixture: first a bloc, and then one choice after another."""

import numpy as np

from votelab._core.arrays import Ints
from votelab._io.ballots.cleaning import Survey
from votelab.ballots._blocs.parameters import Parameters
from votelab.ballots._blocs.steps import fields_of
from votelab.ballots._blocs.voters import Voters
from votelab.ballots._data import Ballots

_DRAWS_AT_ONCE = 20_000


def draw_orders(
    params: Parameters,
    lengths: Ints,
    rng: np.random.Generator,
    fields: np.ndarray | None = None,
    covariates: np.ndarray | None = None,
) -> Ints:
    """Draw one ballot of each given length, padded with -1. ``fields`` says who is standing."""
    powers = np.exp(params.dampened()).transpose(0, 2, 1)
    n = powers.shape[2]
    orders = np.full((len(lengths), lengths.max()), -1, dtype=np.int16)
    for start in range(0, len(lengths), _DRAWS_AT_ONCE):
        rows = np.arange(start, min(start + _DRAWS_AT_ONCE, len(lengths)))
        traits = np.empty((len(rows), 0)) if covariates is None else covariates[rows]
        blocs = _draw(np.exp(params.log_priors(traits)), rng)
        left = np.ones((len(rows), n), dtype=bool) if fields is None else fields[rows]
        for level in range(orders.shape[1]):
            going = lengths[rows] > level
            rows, blocs, left = rows[going], blocs[going], left[going]
            choice = _draw(left * powers[min(level, n - 2), blocs], rng)
            orders[rows, level] = choice
            left[np.arange(len(rows)), choice] = False
    return orders


def _draw(odds: np.ndarray, rng: np.random.Generator) -> Ints:
    """One column for each row, with chances in proportion to the odds."""
    running = np.cumsum(odds, axis=1)
    return (running > rng.random((len(odds), 1)) * running[:, -1:]).argmax(axis=1)


def vote_again(
    params: Parameters, like: Ballots, voters: Voters, rows: Ints, rng: np.random.Generator
) -> Ballots:
    """New ballots from the voters in these rows, who keep all but their choices."""
    chosen, ones = voters[rows], np.ones(len(rows), dtype=np.int64)
    fields = fields_of(chosen.orders, voters.n_candidates) if voters.subsets else None
    orders = draw_orders(params, (chosen.orders >= 0).sum(axis=1), rng, fields, chosen.covariates)
    weights = None if like.weights is None else chosen.weights
    covariates = None if like.covariates is None else like.covariates.iloc[rows]
    survey = Survey(ones, weights, covariates) if like._is_survey else None
    simulated = Ballots(like.candidates, orders, ones, _survey=survey)
    simulated.title = "Simulated ballots"
    simulated.seats, simulated.parties = like.seats, like.parties
    return simulated
