"""The columns beside the ballot: counts of voters, survey weights and covariates."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from votelab._core.errors import InputError
from votelab._io.ballots.candidate_columns import filling_gaps
from votelab._io.ballots.sample import Sample
from votelab._io.ballots.survey import has_fractions
from votelab._io.ballots.wording import only_rank, rank_in_heading
from votelab._io.cells import without_footnotes
from votelab._io.sheet import Sheet

_COUNT = re.compile(r"counts?|total|n|votes|voters|ballots|freq(uency)?", re.I)
_NO_ITEM = re.compile(r"counts?|n|votes|voters|ballots", re.I)
_WEIGHT = re.compile(r"weights?", re.I)
_LIKE_A_WEIGHT = re.compile(
    r"(.*[\W_]|[afipd]|s(urv(e?y)?|amp(le|ling)?)|svy|final|post|design|person|case|pspw)?"
    r"(weight(s|ing)?|wg?h?ts?|wg)([\W_\d].*|var|final)?",
    re.I,
)


def _is_called(pattern: re.Pattern[str], heading: str) -> bool:
    """With a footnote, "Votes [a]" still is. "Votes [Ada]" is a question and a candidate."""
    option = re.search(r"\[\D{2,}\]", heading)
    return bool(pattern.fullmatch(heading if option else without_footnotes(heading)))


def names_a_role(heading: str) -> bool:
    return _is_called(_COUNT, heading) or bool(_LIKE_A_WEIGHT.fullmatch(heading))


@dataclass
class Roles:
    """Positions of columns."""

    counts: int | None
    weights: int | None
    covariates: list[int]
    unread: list[int] = field(default_factory=list)  # by their names, these are no candidates
    doubts: list[str] = field(default_factory=list)

    @property
    def taken(self) -> list[int]:
        single = [i for i in (self.counts, self.weights) if i is not None]
        return [*single, *self.covariates, *self.unread]


def find_roles(
    sample: Sample, ballot: Collection[int], counts: Any, weights: Any, covariates: Sequence[Any]
) -> Roles:
    """``ballot`` holds the columns that the user chose. The rest are as given to ``read``."""
    sheet = sample.sheet
    roles = Roles(
        None if counts is None or counts is False else sheet.position(counts),
        None if weights is None or weights is False else sheet.position(weights),
        [sheet.position(name) for name in covariates],
    )
    _refuse_two_roles(sheet, ballot, roles)
    names = sheet.headings
    free = [i for i in range(len(names)) if i not in ballot and i not in roles.taken]
    for i in [] if ballot else _ranked_like_candidates(sample, free):
        free.remove(i)
        roles.doubts.append(
            f"Column {names[i]!r} was read as a candidate, since it fills the gaps in the others' "
            "ranks. If it is none, pass it as counts= or weights=."
        )
    # Among candidates A, B, C..., "N" is one more candidate.
    found = [i for i in free if _is_called(_COUNT, names[i])]
    found = [i for i in found if not (names[i] == "N" and "M" in sheet.names)]
    if counts is None:
        roles.counts = _only(sheet, found, "the number of voters. Choose with counts=")
    elif found:
        roles.unread += found
        sheet.notes.add(f"Not read as counts: {[names[i] for i in found]}.")
    if weights is None:
        _find_weights(sheet, free, roles, may_be_counts=counts is None and roles.counts is None)
    for i in (i for i in free if i not in roles.taken and _is_like_a_weight(names[i])):
        roles.unread.append(i)
        note = f"Column {names[i]!r} was not read."
        if weights is None:
            roles.doubts.append(
                f"{note} If it holds survey weights, pass weights={names[i]!r}; if a candidate, "
                "list it in columns=; if neither, pass weights=False."
            )
        else:
            sheet.notes.add(f"{note} If it counts voters, pass counts={names[i]!r}.")
    return roles


def _ranked_like_candidates(sample: Sample, free: list[int]) -> list[int]:
    """Shoppers may rank "Price", "Size" and "Weight"."""
    names = sample.sheet.headings
    if any(only_rank(names[i]) or sample.holds_words(i) for i in free if rank_in_heading(names[i])):
        return []  # the columns are ranks, not candidates
    others = [i for i in free if not names_a_role(names[i])]
    suspects = [i for i in free if names_a_role(names[i]) and not _NO_ITEM.fullmatch(names[i])]
    return filling_gaps(sample, suspects, others) if suspects else []


def _find_weights(sheet: Sheet, free: list[int], roles: Roles, may_be_counts: bool) -> None:
    found = [i for i in free if _is_called(_WEIGHT, sheet.headings[i])]
    if (i := _only(sheet, found, "the weights. Choose with weights= or counts=")) is None:
        return
    name = sheet.headings[i]
    if may_be_counts and not has_fractions(sheet, name):
        roles.counts = i
        sheet.notes.add(
            f"Column {name!r} holds whole numbers, so it was read as counts of voters. If they "
            f"are survey weights, pass weights={name!r}."
        )
    else:
        roles.weights = i
        sheet.notes.add(f"Column {name!r} was read as survey weights; weights=False reads none.")


def _is_like_a_weight(heading: str) -> bool:
    """The heading "Rank these [Weight]" is a candidate, and "Weight loss" may be one."""
    worded = re.search(r"[\[?:]| - |^weight [a-z]{4}|choice|rank", heading, re.I)
    return bool(_LIKE_A_WEIGHT.fullmatch(heading)) and not worded


def _only(sheet: Sheet, found: list[int], what: str) -> int | None:
    if len(found) > 1:
        names = [sheet.headings[i] for i in found]
        raise InputError(f"{sheet.source}: any of {names} could hold {what}.")
    return found[0] if found else None


def _refuse_two_roles(sheet: Sheet, ballot: Collection[int], roles: Roles) -> None:
    given = {
        "columns": ballot,
        "counts": [roles.counts],
        "weights": [roles.weights],
        "covariates": roles.covariates,
    }
    seen: dict[int, str] = {}
    for argument, positions in given.items():
        for i in (i for i in positions if i is not None):
            if i in seen:
                raise InputError(
                    f"{sheet.headings[i]!r} is given in {seen[i]}= and again in {argument}=. A "
                    "column has one role, so leave it out of one."
                )
            seen[i] = argument
