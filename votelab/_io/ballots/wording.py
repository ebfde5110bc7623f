"""Recognise how headings and cells word a rank, a question, an overvote or no choice."""

import re
import unicodedata
from functools import lru_cache

from votelab._io.cells import DASHES, MISSING_WORDS, is_number, without_footnotes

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
# A place on a scale of ranks, as a value label words it. "Top Gun" is none.
_GRADED = rf"( (liked|preferred|favou?r\w+|important|{_NOUN}))?"
GRADE = re.compile(rf"(?i)(the |next |second )?({_BEST.pattern}|{_WORST.pattern}){_GRADED}")
_BRACKETED = re.compile(r"(.*?)\s*\[(.+)\]", re.DOTALL)
_QUESTION_ENDS = [re.compile(r"\s[-\u2013]\s"), re.compile(r"(?<=.[?:])[\s.]+")]
_UNDERVOTE = re.compile("undervot.*|skipped(rank(ing)?)?")
_NO_CHOICE = re.compile("(un|not)ranked|no(vote|choice|selection|preference)")
NOT_A_PERSON = re.compile(
    r"(invalid|spoil(t|ed)|rejected|exhausted|defective|void|informal|blank)( ballot| vote)?|"
    r"over|under|[ou]v|multiple.*|more than one.*|x{3,}|[`?*_.]+|<na>|-\d+|dk(/na)?|missing|"
    r"ranking|ballot|refused|declined|abstained|undecided|unsure|"
    r"not (sure|applicable|stated|answered)|"
    r"no (\w+ choice|(\w+ )?(answer|rank(ing)?|response|opinion|one)|\w+ preference)|"
    r"(i )?(do|did|can|prefer) ?n?.?t (to )?(know|vote|say|answer|rank)|\W*(please )?select\W*",
    re.I,
)
_WHOLE = re.compile(r"(\d{1,4})([.,]0{0,2})?")
TIME_OR_ADDRESS = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d|\w@\w")
_LONGEST = 1000  # patterns are slow on longer cells


def _to_int(number: str) -> int:
    return int(number) if number.isdecimal() else _ORDINALS.split("|").index(number.casefold()) + 1


def only_rank(text: str) -> int | None:
    """Return the rank in "2", "rank 2" or "Second choice", where the text says nothing else."""
    found = _ONLY_RANK.fullmatch(without_footnotes(text)[:_LONGEST])
    return _to_int(found[1]) if found else None


def rank_in_heading(heading: str) -> tuple[str, int] | None:
    """Return the contest and the rank: ("mayor", 2) for "2nd choice Mayor" or "Mayor: rank 2"."""
    if (rank := only_rank(heading)) is not None:
        return "", rank
    for pattern in _RANK_WITHIN:
        if found := list(pattern.finditer(heading[:_LONGEST])):
            return _words_and_number(found[-1])  # a question may mention ranks before its own
    return None


def number_in_heading(heading: str) -> tuple[str, int] | None:
    """Return ("q1", 2) for "Q1_2". Only the cells can tell whether that number is a rank."""
    found = list(_ANY_NUMBER.finditer(heading[:_LONGEST]))
    return _words_and_number(found[-1]) if found else None


def _words_and_number(found: re.Match[str]) -> tuple[str, int]:
    rest = f"{found.string[: found.start()]} {found.string[found.end() :]}"
    rest = re.sub(r"\(\d{4,}\)", "", rest)  # a machine's own number for the column
    return " ".join(re.findall(r"[^\W_]+", rest.casefold())), _to_int(found[1])


def split_question(heading: str) -> dict[str, str]:
    """Map each question that a heading could start with to its option, the likeliest first.

    Forms write "Rank them [Ada]", "Rank them - Ada" or "Who is best? Ada".
    """
    heading, options = heading[:_LONGEST], {}
    if found := _BRACKETED.fullmatch(heading):
        options[found[1]] = found[2].strip()
    for pattern in _QUESTION_ENDS:
        for end in reversed(list(pattern.finditer(heading.rstrip(". ")))):
            options.setdefault(heading[: end.start()], heading[end.end() :].strip())
    return options


def is_question(cell: str) -> bool:
    """Return whether a cell reads like a heading, as "Your favourite?" and "First choice" do."""
    return "?" in cell or (bool(rank_in_heading(cell)) and not cell.isdecimal())


def is_value(cell: str) -> bool:
    """Return whether a cell is a number, a rank, a time or an address."""
    return is_number(cell) or rank_in_cell(cell) is not None or bool(TIME_OR_ADDRESS.search(cell))


@lru_cache(maxsize=4096)
def rank_in_cell(cell: str) -> int | None:
    """Return the rank in "2", "2.0", "#2", "Second choice" or "2 (next best)"."""
    if whole := _WHOLE.fullmatch(without_footnotes(cell)):
        return int(whole[1])
    labelled = _LABELLED.fullmatch(cell[:_LONGEST])
    text = labelled[1] if labelled and only_rank(cell) is None else cell
    return None if text.startswith(("-", ".")) else only_rank(text)


def runs_backwards(cell: str) -> bool:
    """Return whether a cell is a score on which more is better, as "1 (worst)" is."""
    if not (labelled := _LABELLED.fullmatch(cell[:_LONGEST])) or only_rank(labelled[1]) is None:
        return False
    worst, first = _WORST.search(labelled[2]), rank_in_cell(cell) == 1
    return bool(worst if first else not worst and _BEST.match(labelled[2]))


def _letters(cell: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", cell).casefold())


def is_overvote(cell: str) -> bool:
    return _letters(cell).startswith("overvot")


def is_undervote(cell: str) -> bool:
    return not cell or cell in DASHES or bool(_UNDERVOTE.fullmatch(_letters(cell)))


def says_no_choice(cell: str) -> bool:
    """Return whether a cell is a phrase such as "No selection", which is seldom a candidate."""
    return bool(_NO_CHOICE.fullmatch(_letters(cell)))


def may_mean_no_choice(cell: str) -> bool:
    """Return whether a cell, such as "NA", means no choice among ranks but could be a name."""
    return cell.casefold() in MISSING_WORDS or _letters(cell) in ("0", "blank", "abstain", "skip")


@lru_cache(maxsize=4096)
def names_nobody(cell: str) -> bool:
    """Return whether a cell is, or may be, something other than one choice."""
    return any(f(cell) for f in (is_undervote, is_overvote, says_no_choice, may_mean_no_choice))


def plain_number(cell: str) -> str:
    """Write "2.0" as "2", since whole numbers in a column with gaps are often saved that way."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", cell.strip())


def split_list(cell: str, separator: str) -> list[str]:
    """Split "Ada; Bo; Cy;" or "1. Ada, 2. {Bo, Cy}" into ranks. Brackets keep their contents."""
    if re.fullmatch(r"\[[^\[\]]*\]|\('.*\)", cell):  # as Python and JSON write it
        return [name.strip("'\"") for name in split_list(cell[1:-1], separator)]
    parts = re.split(rf"{separator}(?![^{{(]*[}})])", cell.rstrip(f"{separator} "))
    return [re.sub(rf"^{k}[.):] +", "", part.strip()) for k, part in enumerate(parts, start=1)]
