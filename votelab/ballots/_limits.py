"""How large an election may be."""

from collections import Counter
from collections.abc import Sequence

from votelab._core.errors import InputError

MAX_CANDIDATES = 500
MAX_VOTERS = 10**9 - 1  # the most that NumPy's hypergeometric draws allow


def check_candidates(candidates: Sequence[str], source: str) -> None:
    if not 2 <= len(candidates) <= MAX_CANDIDATES:
        raise InputError(
            f"{source}: there must be from 2 to {MAX_CANDIDATES} candidates; "
            f"found {len(candidates)}."
        )
    for name, times in Counter(candidates).items():
        if times > 1 or name == "":
            problem = f"{times} candidates are named {name!r}" if name else "a name is empty"
            raise InputError(f"{source}: {problem}. Give each candidate a name of their own.")
