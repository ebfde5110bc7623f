"""Interpreting tables of roll calls.

``read_records`` turns a matrix or a long table into one line for each member and vote.
``ModelTable`` reads the columns that a formula uses, and finds its members and votes in new rows.
"""

import re
import warnings
from collections.abc import Sequence
from copy import copy
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from votelab._core.arrays import Ints
from votelab._core.errors import DataWarning, InputError, as_list, check_type
from votelab._core.formulas import check_translated
from votelab._core.notes import Notes, some
from votelab._io.cells import (
    DASHES,
    MISSING_WORDS,
    cell_text,
    is_dash,
    is_number,
    without_footnotes,
)
from votelab._io.columns import (
    column_list,
    read_identifier,
    read_key,
    read_labels,
    read_variable,
    typed_table,
)
from votelab._io.design import Design
from votelab._io.labels import label_key, look_alikes, match_labels
from votelab._io.numbers import distinct, read_numbers
from votelab._io.sheet import INDEX, Sheet

YES, NO, ABSTAIN, ABSENT = range(4)
MAX_ROWS, MAX_CELLS, MAX_SMALLER_FACTOR = 30_000_000, 100_000_000, 5_000
_OWN_COLUMNS = ("member", "vote", "group", "defect")
Keys = dict[str, list[Any]]  # the columns that name the "member", and those that name the "vote"

# No number tells these from a real group, a real vote or a real amount. Only the name can.
_NO_GROUP = re.compile(
    r"<na>|n\.a\.?|\?+|missing|unknown|ni|ind(ep|ependents?)?\.?|non.?(attached|inscrit).*"
    r"|no (group|party)"
)
_ATTRIBUTE = re.compile(r"(is.)?((fe)?male|woman|gender|sex|incumbent|leader|freshman|minister)")
_SERIAL_NUMBER = re.compile(r"(vote|roll.?call|roll|division|rcv?|[qvx])?[\W_]?\d[\d\W_]*[a-z]?")
_GROUP_CODE = re.compile(r"(party|(party.?|ep.?)?group|faction|epg)[ _.]?(code|id|number)?")

_TOKEN = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|.""", re.DOTALL)  # quoted text stays whole
_NAME = r"(?:`[^`]*`|[\w.]+)"
_RANDOM_INTERCEPT = re.compile(rf"\(\s*1\s*\|\|?\s*({_NAME}(?:\s*:\s*{_NAME})*)\s*\)")


def read_records(
    sheet: Sheet,
    member: str,
    group: str,
    vote: Any,
    choice: str | None,
    keep: Any,
    codes: list[Any],
) -> tuple[pd.DataFrame, Ints, dict[str, Any]]:
    """Read a matrix, or with ``vote`` and ``choice`` a long table, as a line for each member-vote.

    ``codes`` holds those for yes, no, abstain and absent. Return a table of the member, vote, group
    and kept columns; what each line cast, from YES to ABSENT; and the columns used in each role.
    """
    if len(twice := sheet.frame.columns[sheet.frame.columns.duplicated()]):
        raise InputError(f"{sheet.source} has more than one column {twice[0]!r}. Rename them.")
    if member not in sheet and member == "member":  # the names may be the unnamed row labels
        member = next((name for name in (INDEX, "") if name in sheet), member)
    vote = [] if vote is None else column_list(sheet, "vote", vote)
    roles = {"member": member, "group": group, "vote": vote, "choice": choice}
    named = [sheet.column(name).name for name in (member, group)]
    kept = [sheet.column(name).name for name in as_list(keep)]
    if vote:
        columns, key = [sheet.column(choice).name], [sheet.column(name).name for name in vote]
        # The parts of a longer key stay, since a congress or a session may be a covariate.
        named += key if len(key) == 1 else [name for name in key if name in _OWN_COLUMNS]
        kept = [name for name in sheet.frame if name not in named + columns]
    else:
        roles["votes"] = columns = [name for name in sheet.frame if name not in named + kept]
    if taken := [name for name in kept if name in _OWN_COLUMNS]:
        raise InputError(f"The result has its own column {taken[0]!r}. Rename yours.")
    if not 0 < len(columns) * len(sheet) <= MAX_ROWS:
        raise InputError(f"{sheet.source} must hold from 1 to {MAX_ROWS:,} member-votes.")
    cast = _read_codes(sheet, columns, codes)

    row, column = np.divmod(np.arange(len(cast)), len(columns))
    table = typed_table(sheet, kept).iloc[row].reset_index(drop=True)
    table.insert(0, "member", read_identifier(sheet, member).array.take(row))
    table.insert(1, "vote", read_key(sheet, vote).array if vote else pd.Index(columns)[column])
    table.insert(2, "group", read_identifier(sheet, group, required=False).array.take(row))

    present = cast != ABSENT
    repeats = row[present][table.loc[present, ["member", "vote"]].duplicated().to_numpy()]
    problem = "this member already has a choice on the same vote. If the row is a repeat, keep one."
    if vote:
        problem += " If the votes' numbers start again, list in vote= every column that names one."
    sheet.validate(~np.isin(np.arange(len(sheet)), repeats), None, problem)
    if not vote:
        _check_vote_names(sheet.notes, columns)
    return table, cast, roles


def _flat_list(codes: Any) -> list[Any]:
    """Return one code or several as a list, in which "" stands for a missing value."""
    codes = list(codes) if is_list_like(codes) else [codes]
    if any(map(is_list_like, codes)):
        raise InputError(f"Expected a code, or one flat list of codes; got {codes!r}.")
    return ["" if pd.isna(code) else code for code in codes]


def _read_codes(sheet: Sheet, columns: list[Any], codes: list[Any]) -> np.ndarray:
    """Return what each cell of those columns means, row by row."""
    pairs = [(label_key(x), kind) for kind, given in enumerate(codes) for x in _flat_list(given)]
    meaning = dict(pairs)
    if len(meaning) < len(set(pairs)):
        raise InputError("A code is in more than one of yes=, no=, abstain= and absent=.")
    meaning = dict.fromkeys(MISSING_WORDS, meaning.get("", ABSENT)) | meaning
    frame = sheet.frame[columns]
    if dashed := [name for name in sheet.dashes if name in frame]:  # read_table made them missing
        dash = next((key for key, _ in pairs if key in DASHES), "-")
        frame = frame.copy()
        for name in dashed:
            frame[name] = frame[name].astype(object).mask(is_dash(frame[name]), dash)
    for name in set(sheet.codes).intersection(columns):  # a choice may be given by label or by code
        by_code = ~frame[name].map(label_key).isin(meaning) & frame[name].notna()
        by_code &= sheet.codes[name].map(label_key).isin(meaning)
        frame = frame.copy(deep=False)
        frame[name] = frame[name].astype(object).mask(by_code, sheet.codes[name])
    cells = frame.to_numpy()
    positions, seen = pd.factorize(cells.ravel())
    keys = [label_key(code) for code in seen]
    kinds = [meaning.get(key, meaning.get(without_footnotes(key), -1)) for key in keys]
    if noted := [key for key in keys if key not in meaning]:
        sheet.notes.add(f"Footnote marks on codes were ignored, as in {noted[0]!r}.")
    if -1 in kinds:
        i, j = divmod(int(np.argmax(positions == kinds.index(-1))), cells.shape[1])
        raise InputError(
            f"{sheet.where(i, columns[j])}: {str(cells[i, j])!r} is not a known code. Add it to "
            "yes=, no=, abstain= or absent=. If the column describes members, list it in keep=. "
            "If the row is a total, remove it."
        )
    return np.array([*kinds, meaning[""]])[positions]


def _check_vote_names(notes: Notes, columns: list[Any]) -> None:
    """Warn of a matrix's columns that repeat a vote, or that may describe the members instead."""
    names, first = list(map(label_key, columns)), dict[str, Any]()
    for column, name in zip(columns, names, strict=True):
        if first.setdefault(name, column) != column:
            notes.warn(
                f"The columns {first[name]!r} and {column!r} name one vote, and a fit will take "
                "them as one. Remove a repeat, or rename it.",
                kind="columns that name one vote",
            )
    serial = [bool(_SERIAL_NUMBER.fullmatch(name)) for name in names]
    stems = [re.match(r"(\D*)\d", name) for name in names]  # "hr " in "hr 12"
    numbered = [stem[1] for stem in stems if stem]
    if 3 * sum(serial) >= 2 * len(names):  # such a series would number every vote
        usual = serial
    elif len(numbered) > len(set(numbered)) == 1 or len(numbered) >= 0.8 * len(names):
        usual = list(map(bool, stems))
    else:
        usual = [not _ATTRIBUTE.fullmatch(name) for name in names]
    if suspects := [column for column, ok in zip(columns, usual, strict=True) if not ok]:
        notes.warn(
            f"Read as roll calls, though named unlike the others: {some(suspects)}. List any "
            "column that describes the members in keep=."
        )


def find_non_attached(
    sheet: Sheet, heading: str, column: pd.Series, non_attached: Any
) -> np.ndarray:
    """Mark the lines that have no group, and warn of names of groups that may be slips."""
    notes, labels = sheet.notes, column.dropna().unique().tolist()
    given = [sheet.value_labels(heading).get(name, name) for name in _flat_list(non_attached)]
    matches = match_labels(given, labels)
    listed = [labels[k] for found in matches for k in found]
    groups = [label for label in labels if label not in listed]
    for name in [x for x, found in zip(given, matches, strict=True) if x != "" and not found]:
        absent = f"non_attached names {name!r}, which is not among the groups {some(labels, 20)}."
        notes.warn(absent, quiet=not _may_be_misspelt(name, groups))
    for one, other in look_alikes(groups):
        notes.warn(
            f"The groups {one!r} and {other!r} differ only in punctuation, and each was given its "
            "own line. If they are one group, write them alike.",
            kind="groups with like names",
        )
    for group in groups:
        if label_key(group) in MISSING_WORDS or _NO_GROUP.fullmatch(label_key(group)):
            notes.warn(
                f"{group!r} was read as the name of a group, with a line of its own. If it marks "
                "members with no group, list it in non_attached=."
            )
    return (column.isna() | column.isin(listed)).to_numpy()


def _may_be_misspelt(name: Any, groups: list[Any]) -> bool:
    """Tell whether a name is spelt much like a group's, or is a word among codes or the reverse."""
    if all(is_number(group) != is_number(name) for group in groups):
        return True
    return not is_number(name) and bool(get_close_matches(label_key(name), map(label_key, groups)))


def read_amounts(sheet: Sheet, columns: list[Any]) -> pd.DataFrame:
    """Return numeric columns, without any rows of totals."""
    values = pd.DataFrame({name: read_numbers(sheet, [name])[:, 0] for name in columns})
    positive = values.loc[:, ~(values < 0).any()].to_numpy()
    return values[sheet.leave_out_totals(positive)] if positive.size else values


class ModelTable:
    """Copies of the columns that a formula uses. Nothing here refers to the user's table.

    ``y`` is the outcome and ``design`` holds the covariates. For "member" and "vote", ``levels``
    has the labels, and ``codes`` each row's position among them.
    """

    def __init__(self, sheet: Sheet, formula: str, member: str, vote: str | Sequence[str]) -> None:
        keys = {"member": [member], "vote": column_list(sheet, "vote", vote)}
        self.outcome, covariates, self.keys = _read_formula(sheet, formula, keys)
        self._source_keys: Keys = {}
        if len(sheet) > MAX_ROWS:
            raise InputError(f"{sheet.source}: the limit is {MAX_ROWS:,} rows.")
        self.index, self.y = sheet.frame.index.copy(deep=True), _read_outcome(sheet, self.outcome)
        self.levels, self.codes = {}, {}
        for factor, names in self.keys.items():
            codes, levels = pd.factorize(read_key(sheet, names))
            self.codes[factor] = codes.astype(np.int32)
            self.levels[factor] = pd.Index(levels, name=factor)
            if not 1 < len(levels) < len(sheet):
                raise InputError(
                    f"Column {some(names)} has {len(levels):,} different values in {len(sheet):,} "
                    f"rows. The model needs several {factor}s, with repeated observations."
                )
        if np.array_equal(self.codes["member"], self.codes["vote"]):
            both = " and ".join(map(some, self.keys.values()))
            raise InputError(f"Columns {both} group the rows in the same way.")
        n_members, n_votes = map(len, self.levels.values())
        if n_members * n_votes > MAX_CELLS or min(n_members, n_votes) > MAX_SMALLER_FACTOR:
            raise InputError(
                f"Members times votes may not exceed {MAX_CELLS:,}, and one of the two must be at "
                f"most {MAX_SMALLER_FACTOR:,}."
            )
        self.design = Design(covariates, sheet)
        self.design.check_rank()
        _check_codes_as_numbers(sheet, self.design, self.keys["member"])
        roles = {"outcome": self.outcome, **self.keys, "covariates": self.design.variables}
        self.notes = sheet.provenance(roles)
        cells = np.bincount(self.codes["member"] * n_votes + self.codes["vote"])
        if repeats := len(sheet) - np.count_nonzero(cells):
            self.notes.add(f"Rows that repeat a member and vote, and were kept: {repeats:,}.")
        known = {key[0]: self.codes[factor] for factor, key in self.keys.items() if len(key) == 1}
        self._groupings = {
            name: (known[name], []) if name in known else _read_grouping(sheet, name)
            for name in sheet.headings
        }

    def grouping(self, name: Any, notes: Notes) -> Ints:
        """Return each row's group by any column of the table, and note what reading it found."""
        names = list(self._groupings)
        if len(found := match_labels([cell_text(name)], names, footnotes=True)[0]) != 1:
            raise InputError(f"The table has no column {name!r}. Its columns: [{some(names, 40)}].")
        codes, messages = self._groupings[names[found[0]]]
        if codes is None:
            raise InputError(messages[0])
        for message in messages:
            notes.add(message, DataWarning)
        return np.asarray(codes, dtype=np.intp)

    def add_source_keys(self, keys: Keys) -> None:
        """Let new rows name the member and vote as they were named before ``read_records``."""
        self._source_keys = {f: key for f, key in keys.items() if key and self.keys[f] == [f]}

    def find_levels(self, sheet: Sheet) -> dict[str, Ints]:
        """Return each new row's position among the members and among the votes, or -1."""
        found = {}
        for factor, key in self.keys.items():
            # Several columns may also come joined, in one that is named after the factor.
            own = self._source_keys.get(factor, key)
            options = [own, [factor]] if len(key) > 1 or own != key else [own]
            if complete := [names for names in options if all(name in sheet for name in names)]:
                # A column called "vote" may hold something else, such as the choice. The key that
                # finds most rows is used, and in a tie the user's own, which is listed first.
                lookups = [_look_up(sheet, names, self.levels[factor]) for names in complete]
                found[factor], unseen = max(lookups, key=lambda lookup: np.sum(lookup[0] >= 0))
                if len(unseen):
                    sheet.notes.warn(
                        f"The fit has no {factor} {some(unseen.drop_duplicates().tolist())}. Rows "
                        f"predicted as for a new {factor}: {len(unseen):,}. To ask for that, leave "
                        "the cell empty."
                    )
            # A part of a key that is also a covariate, such as the congress, may stand alone.
            elif given := [x for x in own if x in sheet and x not in self.design.variables]:
                missing = [name for name in own if name not in sheet]
                raise InputError(
                    f"A {factor} is named by {some(own)}, but the new rows lack {some(missing)}. "
                    f"Add that, or remove {some(given)} to predict for a new {factor}."
                )
        if not found:
            member, vote = map(some, self.keys.values())
            raise InputError(
                f"conditional=True needs the member in {member}, or the vote in {vote}."
            )
        return found


def _read_grouping(sheet: Sheet, name: str) -> tuple[Ints | range | None, list[str]]:
    """Return a column as compact codes with no labels, or None, and the messages on reading it.

    A predictive check may later group the rows by any column. The messages wait until it does.
    """
    sheet, messages = copy(sheet), list[str]()
    sheet.notes = Notes()
    try:
        codes, labels = distinct(column := sheet.column(name))
        if len(labels) == len(codes):  # every row differs
            return range(len(codes)), messages
        texts = labels if column.dtype.kind == "O" else []
        keys = {label_key(sheet.without_footnotes(text)) for text in texts} - MISSING_WORDS
        if codes.min() < 0 or len(keys) < len(texts):  # only then is the slower reader needed
            with warnings.catch_warnings(record=True, action="always") as caught:
                codes = distinct(read_identifier(sheet, name))[0]
            messages = [str(warning.message) for warning in caught]
    except InputError as error:
        return None, [str(error)]
    return codes.astype(np.min_scalar_type(codes.max())), messages


def _look_up(sheet: Sheet, names: list[Any], levels: pd.Index) -> tuple[Ints, pd.Series]:
    """Return each row's position among the levels, or -1, and the labels that are not there."""
    if len(names) > 1:
        key = read_key(sheet, names, required=False)
    else:  # spellings stay as they are, since the fit may have kept them apart
        key = read_labels(sheet, names[0], required=False, merge=False, footnotes=False)
    codes, labels = distinct(key)
    matches = match_labels(labels, levels.tolist(), footnotes=sheet.from_file)
    positions = np.array([*(found[0] if len(found) == 1 else -1 for found in matches), -1])[codes]
    return positions, key[(positions < 0) & (codes >= 0)]


def _read_outcome(sheet: Sheet, outcome: str) -> Ints:
    """Return a column of zeros and ones."""
    column = read_variable(sheet, outcome)
    if column.name in sheet.codes:  # Stata's labels on 0 and 1
        column = pd.Series(read_numbers(sheet, [outcome])[:, 0])
    sheet.validate(column.notna(), outcome, "the outcome is missing. Remove the row.")
    problem = "the outcome must be 0 or 1. Recode it, or remove a row of totals."
    sheet.validate(column.isin([0, 1]), outcome, problem)
    return column.to_numpy(dtype=float).astype(np.int8)


def _check_codes_as_numbers(sheet: Sheet, design: Design, identifiers: list[Any]) -> None:
    """Warn if a group's code is used as an amount, which gives all the groups one slope."""
    as_numbers = {part for name in design.names for part in name.split(":")}
    for name in design.variables:
        if name in as_numbers and (_GROUP_CODE.fullmatch(label_key(name)) or name in identifiers):
            codes = np.unique(read_variable(sheet, name).to_numpy(dtype=float))
            if (codes % 1 == 0).all() and not np.isin(codes, [0, 1]).all():
                term = name if name.isidentifier() else f"`{name}`"
                sheet.notes.warn(
                    f"Column {name!r} was used as a number, so its codes "
                    f"{some(codes.astype(int).tolist(), 3)} share one slope. For a dummy for each, "
                    f"write C({term}). If it is an amount, write I({term})."
                )


def _read_formula(sheet: Sheet, formula: str, keys: Keys) -> tuple[str, str, Keys]:
    """Return the outcome, a formula of the covariates, and the keys that lme4's terms name."""
    check_type(formula, str, "a formula such as 'defect ~ age'")
    outcome, tilde, right = formula.partition("~")
    if not tilde or not (outcome := outcome.strip(" `")):
        raise InputError(f"The formula needs an outcome, as in 'defect ~ age'; got {formula!r}.")
    check_translated(outcome, sheet)
    fixed, random = _split_terms(right)
    if random:
        keys = _assign_random_terms(sheet, random, keys)
        right = " " + ("".join(fixed).strip().removeprefix("+") or "1")
    return outcome, "~" + right, keys


def _split_terms(right: str) -> tuple[list[str], list[str]]:
    """Return the fixed terms, with their signs, and the random ones, which hold a bar.

    Inside a function, as in I((x > 0) | (z > 0)), a bar only means "or".
    """
    terms, random, last = [""], set(), ""
    is_call: list[bool] = []  # for each bracket that is open
    for token in _TOKEN.findall(right):
        if token in "([{":
            is_call.append(token != "(" or last.isalnum())
        elif token in ")]}":
            del is_call[-1:]
        elif token in "+-" and not is_call:
            terms.append("")
        elif token == "|" and not any(is_call):
            random.add(len(terms) - 1)
        terms[-1] += token
        last = token.strip() or last
    fixed = [term for k, term in enumerate(terms) if k not in random]
    return fixed, [terms[k].removeprefix("+").strip() for k in sorted(random)]


def _assign_random_terms(sheet: Sheet, random: list[str], given: Keys) -> Keys:
    """Give each random term its role. The model has exactly two, so any other is refused."""
    wanted = " + ".join(f"(1 | {':'.join(map(str, names))})" for names in given.values())
    rule = f"The model always has just two random terms, here {wanted}."
    present = [role for role, names in given.items() if all(name in sheet for name in names)]
    roles = {frozenset(map(sheet.position, given[role])): role for role in present}
    # A table with no column called "member" or "vote" leaves the formula to name it.
    vacant = [role for role in given if given[role] == [role] and role not in present]

    keys, others = {}, {}
    for term in random:
        if not (found := _RANDOM_INTERCEPT.fullmatch(term)):
            raise InputError(f"The random term {term!r} cannot be fitted. {rule}")
        names = [name.strip("`") for name in re.findall(_NAME, found[1])]
        if role := roles.get(frozenset(map(sheet.position, names))):
            keys[role] = given[role]
        else:
            others[term] = names
    if len(others) > len(vacant):
        raise InputError(
            f"The random term {' or '.join(map(repr, others))} cannot be fitted. {rule} To put it "
            "in the place of one, name its columns in member= or vote=. To add it as dummies, use "
            "C()."
        )
    keys |= dict(zip(vacant, others.values(), strict=False))
    if missing := [role for role in given if role not in keys]:
        raise InputError(
            f"The formula has no random term for the {missing[0]}. {rule} Write both, or neither."
        )
    if len(vacant) == 2:
        sheet.notes.warn(
            f"By their order, {random[0]!r} was taken for the members and {random[1]!r} for the "
            "votes. To be sure, give member= and vote=."
        )
    return {role: keys[role] for role in given}
