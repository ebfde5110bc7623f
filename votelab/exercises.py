"""Self-checks for the book's computing exercises."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from votelab._core.arrays import Floats
from votelab._core.errors import check_choice
from votelab.datasets._files import embedded

__all__ = ["Feedback", "check"]


@dataclass(frozen=True, repr=False)
class Feedback:
    """The result of :func:`check`. It is true if the answer is right, and shows as its message.

    Attributes
    ----------
    correct : bool
        Whether the answer is right.
    message : str
        The verdict, with a hint if the answer is wrong.
    """

    correct: bool
    message: str

    def __bool__(self) -> bool:
        return self.correct

    def __repr__(self) -> str:
        return self.message


def check(exercise: str, answer: Any) -> Feedback:
    """Say whether an answer is right. If not, name the likely mistake or give a hint.

    An answer that is only rounded too far is told what precision is wanted.

    Parameters
    ----------
    exercise
        The exercise's name, as its chapter gives it, such as ``"ballots/counting/1"``.
    answer
        A number or a list of numbers, which must match within the exercise's own tolerance.
        ``None`` or ``...`` asks for the hint.

    Returns
    -------
    Feedback
        The verdict and its message. A wrong answer raises no error.
    """
    known = _known(exercise)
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
    if hints:
        return Feedback(False, f"Not yet. {hints[0]}")
    if _only_rounded(given, np.array(known["answer"]), known["tolerance"]):
        return Feedback(False, f"Not yet. That is near, but too rough. {_precision(known)}")
    return Feedback(False, f"Not yet. Hint: {known['hint']}")


def _known(exercise: str) -> dict[str, Any]:
    """Return an exercise's answer, tolerance, hint and likely mistakes."""
    checks = json.loads(embedded("self_checks.json").read_text(encoding="utf-8"))
    check_choice("exercise", exercise, checks)
    return checks[exercise]


def _only_rounded(given: Floats, right: Floats, tolerance: float) -> bool:
    """Return whether each number is the right one cut short, and still within a tenth of it."""
    decimals = [len(np.format_float_positional(x).partition(".")[2]) for x in given]
    last_digit = 10.0 ** -np.array(decimals)
    error = np.abs(given - right)
    cut_short = error < np.minimum(last_digit, np.abs(right) / 10)
    return bool(np.all(cut_short | (error <= tolerance)))


def _precision(known: dict[str, Any]) -> str:
    """Say what a check wants. The book prints this under each exercise."""
    if known.get("whole"):
        return "The check wants a whole number."
    size = len(known["answer"])
    wanted = "one number," if size == 1 else f"a list of {size} numbers, each"
    tolerance = np.format_float_positional(known["tolerance"], trim="-")
    return f"The check wants {wanted} to within {tolerance}."
