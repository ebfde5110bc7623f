"""Papers whose cells hold names: one column a rank, or a whole ranking in one cell."""

import html
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import combinations

from votelab._core.errors import InputError
from votelab._core.notes import some
from votelab._io.ballots.cleaning import MAX_CANDIDATES, OVERVOTE, SKIPPED, Mark
from votelab._io.ballots.sample import Papers, Reading
from votelab._io.ballots.wording import (
    code,
    fold,
    is_overvote,
    is_undervote,
    may_mean_no_choice,
    rank_in_cell,
    runs_backwards,
)
from votelab._io.cells import without_footnotes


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
    bare, ignored = without_marks(named - listed, named | listed)
    members = {cell: [bare.get(name, name) for name in group] for cell, group in members.items()}
    if candidates is None:
        candidates = sorted({name for group in members.values() for name in group})
        refuse_near_duplicates(candidates, papers.source)
        remedy = "Correct a mistyped name, or list both with candidates=."
        notes += look_alikes(candidates, remedy) + unlikely_people(candidates)
        notes += longer_spellings(candidates, papers.rows, remedy)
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


# Each is tried alone first, since the names themselves may hold another.
_BETWEEN = [r"\n|<br ?/?>", "=", ";", " / ", "/", "&amp;|&", r"\+", r"\\", r"\t", " and | or ", ","]
_ANY_BETWEEN = "|".join(_BETWEEN)


def surely_tied(cell: str) -> list[str]:
    """Bars and braces never belong to a name."""
    if cell.startswith("{") and cell.endswith("}"):
        return [code(part).strip("'\"") for part in re.split("[,;|]", cell[1:-1]) if part.strip()]
    return [code(part) for part in cell.split("|") if part.strip()] or [cell]


def split_ties(papers: Papers, members: dict[str, list[str]], listed: set[str]) -> list[str]:
    """Make "Ada/Cy" a tie in ``members`` if both stand alone elsewhere. Return the doubts."""
    names = sorted(listed or {name for group in members.values() for name in group})
    known = {fold(name): name for name in names}
    if len(known) > 100 * MAX_CANDIDATES:  # these are no ballots, and will be refused
        return []
    ties, partly = {}, []
    for cell in sorted(cell for cell, group in members.items() if len(group) == 1):
        plain = fold(without_markup(cell))
        if plain in known and (listed or plain != fold(cell)):
            continue
        parts = _parts(cell, known)
        if parts and all(part in known for part in parts):
            ties[cell] = [known[part] for part in parts]
        elif parts or _two_names(fold(cell).strip("()[]"), known):
            partly.append(cell)
    if listed:  # whatever is neither a candidate nor a tie will be refused
        members |= ties
        return []
    if len(ties) < 20:
        ties = {
            cell: parts for cell, parts in ties.items() if not _is_an_option(papers, cell, parts)
        }
    members |= ties
    remedy = "list everyone with candidates=."
    doubts = [
        f"Read as ties between candidates: {some(list(ties))}. If any is one candidate, {remedy}",
        f"Read as candidates, though each holds another's name: {some(partly)}. Write a tie as "
        f"'Ann|Bob', or {remedy}",
    ]
    return [doubt for doubt, cells in zip(doubts, (ties, partly), strict=True) if cells]


def _parts(cell: str, known: Mapping[str, str]) -> list[str]:
    """The cell cut into known names, or failing that into some. "O'Neil, Jr" has no parts."""
    if not re.search(_ANY_BETWEEN, cell, re.I):
        return []
    inner = cell[1:-1] if cell[0] + cell[-1] in ("()", "[]") else cell
    some_known: list[str] = []
    for between in [*_BETWEEN, _ANY_BETWEEN]:
        pieces = (fold(piece).strip("'\"") for piece in re.split(between, inner, flags=re.I))
        if len(parts := list(filter(None, pieces))) > 1:
            if all(part in known for part in parts):
                return parts
            some_known = parts if any(part in known for part in parts) else some_known
    return some_known


def _two_names(cell: str, known: Mapping[str, str]) -> bool:
    """Whatever stands between them, as in "Ada Cy"."""
    gaps = re.finditer(r"\W+", cell[:200])
    return any(cell[: gap.start()] in known and cell[gap.end() :] in known for gap in gaps)


def _is_an_option(papers: Papers, cell: str, parts: list[str]) -> bool:
    """Overvotes are rare, so "Salt & Vinegar" beside "Salt" on most papers is no overvote."""
    beside = sum(cell in row and not set(parts).isdisjoint(row) for row in papers.rows)
    return beside > max(2, len(papers.rows) / 2)


_TAG_OR_INVISIBLE = re.compile(r"</?[a-zA-Z][^<>]*>|[\u00ad\u200b-\u200f\u2060\ufeff]|^#+ ")
_LINK = re.compile(r"\[([^\[\]]+)\]\([^()]*\)")
_EMPHASIS = re.compile(r"([*_`~]{1,3})(.+?)\1")
_NO_PERSON = re.compile(
    r"(invalid|spoil(t|ed)|rejected|exhausted|defective|void|informal|blank)( ballot| vote)?|"
    r"over|under|[ou]v|multiple.*|more than one.*|x{3,}|[`?*_.]+|<na>|-\d+|dk(/na)?|missing|"
    r"refused|declined|abstained|undecided|unsure|not (sure|applicable|stated|answered)|"
    r"no (\w+ )?(choice|answer|rank(ing)?|response|opinion|preference|one)|\W*(please )?select\W*|"
    r"(i )?(do|did|can|prefer) ?n?.?t (to )?(know|vote|say|answer|rank)|ranking|ballot",
    re.I,
)
_TWO = "{!r} and {!r} were read as two candidates. {}"
_WRITE_IN = re.compile(r"write[ _-]?in|^uwi$|^undeclared$", re.I)


def without_markup(name: str) -> str:
    name = _LINK.sub(r"\1", _TAG_OR_INVISIBLE.sub("", html.unescape(name)))
    return " ".join(_EMPHASIS.sub(r"\2", _EMPHASIS.sub(r"\2", name)).split())


def without_marks(names: set[str], known: set[str]) -> tuple[dict[str, str], list[str]]:
    """Names such as "Ann[a]" and "**Ann**" that are another name with marks; and notes."""
    meant: dict[str, str] = {}
    notes = []
    for what, strip in (("Footnote", without_footnotes), ("Formatting", without_markup)):
        bare = {x: strip(x) for x in names if strip is without_markup or "(" not in x}
        if found := {x: plain for x, plain in bare.items() if plain != x and plain in known}:
            meant |= found
            notes.append(f"{what} marks were ignored, as in {min(found)!r}.")
    return meant, notes


def refuse_near_duplicates(names: Sequence[str], source: str) -> None:
    if pairs := _alike(names, fold):
        other, name = pairs[0]
        raise InputError(
            f"{source}: {other!r} and {name!r} differ only in case or spacing. List the "
            "right spellings with candidates=."
        )


def look_alikes(names: Sequence[str], remedy: str) -> list[str]:
    """A note for each pair such as "O'Neill" and "O Neill", who could still be two people."""
    return [_TWO.format(*pair, remedy) for pair in _alike(names, _without_punctuation)]


def longer_spellings(names: Sequence[str], papers: list[list[str]], remedy: str) -> list[str]:
    """A note for each pair such as "Ann Lee" and "Lee, Ann (Red)", if no paper has both."""
    # A machine may add its own number, as in "Ann Lee (5471)".
    words = {x: set(re.findall(r"[\w+#]+", re.sub(r"\(\d+\)$", "", fold(x)))) for x in names}
    return [
        _TWO.format(a, b, remedy)
        for a, b in combinations(names[:MAX_CANDIDATES], 2)
        if words[a] and words[b] and (words[a] <= words[b] or words[b] <= words[a])
        if _without_punctuation(a) != _without_punctuation(b)  # these have a note already
        if not any(a in paper and b in paper for paper in papers)
    ]


def unlikely_people(names: Sequence[str]) -> list[str]:
    notes = [
        f"{name!r} was read as a candidate. If it marks several choices, replace it with "
        f"'overvote'; if it means no choice, pass unranked={name!r}."
        for name in names
        if may_mean_no_choice(name) or _NO_PERSON.fullmatch(name)
    ]
    if all(rank_in_cell(name) and not name.isdecimal() for name in names):
        notes.append(
            f"{names} were read as candidates. If they are ranks, pass layout='candidates'."
        )
    if write_ins := list(filter(_WRITE_IN.search, names)):
        notes.append(
            f"Each of {write_ins} was read as one candidate, though write-ins may be for several "
            "people. To treat them as skipped ranks, pass them as unranked=."
        )
    return notes


def _without_punctuation(name: str) -> str:
    return re.sub(r"[\s.,;:!?'\u2019\"*_`\[\]-]", "", fold(without_markup(name)))


def _alike(names: Sequence[str], key: Callable[[str], str]) -> list[tuple[str, str]]:
    """Each name whose key an earlier name has, as (the earlier name, this one)."""
    seen: dict[str, str] = {}
    pairs = []
    for name in names:
        if (other := seen.setdefault(key(name), name)) != name:
            pairs.append((other, name))
    return pairs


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
