"""The end of a BLT file: the candidates, their parties and the title."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from votelab._core.errors import InputError

CSV_NAME = re.compile(r'^"?Candidate \d+"?,', re.MULTILINE)
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')
_IN_COMMENT = re.compile(r"^\s*#\s*ALTERNATIVE NAME (\d+):(.*)", re.MULTILINE)
_LIKE_A_TITLE = re.compile(r"\d|\b(ward|election|council|title)\b", re.IGNORECASE)
_BALLOT = re.compile(r"\d[-\d\s=,]*[\s,]0")
_MOST_AFTER = 3  # Droop allows a title, a source and a comment


class Names(NamedTuple):
    candidates: list[str]
    parties: dict[str, str]
    title: str
    doubts: list[str]


def read_names(lines: list[str], n: int, text: str, source: str) -> Names:
    """``lines`` follow the ballots. ``text`` is the whole file, with its comments."""
    lines = _unwrapped(lines)
    rows = [row for line in lines if (row := _strings(line))]
    strings = [string for row in rows for string in row]
    if ballot := next(filter(_BALLOT.fullmatch, strings), ""):
        raise InputError(
            f"{source}: the ballot {ballot!r} follows a lone 0. Remove that 0, or if two files "
            "were joined, read them one at a time."
        )
    commented = {int(number[:9]): name.strip() for number, name in _IN_COMMENT.findall(text)}
    if len(strings) < n and sorted(commented) == list(range(1, n + 1)):
        return _named([[commented[k]] for k in sorted(commented)], strings, [])
    by_line, doubt = _one_a_line(rows, n)
    if by_line:
        people, after = rows[:n], [string for row in rows[n:] for string in row]
    else:
        people, after = [[string] for string in strings[:n]], strings[n:]
        if len(after) > _MOST_AFTER:  # these must be parties, of too few people
            people = rows[: n - 1]
    _check_number(len(people), n, source)
    doubts = [] if after else [f"No title follows, so {people[-1][0]!r} was read as a candidate."]
    if doubt:
        doubts.append(
            "Of two quoted texts on a line, the second could be a party or the next name. The "
            f"candidates were read as {[person[0] for person in people]}. If that is wrong, give "
            'each a line, with a party for all or for none; "" is no party.'
        )
    quoted = [line.startswith('"') for line in lines]
    shifted = len(after) > 1 and not quoted[0] and any(quoted)
    if not doubt and (shifted or len(after) > min(n, _MOST_AFTER)):
        doubts.append(
            f"The candidates were read as {[person[0] for person in people]}, and the title as "
            f"{after[:8]}. If that is wrong, put each party on its candidate's line, and start "
            "each comment with #."
        )
    return _named(people, after, doubts)


def read_csv_names(lines: list[str], n: int, source: str) -> Names:
    people: list[list[str]] = []
    after = []
    for line, row in zip(lines, csv.reader(lines), strict=False):
        if not CSV_NAME.match(line):
            after += row[:1]
        elif row[0] == f"Candidate {len(people) + 1}":
            people.append([cell.strip() for cell in row[1:3]])
        else:
            raise InputError(f"{source}: {row[0]!r} is out of order. List them from 1 upwards.")
    _check_number(len(people), n, source)
    return _named(people, [title for title in after if title.strip()][:1], [])


def _check_number(found: int, promised: int, source: str) -> None:
    if found != promised:
        raise InputError(
            f"{source}: the first line promises {promised} candidates but {found} names follow "
            "the ballots. Give one name a line, then the title."
        )


def _unwrapped(lines: list[str]) -> list[str]:
    """Join the lines of a quoted text, and drop the commas with which a spreadsheet pads them."""
    joined: list[str] = []
    for line in (line.strip().rstrip(",; \t") for line in lines):
        line = re.sub("[\u201c\u201d]", '"', line) if line.startswith("\u201c") else line
        last = joined[-1] if joined else ""
        if last.startswith('"') and last.count('"') % 2 and not line.startswith('"'):
            joined[-1] += f" {line}"
        elif line:
            joined.append(line)
    return joined


def _strings(line: str) -> list[str]:
    """A line without quotes is one name."""
    if not line.startswith('"'):
        return [line]
    texts = [text.replace('""', '"').strip() for text in _QUOTED.findall(line)]
    if _QUOTED.sub("", line).strip(",; \t"):  # stray quotes, as in "Ada "Addy" King"
        if line.endswith('"') and len(texts) > 1:
            texts = re.split(r'"[\s|,;-]+"', line[1:-1])
            return [text.replace('\\"', '"').strip() for text in texts]
        return [" ".join(texts) or line.strip('"')]
    # A spreadsheet puts quotes round the quotes.
    return _strings(texts[0]) if len(texts) == 1 and re.fullmatch('".+"', texts[0]) else texts


def _one_a_line(rows: list[list[str]], n: int) -> tuple[bool, bool]:
    """Whether each line is a name and perhaps a party, not several names; and if in doubt."""
    sizes = [len(row) for row in rows]
    pairs = set(sizes[:n]) == {2}
    if len(rows) < n or max(sizes[:n]) > 2:
        return False, pairs
    if max(sizes[:n]) == 1 or sum(sizes) > n + _MOST_AFTER or (pairs and len(rows) > n):
        return True, False
    if len(rows) == n and not pairs:  # a name to each line would leave no title
        return False, False
    return not _LIKE_A_TITLE.search(rows[n - 1][0]), True


def _named(people: list[list[str]], after: list[str], doubts: list[str]) -> Names:
    """Each person is a name, and perhaps a party."""
    inside = [re.fullmatch(r'(.*\S) +"([^"]*)"', person[0]) for person in people]
    quoted = Counter(found[2] for found in inside if found)
    # A quoted ending is a party if most names have one. On a few, it may be a nickname.
    if 2 * quoted.total() > len(people):
        people = [list(m.groups()) if m else p for m, p in zip(inside, people, strict=True)]
    times = Counter(person[0] for person in people)
    names, parties = [], {}
    for name, party, *_ in ([*person, ""] for person in people):
        names.append(f"{name} ({party})" if party and times[name] > 1 else name)
        if party:
            parties[names[-1]] = party
    return Names(names, parties, " ".join(after), doubts)
