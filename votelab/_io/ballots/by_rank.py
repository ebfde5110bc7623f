"""Papers whose cells hold names: one column a rank, or a whole ranking in one cell."""

from collections.abc import Collection, Sequence

from votelab._core.errors import InputError
from votelab._io.ballots import names as spelling
from votelab._io.ballots.cleaning import OVERVOTE, SKIPPED, Mark
from votelab._io.ballots.names import fold
from votelab._io.ballots.rows import Papers, Reading
from votelab._io.ballots.ties import split_ties, surely_tied
from votelab._io.ballots.wording import is_overvote, is_undervote


def read_by_rank(
    papers: Papers, candidates: Sequence[str] | None, unranked: Collection[str]
) -> Reading:
    listed = set(candidates or ())
    meaning: dict[str, Mark] = {}
    for cell in papers.cells - listed:
        if cell in unranked or is_undervote(cell):
            meaning[cell] = SKIPPED
        elif is_overvote(cell):
            meaning[cell] = OVERVOTE
    members = {
        cell: [cell] if cell in listed else surely_tied(cell)
        for cell in papers.cells.difference(meaning)
    }
    notes = split_ties(papers, members, listed)
    named = {name for group in members.values() for name in group}
    bare, ignored = spelling.without_marks(named - listed, named | listed)
    members = {cell: [bare.get(name, name) for name in group] for cell, group in members.items()}
    if candidates is None:
        candidates = sorted({name for group in members.values() for name in group})
        spelling.refuse_near_duplicates(candidates, papers.source)
        remedy = "Correct a mistyped name, or list both with candidates=."
        notes += spelling.look_alikes(candidates, remedy) + spelling.unlikely_people(candidates)
        notes += spelling.longer_spellings(candidates, papers.rows, remedy)
    index = {fold(name): position for position, name in enumerate(candidates)}
    index |= {name: position for position, name in enumerate(candidates)}
    for cell, group in members.items():
        found = tuple(index.get(name, index.get(fold(name), -1)) for name in group)
        if -1 not in found:
            meaning[cell] = found[0] if len(found) == 1 else found
    if unknown := papers.cells.difference(meaning):
        place, cell = papers.where(unknown)
        raise InputError(
            f"{place}: {cell!r} is not a candidate. Add the name to candidates=, or pass it as "
            "unranked= if it means no choice."
        )
    return Reading(
        list(candidates), lambda paper: [meaning[x] for x in papers.rows[paper]], ignored + notes
    )
