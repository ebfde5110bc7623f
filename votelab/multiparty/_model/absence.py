"""What an absence is taken to mean, and so what each district tells us.

The chapter "Why is a party absent?" derives the three assumptions.
"""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from votelab._core.errors import InputError, check_choice
from votelab._core.notes import some
from votelab.multiparty._model.districts import Districts

Absence: TypeAlias = str | Mapping[str, str]
MEANINGS = {
    "last": "it would have come last, and the district's votes are unused",
    "weak": "it would have come last, and those who stood keep their ratios",
    "ignorable": "it says nothing of the party's strength, and those who stood keep their ratios",
}


class Absences:
    """Masks of districts by parties. Unless ``ordered``, no absent party has to come last."""

    def __init__(self, absence: Absence, districts: Districts, ordered: bool = True) -> None:
        self._names, self.stood = districts.parties.names, districts.stood
        self.words = np.array(_words(absence, self._names))
        # Parties known to lie below all that stood.
        self.below = ~self.stood & (self.words != "ignorable") & ordered
        # One absence that is "last" is enough to put the whole district's votes out of use.
        self.censored = np.asarray((~self.stood & (self.words == "last")).any(axis=1))
        # Parties whose votes are data. A lone party has no ratio to keep.
        self.used = self.stood & (~self.censored & (self.stood.sum(axis=1) > 1))[:, None]

    def chosen(self) -> dict[str, str]:
        """The words that are not the default, for the parties that are ever absent."""
        listed = np.flatnonzero(~self.stood.all(axis=0) & (self.words != "last"))
        return {self._names[j]: str(self.words[j]) for j in listed}

    def notes(self) -> list[str]:
        notes, absent = [], ~self.stood.all(axis=0)
        for word, meaning in MEANINGS.items():
            if names := [self._names[j] for j in np.flatnonzero(absent & (self.words == word))]:
                notes.append(f"An absence of {some(names, 13)} is {word!r}: {meaning}.")
        if not self.below.any() and (absent & (self.words != "ignorable")).any():
            notes.append("But constraint=False, so no absent party had to come last.")
        if unused := (~self.used.any(axis=1)).sum():
            notes.append(f"Districts whose votes are unused: {unused:,}.")
        if absent.any():
            notes.append("Shares are predicted as if every party stood, unless as_contested=True.")
        if self.below.any():
            notes.append(
                "Shares as contested take each ballot as given, so they understate a party that "
                "stands only where it is strong."
            )
        return notes


def _words(absence: Absence, names: list[str]) -> list[str]:
    if not isinstance(absence, Mapping):
        check_choice("absence, unless it is a dict by party,", absence, MEANINGS)
        return [absence] * len(names)
    for name, word in absence.items():
        if name not in names:
            raise InputError(f"absence names {name!r}, which is not among the parties {names}.")
        check_choice(f"absence[{name!r}]", word, MEANINGS)
    return [absence.get(name, "last") for name in names]
