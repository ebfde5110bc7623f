"""Turn one row a candidate, as election offices publish, into one row a district."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.errors import InputError, as_list, check_switch
from votelab._core.notes import some
from votelab._io.cells import DASHES, MISSING_WORDS, cell_text, is_word
from votelab._io.columns import read_labels, typed
from votelab._io.files import TableSource
from votelab._io.labels import label_key, look_alikes
from votelab._io.numbers import check_separators, distinct, read_numbers
from votelab._io.sheet import KEEP_TOTALS, Sheet
from votelab._io.totals import TOTAL, WORDS

INDEPENDENT, OTHER = "Independent", "Other"
MAX_CELLS = 20_000_000
_UNATTACHED = {"", "independent", "independents", "ind", "ind.", "indep", "indep.", "none", "n/a"}
_UNATTACHED |= {"no party", "nonpartisan", "non-partisan", "unaffiliated", *DASHES}
_NAMES_HEADING = re.compile("cand|kand|name|nom", re.IGNORECASE)
_NO_CANDIDATE = re.compile(
    r"(grand |sub-?)?((totals?|(in)?valid|informal|blanks?|null|void|spoil(t|ed)|rejected|turnout"
    r"|registered|eligible|electorate|electors|abstentions?|(over|under) ?votes?|votes|ballots)"
    r"( (of|and|or|cast|voters|vote|ballot|papers))*\W*)+(scatter(ing)?)?"
)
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
    encoding: str | None = None,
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
    encoding
        The encoding of a text file, if it is neither Unicode nor Windows-1252.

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
    sheet, keys = Sheet.of(df, encoding), as_list(district)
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
    people = _candidate_names(sheet, rows["district"], roles)
    _warn_of_false_leads(sheet, rows, wide.set_axis(index), people)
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
    districts.warn_of_rows_called_total()
    table = districts.frame.sort_index(key=lambda x: x.map(str) if x.dtype == object else x)
    used = int(index.isin(table.index)[rows["district"]].sum())
    notes = list(sheet.provenance({"district": keys, "party": party, "votes": votes}, used))
    notes[0] = f"Candidates were gathered into {len(table):,} districts. {notes[0]}"
    table.attrs = {"votelab": {"notes": notes, "options": {"totals": sheet.options.totals}}}
    return table


def _columns(
    sheet: Sheet, rows: pd.DataFrame, party: str, parties: Any, independents: Any, repeats: bool
) -> tuple[pd.Series, list[str]]:
    """Return the column that each candidate's votes go to, and the columns in order."""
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
    """Return districts by parties. ``how`` joins the values in a cell; ``fill`` marks absence."""
    cells = values.groupby([rows["district"], rows["column"]]).agg(how)
    wide = cells.unstack(fill_value=fill).rename_axis(columns=None)
    return wide.reindex(columns=names, fill_value=fill)


def _candidate_names(sheet: Sheet, districts: pd.Series, roles: list[int]) -> pd.Series:
    """Return each row's candidate, from the columns that seem to hold names. It may be empty."""
    names = pd.Series("", range(len(sheet)), dtype=object)
    for position, heading in enumerate(sheet.headings):
        codes, cells = distinct(sheet.at(position))
        has_names = _NAMES_HEADING.search(heading) or 2 * len(cells) > len(sheet)
        if position in roles or not has_names or not any(map(is_word, cells[:5])):
            continue
        if pd.Series(codes).groupby(districts).nunique().max() > 1:  # or it names the district
            words = [f" {cell}" if is_word(cell) else "" for cell in cells]
            names += np.array([*words, ""], dtype=object)[codes]
    return names


def _warn_of_false_leads(
    sheet: Sheet, rows: pd.DataFrame, wide: pd.DataFrame, names: pd.Series
) -> None:
    """Warn where the column that leads a district is not that of the candidate who won it."""
    candidate = names.where(names != "", rows.index.to_series())
    votes = rows["votes"].groupby([rows["district"], candidate], sort=False).transform("sum")
    best = _spread(rows, votes, "max", list(wide), 0).set_axis(wide.index)
    false = wide.eq(wide.max(axis=1), axis=0) & best.lt(best.max(axis=1), axis=0)
    for column in wide.columns[false.any()]:
        first = votes[rows["district"] == false[column].argmax()].idxmax()
        lead = f"The sum in {column!r} leads in {some(wide.index[false[column]].tolist())}"
        if rows["column"][candidate == candidate[first]].nunique() > 1:
            note = (
                f"{lead}, though{names[first]} has more on several parties' lines. To count those "
                "together, give them one party, and pass sum_repeats=True."
            )
        else:
            note = (
                f"{lead}, though another party has the largest row. If the top candidate wins, it "
                "is not the winner: give it to a fit in others=, not in parties=."
            )
        sheet.notes.warn(note, kind="sums that lead")


def _covariates(
    sheet: Sheet, rows: pd.DataFrame, names: list[str], roles: list[int], carry: list[str]
) -> list[pd.DataFrame]:
    """Return the other columns: whole if they describe the district, and otherwise by party."""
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
    """Return a file's text as numbers if it is numbers, and a DataFrame's column as it is."""
    column = typed(sheet, column).replace("", np.nan) if sheet.as_text else column
    return column.reset_index(drop=True)


def read_candidates(
    sheet: Sheet, keys: list[str], party: str, votes: str
) -> tuple[pd.DataFrame, pd.Index]:
    """Return each candidate's district (by number), party and votes, and the districts' names."""
    districts = [read_labels(sheet, key).infer_objects() for key in keys]
    parties = read_labels(sheet, party, required=False)
    for name, column in zip([*keys, party], [*districts, parties], strict=True):
        # A stray full stop would make a new party or district, and false absences.
        for first, second in look_alikes(filter(is_word, distinct(column)[1])):
            note = f"Column {name!r}: {first!r} and {second!r} look alike."
            sheet.notes.warn(f"{note} If they are one, spell it one way.", kind="look-alikes")
    places = pd.MultiIndex.from_arrays(districts) if len(keys) > 1 else pd.Index(districts[0])
    codes, labels = distinct(parties)
    labels = np.array([*map(cell_text, labels), ""], dtype=object)[codes]
    counts = read_numbers(sheet, [votes], "votes")
    rows = pd.DataFrame({"district": places.factorize()[0], "party": labels, "votes": counts[:, 0]})
    if sheet.options.totals:
        # A total is of a district, or of one party's polling stations or ways of voting there.
        groups = [
            rows.groupby(by).ngroup().to_numpy() for by in ("district", ["district", "party"])
        ]
        rows = rows[sheet.leave_out_totals(counts, groups, "candidates")].reset_index(drop=True)
        _check_all_are_candidates(sheet, rows, party, [*keys, party, votes])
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


def _check_all_are_candidates(
    sheet: Sheet, rows: pd.DataFrame, party: str, used: list[str]
) -> None:
    """Refuse a row that counts ballots or voters, such as "Spoilt" or "Electorate"."""
    parties = rows["party"]
    no_party = _matching(parties, (_UNATTACHED | MISSING_WORDS | {"other", "others"}).__contains__)
    refused = _matching(parties, _NO_CANDIDATE.fullmatch) | _matching(parties, TOTAL.fullmatch)
    called = parties.astype(object).where(refused)
    shares = rows["votes"] / rows.groupby("district")["votes"].transform("sum")
    always_half = shares.between(0.5, 0.56).groupby(parties).transform("all")  # or a little more
    suspect = _matching(parties, WORDS.fullmatch) & always_half.to_numpy()
    for position in set(range(len(sheet.names))) - set(map(sheet.position, used)):
        column = sheet.at(position)
        found = _matching(column, _NO_CANDIDATE.fullmatch)
        for word in column[found].unique():
            # The word may stand in place of a name. If parties share it, it only describes them.
            holders = column.isin([word]).to_numpy()
            if parties[holders & ~no_party].nunique() < 2 and not holders.all():
                called[holders & no_party] = word
                suspect |= holders
    problem = "this looks like a count of ballots or voters"
    remedy = f"Remove the row. If it is a candidate, {KEEP_TOTALS}"
    labels = some(called.dropna().unique().tolist(), 10)
    sheet.validate(called.isna(), party, f"{problem} ({labels}). {remedy}")
    if suspect.any():
        shown = sheet.describe(np.flatnonzero(suspect).tolist())
        sheet.notes.warn(f"Kept as a candidate, but {problem}: {shown}. Remove it if so.")


def _matching(column: pd.Series, test: Callable[[str], Any]) -> np.ndarray:
    codes, cells = distinct(column)
    return np.array([*(bool(test(label_key(cell))) for cell in cells), False])[codes]
