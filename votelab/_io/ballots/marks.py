"""Turn the cells of a ballot's columns into candidates, and into the marks at each rank.

A cell that looks like a tie, a footnoted name or a way of saying "no choice" may be a candidate's
real name. The ballots settle it: voters rank a real candidate beside the others.
"""

import html
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from votelab._core.arrays import unique_rows
from votelab._core.errors import DataWarning, InputError
from votelab._core.notes import some
from votelab._io.ballots.cleaning import MAX_CANDIDATES, OVERVOTE, SKIPPED, Mark, check_candidates
from votelab._io.ballots.wording import (
    NOT_A_PERSON,
    is_overvote,
    is_undervote,
    may_mean_no_choice,
    plain_number,
    rank_in_cell,
    runs_backwards,
    says_no_choice,
    split_list,
    split_question,
)
from votelab._io.cells import cell_text
from votelab._io.labels import label_key, look_alikes, match_labels
from votelab._io.numbers import distinct
from votelab._io.sheet import Sheet

# Each is tried alone first, since the names themselves may hold another.
_TIES = [r"\n|<br ?/?>", "=", ";", " / ", "/", "&amp;|&", r"\+", r"\\", r"\t", " and | or ", ","]
_ANY_TIE = "|".join(_TIES)
_TAG_OR_INVISIBLE = re.compile(r"</?[a-zA-Z][^<>]*>|[\u00ad\u200b-\u200f\u2060\ufeff]|^#+ ")
_LINK = re.compile(r"\[([^\[\]]+)\]\([^()]*\)")
_EMPHASIS = re.compile(r"([*_`~]{1,3})(.+?)\1")
_PLAIN_WORDS = re.compile(r"(?![A-Z]{3} )([^\W\d]|[ '-])+")  # but for a tag such as "REP "
_WRITE_IN = re.compile(r"write[ _-]?in|^uwi$|^undeclared$", re.I)


class Papers:
    """The distinct rows of the ballot's columns, as text, so that each is read only once."""

    def __init__(self, sheet: Sheet, columns: list[int], separator: str) -> None:
        self.sheet, self.notes, self.columns = sheet, sheet.notes, columns
        self.names = [sheet.headings[i] for i in columns]
        codes, texts = np.empty((len(sheet), len(columns)), dtype=np.int32), []
        for j, i in enumerate(columns):
            codes[:, j], cells = distinct(sheet.at(i))
            texts.append(np.array([*map(cell_text, cells), ""], dtype=object))
        papers, self.of_row = unique_rows(codes)
        self.rows = np.column_stack([t[c] for t, c in zip(texts, papers.T, strict=True)]).tolist()
        self.cells = set[str]().union(*texts)
        if separator:  # the one cell holds every rank
            self.rows = [split_list(cell, separator) for (cell,) in self.rows]
            self.cells = set().union(*self.rows)
        self.voters = np.bincount(self.of_row)  # of each paper, until counts are read

    @cached_property
    def _papers_of_cell(self) -> dict[str, set[int]]:
        papers = defaultdict(set)
        for paper, row in enumerate(self.rows):
            for cell in row:
                papers[cell].add(paper)
        return papers

    def naming(self, *cells: str) -> set[int]:
        """Return the papers that hold any of these cells."""
        return set().union(*(self._papers_of_cell[cell] for cell in cells))

    def count(self, papers: Collection[int]) -> int:
        """Return how many voters cast these papers."""
        return int(self.voters[list(papers)].sum())

    def ranked_together(self, one: str, other: str) -> bool:
        """Return whether two cells share more ballots than slips would explain."""
        first, second = self.naming(one), self.naming(other)
        return 10 * self.count(first & second) > min(self.count(first), self.count(second))

    def refuse(self, cells: Collection[str], problem: str) -> None:
        """Raise an InputError that names the first place, if any, where one of ``cells`` stands."""
        if cells:
            row = int(np.isin(self.of_row, list(self.naming(*cells))).argmax())
            j, cell = next(x for x in enumerate(self.rows[self.of_row[row]]) if x[1] in cells)
            place = self.sheet.where(row, self.names[min(j, len(self.names) - 1)])
            raise InputError(f"{place}: {cell!r} {problem}")


def read_by_rank(
    papers: Papers, candidates: Sequence[str] | None, unranked: Collection[str]
) -> tuple[Sequence[str], Iterator[list[Mark]]]:
    """Return the candidates, and each paper's marks, where the cells hold names."""
    listed = set(candidates or ())
    meaning: dict[str, Mark] = {}
    members = {cell: [cell] for cell in papers.cells & listed}  # the names in each cell
    for cell in sorted(papers.cells - listed):
        empty = is_undervote(cell) or plain_number(cell) in unranked
        if empty or (says_no_choice(cell) and (listed or not _is_an_option(papers, cell))):
            meaning[cell] = SKIPPED
        elif is_overvote(cell):
            meaning[cell] = OVERVOTE
        else:
            members[cell] = _split_sure_tie(cell)
    members |= _find_ties(papers, members, listed)
    names = set().union(*members.values())
    undecorated = _find_decorated(papers, names - listed, names | listed)
    if candidates is None:
        candidates = sorted(names.difference(undecorated))
        _check_names(papers, candidates)
    check_candidates(candidates, papers.sheet.source)
    matches = match_labels([undecorated.get(name, name) for name in names], candidates)
    index = {name: found[0] for name, found in zip(names, matches, strict=True) if len(found) == 1}
    for cell, group in members.items():
        if all(name in index for name in group):
            meaning[cell] = index[group[0]] if len(group) == 1 else tuple(index[x] for x in group)
    papers.refuse(
        papers.cells.difference(meaning),
        "is not a candidate. Add it to candidates=, or pass it as unranked= if it means no choice.",
    )
    return candidates, ([meaning[cell] for cell in row] for row in papers.rows)


def _is_an_option(papers: Papers, cell: str) -> bool:
    """Return whether a phrase such as "No preference" is a candidate, and not an unused rank.

    Nobody gives an option twice, and many voters rank something after it.
    """
    rows = {paper: papers.rows[paper] for paper in papers.naming(cell)}
    if any(row.count(cell) > 1 for row in rows.values()):
        return False
    followed = [paper for paper, row in rows.items() if any(row[row.index(cell) + 1 :])]
    share = papers.count(followed) / max(papers.voters.sum(), 1) if len(followed) > 1 else 0
    reading = "a candidate" if share > 0.1 else "a skipped rank"
    note = f"{cell!r} was read as {reading}. To settle that, pass it in candidates= or unranked=."
    papers.notes.add(note, DataWarning if share < 0.2 else None)
    return share > 0.1


def _split_sure_tie(cell: str) -> list[str]:
    """Return the names in a cell, parted by the bars or braces that never belong to a name."""
    if cell.startswith("{") and cell.endswith("}"):
        return [plain_number(x).strip("'\"") for x in re.split("[,;|]", cell[1:-1]) if x.strip()]
    return [plain_number(part) for part in cell.split("|") if part.strip()] or [cell]


def _find_ties(
    papers: Papers, members: Mapping[str, list[str]], listed: set[str]
) -> dict[str, list[str]]:
    """Return the cells such as "Ada/Cy" that are ties, with the candidates in each."""
    known = {label_key(name): name for name in sorted(listed or set().union(*members.values()))}
    ties = {}
    for cell in (cell for cell, group in members.items() if len(group) == 1):
        if not (parts := _split_into_names(cell, known)):
            continue
        if listed:
            is_a_name = label_key(_without_markup(cell)) in known
        else:  # overvotes are rare, but an option "Salt & Lime" is often ranked beside "Salt"
            beside = [k for k in papers.naming(cell) if not set(parts).isdisjoint(papers.rows[k])]
            voters = (papers.count(papers.naming(part)) for part in parts)
            is_a_name = len(beside) > 2 and 5 * papers.count(beside) > max(voters)
        if not is_a_name:
            ties[cell] = parts
    if ties and not listed:
        note = f"Read as ties between candidates: {some(list(ties))}. If any is one candidate,"
        papers.notes.add(f"{note} list everyone with candidates=.", DataWarning)
    return ties


def _split_into_names(cell: str, known: Mapping[str, str]) -> list[str]:
    """Return the candidates that a cell wholly consists of, if there are several."""
    inner = cell[1:-1] if cell[0] + cell[-1] in ("()", "[]") else cell
    for between in [*_TIES, _ANY_TIE] if re.search(_ANY_TIE, cell, re.I) else ():
        pieces = re.split(between, inner, flags=re.I)
        keys = [key for piece in pieces if (key := label_key(piece.strip().strip("'\"")))]
        if len(keys) > 1 and all(key in known for key in keys):
            return [known[key] for key in keys]
    return []


def _without_markup(name: str) -> str:
    name = _LINK.sub(r"\1", _TAG_OR_INVISIBLE.sub("", html.unescape(name)))
    return " ".join(_EMPHASIS.sub(r"\2", _EMPHASIS.sub(r"\2", name)).split())


def _find_decorated(papers: Papers, names: set[str], known: set[str]) -> dict[str, str]:
    """Map names such as "Ann[a]" and "**Ann**" to "Ann", unless voters rank them beside her."""
    found = {}
    strips = {"Footnote": papers.sheet.without_footnotes, "Formatting": _without_markup}
    for what, strip in strips.items():
        for name in sorted(names):
            bare = strip(name)
            if bare != name and bare in known and not papers.ranked_together(name, bare):
                found[name] = bare
                note = f"{what} marks were ignored in {name!r}. To keep them, pass candidates=."
                papers.notes.add(note, DataWarning, kind="names with such marks")
    return found


def _similar_names(names: Sequence[str]) -> list[tuple[str, str]]:
    """Return look-alikes, and pairs such as "Ann Lee" and "Lee, Ann (Red)" or "Ann Lee/Zed"."""
    pairs = look_alikes(names, _without_markup)
    words = {name: set(re.findall(r"[\w+#]+", label_key(name))) for name in names[:MAX_CANDIDATES]}
    times = Counter(word for held in words.values() for word in held)
    for short, long in combinations(sorted(filter(words.get, words), key=len), 2):
        # A plain word of its own makes "Social Labour" another party than "Labour".
        own_word = _PLAIN_WORDS.fullmatch(long) and any(times[word] == 1 for word in words[long])
        if words[short] <= words[long] and not own_word:
            pairs.append((short, long))
    return pairs


def _check_names(papers: Papers, names: Sequence[str]) -> None:
    """Warn of names that may be one candidate spelled in two ways, or no candidate at all."""
    for one, other in _similar_names(names):
        if papers.ranked_together(one, other):
            continue
        pair, remedy = f"{one!r} and {other!r}", "Correct a slip or a tie, or pass candidates=."
        if label_key(one) == label_key(other):
            raise InputError(
                f"{papers.sheet.source}: {pair} differ only in case or spacing. {remedy}"
            )
        papers.notes.add(f"{pair} were read as two candidates. {remedy}", DataWarning, "such names")
    for name in names:
        if may_mean_no_choice(name) or NOT_A_PERSON.fullmatch(name) or _WRITE_IN.search(name):
            papers.notes.add(
                f"{name!r} was read as a candidate. If it marks several choices, replace it with "
                f"'overvote'; to treat it as no choice, pass unranked={name!r}.",
                DataWarning,
            )
    if all(rank_in_cell(name) and not name.isdecimal() for name in names):
        note = f"{names} were read as candidates. If they are ranks, pass layout='candidates'."
        papers.notes.add(note, DataWarning)


def read_by_candidate(
    papers: Papers, unranked: Collection[str]
) -> tuple[Sequence[str], Iterator[list[Mark]]]:
    """Return the candidates, and each paper's marks, where the cells hold ranks."""
    ranks_of, names = _parse_ranks(papers, unranked), _without_question(papers.names)
    for pair in look_alikes(names, _without_markup):
        i, j = map(names.index, pair)
        if not any(ranks_of[row[i]] and ranks_of[row[j]] for row in papers.rows):
            note = f"{list(pair)} were read as two candidates. If they are one, merge them."
            papers.notes.add(note, DataWarning)

    def marks_of(row: list[str]) -> list[Mark]:
        ranks: list[tuple[int, ...]] = [()] * len(names)
        for candidate, cell in enumerate(row):
            for rank in ranks_of[cell]:
                ranks[rank - 1] += (candidate,)
        while ranks and not ranks[-1]:
            ranks.pop()
        return [rank[0] if len(rank) == 1 else rank for rank in ranks]

    return names, map(marks_of, papers.rows)


def _without_question(headings: list[str]) -> list[str]:
    """Return the headings without a question that they all start with."""
    splits = [split_question(heading) for heading in headings]
    for question in splits[0]:
        if all(question in options for options in splits):
            return [options[question] for options in splits]
    return headings


def _parse_ranks(papers: Papers, unranked: Collection[str]) -> dict[str, list[int]]:
    """Return each cell's ranks: one or none, unless a form let the voter tick "1st;2nd"."""
    ranks_of: dict[str, list[int]] = {}
    width = len(papers.names)
    for cell in papers.cells:
        parts = [cell] if rank_in_cell(cell) is not None else re.split("; ?|, ", cell.rstrip(";"))
        ranks = [rank for rank in map(rank_in_cell, parts) if rank is not None and rank <= width]
        empty = is_undervote(cell) or says_no_choice(cell) or may_mean_no_choice(cell)
        if empty or plain_number(cell) in unranked:
            ranks_of[cell] = []
        elif len(ranks) == len(parts):
            ranks_of[cell] = [rank for rank in ranks if rank and str(rank) not in unranked]
    zeros = {cell for cell in ranks_of if re.fullmatch(r"0([.,]0+)?", cell) and "0" not in unranked}
    if all(sum(cell in zeros for cell in row) == 1 for row in papers.rows if any(row)):
        papers.refuse(
            zeros,
            "is unclear, since every ballot has exactly one 0. If 0 is the first choice, add 1 to "
            "the ranks; if it means unranked, pass unranked=0. But if the zeros are all in a "
            "column that is not a candidate, name the candidates' columns with columns=.",
        )
    papers.refuse(
        papers.cells.difference(ranks_of),
        f"is not a rank from 1 to {width}. If the row is a total, remove it. If the cell means "
        "unranked, pass it as unranked=; if it is a candidate, pass layout='ranks'. If the columns "
        "are wrong, name the ballot's with columns=, and any count of voters with counts=. A table "
        "with several rows for a voter must first be pivoted.",
    )
    backwards = set(filter(runs_backwards, ranks_of))
    papers.refuse(backwards, "looks like a score. Recode it so that 1 is the best.")
    return ranks_of
