"""The one way to tell the user something: a list of notes, of which some are also warnings."""

import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator

from votelab._core.errors import ConvergenceWarning, DataWarning

_MOST_OF_A_KIND = 5
_PRINTING_ORDER: list[type[Warning] | None] = [ConvergenceWarning, DataWarning, None]


class Notes:
    """What a result has to say about itself. A reader starts the list, and the fit adds to it.

    Iterating gives the texts, with the warnings first.
    """

    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._categories: dict[str, type[Warning] | None] = {}
        self._pending: list[str] = []
        self._kinds: Counter[str] = Counter()
        self.extend(texts)

    def __iter__(self) -> Iterator[str]:
        categories = self._categories
        return iter(sorted(categories, key=lambda text: _PRINTING_ORDER.index(categories[text])))

    def add(self, text: str, category: type[Warning] | None = None, kind: str = "") -> None:
        """Record a note. One with a ``category`` becomes a warning at the next :meth:`issue`.

        A wide table could repeat one ``kind`` of note for every column, so only a few are kept.
        """
        if kind and text not in self._categories:
            self._kinds[kind] += 1
            if self._kinds[kind] > _MOST_OF_A_KIND:
                text = f"There are more {kind}."
        if text not in self._categories:
            self._categories[text] = category
            if category:
                self._pending.append(text)

    def extend(self, other: Iterable[str]) -> None:
        """Take up earlier notes, without warning of them again."""
        self._categories |= other._categories if isinstance(other, Notes) else dict.fromkeys(other)

    def issue(self) -> None:
        """Issue the warnings that are waiting, at the user's line however deep the cause lies."""
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("votelab."):
            frame, level = frame.f_back, level + 1
        # A doubt about the data often explains a failure to converge, so it comes first.
        self._pending.sort(key=lambda text: self._categories[text] is ConvergenceWarning)
        while self._pending:
            text = self._pending.pop(0)
            warnings.warn(text, self._categories[text], stacklevel=level)

    def warn(self, text: str, kind: str = "", quiet: bool = False) -> None:
        """Record a :class:`DataWarning` and issue it at once. With ``quiet``, it is only a note."""
        self.add(text, None if quiet else DataWarning, kind)
        self.issue()


def some(items: list, most: int = 5) -> str:
    """The first few items of a list, and how many more there are."""
    shown = ", ".join(map(repr, items[:most]))
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown
