"""The header of a PrefLib file, in the old style or the new."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from votelab._core.errors import InputError
from votelab._io.ballots.cleaning import MAX_CANDIDATES, parse_count

Lines = Iterator[tuple[str, str, int]]  # place, text, and where in the file the line ends


@dataclass
class Header:
    names: dict[str, str]  # by the number that stands for them in the orders
    end: int
    separator: str  # between a count and its order
    n_voters: int | None
    n_orders: int | None
    kind: str = ""
    title: str = ""


def read_header(text: str, source: str) -> Header:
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
