"""From one row a candidate, as election offices publish, to one row a district."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.errors import InputError, as_list, check_switch
from votelab._core.notes import some
from votelab._io.cells import DASHES, MISSING_WORDS, cell_text
from votelab._io.columns import read_labels, typed
from votelab._io.files import TableSource
from votelab._io.labels import label_key
from votelab._io.numbers import check_separators, distinct, read_numbers
from votelab._io.sheet import KEEP_TOTALS, Sheet
from votelab._io.totals import WORDS

INDEPENDENT, OTHER = "Independent", "Other"
MAX_CELLS = 20_000_000
_UNATTACHED = {"", "independent", "independents", "ind", "ind.", "indep", "indep.", "none", "n/a"}
_UNATTACHED |= {"no party", "nonpartisan", "non-partisan", "unaffiliated", *DASHES}
_FLAGS = {"1": 1, "yes": 1, "y": 1, "true": 1, "0": 0, "no": 0, "n": 0, "false": 0}


def from_candidates(
    df: TableSource,
    district: str | Sequence[str] = "district",
    party: str = "party",
    votes: str = "votes",
    *,
    parties: Sequence[str] | None = None,
    independents: Sequence[str] = (),
    carry: Sequence[str] = (),
    sum_repeats: bool = False,
) -> pd.DataFrame:
    """Turn one row a candidate into the table that :func:`fit` and :func:`impute` take.

    Each named party gets a column, and independents share one called "Independent". A column that
    is constant within each district is kept. A flag (1/0, Yes/No or True/False) becomes one column
    a party, such as ``Red_incumbent``. :ref:`candidate-rows` gives the rules.

    Parameters
    ----------
    df
        A :ref:`table <tables>` with one row a candidate.
    district
        The column that names the district, or several, such as ``["year", "district"]``.
    party, votes
        The columns of each candidate's party and votes.
    parties
        Keep these, in this order, and sum the rest in "Other", for ``fit(others=["Other"])``.
        Independents go there too, unless "Independent" is listed.
    independents
        Labels of independents, besides an empty cell and usual ones such as "Ind".
    carry
        Further columns to give by party, such as spending. They are missing where the party did
        not stand. Where votes are summed, the value is the strongest candidate's.
    sum_repeats
        Add up a party's rows in a district, as for open lists. By default they are refused.

    Returns
    -------
    DataFrame
        Indexed and sorted by district. The votes come first, largest party first, with zero where
        a party did not stand. ``attrs["votelab"]["notes"]`` says what was done and which columns
        were left out, and a fit's summary repeats it.

    Examples
    --------
    >>> import io
    >>> from votelab import multiparty
    >>> rows = ["district,party,votes,sitting"]
    >>> rows += ["Ash,Red,210,Y", "Ash,Blue,180,N", "Elm,Red,90,N"]
    >>> multiparty.from_candidates(io.StringIO("\\n".join(rows))).reset_index()
      district  Red  Blue  Red_sitting  Blue_sitting
    0      Ash  210   180            1             0
    1      Elm   90     0            0             0
    """
    check_switch("sum_repeats", sum_repeats)
    sheet, keys = Sheet.of(df), as_list(district)
    roles = [sheet.position(name) for name in (*keys, party, votes)]
    if not keys or len(set(roles)) < len(roles):
        raise InputError("district=, party= and votes= must each name columns of their own.")
    rows, index = read_candidates(sheet, keys, party, votes)
    rows["column"], names = _columns(sheet, rows, party, parties, independents, sum_repeats)
    if len(index) * len(names) > MAX_CELLS:
        raise InputError(
            f"{sheet.source}: districts times parties may not exceed {MAX_CELLS:,}. Check that "
            f"{party!r} names the parties, or keep a few with parties=."
        )
    wide = _spread(rows, rows["votes"], "sum", names, 0)
    _question_winners(sheet, rows, wide, index)
    table = pd.concat([wide, *_covariates(sheet, rows, names, roles, as_list(carry))], axis=1)
    headings = pd.Index([*index.names, *table.columns])
    if headings.has_duplicates:
        raise InputError(
            f"{sheet.source}: two columns would be called {headings[headings.duplicated()][0]!r}. "
            "Rename the party, or the column, of that name."
        )
    # A region or the nation may pose as a district. Sorting would part it from its districts.
    districts = Sheet(table.set_axis(index), options=sheet.options)
    districts.notes = sheet.notes
    districts.leave_out_totals(wide.to_numpy(float))
    if called := districts.called_total(besides=[]):
        note = f"Kept, but named like totals: {districts.describe(called)}. Remove any that is one."
        sheet.notes.warn(f"{note} If none is, {KEEP_TOTALS}")
    table = districts.frame.sort_index(key=lambda x: x.map(str) if x.dtype == object else x)
    used = int(index.isin(table.index)[rows["district"]].sum())
    notes = list(sheet.provenance({"district": keys, "party": party, "votes": votes}, used))
    notes[0] = f"Candidates were gathered into {len(table):,} districts. {notes[0]}"
    table.attrs = {"votelab": {"notes": notes, "told": {"totals": sheet.options.totals}}}
    return table


def _columns(
    sheet: Sheet, rows: pd.DataFrame, party: str, parties: Any, independents: Any, repeats: bool
) -> tuple[pd.Series, list[str]]:
    """The column that each candidate's votes go to, and the columns in order."""
    # Labels are compared without regard to case or spacing.
    spelling = {label_key(label): label for label in rows["party"].unique()}
    extra = {label_key(cell_text(label)) for label in as_list(independents)}
    meaning = spelling | dict.fromkeys(_UNATTACHED | extra, INDEPENDENT)
    kept = [] if parties is None else [label_key(cell_text(name)) for name in as_list(parties)]
    if unknown := sorted((extra - set(spelling)) | (set(kept) - set(meaning))):
        raise InputError(
            f"{sheet.source} has no party {some(unknown)}. Correct parties= or independents=. "
            f"Its parties: {some(rows['party'].value_counts().index.tolist(), 20)}."
        )
    column = rows["party"].map({label: meaning[key] for key, label in spelling.items()})
    alone = column == INDEPENDENT
    again = rows.duplicated(["district", "party"]) & ~alone
    if again.any() and not repeats:
        problem = (
            f"{rows['party'][again].iloc[0]!r} is in this district twice. If these are different "
            "elections, rounds or regions, list that column too in district=. If the label means "
            "no party, list it in independents=. Remove a copied row. To add up one party's "
            "candidates or polling stations, pass sum_repeats=True."
        )
        sheet.validate(~again, party, problem)
    if again.any():
        sheet.notes.add(f"Rows added to another of their party and district: {again.sum():,}.")
    alike = np.flatnonzero(rows.duplicated(keep=False))
    if copies := alike[sheet.frame.iloc[alike].astype(str).duplicated()].tolist():
        note = f"Counted, but the same as an earlier row: {sheet.describe(copies)}."
        sheet.notes.warn(f"{note} Remove any that is a copy.")
    if alone.any():
        labels = some(sorted(rows["party"][alone].unique()), 20)
        sheet.notes.add(f"Rows of independents, summed by district: {alone.sum():,} ({labels}).")
    by_size = rows["votes"].groupby(column).sum().sort_values(ascending=False, kind="stable").index
    if parties is None:
        return column, sorted(by_size, key=lambda name: name == INDEPENDENT)
    names = [meaning[key] for key in kept if meaning[key] != OTHER]
    if pooled := [name for name in by_size if name not in names]:
        sheet.notes.add(f"Summed in {OTHER!r}: {some(pooled)}.")
    return column.mask(column.isin(pooled), OTHER), [*dict.fromkeys(names), OTHER]


def _spread(rows: pd.DataFrame, values: Any, how: str, names: list[str], fill: Any) -> pd.DataFrame:
    """Districts by parties. ``how`` joins the values in a cell, and ``fill`` marks an absence."""
    cells = values.groupby([rows["district"], rows["column"]]).agg(how)
    wide = cells.unstack(fill_value=fill).rename_axis(columns=None)
    return wide.reindex(columns=names, fill_value=fill)


def _question_winners(sheet: Sheet, rows: pd.DataFrame, wide: pd.DataFrame, index: Any) -> None:
    """Several losers may add up to more than the winner."""
    best = _spread(rows, rows["votes"], "max", list(wide), 0)
    false = wide.eq(wide.max(axis=1), axis=0) & best.lt(best.max(axis=1), axis=0)
    for name in wide.columns[false.any()]:
        sheet.notes.warn(
            f"The sum in {name!r} leads in {some(index[false[name]].tolist())}, though another "
            "party has the largest row. If the top candidate wins, it is not the winner: give it "
            "to a fit in others=, not in parties=.",
            kind="sums that lead",
        )


def _covariates(
    sheet: Sheet, rows: pd.DataFrame, names: list[str], roles: list[int], carry: list[str]
) -> list[pd.DataFrame]:
    """The other columns: whole if they describe the district, and by party if the candidate."""
    asked, parts = [sheet.position(name) for name in carry], []
    done: dict[str, list[str]] = {"kept": [], "given by party": [], "left out (see carry=)": []}
    kept, by_party, left_out = done.values()
    first = ~rows["district"].duplicated()
    contested = (rows["district"].value_counts() > 1).sum()
    for position, name in enumerate(sheet.headings):
        if position in roles and position not in asked:
            continue
        column = sheet.at(position)
        codes, cells = distinct(column)
        words = pd.Series([*map(label_key, cells), ""], dtype=object)
        empty = words.isin(MISSING_WORDS).to_numpy()[codes]
        within = pd.Series(np.where(empty, np.nan, codes)).groupby(rows["district"])
        varies = within.nunique(dropna=False) > 1
        if position not in asked and not varies.any() and not empty.all():
            parts.append(_values(sheet, column)[first].to_frame(name).reset_index(drop=True))
            kept.append(name)
        elif set(words) - MISSING_WORDS <= set(_FLAGS) and not empty.all():
            flags = pd.Series(words.map(_FLAGS).to_numpy(float)[codes])
            if empty.any():  # many files mark only those to whom a flag applies
                unknown = (flags == 0).any()
                flags = flags if unknown else flags.fillna(0)
                read = "missing. Fill them in before a fit" if unknown else "0"
                sheet.notes.warn(
                    f"Column {name!r}: {empty.sum():,} empty cells are {read}.", quiet=not unknown
                )
            # In a summed column a Yes outranks a gap, and a gap a No. So a gap counts as a half.
            wide = _spread(rows, flags.fillna(0.5), "max", names, 0).replace(0.5, np.nan)
            whole = dict.fromkeys(wide.columns[wide.notna().all()], "int64")
            parts.append(wide.astype(whole).add_suffix(f"_{name}"))
            by_party.append(name)
        elif position in asked:
            top = rows["votes"].groupby([rows["district"], rows["column"]]).idxmax()
            wide = _spread(rows, _values(sheet, column)[top], "first", names, np.nan)
            parts.append(wide.add_suffix(f"_{name}"))
            by_party.append(name)
        else:
            left_out.append(name)
            # Namesakes with no party in common show only in a column such as the region.
            mixed = within.nunique() > 1
            if 0 < mixed.sum() <= varies.sum() <= max(1, contested / 20) < contested:
                place = sheet.where(int(mixed[rows["district"]].argmax()), name)
                note = f"{place}: it varies in this district, unlike most, and was left out."
                sheet.notes.warn(f"{note} If it tells two districts apart, add it to district=.")
    sheet.notes.extend([f"Columns {what}: {some(x, 40)}." for what, x in done.items() if x])
    return parts


def _values(sheet: Sheet, column: pd.Series) -> pd.Series:
    """A file's text as numbers where it is numbers. A DataFrame's column stays as it is."""
    column = typed(sheet, column).replace("", np.nan) if sheet.as_text else column
    return column.reset_index(drop=True)


_NO_CANDIDATE = re.compile(
    r"(grand |sub-?)?((totals?|(in)?valid|informal|blanks?|null|void|spoil(t|ed)|rejected|turnout"
    r"|registered|eligible|electorate|electors|abstentions?|(over|under) ?votes|votes|ballots)"
    r"( (of|and|or|cast|voters|vote|ballot|papers))*\W*)+"
)


def read_candidates(
    sheet: Sheet, keys: list[str], party: str, votes: str
) -> tuple[pd.DataFrame, pd.Index]:
    """Each candidate's district (by number), party and votes; and the districts' names."""
    places = pd.MultiIndex.from_arrays([read_labels(sheet, key).infer_objects() for key in keys])
    places = places if len(keys) > 1 else places.get_level_values(0)
    codes, labels = distinct(read_labels(sheet, party, required=False))
    _question_spellings(sheet, party, labels)
    labels = np.array([*map(cell_text, labels), ""], dtype=object)[codes]
    counts = read_numbers(sheet, [votes], "votes")[:, 0]
    rows = pd.DataFrame({"district": places.factorize()[0], "party": labels, "votes": counts})
    if sheet.options.totals:
        rows = _without_totals(sheet, rows, party)
    counts, totals = rows["votes"], rows.groupby("district")["votes"].transform("sum")
    unopposed = "Give the count. If the seat was unopposed, remove the district."
    sheet.validate(counts.notna(), votes, f"the cell is empty. {unopposed}")
    sheet.validate(~((counts < 0) | (counts > 1e12)), votes, "negative, or too large. Correct it.")
    sheet.validate(totals != 0, votes, f"nobody in this district has any votes. {unopposed}")
    if zeros := np.flatnonzero(counts == 0).tolist():
        note = f"No votes, which a fit reads as not standing: {sheet.describe(zeros)}."
        sheet.notes.warn(f"{note} Give the count if they stood, or else remove the rows.")
    if (counts % 1 == 0).all():
        rows["votes"] = counts.astype("int64")
    else:
        check_separators(sheet, counts.to_numpy()[:, None], [votes])
        note = f"{sheet.where(int((counts % 1 > 0).argmax()), votes)}: the votes are not whole."
        sheet.notes.warn(f"{note} Percentages serve only if they are of the whole district.")
    return rows, places.unique()


def _question_spellings(sheet: Sheet, party: str, labels: list[Any]) -> None:
    """A stray full stop would make a new party, and an absence for the real one."""
    first: dict[str, str] = {}
    for label in map(cell_text, labels):
        letters = re.sub(r"[\s.,'_*-]", "", unicodedata.normalize("NFKC", label).casefold())
        if letters and (other := first.setdefault(letters, label)) != label:
            note = f"Column {party!r}: {other!r} and {label!r} look alike."
            sheet.notes.warn(f"{note} If they are one party, spell it one way.", kind="look-alikes")


def _without_totals(sheet: Sheet, rows: pd.DataFrame, party: str) -> pd.DataFrame:
    """Leave out the districts' totals, and refuse other rows that are no candidate's."""
    votes = rows.groupby("district")["votes"]
    sums = (2 * rows["votes"] == votes.transform("sum")) & (rows["votes"] > 0)
    # A winner may take exactly half by luck, but not in most districts.
    found = sums & (votes.transform("size") > 2)
    usual = found.sum() > max(2, (votes.size() > 2).sum() / 2)
    totals = (found & usual) | (sums & _matching(rows["party"], WORDS.search))
    if totals.any():
        note = f"Left out, as totals: {sheet.describe(np.flatnonzero(totals).tolist())}."
        sheet.notes.warn(f"{note} {KEEP_TOTALS}")
        sheet.frame, rows = sheet.frame[~totals.to_numpy()], rows[~totals].reset_index(drop=True)
    odd = _matching(rows["party"], _NO_CANDIDATE.fullmatch)
    odd |= _matching(rows["party"], WORDS.fullmatch)
    blank = (rows["party"] == "").to_numpy()
    for _, column in sheet.frame[blank].items():  # "Spoilt" may stand in place of a name
        odd[blank] |= _matching(column, _NO_CANDIDATE.fullmatch)
    if odd.any():
        labels = some([label for label in rows["party"][odd].unique() if label], 10)
        problem = f"this looks like a count of ballots or voters{f' ({labels})' * bool(labels)}."
        sheet.validate(
            ~odd, party, f"{problem} Remove the row. If it is a candidate, {KEEP_TOTALS}"
        )
    return rows


def _matching(column: pd.Series, test: Any) -> np.ndarray:
    codes, cells = distinct(column)
    return np.array([*(bool(test(label_key(cell))) for cell in cells), False])[codes]
