"""PrefLib's ordinal formats (.soi, .soc, .toi, .toc), with either style of header."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from votelab._core.errors import InputError
from votelab.ballots._limits import MAX_CANDIDATES
from votelab.ballots._reading.cleaning import Cleaner, Mark, parse_count

Lines = Iterator[tuple[str, str]]  # place, text


@dataclass
class _Header:
    names: dict[str, str]  # by the number that stands for them in the orders
    n_voters: int | None
    title: str = ""


def read_preflib(text: str, source: str, skipped: str) -> Cleaner:
    lines: Lines = (
        (f"{source}, line {number}", line.strip())
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip()
    )
    if text.lstrip().startswith("#"):
        header, lines = _new_header(lines, source)
        separator = ":"
    else:
        header, separator = _old_header(lines, source), ","
    cleaner = Cleaner(list(header.names.values()), source, skipped)
    index = {number: position for position, number in enumerate(header.names)}
    total = 0
    for place, line in lines:
        if line.startswith("#"):
            continue
        count_text, _, order = line.partition(separator)
        count = parse_count(count_text, place)
        cleaner.add(_marks(order, index, place), count)
        total += count
    if header.n_voters not in (None, total):
        raise InputError(
            f"{source}: the header promises {header.n_voters:,} voters but the lines hold "
            f"{total:,}. The file may be cut short; if it is whole, correct the header."
        )
    cleaner.title = header.title
    return cleaner


def _new_header(lines: Lines, source: str) -> tuple[_Header, Lines]:
    fields: dict[str, str] = {}
    for place, line in lines:
        if not line.startswith("#"):
            lines = chain([(place, line)], lines)
            break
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
    return _Header(names, n_voters, fields.get("TITLE", "")), lines


def _old_header(lines: Lines, source: str) -> _Header:
    place, first = next(lines)
    if not re.fullmatch(r"\d{1,3}", first) or int(first) > MAX_CANDIDATES:
        raise InputError(
            f"{place}: a PrefLib file starts with '#' or with the number of candidates "
            f"(at most {MAX_CANDIDATES}), not {first[:40]!r}."
        )
    rows = [line.partition(",") for _, line in islice(lines, int(first))]
    names = {number.strip(): name.strip() for number, _, name in rows}
    place, totals = next(lines, (source, ""))
    if len(names) != int(first) or not re.fullmatch(r"\d+\s*,\s*\d+\s*,\s*\d+", totals):
        raise InputError(
            f"{place}: expected {first} lines 'number,name' and then 'voters,sum of counts,"
            "distinct orders'. Check the header."
        )
    return _Header(names, parse_count(totals.split(",")[1], place))


def _marks(order: str, index: dict[str, int], place: str) -> list[Mark]:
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
        raise InputError(
            f"{place}: {error} is not the number of a candidate. The header lists "
            f"{', '.join(index)}."
        ) from None
