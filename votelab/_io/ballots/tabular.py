"""Read ballots from a table: join its header rows, find each column's role, and read the rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.errors import DataWarning, InputError, as_list, check_choice
from votelab._io.ballots.cleaning import Cleaner, Survey
from votelab._io.ballots.columns import chosen_columns, find_columns, note_left_out
from votelab._io.ballots.marks import Papers, read_by_candidate, read_by_rank
from votelab._io.ballots.roles import find_roles, names_a_role, read_voters, read_weights
from votelab._io.ballots.sample import Sample
from votelab._io.ballots.wording import (
    GRADE,
    is_question,
    is_value,
    names_nobody,
    plain_number,
    rank_in_cell,
    rank_in_heading,
    runs_backwards,
    split_question,
)
from votelab._io.cells import cell_text
from votelab._io.columns import read_variable, side_by_side
from votelab._io.header import further_header_rows, is_json, looks_like_a_ballot
from votelab._io.sheet import Sheet

_TOP_ROWS = 60


@dataclass
class Options:
    """The arguments of ``read`` that apply only to tables."""

    layout: str | None
    columns: Any
    counts: Any
    weights: Any
    covariates: Any
    candidates: Sequence[str] | None
    unranked: Any

    def __post_init__(self) -> None:
        if self.layout is not None:
            check_choice("layout", self.layout, ("ranks", "candidates"))
        for argument, name in (("counts", self.counts), ("weights", self.weights)):
            if name is True or not pd.api.types.is_scalar(name):
                raise InputError(f"{argument} must be the name of a column of the table, or False.")
        self.columns, self.covariates = as_list(self.columns), as_list(self.covariates)
        self.unranked = {plain_number(str(code)) for code in as_list(self.unranked)}
        if self.candidates is not None:
            self.candidates = [str(name) for name in self.candidates]


def read_tabular(sheet: Sheet, options: Options, skipped: str) -> Cleaner:
    """Return the papers of a table, with its counts, weights and covariates."""
    _complete_header(sheet)
    chosen = [sheet.position(name) for name in options.columns]
    if sheet.codes and options.layout != "ranks":
        _restore_codes(sheet, options, chosen)
    sample = Sample(sheet, options.unranked)
    roles = find_roles(sample, chosen, options.counts, options.weights, options.covariates)
    if chosen:
        layout, columns, separator = chosen_columns(sample, options.layout, chosen)
    else:
        listed = options.candidates is not None
        layout, columns, separator = find_columns(sample, options.layout, roles.taken, listed)
        note_left_out(sample, [*columns, *roles.taken])
    if not columns:
        raise InputError(f"{sheet.source} has no columns of ranks or candidates. Pass columns=.")

    papers = Papers(sheet, columns, separator)
    counts = read_voters(sample, papers, roles, options.counts is None, options.candidates or ())
    weights = covariates = None
    if roles.weights is not None:
        weights = read_weights(sheet, roles.weights, counts)
        counts[weights == 0] = 0
    if options.covariates:  # gaps stay, since they matter only if a formula uses the column
        variables = [read_variable(sheet, name).rename(name) for name in options.covariates]
        covariates = side_by_side(variables, sheet.frame.index)

    papers.voters = np.bincount(papers.of_row, counts).astype(np.int64)
    if layout == "ranks":
        _check_end_rows(sample, columns)
        candidates, marks = read_by_rank(papers, options.candidates, options.unranked)
    elif options.candidates is None:
        candidates, marks = read_by_candidate(papers, options.unranked)
    else:
        raise InputError(
            f"{sheet.source} has one column a candidate. Choose and order them with columns=, "
            "not candidates=."
        )
    cleaner = Cleaner(candidates, sheet.source, skipped, sheet.notes)
    for paper, count in zip(marks, papers.voters.tolist(), strict=True):
        cleaner.add(paper, count)
    # A row of no voters gets a blank paper, since others may have cast the one that it shows.
    cleaner.add([], 0)
    cleaner.paper_of_row = np.where(counts > 0, papers.of_row, len(papers.rows))
    if weights is not None or covariates is not None:
        cleaner.survey = Survey(counts.astype(np.int64), weights, covariates)
    used = {"ranking" if separator else layout: papers.names, "counts": roles.counts}
    used |= {"weights": roles.weights, "covariates": options.covariates}
    cleaner.provenance = sheet.provenance(used, int((counts > 0).sum()))
    return cleaner


def _complete_header(sheet: Sheet) -> None:
    """Move further rows of headings into the header, or warn if it looks like a ballot."""
    rows = [list(map(cell_text, row)) for row in sheet.frame.iloc[:_TOP_ROWS].to_numpy(object)]
    marks = [["" if names_nobody(cell) else cell for cell in row] for row in rows]
    if sheet.frame.columns.nlevels > 1:
        levels = [list(map(cell_text, level)) for level in zip(*sheet.frame.columns, strict=True)]
        lower = levels[-2] if is_json(levels[-1]) else levels[-1]
        _join_headings(sheet, levels[0], lower, marks)
    if extra := further_header_rows(marks, is_value, is_question):
        note = f"The header goes on to row {sheet.labels_of([extra - 1])[0]}."
        if is_json(rows[extra - 1]):
            sheet.notes.add(note)
        else:
            sheet.notes.add(f"{note} If that is a ballot, correct its cells.", DataWarning)
        sheet.frame = sheet.frame.iloc[extra:]
        if not is_json(rows[0]):
            _join_headings(sheet, sheet.names, rows[0], marks[extra:])
        return
    if looks_like_a_ballot(sheet.names, rows):
        sheet.notes.add(
            f"The column names {sheet.names} look like a ballot, which was not counted. Read the "
            "file with votelab.read_table(header=False) if so, or with header=0 if not.",
            DataWarning,
        )


def _join_headings(sheet: Sheet, upper: list[str], lower: list[str], rows: list[list[str]]) -> None:
    """Name each column by its lower heading, as a rule. Either heading can still select it."""
    upper, lower = ([re.sub(r"^Unnamed: \d+.*", "", x) for x in row] for row in (upper, lower))
    spanning = pd.Series([name or None for name in upper], dtype=object).ffill().tolist()
    names = []
    for j, (above, below) in enumerate(zip(upper, lower, strict=True)):
        # "Rank_1" above "Rank them - Ada" is only a code, if the cells are ranks.
        option = split_question(below) and all(rank_in_cell(row[j]) for row in rows if row[j])
        a_rank = rank_in_heading(above) and not rank_in_heading(below) and not option
        if below and spanning[j] and spanning.count(spanning[j]) > 1:
            names.append(f"{spanning[j]} [{below}]")  # one question above several columns
        elif a_rank or names_a_role(above) or not below or lower.count(below) > 1:
            names.append(above)
        else:
            names.append(below)
    sheet.names, sheet.aliases = names, [sheet.names, upper, lower, *sheet.aliases]
    sheet.frame = sheet.frame.set_axis(names, axis=1)


def _check_end_rows(sample: Sample, columns: list[int]) -> None:
    """Warn of a first or last row, such as "Exported on 2 March", that alone has unique names."""
    times = Counter(cell for i in columns for cell in sample.cells(i) if cell)
    unique = {cell for cell in times if times[cell] == 1}
    for row in (0, -1) if len(unique) < len(times) else ():
        names = {sample.cells(i)[row] for i in columns} - {""}
        if names == unique and len(" ".join(names).split()) > 2 and len(columns) > 1:
            note = f"Only row {sample.sheet.labels_of([row])[0]} names {sorted(names)}."
            sample.notes.add(f"{note} If it is a note or a header, remove it.", DataWarning)


def _restore_codes(sheet: Sheet, options: Options, chosen: list[int]) -> None:
    """Put back the ranks that Stata's or haven's value labels, such as "Best", stand for.

    Labels may as well be candidates' names, or answer another question. So ``layout`` or their
    wording must call them ranks, and their codes must help to make rankings.
    """
    sample, labelled = Sample(sheet, options.unranked), sheet.frame.copy()
    pool = chosen or [i for i, name in enumerate(sheet.names) if name not in options.covariates]
    coded = [i for i in pool if sample.names[i] in sheet.codes and sample.holds_words(i)]
    grades = set(filter(GRADE.fullmatch, sample.values(*coded)))
    if len(grades) > 1:
        scale = sample.values(*(i for i in coded if sample.values(i) & grades))
        coded = [i for i in coded if sample.values(i) & scale]
    elif options.layout is None:
        return
    elif not chosen:
        coded = sample.sharing_names(coded)
    ranked = [i for i in pool if i not in coded and sample.holds_ranks(i, len(pool))]
    before = sample.regularity(ranked) if len(ranked) > 1 else 0
    for i in coded:  # a label such as "Not ranked" is no rank, whatever its code
        codes = sheet.codes[sample.names[i]].mask(sheet.at(i).map(names_nobody).eq(True))
        sheet.frame.isetitem(i, codes.loc[sheet.frame.index].array)
    if not chosen and Sample(sheet, options.unranked).regularity(ranked + coded) <= before:
        sheet.frame = labelled
        return
    worst = [label for label in grades if runs_backwards(f"1 ({label})")]
    for i in coded:
        backwards = labelled.iloc[:, i].isin(worst) & sheet.at(i).isin([1])
        sheet.validate(~backwards, sample.names[i], "1 is the worst. Recode it as the best.")
