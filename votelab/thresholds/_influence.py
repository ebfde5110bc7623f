"""Influential and outlying rows: those that alone hold the threshold down, or that defy the fit.

This is case deletion. Each candidate row is deleted, and the rest are fitted again. Its log
likelihood ratio is how much better the table is explained when that row has a parameter of its
own, which fits its seats exactly. The ratio is corrected for overdispersion. Only a few rows can
have a large one, so only those are refitted. None of this changes the estimates.

The chapter "Fit your own data" shows both kinds of row.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln, ndtr, xlog1py, xlogy

from votelab._core.arrays import Floats
from votelab.thresholds._data import Elections
from votelab.thresholds._likelihood import Prior, SufficientStatistics, evaluate
from votelab.thresholds._model import edges, expected_seats, expected_shares, threshold_moments
from votelab.thresholds._optimise import modes, newton

# Limits on the likelihood ratio, times the number of rows or elections that could have had it.
_OUTLIER = 0.005
_SEATLESS_OUTLIER = 0.02  # a party with no seat has only one way to be extreme
_INFLUENTIAL = 0.05
_LEAST_RISE = 1.0  # of the threshold, in points
_LEAST_QUOTAS, _TINY = 2, 0.5  # in seats, and in percent of the vote
_TIE = 2.0  # two deletions whose log ratios are this close cannot be told apart
_MOST_ROUNDS, _SHORTLIST = 5, 3
_MANY_CELLS, _MOST_CELLS = 5_000, 500_000
_IMPROBABLE, _LOWERS = "improbable", "lowers the threshold"


class _Deletion(NamedTuple):
    """The effect of leaving some rows out."""

    log_ratio: float
    mask: np.ndarray
    params: Floats  # fitted without these rows
    reason: str  # empty for a seatless row that is only a rival explanation


def influential_rows(elections: Elections, prior: Prior, params: Floats) -> pd.DataFrame:
    """Return the rows to question. One can hide another, so each is deleted before the next."""
    found = []
    for _ in range(_MOST_ROUNDS):
        deletion = _choose(elections, _deletions(elections, prior, params))
        if deletion is None:
            break
        _, mask, params, reason = deletion
        expected = expected_seats(elections, params[None])[0]
        threshold = threshold_moments(*params[:2])[0]
        for t, i in np.argwhere(mask):
            names = elections.names[t], elections.parties[t, i], elections.rows[t, i]
            numbers = elections.percent[t, i], elections.seats[t, i], expected[t, i], threshold
            found.append((*names, *numbers, reason))
        elections = elections.without(mask)
    columns = ["election", "party", "row", "percent", "seats", "expected", "threshold_without"]
    return pd.DataFrame(found, columns=[*columns, "reason"])


def _candidates(elections: Elections, params: Floats) -> list[np.ndarray]:
    """Return masks of the worst-fitting rows, and of winners that a seatless party outpolled."""
    percent, seats = elections.percent, elections.seats
    deletable = (percent > 0) & ((percent > 0).sum(axis=1, keepdims=True) > 2)
    misfit = np.where(deletable, _half_deviances(elections, params), 0)
    worst = [k for k in np.argsort(-misfit, axis=None)[:_SHORTLIST] if misfit.flat[k] > 3]

    loser = np.where(seats == 0, percent, 0).max(axis=1, keepdims=True)
    low = deletable & (seats > 0) & (percent < loser)
    low &= loser > threshold_moments(*params[:2])[0]
    # Luck explains such an upset, unless the loser's vote is worth seats or the winner's is tiny.
    worth_seats = elections.totals[:, None] * loser / 100 >= _LEAST_QUOTAS
    if not (low & (worth_seats | (percent < _TINY))).any():
        low[:] = False
    lowest = np.flatnonzero(low)[np.argsort(percent[low])[:_SHORTLIST]]

    cells = np.arange(percent.size).reshape(percent.shape)
    masks = [cells == k for k in dict.fromkeys([*worst, *lowest])]
    # A party that the law exempts is so in every election, and may not be the only one.
    groups = [low & (elections.parties == party) for party in elections.parties.flat[lowest]]
    if len(set(elections.parties[low])) <= _SHORTLIST:
        groups.append(low)
    for group in groups:
        if group.any() and not any((group == mask).all() for mask in masks):
            masks.append(group)
    return masks[: max(1, _MOST_CELLS // percent.size)]


def _deletions(elections: Elections, prior: Prior, params: Floats) -> list[_Deletion]:
    """Refit without each candidate. Return the deletions with some evidence, strongest first."""
    masks = _candidates(elections, params)
    if not masks:
        return []
    stats = SufficientStatistics.of(elections.without(np.array(masks)))
    if elections.percent.size > _MANY_CELLS:  # one row cannot make another mode, so start here
        fits = newton(stats, np.tile(params, (len(masks), 1)), prior, 100).params
    else:
        fits = modes(stats, prior)
    gains = evaluate(stats, fits, prior).value
    gains -= evaluate(SufficientStatistics.of(elections), params[None], prior).value[0]
    before, n_rows = threshold_moments(*params[:2])[0], (elections.percent > 0).sum()
    deletions = []
    for mask, fit, gain in zip(masks, fits, gains, strict=True):
        log_ratio = gain + _saturated(elections)[mask].sum()
        ratio = np.exp(-max(log_ratio, 0) / _dispersion(elections.without(mask), fit))
        after, won = threshold_moments(*fit[:2])[0], elections.seats[mask].all()
        rises = after > max(before + _LEAST_RISE, 1.5 * before, elections.percent[mask].min())
        reason = ""
        if won and rises and len(elections.names) * ratio < _INFLUENTIAL:
            reason = _LOWERS
        elif mask.sum() == 1 and n_rows * ratio < (_OUTLIER if won else _SEATLESS_OUTLIER):
            reason = _IMPROBABLE
        if reason or (not won and ratio < _INFLUENTIAL):
            # Deleting more rows always gains, so each further one pays a penalty.
            deletions.append(_Deletion(log_ratio - _TIE * (mask.sum() - 1), mask, fit, reason))
    return sorted(deletions, key=lambda deletion: -deletion.log_ratio)


def _choose(elections: Elections, deletions: list[_Deletion]) -> _Deletion | None:
    """Return the deletion that explains most, if any has a reason.

    If a seatless party outpolls a winner, the fault may lie with either. Where they explain about
    as much, the seatless row is the likelier, unless the winner is far smaller.
    """
    close = [d for d in deletions if d.log_ratio > deletions[0].log_ratio - _TIE]
    loser = next((d for d in close if not elections.seats[d.mask].any()), None)
    winner = next((d for d in close if d.reason == _LOWERS), None)
    if loser is None or winner is None:
        return next((d for d in deletions if d.reason), None)
    if elections.percent[winner.mask].max() < elections.percent[loser.mask].max() / 2:
        return winner
    return loser._replace(reason=_IMPROBABLE)


def _log_binomial(elections: Elections, share: Floats) -> Floats:
    """Return the log chance of each row's seats, if it wins each seat with chance ``share``."""
    seats, totals = elections.seats, elections.totals[:, None]
    ways = gammaln(totals + 1) - gammaln(seats + 1) - gammaln(totals - seats + 1)
    return ways + xlogy(seats, share) + xlog1py(totals - seats, -share)


def _saturated(elections: Elections) -> Floats:
    """Return the log chance of each row's seats, if its expected seats were exactly those."""
    return _log_binomial(elections, elections.seats / np.maximum(elections.totals[:, None], 1))


def _half_deviances(elections: Elections, params: Floats) -> Floats:
    """Return each row's log likelihood ratio, without refitting.

    A party either fails to pass the threshold, or has about binomial seats.
    """
    theta, sigma, _ = params
    passes = ndtr((edges(elections.percent)[:, :-1] - theta) / sigma).clip(1e-300)
    share = expected_shares(elections.percent, params[None])[0] / passes
    passed = np.log(passes) + _log_binomial(elections, share.clip(1e-300, 1 - 1e-12))
    failed = np.where(elections.seats > 0, -np.inf, np.log((1 - passes).clip(1e-300)))
    return _saturated(elections) - np.logaddexp(passed, failed)


def _dispersion(elections: Elections, params: Floats) -> float:
    """Return the mean deviance, or 1. Where many rows miss, as in Britain, none stands out."""
    counted = (expected_seats(elections, params[None])[0] >= 1) | (elections.seats > 0)
    deviances = np.sort(2 * _half_deviances(elections, params)[counted])
    # The worst row is left out, since it may be the next to be set aside.
    return max(1.0, deviances[:-1].mean()) if len(deviances) > 1 else 1.0


def influence_notes(table: pd.DataFrame, threshold: float) -> list[str]:
    """Return one note a party: what is odd, what it does, and how to set it aside."""
    if table.empty:  # as it usually is, and to_dict is slow
        return []
    of_party: dict[tuple, list[dict]] = {}
    for row in table.to_dict("records"):
        of_party.setdefault((row["party"], row["reason"]), []).append(row)
    notes = []
    for row, *more in of_party.values():
        name = f", {row['party']!r}" if isinstance(row["party"], str) else ""
        place = f"Row {row['row']}{name} in election {row['election']!r}"
        if more:
            place += f" and {len(more)} more"
        seats = "1 seat" if row["seats"] == 1 else f"{row['seats']} seats"
        effect = f"is improbable: the rest predict {row['expected']:.1f}"
        if row["reason"] == _LOWERS:
            effect = "holds the threshold down"
            remedy = "If the threshold does not bind it, as with a minority, name it in exempt=."
        elif row["seats"] >= row["expected"]:
            remedy = "Check its numbers. If other rules gave it those seats, name it in exempt=."
        else:
            remedy = (
                "If it is no party, as spoilt ballots are not, remove the row. That raises every "
                "other share, and so the threshold. If it lumps parties together, name it in "
                "others=, with any other such rows."
            )
        notes.append(
            f"{place}: winning {seats} on {row['percent']:.2f}% of the vote {effect}. With such "
            f"rows set aside the threshold is {row['threshold_without']:.2f}%, against "
            f"{threshold:.2f}%. {remedy}"
        )
    return notes
