"""The names in a table's cells: lists, stray marks, and spellings that look alike."""

import html
import re
import unicodedata
from collections.abc import Callable, Sequence
from itertools import combinations

from votelab._core.errors import InputError
from votelab._io.ballots.cleaning import MAX_CANDIDATES
from votelab._io.ballots.wording import may_mean_no_choice, rank_in_cell
from votelab._io.cells import without_footnotes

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


def code(cell: str) -> str:
    """A column of whole numbers with gaps is often saved as 1.0, 2.0 and so on."""
    return re.sub(r"^(\d+)\.0+$", r"\1", cell.strip())


def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def split_list(cell: str, separator: str) -> list[str]:
    """The ranks of "Ada; Bo; Cy;" or "1. Ada, 2. {Bo, Cy}". What is in brackets stays whole."""
    if re.fullmatch(r"\[[^\[\]]*\]|\('.*\)", cell):  # as Python and JSON write it
        return [name.strip("'\"") for name in split_list(cell[1:-1], separator)]
    parts = re.split(rf"{separator}(?![^{{(]*[}})])", cell.rstrip(f"{separator} "))
    return [re.sub(rf"^{k}[.):] +", "", part.strip()) for k, part in enumerate(parts, start=1)]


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
