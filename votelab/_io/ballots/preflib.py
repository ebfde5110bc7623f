"""Read PrefLib files, with the old header or the new.

Most lines are a count and a plain order. NumPy parses those a block at a time, and only the others
are read one by one.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np

from votelab._core.arrays import Ints
from votelab._core.errors import DataWarning, InputError
from votelab._core.notes import Notes
from votelab._io.ballots.cleaning import MAX_CANDIDATES, Cleaner, Mark, parse_count

Lines = Iterator[tuple[str, str, int]]  # place, text, and where in the file the line ends
Index = Mapping[str, int]  # the position of the candidate that each number stands for


@dataclass
class Header:
    names: dict[str, str]  # by the number that stands for them in the orders
    end: int
    separator: str  # between a count and its order
    n_voters: int | None
    n_orders: int | None
    kind: str = ""
    title: str = ""


def _read_header(text: str, source: str) -> Header:
    lines: Lines = (
        (f"{source}, line {number}", line[0].strip(), line.end())
        for number, line in enumerate(re.finditer(r".*\n?", text), start=1)
        if line[0].strip()
    )
    return (_new_header if re.match(r"\s*#", text) else _old_header)(lines, source)


def _new_header(lines: Lines, source: str) -> Header:
    fields: dict[str, str] = {}
    end = 0
    for place, line, line_end in lines:
        if not line.startswith("#"):
            break
        end = line_end
        key, _, value = line[1:].partition(":")
        key = " ".join(key.upper().split())
        if key in fields and key.startswith(("ALTERNATIVE NAME", "NUMBER")):
            raise InputError(f"{place}: {key} is given twice. Remove one.")
        fields[key] = value.strip()
    kind = fields.get("DATA TYPE", "").lower()
    if kind not in ("", "soi", "soc", "toi", "toc"):
        raise InputError(f"{source} holds {kind!r} data. Only soi, soc, toi and toc are rankings.")
    names = {k.split()[-1]: v for k, v in fields.items() if k.startswith("ALTERNATIVE NAME ")}
    promised = fields.get("NUMBER ALTERNATIVES", str(len(names)))
    if promised != str(len(names)):
        raise InputError(
            f"{source}: the header promises {promised} alternatives but names {len(names)}. "
            "Give each a line '# ALTERNATIVE NAME 1: name'."
        )
    voters = fields.get("NUMBER VOTERS")
    n_voters = parse_count(voters, f"{source}, NUMBER VOTERS") if voters else None
    orders = fields.get("NUMBER UNIQUE ORDERS", "")
    n_orders = int(orders) if re.fullmatch(r"\d{1,12}", orders) else None
    return Header(names, end, ":", n_voters, n_orders, kind, fields.get("TITLE", ""))


def _old_header(lines: Lines, source: str) -> Header:
    place, first, _ = next(lines)
    if not re.fullmatch(r"\d{1,3}", first) or int(first) > MAX_CANDIDATES:
        raise InputError(
            f"{place}: a PrefLib file starts with '#' or with the number of candidates "
            f"(at most {MAX_CANDIDATES}), not {first[:40]!r}."
        )
    rows = [line.partition(",") for _, line, _ in islice(lines, int(first))]
    names = {number.strip(): name.strip() for number, _, name in rows}
    place, totals, end = next(lines, (source, "", 0))
    if len(names) != int(first) or not re.fullmatch(r"\d+\s*,\s*\d+\s*,\s*\d+", totals):
        raise InputError(
            f"{place}: expected {first} lines 'number,name' and then 'voters,sum of counts,"
            "distinct orders'. Check the header."
        )
    _, voters, orders = totals.split(",")
    return Header(names, end, ",", parse_count(voters, place), parse_count(orders, place))


_BLOCK = 2**18  # characters: few enough for a block's arrays to stay in the processor's cache
_DIGITS = 9  # as many as a count of voters can have
_NUMBERS = 1000  # a candidate with a higher number is left for the slower reader


def _blocks(text: str, start: int) -> Iterator[str]:
    """Yield blocks of whole lines, each line with its line break."""
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield text[start:end].removesuffix("\n") + "\n"
        start = end


def _parse_block(text: str, separator: str, index: Index) -> tuple[np.ndarray, ...]:
    """Return whether each line is plain, its count and its length; and all the lines' choices.

    A plain line is a count, the ``separator``, and one or more candidates, each once.
    """
    numbers, marks = _fields(text.replace(": ", ":").replace(", ", ","))
    is_last = marks == ord("\n")
    is_count = np.roll(is_last, 1)
    starts = np.flatnonzero(is_count)
    lengths = np.diff(starts, append=len(marks)) - 1
    position = np.array([index.get(str(k), -1) for k in range(_NUMBERS)] + [-1, -1], np.int16)
    chosen = np.where(is_last | (marks == ord(",")), position[np.minimum(numbers, _NUMBERS)], -1)
    choices = chosen[~is_count]
    # Whatever is no candidate falls in a spare last column. So it, or a repeat, shortens the sum.
    ranked = np.zeros((len(starts), len(index) + 1), dtype=bool)
    ranked[np.repeat(np.arange(len(starts)), lengths), choices] = True
    plain = ranked[:, :-1].sum(axis=1) == lengths
    plain &= (marks[starts] == ord(separator)) & (numbers[starts] >= 0)
    return plain, numbers[starts], lengths, choices


def _fields(text: str) -> tuple[Ints, Ints]:
    """Return the number, or -1, before each character that is not a digit; and those characters."""
    characters = np.frombuffer(text.encode(errors="replace"), dtype=np.uint8)
    digits = characters - np.uint8(ord("0"))  # anything below "0" wraps round to above 9
    ends = np.flatnonzero(digits > 9)
    widths = np.diff(ends, prepend=-1) - 1
    numbers = np.zeros(len(ends), dtype=np.int32)
    for place in range(min(widths.max(), _DIGITS)):
        numbers += (
            digits.take(ends - 1 - place, mode="clip") * (widths > place) * np.int32(10**place)
        )
    numbers[(widths == 0) | (widths > _DIGITS)] = -1
    return numbers, characters[ends]


def read_preflib(text: str, source: str, skipped: str, notes: Notes) -> Cleaner:
    """Return the papers of a PrefLib file. Refuse one that is cut short."""
    header = _read_header(text, source)
    cleaner = Cleaner(list(header.names.values()), source, skipped, notes)
    cleaner.title = header.title
    index = {number: position for position, number in enumerate(header.names)}
    line = text.count("\n", 0, header.end) + 1
    for block in _blocks(text, header.end):
        line += _add_block(cleaner, block, line, header.separator, index)
    promised, found, what = header.n_voters, int(np.sum(cleaner.counts)), "voters"
    if promised is None and len(cleaner.counts) < (header.n_orders or 0):
        promised, found, what = header.n_orders, len(cleaner.counts), "orders"
    if promised not in (None, found):
        raise InputError(
            f"{source}: the header promises {promised:,} {what} but the lines hold "
            f"{found:,}. The file may be cut short; if it is whole, correct the header."
        )
    _check_last_line(text, source, header, notes)
    return cleaner


def _add_block(cleaner: Cleaner, text: str, first: int, separator: str, index: Index) -> int:
    """Add the papers of a block that starts on line ``first``, and return its number of lines."""
    plain, counts, lengths, choices = _parse_block(text, separator, index)
    starts, done = np.append(0, lengths.cumsum()), 0
    lines = [] if plain.all() else text.split("\n")
    for k in np.flatnonzero(~plain).tolist():
        if done < k:  # papers keep the order of their lines
            cleaner.add_plain(choices[starts[done] : starts[k]], lengths[done:k], counts[done:k])
        done, place = k + 1, f"{cleaner.source}, line {first + k}"
        if _is_order(lines[k]):
            count, _, order = lines[k].strip().partition(separator)
            cleaner.add(_marks(order, index, place), parse_count(count, place))
    cleaner.add_plain(choices[starts[done] :], lengths[done:], counts[done:])
    return len(plain)


def _is_order(line: str) -> bool:
    """Return whether a line is neither empty nor a comment."""
    return line.lstrip()[:1] not in ("", "#")


def _check_last_line(text: str, source: str, header: Header, notes: Notes) -> None:
    """Look for a cut inside the last line, which leaves the sum of the counts as it was."""

    def is_short(line: str) -> bool:
        """Return whether a line is an order that leaves out a candidate."""
        listed = set(re.findall(r"[^{},\s]+", line.partition(header.separator)[2]))
        return _is_order(line) and len(listed) < len(header.names)

    last = text[max(header.end, len(text) - 10_000) :].rstrip().rpartition("\n")[2]
    if not is_short(last):
        return
    complete, unended = (header.kind or source[-3:].lower()) in ("soc", "toc"), text[-1] != "\n"
    partial = sum(map(is_short, text[header.end :].split("\n"))) if complete else 0
    if partial == 1 or (unended and last[-1] in ":,"):
        raise InputError(f"{source} seems cut short at {last[:60]!r}. Fetch it, or end the line.")
    if partial:
        note = f"{partial:,} orders leave out candidates, which this type of file does not allow."
        notes.add(f"{source}: {note}", DataWarning)
    elif unended and header.n_orders:  # a program wrote the header, and would have ended the line
        notes.add(f"{source}: the last line has no line break. Is the file cut short?", DataWarning)


def _marks(order: str, index: Index, place: str) -> list[Mark]:
    try:
        if "{" not in order:
            return [index[t] if (t := token.strip()) else () for token in order.split(",")]
        return [
            tuple(index[member.strip()] for member in token[1:-1].split(",") if member.strip())
            if token.startswith("{") and token.endswith("}")
            else index[token]
            for token in re.findall(r"\{[^{}]*\}|[^,\s]+", order)
        ]
    except KeyError as error:
        problem = f"{error} is not the number of a candidate. The header lists {', '.join(index)}."
        raise InputError(f"{place}: {problem}") from None
