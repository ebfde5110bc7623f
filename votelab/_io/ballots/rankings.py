"""Ballots from lists of names."""

from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.errors import InputError
from votelab._io.ballots.cleaning import Cleaner, Mark, parse_count


def read_rankings(
    rankings: Iterable[Iterable[Any]],
    counts: Iterable[int] | None,
    candidates: Iterable[str] | None,
    skipped: str,
) -> Cleaner:
    papers, paper_of_row = _distinct_papers(rankings)
    voters = np.ones(len(paper_of_row))
    if counts is not None:
        if isinstance(counts, Mapping) or not isinstance(counts, Iterable):
            raise InputError("counts must be a list, with one number for each ranking.")
        voters = np.array([parse_count(n, f"Count {i}") for i, n in enumerate(counts, start=1)])
    if len(voters) != len(paper_of_row):
        raise InputError(f"There are {len(paper_of_row)} rankings but {len(voters)} counts.")
    ranks = {rank: _names(rank) for rank in set().union(*papers)}
    if candidates is None:
        candidates = sorted(set().union(*ranks.values()))
    names = [str(name) for name in candidates]
    cleaner = Cleaner(names, "Rankings", skipped)
    marks: dict[Any, Mark] = {}
    for rank, members in ranks.items():
        if strangers := set(members).difference(names):
            first = next(i for i, p in enumerate(paper_of_row, start=1) if rank in papers[p])
            raise InputError(
                f"Ranking {first} names {min(strangers)!r}, who is not among the candidates "
                f"{names}."
            )
        found = tuple(map(names.index, members))
        marks[rank] = found[0] if len(found) == 1 else found
    totals = np.bincount(np.array(paper_of_row, dtype=int), voters).astype(np.int64)
    for paper, total in zip(papers, totals.tolist(), strict=True):
        cleaner.add([marks[rank] for rank in paper], total)
    cleaner.paper_of_row = np.array(paper_of_row, dtype=int)
    return cleaner


def _distinct_papers(rankings: Iterable[Any]) -> tuple[list[tuple[Any, ...]], list[int]]:
    """Merge identical rankings first, so that each is cleaned only once."""
    seen: dict[tuple[Any, ...], int] = {}
    paper_of_row = []
    for number, ranking in enumerate(rankings, start=1):
        if type(ranking) is not list and (
            isinstance(ranking, str | Set | Mapping) or not isinstance(ranking, Iterable)
        ):
            raise InputError(f"Ranking {number} is {ranking!r}. Give a list of names, best first.")
        paper = tuple(ranking)
        try:
            paper_of_row.append(seen.setdefault(paper, len(seen)))
        except TypeError:  # a tie given as a list or a set cannot be a key
            paper = tuple(tuple(rank) if _is_tie(rank) else rank for rank in paper)
            paper_of_row.append(seen.setdefault(paper, len(seen)))
    return list(seen), paper_of_row


def _is_tie(rank: Any) -> bool:
    return isinstance(rank, Iterable) and not isinstance(rank, str)


def _names(rank: Any) -> list[str]:
    return [str(name) for name in (rank if _is_tie(rank) else [rank]) if not pd.isna(name)]
