"""Self-checks for the book's computing exercises."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from votelab._core.errors import check_choice
from votelab.datasets._files import embedded

__all__ = ["Feedback", "check"]


@dataclass(frozen=True, repr=False)
class Feedback:
    """A verdict, which is true if the answer is right, and a ``message`` that explains it."""

    correct: bool
    message: str

    def __bool__(self) -> bool:
        return self.correct

    def __repr__(self) -> str:
        return self.message


def check(exercise: str, answer: Any) -> Feedback:
    """Say whether ``answer`` is right. If not, name the likely mistake or give a hint."""
    checks = json.loads(embedded("self_checks.json").read_text(encoding="utf-8"))
    check_choice("exercise", exercise, checks)
    known = checks[exercise]
    if answer is ... or answer is None:
        return Feedback(False, f"No answer yet. Hint: {known['hint']}")
    size = len(known["answer"])
    try:
        given = np.asarray(answer, dtype=float).ravel()
    except (TypeError, ValueError):
        given = np.empty(0)
    if len(given) != size:
        wanted = "one number" if size == 1 else f"a list of {size} numbers"
        return Feedback(False, f"Not yet: the answer must be {wanted}. Hint: {known['hint']}")

    def matches(values: list[float]) -> bool:
        return bool(np.allclose(given, values, rtol=0, atol=known["tolerance"]))

    if matches(known["answer"]):
        return Feedback(True, "Correct.")
    hints = [mistake["hint"] for mistake in known["mistakes"] if matches(mistake["answer"])]
    return Feedback(False, f"Not yet. {hints[0] if hints else 'Hint: ' + known['hint']}")
