"""PrefLib's ordinal formats (.soi, .soc, .toi, .toc)."""

import re

import numpy as np

from votelab._core.errors import InputError
from votelab._io.ballots.cleaning import Cleaner, Mark, parse_count
from votelab._io.ballots.plain import blocks, read_block
from votelab._io.ballots.preflib_header import Header, read_header


def read_preflib(text: str, source: str, skipped: str) -> Cleaner:
    header = read_header(text, source)
    cleaner = Cleaner(list(header.names.values()), source, skipped)
    cleaner.title = header.title
    index = {number: position for position, number in enumerate(header.names)}
    voters, orders, partial, line = 0, 0, 0, text.count("\n", 0, header.end) + 1
    for block in blocks(text, header.end):
        counts, listed = _add_block(cleaner, block, line, header.separator, index)
        line += len(counts)
        voters, orders = voters + int(counts.sum()), orders + int((listed >= 0).sum())
        partial += int(((listed >= 0) & (listed < len(index))).sum())
    promised, found, what = header.n_voters, voters, "voters"
    if promised is None and orders < (header.n_orders or 0):
        promised, found, what = header.n_orders, orders, "orders"
    if promised not in (None, found):
        raise InputError(
            f"{source}: the header promises {promised:,} {what} but the lines hold "
            f"{found:,}. The file may be cut short; if it is whole, correct the header."
        )
    if partial:
        cleaner.notes = _doubts_of_the_end(text, source, header, partial)
    return cleaner


def _add_block(
    cleaner: Cleaner, text: str, first_line: int, separator: str, index: dict[str, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each line's count, and how many candidates it lists: -1 if it is no order."""
    plain, counts, lengths, choices = read_block(text, separator, index)
    starts, listed = np.append(0, lengths.cumsum()), lengths.copy()
    lines, done = [] if plain.all() else text.split("\n"), 0
    for k in [*np.flatnonzero(~plain).tolist(), len(plain)]:
        if done < k:  # papers keep the order of their lines
            cleaner.add_plain(choices[starts[done] : starts[k]], lengths[done:k], counts[done:k])
        done = k + 1
        if k == len(plain):
            break
        line, place = lines[k].strip(), f"{cleaner.source}, line {first_line + k}"
        counts[k], listed[k] = 0, -1
        if line and not line.startswith("#"):
            count_text, _, order = line.partition(separator)
            count, marks = parse_count(count_text, place), _marks(order, index, place)
            cleaner.add(marks, count)
            counts[k], listed[k] = count, len(_listed(order))
    return counts, listed


def _listed(order: str) -> set[str]:
    return set(re.findall(r"[^{},\s]+", order))


def _doubts_of_the_end(text: str, source: str, header: Header, partial: int) -> list[str]:
    """A cut inside the last line leaves the sum of the counts as it was."""
    last = text[-10_000:].rstrip().rpartition("\n")[2]
    short = len(_listed(last.partition(header.separator)[2])) < len(header.names)
    complete = (header.kind or source[-3:].lower()) in ("soc", "toc")
    unended = short and not text.endswith("\n") and not last.startswith("#")
    if (complete and short and partial == 1) or (unended and last[-1] in ":,"):
        raise InputError(
            f"{source}: the last line, {last[:60]!r}, is unfinished, so the file seems cut short. "
            "Fetch it again, or complete the line."
        )
    if complete:
        return [f"{partial:,} orders leave out candidates, which this type of file does not allow."]
    if unended and header.n_orders:  # a program wrote the header, and would have ended the line
        return [f"The last line, {last[:60]!r}, has no line break. Is the file cut short?"]
    return []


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
