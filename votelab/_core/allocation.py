"""Seats by rule in one district, as in the chapter "Allocating seats"."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats, Ints
from votelab._core.errors import InputError, check_choice, check_whole

Percentages: TypeAlias = pd.Series | Mapping[Any, float] | Sequence[float]
MAX_SEATS = 1_000_000
_DIVISOR_STEPS = {"dhondt": 1, "sainte-lague": 2}
_ROUNDING = 1e-12  # relative: numbers this close differ only by floating-point error


def allocate(
    votes: Percentages, seats: int, method: str = "dhondt", threshold: float = 0
) -> pd.Series:
    """Return each party's seats in one district under a proportional rule.

    Parameters
    ----------
    votes
        Every party's votes, as counts or percentages: a Series, a dict or a list. Each entry is
        taken for one party.
    seats
        The number of seats to fill.
    method
        "dhondt", "sainte-lague", or "largest-remainders" with the Hare quota.
    threshold
        The legal threshold, in percent of the sum of ``votes``. A party exactly at it passes.

    Returns
    -------
    Series
        Whole seats by party, in the order of ``votes``. A list's parties are numbered from 0.

    Raises
    ------
    InputError
        If no party passes, or if a tie decides a seat. Laws differ on both.

    Examples
    --------
    >>> from votelab import thresholds
    >>> votes = {"A": 5300, "B": 2900, "C": 1100, "D": 700}
    >>> thresholds.allocate(votes, 10).to_dict()
    {'A': 6, 'B': 3, 'C': 1, 'D': 0}
    >>> thresholds.allocate(votes, 10, "sainte-lague").to_dict()
    {'A': 5, 'B': 3, 'C': 1, 'D': 1}
    """
    check_choice("method", method, [*_DIVISOR_STEPS, "largest-remainders"])
    check_whole("seats", seats, 1)
    if seats > MAX_SEATS:
        raise InputError(f"seats: the limit is {MAX_SEATS:,}.")
    if not isinstance(threshold, int | float | np.number) or not 0 <= threshold <= 100:
        raise InputError(f"threshold must be a percentage from 0 to 100; got {threshold!r}.")
    parties, values = party_votes(votes, "votes")
    passes = (values > 0) & (100 * values >= threshold * values.sum() * (1 - _ROUNDING))
    if not passes.any():
        raise InputError(f"No party has any votes and at least {threshold}% of them.")
    won = np.zeros(len(parties), dtype=int)
    if method == "largest-remainders":
        won[passes], last, following = _largest_remainders(values[passes], seats)
    else:
        won[passes], last, following = _divisors(values[passes], seats, _DIVISOR_STEPS[method])
    if following.max() >= last.min() * (1 - _ROUNDING):
        tied = np.isclose([last, following], last.min(), rtol=2 * _ROUNDING, atol=0).any(axis=0)
        raise InputError(
            f"{parties[passes][tied].tolist()} are tied for the last seat. Break the tie as your "
            "law does, and add a vote to the winner."
        )
    return pd.Series(won, parties, name="seats")


def party_votes(votes: Percentages, argument: str) -> tuple[pd.Index, Floats]:
    """Validate one election's votes, and return its parties and their votes."""
    if getattr(votes, "ndim", 1) > 1:
        raise InputError(f"{argument} must be one election's votes: a Series, a dict or a list.")
    given = pd.Series(votes)
    values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    usable = np.isfinite(values) & (values >= 0)
    if not usable.all():
        bad = given.index[~usable][0]
        raise InputError(f"{argument}: the vote of {bad!r} must be a number, and not negative.")
    return given.index, values


def _divisors(votes: Floats, seats: int, step: int) -> tuple[Ints, Floats, Floats]:
    """Return the seats, and each party's claims to its last seat and to one more."""
    won, last = np.zeros(len(votes), dtype=int), np.full(len(votes), np.inf)
    claims = votes.copy()
    for _ in range(seats):
        winner = claims.argmax()
        won[winner] += 1
        last[winner] = claims[winner]
        claims[winner] = votes[winner] / (1 + step * won[winner])
    return won, last, claims


def _largest_remainders(votes: Floats, seats: int) -> tuple[Ints, Floats, Floats]:
    """Return the seats, and each party's claims to its last seat and to one more.

    Only remainders count as claims, since whole quotas cannot tie.
    """
    quotas = seats * votes / votes.sum()
    won = np.floor(quotas).astype(int)
    remainders = np.round(quotas - won, 9)  # so that equal remainders compare as equal
    extra = np.zeros(len(votes), dtype=bool)
    extra[np.argsort(-remainders)[: seats - won.sum()]] = True
    return won + extra, np.where(extra, remainders, np.inf), np.where(extra, 0, remainders)
