"""The covariates of a mixture of experts, whose bloc weights are a multinomial logit.

The fit uses them centred, uncorrelated and of variance one, so that it depends on neither their
units nor their origins. ``basis`` turns its intercepts and slopes into the formula's coefficients.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from votelab._core.arrays import Floats
from votelab._core.errors import InputError, check_choice, check_switch
from votelab._core.formulas import variables_of
from votelab._core.notes import Notes, some
from votelab._io.design import Design
from votelab._io.sheet import Sheet
from votelab.ballots._data import Ballots, check_ballots
from votelab.ballots._likelihood import Voters


class Covariates:
    def __init__(self, formula: str, ballots: Ballots) -> None:
        remedy = "Name the voters' covariates with covariates= in ballots.read()."
        if ballots.covariates is None:
            raise InputError(f"A formula needs covariates, and these ballots have none. {remedy}")
        sheet = Sheet(ballots.covariates.set_axis(ballots._row_names))
        for name in variables_of(formula, sheet):
            if name not in sheet:
                raise InputError(f"{name!r} is not among the covariates {sheet.names}. {remedy}")
        self.design = Design(formula, sheet)
        if self.design.names[0] != "Intercept":
            raise InputError(f"The formula {formula!r} must keep its intercept. Remove 0 or -1.")
        self.design.check_rank()
        self.names, self.notes = self.design.names, list(sheet.notes)

        shares = ballots._mass / ballots._mass.sum()
        columns = self.design.matrix[:, 1:]
        self._means = shares @ columns
        triangle = np.linalg.qr((columns - self._means) * np.sqrt(shares)[:, None], mode="r")
        self.basis = np.eye(len(self.names))
        self.basis[1:, 1:] = np.linalg.inv(np.asarray(triangle))
        self.basis[0, 1:] = -self._means @ self.basis[1:, 1:]
        self.values = self._standardised(self.design.matrix)

    def _standardised(self, matrix: Floats) -> Floats:
        return (matrix[:, 1:] - self._means) @ self.basis[1:, 1:]

    def values_of(self, sheet: Sheet) -> Floats:
        return self._standardised(self.design.apply(sheet))


def check_subsets(ballots: Ballots) -> list[str]:
    """Refuse candidates who were never compared. Warn of doubts, and return them as notes."""
    names = np.array(ballots.candidates, dtype=object)
    beats = np.zeros((len(names) + 1,) * 2, dtype=bool)  # the last row and column take padding
    beats[ballots.orders[:, :-1], ballots.orders[:, 1:]] = True
    beats = beats[:-1, :-1]
    n_groups, group = connected_components(beats, connection="weak")
    if n_groups > 1:
        apart = names[group == np.bincount(group).argmin()].tolist()
        raise InputError(
            f"No ranking compares {some(apart)} with the other candidates, even indirectly, so "
            "with subsets=True their support is unknown. Read and fit each group on its own."
        )
    notes = []
    n_groups, group = connected_components(beats, connection="strong")
    if n_groups > 1:
        beaten = group[(beats & (group[:, None] != group)).any(axis=0)]
        notes.append(
            f"No other candidate ever beats {some(names[~np.isin(group, beaten)].tolist())}, so "
            "the likelihood has no maximum: the others' support heads for zero."
        )
    if tied := ballots.report.loc[["overvote", "tied last"], "ballots"].sum():
        notes.append(
            f"Rankings that were cut at a tie: {tied:,}. The candidates from the tie onwards "
            "count as absent, though they took part, which flatters them."
        )
    if alone := ballots.counts[(ballots.orders >= 0).sum(axis=1) == 1].sum():
        notes.append(f"Rankings of one candidate, which say nothing among subsets: {alone:,}.")
    for note in notes:
        Notes().warn(note)
    return notes


class Problem:
    """The checked arguments that all the fits of one comparison share."""

    def __init__(
        self, ballots: Ballots, formula: str | None, subsets: bool, cov_type: str | None
    ) -> None:
        check_ballots(ballots)
        check_switch("subsets", subsets)
        weighted = ballots.weights is not None
        if cov_type is None:
            cov_type = "robust" if weighted else "nonrobust"
        check_choice("cov_type", cov_type, ("nonrobust", "robust"))
        if weighted and cov_type != "robust":
            raise InputError("With survey weights only robust errors are valid. Omit cov_type.")
        self.ballots, self.cov_type = ballots, cov_type
        self.n_distinct = ballots._n_distinct()
        self.covariates = None if formula is None else Covariates(formula, ballots)
        values = self.covariates.values if self.covariates else None
        self.voters = Voters.of(ballots, bool(subsets), values)
        self.notes = check_subsets(ballots) if subsets else []
        if self.covariates:
            self.notes += self.covariates.notes
        if weighted:
            self.notes.append(
                "The log-likelihood is weighted. BIC takes it at face value, so with uneven "
                "weights it may ask for too many blocs: prefer compare(folds=)."
            )
