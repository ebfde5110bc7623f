"""Cells that name several candidates, as "Ada/Cy" does and a joint ticket does not."""

import re
from collections.abc import Mapping

from votelab._core.notes import some
from votelab._io.ballots.cleaning import MAX_CANDIDATES
from votelab._io.ballots.names import code, fold, without_markup
from votelab._io.ballots.rows import Papers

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
