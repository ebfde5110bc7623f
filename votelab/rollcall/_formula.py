"""A roll-call formula: the outcome, the covariates, and lme4's terms for the two intercepts."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from votelab._core.errors import InputError, check_type
from votelab._io.sheet import Sheet

_PIECE = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|.""", re.DOTALL)  # quoted text stays whole
_NAME = r"(?:`[^`]*`|[\w.]+)"
_INTERCEPT = re.compile(rf"\(\s*1\s*\|\|?\s*({_NAME}(?:\s*:\s*{_NAME})*)\s*\)")


class Model(NamedTuple):
    outcome: str
    covariates: str  # a formula with only a right side
    columns: dict[str, list[str]]  # those that name the "member" and the "vote"


def read_formula(sheet: Sheet, formula: str, member: list[str], vote: list[str]) -> Model:
    check_type(formula, str, "a formula such as 'defect ~ age'")
    outcome, tilde, right = formula.partition("~")
    if not tilde or not (outcome := outcome.strip(" `")):
        raise InputError(f"The formula needs an outcome, as in 'defect ~ age'; got {formula!r}.")
    terms, columns = _terms(right), {"member": member, "vote": vote}
    if random := [term.removeprefix("+").strip() for term in terms if _has_bar(term)]:
        columns = _match(sheet, random, columns)
        right = "".join(term for term in terms if not _has_bar(term)).strip().removeprefix("+")
        right = f" {right or 1}"
    return Model(outcome, "~" + right, columns)


def _terms(right: str) -> list[str]:
    """Split before each plus or minus outside brackets."""
    terms, depth = [""], 0
    for piece in _PIECE.findall(right):
        depth += (piece in "([{") - (piece in ")]}")
        if depth == 0 and piece in "+-":
            terms.append("")
        terms[-1] += piece
    return terms


def _has_bar(term: str) -> bool:
    """Inside a function, as in I((x > 0) | (z > 0)), a bar only means "or"."""
    in_function, last = [False], ""
    for piece in _PIECE.findall(term):
        if piece in "([{":
            in_function.append(in_function[-1] or piece != "(" or last.isalnum())
        elif piece in ")]}" and len(in_function) > 1:
            in_function.pop()
        elif piece == "|" and not in_function[-1]:
            return True
        last = piece.strip() or last
    return False


def _match(sheet: Sheet, random: list[str], given: dict[str, list[str]]) -> dict[str, list[str]]:
    """Give each random term its role. The model has exactly two, so any other is refused."""
    wanted = " + ".join(f"(1 | {':'.join(map(str, names))})" for names in given.values())
    rule = f"The model always has just two random terms, here {wanted}."

    def positions(names: Sequence[str]) -> set[int]:
        return {sheet.position(name) for name in names}

    unmatched = {}
    for term in random:
        if not (found := _INTERCEPT.fullmatch(term)):
            raise InputError(f"The random term {term!r} cannot be fitted. {rule}")
        unmatched[term] = [name.strip("`") for name in re.findall(_NAME, found[1])]

    columns = {}
    for role, names in given.items():
        for term, its_names in list(unmatched.items()):
            if all(name in sheet for name in names) and positions(its_names) == positions(names):
                columns[role] = names
                del unmatched[term]
    # A table with no column called "member" or "vote" leaves the formula to name it.
    vacant = [role for role in given if given[role] == [role] and role not in sheet]
    if vacant and len(unmatched) > len(vacant):
        raise InputError(
            f"The random terms {list(unmatched)} cannot all be fitted. The model has one for the "
            "member and one for the vote. Name their columns in member= and vote=."
        )
    columns |= {role: unmatched.pop(term) for role, term in zip(vacant, list(unmatched))}  # noqa: B905
    if unmatched:
        raise InputError(
            f"The random term {next(iter(unmatched))!r} cannot be fitted. {rule} To put it in the "
            "place of one, name its columns in member= or vote=. To add it as dummies, use C()."
        )
    if missing := [role for role in given if role not in columns]:
        raise InputError(
            f"The formula has no random term for the {missing[0]}. {rule} Write both, or neither."
        )
    if len(vacant) == 2:
        sheet.notes.warn(
            f"By their order, {random[0]!r} was taken for the members and {random[1]!r} for the "
            "votes. To be sure, give member= and vote=."
        )
    return {role: columns[role] for role in given}
