"""Ballots from a table: find its header and each column's role, then read the rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats
from votelab._core.errors import InputError, as_list, check_choice
from votelab._io.ballots.cleaning import Cleaner, Survey
from votelab._io.ballots.columns import (
    Columns,
    candidates_of,
    chosen_columns,
    find_columns,
    note_left_out,
    refuse_grid_of_marks,
)
from votelab._io.ballots.header_rows import settle_header
from votelab._io.ballots.marks import read_by_candidate, read_by_rank
from votelab._io.ballots.roles import (
    Roles,
    doubt_counts,
    doubt_weights,
    find_roles,
    read_counts,
    read_covariates,
    read_weights,
    total_rows,
)
from votelab._io.ballots.sample import Papers, Reading, Sample, refuse_last_total
from votelab._io.ballots.wording import code
from votelab._io.sheet import Sheet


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
        self.unranked = {str(code) for code in as_list(self.unranked)}
        if self.candidates is not None:
            self.candidates = [str(name) for name in self.candidates]


def read_tabular(sheet: Sheet, options: Options, skipped: str) -> Cleaner:
    doubts = settle_header(sheet)
    refuse_grid_of_marks(sheet)
    sample = Sample(sheet, options.unranked)
    chosen = [sheet.position(name) for name in options.columns]
    roles = find_roles(sample, chosen, options.counts, options.weights, options.covariates)
    if chosen:
        columns = chosen_columns(sample, options.layout, chosen)
    else:
        columns = find_columns(sample, options.layout, roles.taken, options.candidates is not None)
        doubts += note_left_out(sample, [*columns.marks, *roles.taken])
    if not columns.marks:
        raise InputError(f"{sheet.source} has no columns of ranks or candidates. Pass columns=.")
    refuse_last_total(sheet, options.candidates or ())
    papers = Papers(sheet, columns.marks, columns.separator)
    counts = _counts(sample, papers, roles, options)
    weights = covariates = None
    if roles.weights is not None:
        weights = read_weights(sheet, sheet.headings[roles.weights], counts)
        counts[weights == 0] = 0
    if options.covariates:
        covariates = read_covariates(sheet, options.covariates)
    reading = _read_papers(papers, columns, options)
    cleaner = Cleaner(reading.candidates, sheet.source, skipped)
    for paper, count in enumerate(np.bincount(papers.of_row, counts).astype(np.int64).tolist()):
        cleaner.add(reading.marks_of(paper), count)
    # A row of no voters has no paper, though others may have cast the same one.
    cleaner.add([], 0)
    cleaner.paper_of_row = np.where(counts > 0, papers.of_row, len(papers.rows))
    if weights is not None or covariates is not None:
        cleaner.survey = Survey(counts.astype(np.int64), weights, covariates)
    cleaner.account = _account(papers, columns, roles, int((counts > 0).sum()))
    cleaner.notes = [*doubts, *columns.doubts, *roles.doubts, *reading.doubts]
    return cleaner


def _counts(sample: Sample, papers: Papers, roles: Roles, options: Options) -> Floats:
    """Each row's voters. A column that proves to be no count loses its role."""
    sheet = sample.sheet
    if roles.counts is not None:
        name = sheet.headings[roles.counts]
        counts, keep = read_counts(sheet, name), True
        if options.counts is None:
            keep, doubts = doubt_counts(
                papers, name, counts, sample.is_a_form or bool(options.covariates)
            )
            roles.doubts += doubts or doubt_weights(papers, name, counts)
        if keep:
            if sheet.options.totals:
                counts[total_rows(papers, counts, options.candidates or ())] = 0
            return counts
        roles.counts = None
    return np.ones(len(sheet))


def _read_papers(papers: Papers, columns: Columns, options: Options) -> Reading:
    unranked = {*options.unranked, *map(code, options.unranked)}
    unranked |= {cell for cell in papers.cells if "." in cell and code(cell) in unranked}
    if columns.layout == "ranks":
        return read_by_rank(papers, options.candidates, unranked)
    if options.candidates is not None:
        raise InputError(
            f"{papers.source} has one column a candidate. Choose and order them with columns=, "
            "not candidates=."
        )
    return read_by_candidate(papers, candidates_of(papers.names), unranked)


def _account(papers: Papers, columns: Columns, roles: Roles, used: int) -> list[str]:
    names = papers.sheet.headings
    found = {
        "ranking" if columns.separator else columns.layout: papers.names,
        "counts": None if roles.counts is None else names[roles.counts],
        "weights": None if roles.weights is None else names[roles.weights],
        "covariates": [names[i] for i in roles.covariates],
    }
    return list(papers.sheet.provenance({k: name for k, name in found.items() if name}, used))
