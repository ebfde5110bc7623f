"""Lines such as "12: 3,1,2", read by the thousand. Any other line is left for a slower reader."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from votelab._core.arrays import Ints

_BLOCK = 2**18  # characters: few enough for a block's arrays to stay in the processor's cache
_DIGITS = 9  # as many as a count of voters can have
_NUMBERS = 1000  # a candidate with a higher number is left for the slower reader


class Block(NamedTuple):
    """One entry a line, except in ``choices``, which runs the lines' candidates together."""

    plain: np.ndarray  # a count, then one or more candidates, each once
    counts: Ints
    lengths: Ints
    choices: Ints


def blocks(text: str, start: int) -> Iterator[str]:
    """Whole lines, each with its line break."""
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield text[start:end].removesuffix("\n") + "\n"
        start = end


def read_block(text: str, separator: str, index: Mapping[str, int]) -> Block:
    """``separator`` follows the count, and ``index`` gives the position of each candidate."""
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
    return Block(plain, numbers[starts], lengths, choices)


def _fields(text: str) -> tuple[Ints, Ints]:
    """Each character that is no digit, and before it the number that it ends, or -1."""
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
