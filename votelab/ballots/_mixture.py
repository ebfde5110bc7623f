"""A mixture with given parameter values: its probabilities, and ballots drawn from it.

A simulated voter joins bloc k with chance pi_k, and then at each level t chooses among those left
with chances in proportion to p_kj ** alpha_t. See the chapter "Mixtures: finding the voting blocs".
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from votelab._core.arrays import Floats, Ints, Seed, generator
from votelab._core.errors import InputError, as_list, check_switch, check_whole
from votelab._core.notes import Notes
from votelab._core.results import Summarised, Summary
from votelab._io.ballots.cleaning import Survey, check_candidates
from votelab.ballots._data import Ballots, check_ballots
from votelab.ballots._likelihood import LOG_FLOOR, Likelihood, Parameters, Voters

_DRAWS_AT_ONCE = 20_000


class Mixture(Summarised):
    """A mixture of Benter or Plackett-Luce blocs with given parameters.

    Use one to simulate ballots, to evaluate published estimates, or as a start for :func:`fit`.

    Parameters
    ----------
    support
        Candidates by blocs; each column sums to one. A Series or dict is a single bloc. A zero
        stands for exp(-100).
    weights
        The blocs' shares of the voters, summing to one. By default, equal.
    dampening
        One value from 0 to 1 for each level of preference, the first being 1. The last level
        offers no choice and may be left off. By default all are 1: the Plackett-Luce model.
    subsets
        Each ranking covers all who took part, as in races, tastings and paired comparisons.
        Simulated rankings are then of fields drawn at random. By default the unranked stood too,
        and the voter liked them less than the ranked.

    Examples
    --------
    >>> import pandas as pd
    >>> from votelab import ballots
    >>> support = pd.DataFrame(
    ...     {"left": [0.6, 0.3, 0.1], "right": [0.1, 0.2, 0.7]},
    ...     index=["Ann", "Bob", "Cat"],
    ... )
    >>> mixture = ballots.Mixture(support, weights=[0.6, 0.4])
    >>> (mixture.support @ mixture.weights).round(2).to_dict()  # first choices
    {'Ann': 0.4, 'Bob': 0.26, 'Cat': 0.34}
    """

    def __init__(
        self,
        support: pd.DataFrame | pd.Series | Mapping[str, float],
        weights: ArrayLike | None = None,
        dampening: ArrayLike | None = None,
        *,
        subsets: bool = False,
    ) -> None:
        check_switch("subsets", subsets)
        self._subsets, self._notes = bool(subsets), Notes()
        if isinstance(support, pd.Series | Mapping):
            support = pd.Series(support).to_frame(1)
        if not isinstance(support, pd.DataFrame) or support.empty:
            raise InputError("support must be a DataFrame of candidates by blocs, or a Series.")
        n, k = support.shape
        self._candidates = [str(name) for name in support.index]
        self._blocs = pd.Index(list(support.columns), name="bloc")
        check_candidates(self._candidates, "support")
        if isinstance(weights, pd.Series) and set(weights.index) == set(self._blocs):
            weights = weights[self._blocs]
        shares = _numbers("weights", np.full(k, 1 / k) if weights is None else weights, (k,))
        dampening = np.ones(n) if dampening is None else dampening
        levels = _numbers("dampening", dampening, (n,), (n - 1,))
        if levels[0] != 1:
            raise InputError(
                f"dampening must start with 1, which fixes the scale; got {levels[0]}."
            )
        self._last_level = float(levels[n - 1]) if len(levels) == n else 0.0
        log_weights = _log_shares("weights", shares)
        log_support = _log_shares("each column of support", _numbers("support", support, (n, k)))
        self._params = Parameters(log_weights, log_support, levels[: n - 1], np.empty((0, k)))

    @classmethod
    def _from_parameters(cls, params: Parameters, candidates: list[str], subsets: bool) -> Self:
        blocs = [*range(1, params.n_free_blocs + 1), *(["noise"] if params.noise else [])]
        mixture = cls(pd.DataFrame(np.exp(params.log_support), candidates, blocs), subsets=subsets)
        mixture._params, mixture._last_level = params, 0.0 if params.benter else 1.0
        return mixture

    @property
    def support(self) -> pd.DataFrame:
        """The chance of each candidate being a bloc's first choice, candidates by blocs."""
        return pd.DataFrame(np.exp(self._params.log_support), self._candidates, self._blocs.copy())

    @property
    def weights(self) -> pd.Series:
        """Each bloc's share of the voters."""
        return pd.Series(np.exp(self._params.log_weights), self._blocs.copy(), name="weight")

    @property
    def dampening(self) -> pd.Series:
        """The power to which support is raised at each level of preference."""
        levels = pd.RangeIndex(1, len(self._candidates) + 1, name="level")
        return pd.Series([*self._params.dampening, self._last_level], levels, name="dampening")

    def conditional_support(
        self, without: Sequence[str], *, dampened: bool = False
    ) -> pd.DataFrame:
        """Return each bloc's support among those left once ``without`` have been ranked.

        Parameters
        ----------
        without
            The names of the candidates to remove. At least one must be left.
        dampened
            Apply the next level's dampening, which gives the actual chance of each candidate
            being chosen next. By default the support is only rescaled.

        Returns
        -------
        DataFrame
            The remaining candidates by blocs. Each column sums to one.
        """
        gone = set(as_list(without))
        if not gone < set(self._candidates):
            raise InputError(f"without must name some, but not all, of {self._candidates}.")
        left = [name not in gone for name in self._candidates]
        power = self.dampening.iloc[len(gone)] if dampened else 1
        shares = self.support[left] ** power
        return shares / shares.sum()

    def _ordered_as(self, ballots: Ballots) -> Parameters:
        """Return the parameters, with the candidates in the order that the ballots have."""
        check_ballots(ballots)
        if odd := set(ballots.candidates) ^ set(self._candidates):
            raise InputError(
                f"The ballots and the mixture must share candidates: see {sorted(odd)}."
            )
        rows = [self._candidates.index(name) for name in ballots.candidates]
        return replace(self._params, log_support=self._params.log_support[rows])

    def _posterior(self, ballots: Ballots) -> tuple[Floats, Floats]:
        params = self._ordered_as(ballots)
        return Likelihood(Voters.of(ballots, self._subsets)).posterior(params)

    def loglik(self, ballots: Ballots) -> float:
        """Return the log-likelihood of the ballots, given how many candidates each ranks.

        Parameters
        ----------
        ballots
            :class:`Ballots` with the same candidates as the mixture, in any order.

        Returns
        -------
        float
            The sum of the voters' log probabilities, weighted if the ballots are.
        """
        return float(self._posterior(ballots)[0] @ ballots._mass)

    def memberships(self, ballots: Ballots, *, per_row: bool = False) -> pd.DataFrame:
        """Return the probability that a ballot came from each bloc.

        Parameters
        ----------
        ballots
            :class:`Ballots` with the same candidates as the mixture, in any order.
        per_row
            Follow the rows that were read, under the table's own index; a dropped row holds NaN.
            By default the rows follow ``ballots.to_frame()``.

        Returns
        -------
        DataFrame
            Ballots by blocs. Each row sums to one.
        """
        return self._by_ballot(ballots, self._posterior(ballots)[1], per_row)

    def _by_ballot(self, ballots: Ballots, values: Floats, per_row: bool) -> pd.DataFrame:
        table = pd.DataFrame(values, columns=self.weights.index)
        if per_row:
            return table.reindex(ballots._row_of_input).set_axis(ballots._index)
        return table if ballots.covariates is None else table.set_axis(ballots.covariates.index)

    def simulate(
        self,
        n_voters: int,
        lengths: int | Mapping[int, float] | pd.Series | None = None,
        *,
        seed: Seed = 0,
    ) -> Ballots:
        """Draw ballots.

        Parameters
        ----------
        n_voters
            How many to draw.
        lengths
            How many candidates a voter ranks: one number, or relative frequencies by length as
            from :meth:`Ballots.lengths`. By default, all. Length is independent of bloc.
        seed
            An integer or a NumPy generator, for the draws. ``None`` gives new ones each time.

        Returns
        -------
        Ballots
            The simulated election. It does not record each voter's bloc.
        """
        check_whole("n_voters", n_voters, 1)
        n = len(self._candidates)
        if not isinstance(lengths, Mapping | pd.Series):
            lengths = {n if lengths is None else lengths: 1}
        odds = pd.Series(lengths, dtype=float)
        if not (odds.index.isin(range(1, n + 1)).all() and (odds >= 0).all() and odds.sum() > 0):
            raise InputError(
                f"lengths must run from 1 to {n}, with frequencies that are not negative."
            )
        rng = generator(seed)
        drawn = rng.choice(odds.index.to_numpy(int), n_voters, p=odds / odds.sum())
        fields = rng.permuted(np.arange(n) < drawn[:, None], axis=1) if self._subsets else None
        orders = _draw_orders(self._params, drawn, fields, np.empty((n_voters, 0)), rng)
        ballots = Ballots(self._candidates, orders, np.ones(n_voters, dtype=np.int64))
        ballots.title = "Simulated ballots"
        return ballots

    def summary(self) -> Summary:
        """Return the parameters as tables.

        Returns
        -------
        Summary
            The weights, the support and the dampening.
        """
        tables = {
            "Weights": self.weights.to_frame().T,
            "Support": self.support,
            "Dampening": self.dampening.to_frame().T,
        }
        return self._summary("Mixture of voting blocs", {"Blocs": str(len(self._blocs))}, tables)


def _numbers(name: str, values: Any, *shapes: tuple[int, ...]) -> Floats:
    """Return a copy of an argument, which must have one of these shapes and lie from 0 to 1."""
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers ({error}).") from error
    if numbers.shape not in shapes:
        raise InputError(f"{name} must have {shapes[0][0]} values; got shape {numbers.shape}.")
    if not ((numbers >= 0) & (numbers <= 1)).all():
        raise InputError(f"Every value of {name} must lie from 0 to 1.")
    return numbers


def _log_shares(name: str, shares: Floats) -> Floats:
    """Return the logarithms of some shares, each column of which must sum to one."""
    totals = shares.sum(axis=0)
    if np.abs(totals - 1).max() > 1e-6:
        raise InputError(f"{name} must sum to 1, not {np.round(totals, 4)}. Divide by the sum.")
    return np.log(np.maximum(shares / totals, np.exp(LOG_FLOOR)))


def _draw_orders(
    params: Parameters, lengths: Ints, fields: Any, covariates: Floats, rng: np.random.Generator
) -> Ints:
    """Draw one ballot of each given length, padded with -1.

    ``fields`` says who is standing, by ballot and candidate. It is None if everyone is.
    """
    powers = params.powers().transpose(0, 2, 1)
    n = powers.shape[2]
    orders = np.full((len(lengths), lengths.max()), -1, dtype=np.int16)
    for start in range(0, len(lengths), _DRAWS_AT_ONCE):
        rows = np.arange(start, min(start + _DRAWS_AT_ONCE, len(lengths)))
        blocs = _draw(np.exp(params.log_priors(covariates[rows])), rng)
        left = np.ones((len(rows), n), dtype=bool) if fields is None else fields[rows]
        for level in range(orders.shape[1]):
            going = lengths[rows] > level
            rows, blocs, left = rows[going], blocs[going], left[going]
            choice = _draw(left * powers[min(level, n - 2), blocs], rng)
            orders[rows, level] = choice
            left[np.arange(len(rows)), choice] = False
    return orders


def _draw(odds: np.ndarray, rng: np.random.Generator) -> Ints:
    """Draw one column for each row, with chances in proportion to the odds."""
    running = np.cumsum(odds, axis=1)
    return (running > rng.random((len(odds), 1)) * running[:, -1:]).argmax(axis=1)


def vote_again(
    params: Parameters, like: Ballots, voters: Voters, rows: Ints, rng: np.random.Generator
) -> Ballots:
    """Draw new ballots from the voters in these rows, who keep all but their choices."""
    chosen, ones = voters[rows], np.ones(len(rows), dtype=np.int64)
    fields = chosen.ranks() >= 0 if voters.subsets else None
    orders = _draw_orders(params, (chosen.orders >= 0).sum(axis=1), fields, chosen.covariates, rng)
    weights = None if like.weights is None else chosen.weights
    covariates = None if like.covariates is None else like.covariates.iloc[rows]
    survey = Survey(ones, weights, covariates) if like._is_survey else None
    simulated = Ballots(like.candidates, orders, ones, _survey=survey)
    simulated.title = "Simulated ballots"
    simulated.seats, simulated.parties = like.seats, like.parties
    return simulated
