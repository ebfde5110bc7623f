"""How tables word a rank, a question, and a rank with no choice or several."""

import re
import unicodedata
from functools import lru_cache

from votelab._io.cells import DASHES, MISSING_WORDS, without_footnotes

_UNITS = "first|second|third|fourth|fifth|sixth|seventh|eighth|ninth|tenth"
_TEENS = "eleventh|twelfth|thirteenth|fourteenth|fifteenth|sixteenth|seventeenth|eighteenth"
_ORDINALS = f"{_UNITS}|{_TEENS}|nineteenth|twentieth"
_NOUN = "(?:ranking|rank|choice|preference|pref|place|pick)"
_NUMBER = rf"(\d{{1,4}}|{_ORDINALS})(?:st|nd|rd|th)?"
_BEFORE, _AFTER = r"(?<![^\W_])", r"(?![^\W_])"  # as \b, but an underscore divides words too
_ONLY_RANK = re.compile(rf"{_NOUN}?[\s_.#-]*{_NUMBER}[\s_.-]*{_NOUN}?", re.I)
TOP_CHOICE = re.compile(rf"top[\s_]{_NOUN}", re.I)
_RANK_WITHIN = [
    re.compile(rf"{_BEFORE}(\d{{1,4}}(?=st|nd|rd|th)|{_ORDINALS})\w?\w?[\s_.-]*{_NOUN}", re.I),
    re.compile(rf"{_NOUN}[\s_.#\[(-]*{_NUMBER}{_AFTER}[\])]?", re.I),
]
_ANY_NUMBER = re.compile(rf"(?<!\d){_NUMBER}{_AFTER}", re.I)
_LABELLED = re.compile(r"(.+?)\s?(?:\(|[-\u2013=:]\s?)([^\W\d]\D*)")  # as in "1 (best)"
_WORST = re.compile(r"\b(worst|least|lowest|last|bottom)\b", re.I)
_BEST = re.compile(r"\b(best|most|highest|top|favou?rite)\b", re.I)
_QUESTION = [
    re.compile(pattern, re.DOTALL)
    for pattern in (r"(.*?)\s*\[(.+)\]", r"(.+)\s[-\u2013]\s(.+)", r"(.+[?:])[\s.]+(.+)")
]
_NO_CHOICE = re.compile(
    "undervot.*|skipped(rank(ing)?)?|(un|not)ranked|no(vote|choice|selection|preference)"
)
_WHOLE = re.compile(r"(\d{1,4})([.,]0{0,2})?")
TIME_OR_ADDRESS = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d|\w@\w")
_LONGEST = 1000  # patterns are slow on longer cells


def _value(number: str) -> int:
    return int(number) if number.isdecimal() else _ORDINALS.split("|").index(number.casefold()) + 1


def only_rank(text: str) -> int | None:
    """The rank in "2", "rank 2" or "Second choice", where the text says nothing else."""
    found = _ONLY_RANK.fullmatch(without_footnotes(text)[:_LONGEST])
    return _value(found[1]) if found else None


def rank_in_heading(heading: str) -> tuple[str, int] | None:
    """The contest and the rank, as ("mayor", 2) for "2nd choice Mayor" or "Mayor: rank 2"."""
    if (rank := only_rank(heading)) is not None:
        return "", rank
    for pattern in _RANK_WITHIN:
        if found := list(pattern.finditer(heading[:_LONGEST])):
            return _around(found[-1])  # a question may mention ranks before its own
    return None


def number_in_heading(heading: str) -> tuple[str, int] | None:
    """As ("q1", 2) for "Q1_2". Only the cells can tell whether that is a rank."""
    found = list(_ANY_NUMBER.finditer(heading[:_LONGEST]))
    return _around(found[-1]) if found else None


def _around(found: re.Match[str]) -> tuple[str, int]:
    rest = f"{found.string[: found.start()]} {found.string[found.end() :]}"
    rest = re.sub(r"\(\d{4,}\)", "", rest)  # a machine's own number for the column
    return " ".join(re.findall(r"[^\W_]+", rest.casefold())), _value(found[1])


def question_and_option(heading: str) -> tuple[str, str] | None:
    """A form's "Rank them [Ada]", "Rank them - Ada" or "Who is best? Ada"."""
    for pattern in _QUESTION:
        if found := pattern.fullmatch(heading[:_LONGEST]):
            return found[1], found[2].strip()
    return None


@lru_cache(maxsize=4096)
def rank_in_cell(cell: str) -> int | None:
    """The rank in "2", "2.0", "#2", "Second choice" or "2 (next best)"."""
    if whole := _WHOLE.fullmatch(without_footnotes(cell)):
        return int(whole[1])
    labelled = _LABELLED.fullmatch(cell[:_LONGEST])
    text = labelled[1] if labelled and only_rank(cell) is None else cell
    return None if text.startswith(("-", ".")) else only_rank(text)


def runs_backwards(cell: str) -> bool:
    """As "1 (worst)" and "5 (best)" do."""
    if not (labelled := _LABELLED.fullmatch(cell[:_LONGEST])) or only_rank(labelled[1]) is None:
        return False
    worst, first = _WORST.search(labelled[2]), rank_in_cell(cell) == 1
    return bool(worst if first else not worst and _BEST.match(labelled[2]))


def _letters(cell: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", cell).casefold())


def is_overvote(cell: str) -> bool:
    return _letters(cell).startswith("overvot")


def is_undervote(cell: str) -> bool:
    return not cell or cell in DASHES or bool(_NO_CHOICE.fullmatch(_letters(cell)))


def may_mean_no_choice(cell: str) -> bool:
    """Among ranks it does. Among names it could be one."""
    return cell.casefold() in MISSING_WORDS or _letters(cell) in ("0", "blank", "abstain", "skip")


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
