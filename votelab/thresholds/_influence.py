"""Influential and outlying rows: those that alone move the threshold far, or that defy the fit.

Each candidate row is deleted, and the rest are fitted again. Its log likelihood ratio is how much
better the table is explained when that row has a parameter of its own, which fits its seats
exactly. The ratio is corrected for overdispersion. Only a few rows can have a large one, so only
those are refitted. The chapter "Fit your own data" shows both kinds of row.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln, ndtr, xlog1py, xlogy

from votelab._core.arrays import Floats
from votelab.thresholds._data import Elections
from votelab.thresholds._likelihood import Prior, SufficientStatistics, evaluate
from votelab.thresholds._model import edges, expected_seats, expected_shares, threshold_moments
from votelab.thresholds._optimise import modes, newton

# Limits on the likelihood ratio times the number of rows that could have had it. A party with no
# seat that outpolls a winner has only one way to be extreme, so it needs less.
_OUTLIER, _SEATLESS_OUTLIER = 0.005, 0.02
_INFLUENTIAL, _LEAST_RISE = 0.05, 1.0  # a limit on the ratio, and on the threshold's move in points
_TIE = 2.0  # two deletions whose log ratios are this close cannot be told apart
_MOST_FOUND, _SHORTLIST = 5, 3
_MANY_CELLS, _MOST_CELLS = 5_000, 500_000
_IMPROBABLE, _LOWERS = "improbable", "lowers the threshold"


class _Deletion(NamedTuple):
    """The effect of leaving some rows out."""

    log_ratio: float
    mask: np.ndarray
    params: Floats  # fitted without these rows
    reason: str


def unusual_rows(elections: Elections, prior: Prior, mode: Floats) -> pd.DataFrame:
    """Return the unusual rows. One can hide another, so each is set aside before the next."""
    found: list[tuple] = []
    aside, params = np.zeros(elections.percent.shape, dtype=bool), mode
    for _ in range(_MOST_FOUND):
        rest, order = _without(elections, aside)
        masks = _candidates(rest, order, params)
        chosen = _choose(rest, _deletions(rest, masks, prior, params)) if masks else []
        for _, mask, params, reason in chosen:
            expected = expected_seats(rest, params[None])[0]
            threshold = threshold_moments(*params[:2])[0]
            for t, j in np.argwhere(mask):
                i = order[t, j]
                aside[t, i] = True
                names = elections.names[t], elections.parties[t][i], elections.rows[t][i]
                numbers = rest.percent[t, j], rest.seats[t, j], expected[t, j], threshold
                found.append((*names, *numbers, reason))
        if len(chosen) != 1:
            break
    columns = ["election", "party", "row", "percent", "seats", "expected", "threshold_without"]
    return pd.DataFrame(found, columns=[*columns, "reason"])


def _candidates(rest: Elections, order: np.ndarray, params: Floats) -> list[np.ndarray]:
    """Return masks of the worst-fitting rows, and of winners that a seatless party outpolled."""
    percent, seats = rest.percent, rest.seats
    spare = (percent > 0) & ((percent > 0).sum(axis=1, keepdims=True) > 2)
    misfit = np.where(spare, _half_deviances(rest, params), 0)
    threshold = threshold_moments(params[0], params[1])[0]
    largest_loser = np.where(seats == 0, percent, 0).max(axis=1, keepdims=True)
    low = spare & (seats > 0) & (percent < largest_loser) & (largest_loser > threshold)
    worst = [k for k in np.argsort(-misfit, axis=None)[:_SHORTLIST] if misfit.flat[k] > 3]
    by_size = np.argsort(np.where(low, percent, np.inf), axis=None)
    lowest = [k for k in by_size[:_SHORTLIST] if low.flat[k]]
    cells = np.arange(percent.size).reshape(percent.shape)
    masks = [cells == k for k in dict.fromkeys([*worst, *lowest])]
    # A party that the law exempts is so in every election, and may not be the only one.
    of_party: dict[object, list[int]] = {}
    for t, j in np.argwhere(low):
        of_party.setdefault(rest.parties[t][order[t, j]], []).append(cells[t, j])
    groups = [own for own in of_party.values() if len(own) > 1 and set(own) & set(lowest)]
    if 1 < len(of_party) <= _SHORTLIST:
        groups.append(cells[low].tolist())
    masks += [np.isin(cells, own) for own in groups]
    masks = [mask for mask in masks if ((percent > 0) & ~mask).any(axis=1).all()]
    return masks[: max(1, _MOST_CELLS // percent.size)]


def _deletions(
    elections: Elections, masks: list[np.ndarray], prior: Prior, params: Floats
) -> Iterator[_Deletion]:
    """Refit without the rows of each mask, and yield the deletions that matter."""
    variants = _without(elections, np.array(masks))[0]
    stats = SufficientStatistics.of(variants, variants.seats)
    if elections.percent.size > _MANY_CELLS:  # one row cannot make another mode, so start here
        fits = newton(stats, np.tile(params, (len(masks), 1)), prior, 100).params
    else:
        fits = modes(stats, prior)
    gains = evaluate(stats, fits, prior).value
    gains -= evaluate(SufficientStatistics.of(elections), params[None], prior).value[0]
    before, n_rows = threshold_moments(*params[:2])[0], (elections.percent > 0).sum()
    for k, (mask, fit) in enumerate(zip(masks, fits, strict=True)):
        others = replace(variants, percent=variants.percent[k], seats=variants.seats[k])
        log_ratio = gains[k] + _saturated(elections)[mask].sum()
        ratio = np.exp(-max(log_ratio, 0) / _dispersion(others, fit))
        log_ratio -= _TIE * (mask.sum() - 1)  # a penalty for deleting several rows
        rise, won = threshold_moments(*fit[:2])[0] - before, elections.seats[mask].all()
        below = elections.percent[mask].min() < before + rise
        if won and below and rise > max(_LEAST_RISE, before / 2) and ratio < _INFLUENTIAL:
            yield _Deletion(log_ratio, mask, fit, _LOWERS)
        elif mask.sum() == 1 and n_rows * ratio < (_OUTLIER if won else _SEATLESS_OUTLIER):
            yield _Deletion(log_ratio, mask, fit, _IMPROBABLE)
        elif not won and ratio < _INFLUENTIAL:  # not enough alone, but a rival explanation
            yield _Deletion(log_ratio, mask, fit, "")


def _choose(elections: Elections, deletions: Iterator[_Deletion]) -> list[_Deletion]:
    """Return the deletion that explains most, if any does.

    If a seatless party outpolls a winner, the fault may lie with either. Unless the winner is far
    smaller, the seatless row is the likelier. If it is, name both.
    """
    ranked = sorted(deletions, key=lambda d: -d.log_ratio)
    close = [d for d in ranked if d.log_ratio > ranked[0].log_ratio - _TIE]
    loser = next((d for d in close if not elections.seats[d.mask].any()), None)
    winner = next((d for d in close if d.reason == _LOWERS), None)
    if loser is None or winner is None:
        return [d for d in ranked if d.reason][:1]
    if elections.percent[winner.mask].max() < elections.percent[loser.mask].max() / 2:
        return [winner, loser] if loser.reason else [winner]
    return [loser._replace(reason=_IMPROBABLE)]


def _without(elections: Elections, masks: np.ndarray) -> tuple[Elections, np.ndarray]:
    """Return the votes and seats that remain, largest first; and where each came from."""
    percent, seats = np.where(masks, 0, elections.percent), np.where(masks, 0, elections.seats)
    order = np.argsort(-percent, axis=-1, kind="stable")
    percent, seats = (np.take_along_axis(x, order, axis=-1) for x in (percent, seats))
    return replace(elections, percent=percent, seats=seats), order


def _log_binomial(elections: Elections, share: Floats) -> Floats:
    """Return the log chance of each row's seats, if it wins each seat with chance ``share``."""
    seats, totals = elections.seats, elections.totals[:, None]
    ways = gammaln(totals + 1) - gammaln(seats + 1) - gammaln(totals - seats + 1)
    return ways + xlogy(seats, share) + xlog1py(totals - seats, -share)


def _saturated(elections: Elections) -> Floats:
    """Return the log chance of each row's seats, if its expected seats were exactly those."""
    return _log_binomial(elections, elections.seats / np.maximum(elections.totals[:, None], 1))


def _half_deviances(elections: Elections, params: Floats) -> Floats:
    """Return each row's log ratio with no refit. It fails to pass, or has about binomial seats."""
    theta, sigma, _ = params
    passes = ndtr((edges(elections.percent)[:, :-1] - theta) / sigma).clip(1e-300)
    share = expected_shares(elections.percent, params[None])[0] / passes
    passed = np.log(passes) + _log_binomial(elections, share.clip(1e-300, 1 - 1e-12))
    failed = np.where(elections.seats > 0, -np.inf, np.log((1 - passes).clip(1e-300)))
    return _saturated(elections) - np.logaddexp(passed, failed)


def _dispersion(elections: Elections, params: Floats) -> float:
    """Return the mean deviance, or 1. Where many rows miss, as in Britain, no one is unusual."""
    counted = (expected_seats(elections, params[None])[0] >= 1) | (elections.seats > 0)
    deviances = np.sort(2 * _half_deviances(elections, params)[counted])
    # The worst row is left out, since it may be the next to be set aside.
    return max(1.0, deviances[:-1].mean()) if len(deviances) > 1 else 1.0


def unusual_notes(table: pd.DataFrame, threshold: float) -> list[str]:
    """Return one note a party: what is odd, what it does, and how to set it aside."""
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
