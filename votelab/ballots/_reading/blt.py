"""The BLT format of STV counting programs, and its comma-separated form."""

import csv
import re

from votelab._core.errors import InputError
from votelab.ballots._limits import MAX_CANDIDATES
from votelab.ballots._reading.cleaning import SKIPPED, Cleaner, Mark, parse_count

Line = tuple[int, str]
_CSV_NAME = re.compile(r'^"?Candidate \d+"?,', re.MULTILINE)
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')


def is_blt_csv(text: str) -> bool:
    return bool(re.match(r"\s*\d+,\d+,*\n", text) and _CSV_NAME.search(text))


def read_blt(text: str, source: str, skipped: str) -> Cleaner:
    lines = [
        (number, line.strip())
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    first = lines[0][1] if lines else ""
    header = re.fullmatch(r"(\d{1,3})[\s,]+(\d{1,3})[\s,]*(#.*)?", first)
    if not header or not 1 <= int(header[2]) <= int(header[1]) <= MAX_CANDIDATES:
        raise InputError(
            f"{source}: a BLT file starts with the numbers of candidates (at most "
            f"{MAX_CANDIDATES}) and of seats, not {first[:40]!r}."
        )
    n_candidates = int(header[1])
    commas = is_blt_csv(text)
    papers, trailer = _split(lines[1:], source, commas)
    names, parties, title = _csv_names(trailer, source) if commas else _names(trailer, n_candidates)
    if len(names) != n_candidates:
        raise InputError(
            f"{source}: the first line promises {n_candidates} candidates but {len(names)} "
            "names follow the ballots. Give one name a line, then the title."
        )
    index = {str(position + 1): position for position in range(n_candidates)}
    withdrawn = []
    while papers and papers[0][1].startswith("-"):
        number, line = papers.pop(0)
        place = f"{source}, line {number}"
        withdrawn += [_candidate(t.removeprefix("-"), index, place) for t in _tokens(line)]
    cleaner = Cleaner(names, source, skipped, withdrawn)
    for number, line in papers:
        place = f"{source}, line {number}"
        count, *ranks = _tokens(line) or [""]
        if not commas and (not ranks or ranks.pop() != "0"):
            raise InputError(f"{place}: a ballot must end with 0. Is the line cut short?")
        cleaner.add([_mark(rank, index, place) for rank in ranks], parse_count(count, place))
    notes = [f"{names[i]} withdrew." for i in withdrawn]
    if not title and not commas:
        notes.append(f"No title follows the names, so {names[-1]!r} was read as a candidate.")
    cleaner.notes, cleaner.title = notes, title
    cleaner.seats, cleaner.parties = int(header[2]), parties
    return cleaner


def _split(lines: list[Line], source: str, commas: bool) -> tuple[list[Line], list[str]]:
    """Separate the ballots from the names that follow them."""
    for position, (_, line) in enumerate(lines):
        if _CSV_NAME.match(line) if commas else line[0] == "0" and _tokens(line) == ["0"]:
            return lines[:position], [text for _, text in lines[position + (not commas) :]]
    raise InputError(f"{source}: no line '0' ends the ballots. Is the file cut short?")


def _tokens(line: str) -> list[str]:
    line = line.partition("#")[0]
    if line.startswith("("):  # an optional ballot identifier
        line = line.partition(")")[2]
    if "," in line:
        return [token.strip() or "-" for token in line.rstrip(", ").split(",")]
    return line.split()


def _names(trailer: list[str], n_candidates: int) -> tuple[list[str], dict[str, str], str]:
    rows = [[t.replace('""', '"').strip() for t in _QUOTED.findall(line)] for line in trailer]
    if len(trailer) < n_candidates or (len(rows[0]) == n_candidates > 1 and len(rows[1]) < 2):
        # several quoted names on a line
        texts = [text for row in rows for text in row]
    else:
        texts = [
            " ".join(row) if line.startswith('"') and row else line
            for row, line in zip(rows, trailer, strict=True)
        ]
    return texts[:n_candidates], {}, " ".join(texts[n_candidates:])


def _csv_names(trailer: list[str], source: str) -> tuple[list[str], dict[str, str], str]:
    names: list[str] = []
    parties, title = {}, ""
    for line, row in zip(trailer, csv.reader(trailer), strict=False):
        if _CSV_NAME.match(line):
            if row[0] != f"Candidate {len(names) + 1}":
                raise InputError(f"{source}: {row[0]!r} is out of order. List them from 1 upwards.")
            names.append(row[1].strip())
            if len(row) > 2 and row[2].strip():
                parties[names[-1]] = row[2].strip()
        else:
            title = title or row[0]
    return names, parties, title


def _mark(token: str, index: dict[str, int], place: str) -> Mark:
    if token in index:
        return index[token]
    if token == "-":
        return SKIPPED
    return tuple(_candidate(member, index, place) for member in token.split("="))


def _candidate(token: str, index: dict[str, int], place: str) -> int:
    if token not in index:
        raise InputError(f"{place}: {token!r} is not a candidate's number, 1 to {len(index)}.")
    return index[token]
