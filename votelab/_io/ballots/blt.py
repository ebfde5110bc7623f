"""Read the BLT files of STV counting programs, in Droop's and OpenSTV's dialects or with commas.

A file gives the numbers of candidates and seats, any options, the ballots, a lone 0, the names and
a title. A ballot is a count, the candidates' numbers in order, and a 0.
"""

from __future__ import annotations

import csv
import re
from collections import Counter
from typing import NamedTuple

from votelab._core.errors import DataWarning, InputError
from votelab._core.notes import Notes
from votelab._io.ballots.cleaning import MAX_CANDIDATES, SKIPPED, Cleaner, Mark, parse_count

_UNENDED = "a ballot must end with 0. Is the line cut short?"
_ENOUGH = 20  # ballots, to tell a first choice from a count


class _Paper(NamedTuple):
    line: int
    tokens: list[str]  # a count, as a rule, and then the ranks
    identifier: str = ""
    wrapped: bool = False  # it runs over a line break


def is_blt(text: str) -> bool:
    """Return whether a text starts with two numbers, and later has the 0 that ends the ballots."""
    top = re.sub(r"(?s)/\*.*\*/|#[^\n]*", "", text[:5000])
    if re.match(r"\s*\d+ +\d+[ ,;]*\n", top) or _is_csv(text):
        return True
    opening = re.match(r"\s*\d+(,\d+,*\n|\s+\d+\s)", top)
    return bool(opening and re.search(r'[\s,]0[ \t,]*\s0(\s+"|[ \t,]*\n\s*[^\d\s,])', text))


def _is_csv(text: str) -> bool:
    return bool(re.match(r"\s*\d+,\d+,*\n", text) and _CSV_NAME.search(text))


def read_blt(text: str, source: str, skipped: str, notes: Notes) -> Cleaner:
    """Return the papers of a BLT file, with its seats, parties and title."""
    tokens = Tokens(_without_comments(text, source), source)
    first = f"{tokens.take()} {tokens.take()}"
    header = re.fullmatch(r"(\d{1,3}) (\d{1,3})", first)
    if not header or not 1 <= int(header[2]) <= int(header[1]) <= MAX_CANDIDATES:
        raise InputError(
            f"{source}: a BLT file starts with the numbers of candidates (at most "
            f"{MAX_CANDIDATES}) and of seats, not {first[:40]!r}."
        )
    n = int(header[1])
    index, withdrawn, token = _options(tokens, n)
    if _is_csv(text):
        papers, people, titles = _read_csv(tokens, token)
    else:
        papers = _papers(tokens, token)
        people, titles = _read_names(tokens.remaining_lines(), n, text, source, notes)
    if len(people) != n:
        raise InputError(
            f"{source}: the first line promises {n} candidates but {len(people)} names follow the "
            "ballots. Give one name a line, then the title."
        )
    names, parties = _split_parties(people)
    cleaner = Cleaner(names, source, skipped, notes, withdrawn)
    counted = _have_counts(papers, index, notes)
    for paper in papers:
        place = f"{source}, line {paper.line}"
        count, *ranks = (paper.tokens or [""]) if counted else ["1", *paper.tokens]
        # Two ballots that have run together seldom make a regular one.
        if paper.wrapped and len(set(ranks) & set(index)) < sum(map(str.isdecimal, ranks)):
            raise InputError(f"{place}: {_UNENDED}")
        cleaner.add([_mark(rank, index, place) for rank in ranks], parse_count(count, place))
    wrapped = [paper.line for paper in papers if paper.wrapped]
    if 0 < 2 * len(wrapped) <= len(papers) + 1:
        notes.add(
            f"{source}, line {wrapped[0]} runs on to the next. Is its 0 missing?", DataWarning
        )
    for i in withdrawn:
        notes.add(f"{names[i]} withdrew.", DataWarning)
    cleaner.seats, cleaner.title, cleaner.parties = int(header[2]), " ".join(titles), parties
    return cleaner


def _options(tokens: Tokens, n: int) -> tuple[dict[str, int], list[int], str]:
    """Return the tokens that stand for candidates, who withdrew, and the ballots' first token."""
    index = {str(position + 1): position for position in range(n)}
    withdrawn = []
    while (token := tokens.take()).startswith(("-", "[")):
        place = f"{tokens.source}, line {tokens.line}"
        name, *values = (tokens.until("]") or [""]) if token == "[" else ["withdrawn", token[1:]]
        if name == "withdrawn":
            withdrawn += [(value, place) for value in values]
        elif name != "nick":
            raise InputError(
                f"{place}: the option [{name}] is not supported; only [withdrawn] and [nick] are. "
                "Without it, a count may differ from the one meant. To accept that, remove it."
            )
        elif len(values) == len(set(values)) == n:
            index = dict(zip(values, range(n), strict=True)) | index
        else:
            raise InputError(f"{place}: [nick] must give {n} different nicknames, and end with ].")
    return index, sorted({_candidate(value, index, place) for value, place in withdrawn}), token


def _papers(tokens: Tokens, token: str) -> list[_Paper]:
    """Read the ballots, from their first ``token`` to the 0 that ends them."""
    papers: list[_Paper] = []
    # A 0 in the place of a count ends the ballots, unless a ballot follows it on its line.
    while token != "0" or tokens.line_has_end():
        if token[:1] in ("", '"') or (token[0].isalpha() and not tokens.line_has_end()):
            if token and (lines := [paper.line for paper in papers if paper.wrapped]):
                raise InputError(f"{tokens.source}, line {lines[-1]}: {_UNENDED}")
            raise InputError(f"{tokens.source}: no line '0' ends the ballots. Is it cut short?")
        line, identifier = tokens.line, token if token.startswith("(") else ""
        marks = [*([] if identifier else [token]), *tokens.until("0")]
        if marks and marks[-1][:1] in ("", '"'):
            raise InputError(f"{tokens.source}, line {line}: {_UNENDED}")
        papers.append(_Paper(line, marks, identifier, tokens.line > line))
        token = tokens.take()
    return papers


def _read_csv(tokens: Tokens, token: str) -> tuple[list[_Paper], People, list[str]]:
    """Read the form with commas: a line for each ballot, with no 0, then candidates and a title."""
    lines = tokens.remaining_lines()
    end = next((k for k, line in enumerate(lines) if _CSV_NAME.match(line)), len(lines))
    rows = [_split(line) for line in [f"{token} {lines[0]}", *lines[1:end]]]
    papers = [_Paper(k, row) for k, row in enumerate(rows, tokens.line) if row]
    people: People = []
    titles: list[str] = []
    for line, row in zip(lines[end:], csv.reader(lines[end:]), strict=False):
        if not _CSV_NAME.match(line):
            titles += filter(str.strip, row[:1])
        elif row[0] == f"Candidate {len(people) + 1}":
            people.append([cell.strip() for cell in row[1:3]])
        else:
            raise InputError(f"{tokens.source}: {row[0]!r} is out of order. Number them from 1.")
    return papers, people, titles[:1]


def _have_counts(papers: list[_Paper], index: dict[str, int], notes: Notes) -> bool:
    """Return whether ballots have counts. After an identifier, OpenSTV's do and Droop's do not."""
    if not papers or not all(paper.identifier for paper in papers):
        return True
    marked = [paper.tokens for paper in papers if paper.tokens]
    firsts = {tokens[0] for tokens in marked}
    if any(first.isdecimal() and first not in index for first in firsts):
        return True
    # A count often comes again among the ranks. A first choice does not.
    again = sum(tokens[0] in tokens[1:] for tokens in marked)
    counted = firsts == {"1"} or 10 * again > len(marked)
    if counted:
        sure = again > 0 and (firsts == {"1"} or 2 * again >= len(marked))
    else:
        sure = len(marked) >= _ENOUGH or not all(map(str.isdecimal, firsts))
    meaning = "a count, as in OpenSTV" if counted else "the first choice, as in Droop"
    note = f"The number after each identifier was read as {meaning}."
    remedy = "If that is wrong, drop the identifiers and start each ballot with its count."
    notes.add(f"{note} {remedy}", None if sure else DataWarning)
    return counted


def _mark(token: str, index: dict[str, int], place: str) -> Mark:
    if token in index:
        return index[token]
    if token == "-":
        return SKIPPED
    return tuple(_candidate(member, index, place) for member in token.split("="))


def _candidate(token: str, index: dict[str, int], place: str) -> int:
    if token not in index:
        n = max(index.values()) + 1
        raise InputError(f"{place}: {token!r} is not a candidate's number, 1 to {n}.")
    return index[token]


# Comments and tokens

# Nothing in quotes or in a ballot's identifier opens a comment. Nor does the # of "Ward #3".
_COMMENT = re.compile(r'"[^"\n]*"|\([^)\n]*\)|(/\*)|(#(?:(?<![^\W\d]#)(?<![^\W\d] #)|(?!\S)).*)')
_NESTED = re.compile(r"/\*|\*/")
_TOKEN = re.compile(r'\([^)]*\)|".*|[\[\]]|[^\s,\[\]"]+|(?<=,)\s*,')


def _without_comments(text: str, source: str) -> str:
    """Drop ``# ...`` and ``/* ... */``, which may nest. Every line keeps its number."""
    kept, start, at = [], 0, 0
    while found := _COMMENT.search(text, at):
        at, depth = found.end(), int(bool(found[1]))
        while depth:
            if not (mark := _NESTED.search(text, at)):
                line = text.count("\n", 0, found.start()) + 1
                raise InputError(f"{source}, line {line}: this /* is never closed. Add its */.")
            at, depth = mark.end(), depth + (1 if mark[0] == "/*" else -1)
        if found[1] or found[2]:
            kept += [text[start : found.start()], " ", "\n" * text.count("\n", found.start(), at)]
            start = at
    return "".join([*kept, text[start:]])


def _split(line: str) -> list[str]:
    """Split a line into tokens. An empty cell is a skipped rank, and quoted text is one token."""
    if line.replace(" ", "").isdecimal():  # most lines, and far faster
        return line.split()
    tokens = _TOKEN.findall(line.rstrip(",; \t"))
    return ["-" if token.strip() == "," else token for token in tokens]


class Tokens:
    """Hands out one token at a time, and knows the line that it came from."""

    def __init__(self, text: str, source: str) -> None:
        self.source, self.line = source, 0
        self._lines = text.split("\n")
        self._waiting: list[str] = []  # the rest of the line, backwards

    def take(self) -> str:
        """Return the next token, or "" at the end of the file."""
        while not self._waiting and self.line < len(self._lines):
            self._waiting = _split(self._lines[self.line])[::-1]
            self.line += 1
        return self._waiting.pop() if self._waiting else ""

    def until(self, last: str) -> list[str]:
        """Return the tokens before ``last``. If it never comes, the final one is "" or quoted."""
        if self._waiting[:1] == [last] and self._waiting.count(last) == 1:  # the usual line
            found, self._waiting = self._waiting[:0:-1], []
            return found
        found = []
        while (token := self.take()) != last:
            found.append(token)
            if token[:1] in ("", '"'):
                break
        return found

    def line_has_end(self) -> bool:
        """Return whether a 0 is still to come on this line."""
        return "0" in self._waiting

    def remaining_lines(self) -> list[str]:
        return [" ".join(self._waiting[::-1]), *self._lines[self.line :]]


# The names and the title

_CSV_NAME = re.compile(r'^"?Candidate \d+"?,', re.MULTILINE)
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')
_IN_COMMENT = re.compile(r"^\s*#\s*ALTERNATIVE NAME (\d+):(.*)", re.MULTILINE)
_LIKE_A_TITLE = re.compile(r"\d|\b(ward|election|council|title)\b", re.IGNORECASE)
_BALLOT = re.compile(r"\d[-\d\s=,]*[\s,]0")
_MOST_AFTER = 3  # Droop allows a title, a source and a comment


People = list[list[str]]  # each is a name, and perhaps a party


def _read_names(
    lines: list[str], n: int, text: str, source: str, notes: Notes
) -> tuple[People, list[str]]:
    """Return the candidates and the title in the ``lines`` after the ballots.

    Failing those, comments in the whole ``text`` may give the names.
    """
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
        return [[commented[k]] for k in sorted(commented)], strings
    by_line, unsure = _one_a_line(rows, n)
    if by_line:
        people, after = rows[:n], [string for row in rows[n:] for string in row]
    else:
        people, after = [[string] for string in strings[:n]], strings[n:]
        if len(after) > _MOST_AFTER:  # these must be parties, of too few people
            people = rows[: n - 1]
    # An unquoted comment among quoted names, or a party on a line of its own, shifts the names.
    quoted = [line.startswith('"') for line in lines]
    shifted = len(after) > 1 and not quoted[0] and any(quoted)
    if unsure or shifted or not 0 < len(after) <= min(n, _MOST_AFTER):
        notes.add(
            f"{source}: the candidates were read as {[person[0] for person in people]}, and the "
            f"title as {after[:8]}. If a name could be a party or the title, give each candidate a "
            'line, with a party ("" for none) for all or for none, and start each comment with #.',
            DataWarning,
        )
    return people, after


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
    """Return the quoted texts on a line. A line without quotes is one name."""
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
    """Return whether each line is one candidate and not several, and whether that is unsure."""
    sizes = [len(row) for row in rows]
    pairs = set(sizes[:n]) == {2}
    if len(rows) < n or max(sizes[:n]) > 2:
        return False, pairs
    if max(sizes[:n]) == 1 or sum(sizes) > n + _MOST_AFTER or (pairs and len(rows) > n):
        return True, False
    if len(rows) == n and not pairs:  # a name to each line would leave no title
        return False, False
    return not _LIKE_A_TITLE.search(rows[n - 1][0]), True


def _split_parties(people: People) -> tuple[list[str], dict[str, str]]:
    """Return the candidates' names and their parties. Namesakes are told apart by party."""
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
    return names, parties
