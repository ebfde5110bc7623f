"""Papers whose cells hold ranks, with one column a candidate."""

import re
from collections.abc import Collection

from votelab._core.errors import InputError
from votelab._io.ballots.cleaning import Mark
from votelab._io.ballots.names import look_alikes
from votelab._io.ballots.rows import Papers, Reading
from votelab._io.ballots.wording import (
    is_undervote,
    may_mean_no_choice,
    rank_in_cell,
    runs_backwards,
)
from votelab._io.cells import without_footnotes


def read_by_candidate(papers: Papers, names: list[str], unranked: Collection[str]) -> Reading:
    ranks_of, width = _ranks(papers, unranked), len(names)

    def marks_of(paper: int) -> list[Mark]:
        ranks: list[tuple[int, ...]] = [()] * width
        for candidate, cell in enumerate(papers.rows[paper]):
            for rank in ranks_of[cell]:
                ranks[rank - 1] += (candidate,)
        while ranks and not ranks[-1]:
            ranks.pop()
        return [rank[0] if len(rank) == 1 else rank for rank in ranks]

    noted = sorted(cell for cell in ranks_of if cell != without_footnotes(cell) and ranks_of[cell])
    notes = [f"Footnote marks were ignored, as in {cell!r}." for cell in noted[:1]]
    return Reading(names, marks_of, notes + look_alikes(names, "If they are one, merge them."))


def _ranks(papers: Papers, unranked: Collection[str]) -> dict[str, list[int]]:
    """Each cell's ranks: one or none, unless a form let the voter tick "1st;2nd"."""
    ranks_of: dict[str, list[int]] = {}
    width = len(papers.names)
    for cell in papers.cells:
        if cell in unranked or is_undervote(cell) or may_mean_no_choice(cell):
            ranks_of[cell] = []
            continue
        parts = [cell] if rank_in_cell(cell) is not None else re.split("; ?|, ", cell.rstrip(";"))
        ranks = [rank for rank in map(rank_in_cell, parts) if rank is not None and rank <= width]
        if len(ranks) == len(parts):
            ranks_of[cell] = [rank for rank in ranks if rank and str(rank) not in unranked]
    zeros = {cell for cell in ranks_of if re.fullmatch(r"0([.,]0+)?", cell)}
    filled = (row for row in papers.rows if any(row))
    ambiguous = zeros and "0" not in unranked
    if ambiguous and all(sum(cell in zeros for cell in row) == 1 for row in filled):
        raise InputError(
            f"{papers.source}: every ballot has exactly one 0. If 0 is the first choice, add 1 to "
            "the ranks; if it means unranked, pass unranked=0. But if the zeros are all in a "
            "column that is no candidate, name the candidates' columns with columns=."
        )
    if unknown := papers.cells.difference(ranks_of):
        place, cell = papers.where(unknown)
        raise InputError(
            f"{place}: {cell!r} is not a rank from 1 to {width}. If the row is a total, remove it. "
            "If the cell means unranked, pass it as unranked=. If the column is no part of the "
            "ballot, or a candidate's was left out, name the ballot's with columns=, and any count "
            "of voters with counts=. A table with several rows for a voter must first be pivoted."
        )
    if backwards := set(filter(runs_backwards, ranks_of)):
        place, cell = papers.where(backwards)
        raise InputError(f"{place}: {cell!r} looks like a score. Recode it so that 1 is the best.")
    return ranks_of
