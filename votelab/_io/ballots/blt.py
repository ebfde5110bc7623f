"""The BLT format of STV counting programs, in Droop's and OpenSTV's dialects and with commas."""

import re
from typing import NamedTuple

from votelab._core.errors import InputError
from votelab._io.ballots.blt_names import CSV_NAME, read_csv_names, read_names
from votelab._io.ballots.blt_tokens import Tokens, split, without_comments
from votelab._io.ballots.cleaning import MAX_CANDIDATES, SKIPPED, Cleaner, Mark, parse_count

_UNENDED = "a ballot must end with 0. Is the line cut short?"
_ENOUGH = 20  # ballots, to tell a first choice from a count


class _Paper(NamedTuple):
    line: int
    tokens: list[str]  # a count, as a rule, and then the ranks
    identifier: str = ""
    wrapped: bool = False  # it runs over a line break


def is_blt(text: str) -> bool:
    """For a file without the suffix: two numbers, and later the 0 that ends the ballots."""
    top = re.sub(r"(?s)/\*.*\*/|#[^\n]*", "", text[:5000])
    if re.match(r"\s*\d+ +\d+[ ,;]*\n", top) or _is_csv(text):
        return True
    opening = re.match(r"\s*\d+(,\d+,*\n|\s+\d+\s)", top)
    return bool(opening and re.search(r'[\s,]0[ \t,]*\s0(\s+"|[ \t,]*\n\s*[^\d\s,])', text))


def _is_csv(text: str) -> bool:
    return bool(re.match(r"\s*\d+,\d+,*\n", text) and CSV_NAME.search(text))


def read_blt(text: str, source: str, skipped: str) -> Cleaner:
    tokens = Tokens(without_comments(text, source), source)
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
        papers, lines = _csv_papers(tokens, token)
        names = read_csv_names(lines, n, source)
    else:
        papers = _papers(tokens, token)
        names = read_names(tokens.remaining_lines(), n, text, source)
    cleaner = Cleaner(names.candidates, source, skipped, withdrawn)
    counted, doubts = _have_counts(papers, index)
    for paper in papers:
        place = f"{source}, line {paper.line}"
        count, *ranks = (paper.tokens or [""]) if counted else ["1", *paper.tokens]
        # Two ballots that have run together seldom make a regular one.
        if paper.wrapped and len(set(ranks) & set(index)) < sum(map(str.isdecimal, ranks)):
            raise InputError(f"{place}: {_UNENDED}")
        cleaner.add([_mark(rank, index, place) for rank in ranks], parse_count(count, place))
    wrapped = [paper.line for paper in papers if paper.wrapped]
    if 0 < 2 * len(wrapped) <= len(papers) + 1:
        doubts.append(f"The ballot on line {wrapped[0]} runs on to the next. Is its 0 missing?")
    if not counted:
        cleaner.account = ["Each ballot has an identifier in place of a count, as in Droop."]
    cleaner.notes = [*(f"{names.candidates[i]} withdrew." for i in withdrawn), *doubts]
    cleaner.notes += names.doubts
    cleaner.seats, cleaner.title, cleaner.parties = int(header[2]), names.title, names.parties
    return cleaner


def _options(tokens: Tokens, n: int) -> tuple[dict[str, int], list[int], str]:
    """What stands for each candidate, who withdrew, and the first token of the ballots."""
    index = {str(position + 1): position for position in range(n)}
    withdrawn = []
    while (token := tokens.take()).startswith(("-", "[")):
        place = tokens.place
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
    papers: list[_Paper] = []
    # A 0 in the place of a count ends the ballots, unless a ballot follows it on its line.
    while token != "0" or tokens.line_has_end():
        if token[:1] in ("", '"') or (token[0].isalpha() and not tokens.line_has_end()):
            if token and (lines := [paper.line for paper in papers if paper.wrapped]):
                raise InputError(f"{tokens.source}, line {lines[-1]}: {_UNENDED}")
            raise InputError(f"{tokens.source}: no line '0' ends the ballots. Is it cut short?")
        line, identifier = tokens.line, token * token.startswith("(")
        marks = [*([] if identifier else [token]), *tokens.until("0")]
        if marks and marks[-1][:1] in ("", '"'):
            raise InputError(f"{tokens.source}, line {line}: {_UNENDED}")
        papers.append(_Paper(line, marks, identifier, tokens.line > line))
        token = tokens.take()
    return papers


def _csv_papers(tokens: Tokens, token: str) -> tuple[list[_Paper], list[str]]:
    """In this form a ballot is a line, with no 0 at its end. Return the later lines too."""
    lines = tokens.remaining_lines()
    end = next((k for k, line in enumerate(lines) if CSV_NAME.match(line)), len(lines))
    rows = [split(line) for line in [f"{token} {lines[0]}", *lines[1:end]]]
    return [_Paper(k, row) for k, row in enumerate(rows, tokens.line) if row], lines[end:]


def _have_counts(papers: list[_Paper], index: dict[str, int]) -> tuple[bool, list[str]]:
    """After an identifier, OpenSTV writes a count of 1 but Droop goes straight to the ranks."""
    if not papers or not all(paper.identifier for paper in papers):
        return True, []
    marked = [paper.tokens for paper in papers if paper.tokens]
    firsts = {tokens[0] for tokens in marked}
    if any(first.isdecimal() and first not in index for first in firsts):
        return True, []
    # A count often comes again among the ranks. A first choice does not.
    again = sum(tokens[0] in tokens[1:] for tokens in marked)
    counted = firsts == {"1"} or 10 * again > len(marked)
    surely_counted = again and (firsts == {"1"} or 2 * again >= len(marked))
    surely_not = len(marked) >= _ENOUGH or not all(map(str.isdecimal, firsts))
    if surely_counted if counted else surely_not:
        return counted, []
    meaning = "a count, as in OpenSTV" if counted else "the first choice, as in Droop"
    return counted, [
        f"The number after each identifier was read as {meaning}. If that is wrong, drop the "
        "identifiers and start each ballot with its count."
    ]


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
