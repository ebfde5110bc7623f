"""Three signs that an absent party should not be assumed to have come last.

The chapter "Why is a party absent?" explains them.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax, xlogy

from votelab._core.arrays import Floats, Ints
from votelab.multiparty._data import Absences, Districts
from votelab.multiparty._distribution import (
    t_draws,
)

_NEARLY_ALL = 5 / 6
_EVIDENCE = 6  # a log-likelihood ratio: odds of 400 to 1
_EXCESS, _ERRORS = 0.08, 4  # a share of the vote, and the standard errors that it must pass too
_DRAWS, _MOST_ROWS = 32, 2000
_CONTRADICTED = "The data contradict the assumption about absent parties, so do not trust this fit."
_REMEDY = (
    "Pass absence= by party: 'ignorable' for one that is regional or absent for some reason other "
    "than weakness, and 'weak' for one that stays away where it would come last."
)


def too_strong(districts: Districts, absences: Absences, cost: Callable[[], float]) -> str | None:
    """A party usually beats some rival, and is better explained as absent by chance.

    ``cost`` gives the rise in log-likelihood when no absent party has to come last. It takes a
    second fit, so it is called only if there is such a party.
    """
    absent, stood = absences.below.sum(axis=0), districts.stood.sum(axis=0)
    smallest = np.where(districts.stood, districts.shares, np.inf).argmin(axis=1)
    is_last = np.eye(len(stood), dtype=bool)[smallest] & (districts.stood.sum(axis=1) > 1)[:, None]
    # Either a party tosses a coin to withdraw in every district, or only where it is last. It has
    # a second coin for when a weaker party has gone first, which we take to be the smallest.
    sizes = np.where(absences.below, districts.shares.sum(axis=0) / stood, np.inf)
    follows = absences.below.any(axis=1)
    firsts = np.bincount(sizes[follows].argmin(axis=1), minlength=len(stood))
    only_if_last = _coin(firsts, is_last[~follows].sum(axis=0))
    only_if_last += _coin(absent - firsts, is_last[follows].sum(axis=0))
    last = is_last.sum(axis=0)
    suspicion = absent * (1 - 2 * last / stood)
    if suspicion.max() <= 0 or cost() + _coin(absent, stood) - only_if_last < _EVIDENCE:
        return None
    j = int(suspicion.argmax())
    name = districts.parties.names[j]
    return (
        f"{_CONTRADICTED} It takes {name!r} to be last in the {absent[j]:,} districts where it is "
        f"absent, but it is last in only {last[j]:,} of the {stood[j]:,} where it stood. If it is "
        "regional, or absent for some reason other than weakness, pass "
        f"absence={absences.chosen() | {name: 'ignorable'}}. If it avoids its very weakest "
        "districts, add covariates that show which those are."
    )


def _coin(heads: Ints, tails: Ints) -> float:
    """The log-likelihood of each party's coin, at its best chance of heads."""
    tosses = np.maximum(heads + tails, 1)
    return float((xlogy(heads, heads / tosses) + xlogy(tails, tails / tosses)).sum())


def unlike_unused(
    districts: Districts, absences: Absences, mean: Floats, scatter: Floats, nu: float
) -> str | None:
    """The fit gives a party far more than it won, in the districts whose votes are unused.

    Whomever an absent party's voters turn to, those who stood should not lose by its absence.
    """
    rows, parties = np.flatnonzero(absences.censored), districts.parties
    rng = np.random.default_rng(0)
    rows = rng.permutation(rows)[:_MOST_ROWS]
    errors = t_draws(nu, (_DRAWS, len(rows), len(scatter)), rng)
    logs = mean[rows] @ parties.embedding.T + errors @ parties.error_factor(scatter).T
    stood, below, cast = districts.stood[rows], absences.below[rows], districts.shares[rows]
    inside = np.where(below, logs, -np.inf).max(-1) < np.where(stood, logs, np.inf).min(-1)
    shares = softmax(np.where(stood | below, logs, -np.inf), axis=-1)
    fitted = (inside[..., None] * shares).sum(axis=0) / np.maximum(inside.sum(axis=0), 1)[:, None]
    for j, name in enumerate(parties.names):
        seen = stood[:, j] & inside.any(axis=0)
        if seen.sum() < 10:
            continue
        gaps = fitted[seen, j] - cast[seen, j]
        # Both the districts compared and those that the fit rests on are samples.
        error = gaps.std() * np.sqrt(1 / seen.sum() + 1 / absences.used[:, j].sum())
        if gaps.mean() > max(_EXCESS, _ERRORS * error):
            return (
                f"{_CONTRADICTED} In districts whose votes are unused, it gives {name!r} about "
                f"{fitted[seen, j].mean():.0%} had no party been absent, though it won only "
                f"{cast[seen, j].mean():.0%} against fewer rivals. {_REMEDY}"
            )
    return None


def mostly_unused(districts: Districts, absences: Absences) -> str | None:
    unused, rows = absences.censored.sum(), len(absences.censored)
    if unused <= _NEARLY_ALL * rows:
        return None
    j = int(((~districts.stood).sum(axis=0) * (absences.words == "last")).argmax())
    return (
        f"The votes of {unused:,} of the {rows:,} districts are unused, because a party is absent "
        f"there, most often {districts.parties.names[j]!r}. {_REMEDY}"
    )
