"""Predictive checks: do ballots drawn from a fit look like the real ones?"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from votelab._core.arrays import Seed, generator
from votelab._core.errors import InputError, check_choice, check_whole
from votelab._core.parallel import progress_bar, run_all
from votelab.ballots._data import Ballots
from votelab.ballots._results import MixtureFit

Statistic = Callable[[Ballots], pd.Series]


def _first(ballots: Ballots) -> pd.Series:
    return ballots.first_preferences() / ballots.n_voters


def _ranked(ballots: Ballots) -> pd.Series:
    rows, levels = np.nonzero(ballots.orders >= 0)
    voters = np.bincount(ballots.orders[rows, levels], ballots._mass[rows], len(ballots.candidates))
    return pd.Series(voters / ballots.n_voters, ballots.candidates)


def _transfers(ballots: Ballots) -> pd.Series:
    n = len(ballots.candidates)
    if ballots.orders.shape[1] < 2:
        raise InputError("No ballot has a second preference, so there are no transfers to check.")
    pairs = np.zeros((n, n + 1))  # the last column takes ballots that stop at one
    np.add.at(pairs, (ballots.orders[:, 0], ballots.orders[:, 1]), ballots._mass)
    table = pd.DataFrame(pairs[:, :n], ballots.candidates, ballots.candidates)
    shares = table.div(table.sum(axis=1), axis=0).to_numpy().ravel()
    index = pd.MultiIndex.from_product([ballots.candidates] * 2, names=["first", "second"])
    return pd.Series(shares, index)[~np.eye(n, dtype=bool).ravel()]


def _length(ballots: Ballots) -> pd.Series:
    ranked = ballots._mass * (ballots.orders >= 0).sum(axis=1)
    totals = np.bincount(ballots.orders[:, 0], ranked, len(ballots.candidates))
    return pd.Series(totals, ballots.candidates) / ballots.first_preferences()


_STATISTICS = {"first": _first, "ranked": _ranked, "transfers": _transfers, "length": _length}


def predictive_check(
    fit: MixtureFit,
    statistic: str | Statistic = "transfers",
    *,
    draws: int = 200,
    seed: Seed = 0,
    n_jobs: int = 1,
) -> pd.DataFrame:
    """Compare a statistic of the ballots with its spread over elections simulated from a fit.

    Each simulated election has the real voters: their ballots' lengths, and any weights,
    covariates and subsets. The parameters stay at their estimates, so the check is lenient towards
    statistics that the fit matches by design.

    Parameters
    ----------
    fit
        The result of :func:`fit`.
    statistic
        ``"first"``: shares of first preferences. ``"ranked"``: the share of ballots that rank
        each candidate. ``"transfers"``: where each candidate's second preferences go, as shares of
        the ballots that give one. ``"length"``: mean ballot length by first preference. Or your
        own function from :class:`Ballots` to a Series.
    draws
        The number of simulated elections.
    seed
        An integer or a NumPy generator, for the draws. ``None`` gives new ones each time.
    n_jobs
        Parallel workers, or -1 for all cores. The result does not depend on it.

    Returns
    -------
    DataFrame
        One row for each value of the statistic: a candidate or, for transfers, a ``first`` and
        ``second`` preference. The columns are ``observed``, the mean of the draws (``expected``),
        their central 95% (``lower``, ``upper``), and ``z``, the observed value's distance from the
        expected in standard deviations.

    Examples
    --------
    All who put A first put B second, which one bloc cannot explain.

    >>> from votelab import ballots
    >>> rankings = [list(order) for order in ("ABCD", "BACD", "DCBA", "CDAB")]
    >>> votes = ballots.Ballots.from_rankings(rankings, [40, 20, 25, 15])
    >>> fit = ballots.fit(votes, model="plackett-luce")
    >>> check = ballots.predictive_check(fit, "transfers", draws=100)
    >>> row = check.loc[("A", "B")]
    >>> print(row["observed"], row["observed"] > row["upper"])
    1.0 True
    """
    if not isinstance(fit, MixtureFit):
        raise InputError(f"Expected the result of ballots.fit(); got {type(fit).__name__}.")
    check_whole("draws", draws, 2)
    if not callable(statistic):
        check_choice("statistic", statistic, _STATISTICS)
        statistic = _STATISTICS[statistic]
    observed = pd.Series(statistic(fit.ballots), dtype=float)
    streams = generator(seed).spawn(draws)
    replicate = fit._replicator()
    tasks = [(replicate, statistic, stream) for stream in streams]
    with progress_bar(draws, "Simulated elections") as bar:
        simulated = pd.concat(run_all(_replicate, tasks, n_jobs, bar), axis=1)
    expected = simulated.mean(axis=1)
    columns = {
        "observed": observed,
        "expected": expected,
        "lower": simulated.quantile(0.025, axis=1),
        "upper": simulated.quantile(0.975, axis=1),
        "z": (observed - expected) / simulated.std(axis=1),
    }
    return pd.DataFrame(columns, index=observed.index)


def _replicate(
    replicate: Callable[[np.random.Generator], Ballots],
    statistic: Statistic,
    rng: np.random.Generator,
) -> pd.Series:
    return pd.Series(statistic(replicate(rng)), dtype=float)
