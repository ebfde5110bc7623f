"""Whether rankings of subsets can put all the candidates on one scale."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from votelab._core.errors import InputError
from votelab._core.notes import Notes, some
from votelab.ballots._data import Ballots


def check_subsets(ballots: Ballots) -> list[str]:
    """Refuse candidates who were never compared. Warn of doubts, and return them as notes."""
    names = np.array(ballots.candidates, dtype=object)
    beats = np.zeros((len(names) + 1,) * 2, dtype=bool)  # the last row and column take padding
    beats[ballots.orders[:, :-1], ballots.orders[:, 1:]] = True
    beats = beats[:-1, :-1]
    n_groups, group = connected_components(beats, connection="weak")
    if n_groups > 1:
        apart = names[group == np.bincount(group).argmin()].tolist()
        raise InputError(
            f"No ranking compares {some(apart)} with the other candidates, even indirectly, so "
            "with subsets=True their support is unknown. Read and fit each group on its own."
        )
    notes = []
    n_groups, group = connected_components(beats, connection="strong")
    if n_groups > 1:
        beaten = group[(beats & (group[:, None] != group)).any(axis=0)]
        notes.append(
            f"No other candidate ever beats {some(names[~np.isin(group, beaten)].tolist())}, so "
            "the likelihood has no maximum: the others' support heads for zero."
        )
    if tied := ballots.report.loc[["overvote", "tied last"], "ballots"].sum():
        notes.append(
            f"Rankings that were cut at a tie: {tied:,}. The candidates from the tie onwards "
            "count as absent, though they took part, which flatters them."
        )
    if alone := ballots.counts[(ballots.orders >= 0).sum(axis=1) == 1].sum():
        notes.append(f"Rankings of one candidate, which say nothing among subsets: {alone:,}.")
    for note in notes:
        Notes().warn(note)
    return notes
