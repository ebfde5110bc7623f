"""What a fit is asked for: its options, and the ballots as the model reads them, all checked."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from votelab._core.arrays import Floats
from votelab._core.errors import (
    InputError,
    check_choice,
    check_positive,
    check_switch,
    check_whole,
)
from votelab._core.formulas import variables_of
from votelab._core.notes import Notes, some
from votelab._io.design import Design
from votelab._io.sheet import Sheet
from votelab.ballots._data import Ballots, check_ballots
from votelab.ballots._likelihood import Voters

MODELS = {"benter": "Benter", "plackett-luce": "Plackett-Luce"}


@dataclass(frozen=True)
class Options:
    """The model, and how to maximise its likelihood. ``None`` takes the default."""

    blocs: int
    model: str
    noise: bool
    method: str = "fast"
    starts: int | None = None
    moves: int | None = None
    tol: float | None = None
    max_iter: int = 10_000

    def __post_init__(self) -> None:
        check_whole("blocs", self.blocs, 1)
        check_choice("model", self.model, MODELS)
        check_choice("method", self.method, ("fast", "em"))
        check_whole("starts", 1 if self.starts is None else self.starts, 1)
        check_whole("moves", self.moves or 0, 0)
        check_whole("max_iter", self.max_iter, 1)
        check_positive("tol", 1 if self.tol is None else self.tol)
        check_switch("noise", self.noise)
        if self.noise and self.blocs == 1:
            raise InputError("blocs includes the noise bloc. For one bloc plus noise, use blocs=2.")


class Specification:
    """The data, and their notes, that one fit or all the fits of a comparison share.

    ``fits`` holds the options of each, which the ballots must be able to support.
    """

    def __init__(
        self,
        ballots: Ballots,
        fits: list[Options],
        formula: str | None,
        subsets: bool,
        cov_type: str | None = None,
    ) -> None:
        check_ballots(ballots)
        check_switch("subsets", subsets)
        weighted = ballots.weights is not None
        if cov_type is None:
            cov_type = "robust" if weighted else "nonrobust"
        check_choice("cov_type", cov_type, ("nonrobust", "robust"))
        if weighted and cov_type != "robust":
            raise InputError("With survey weights only robust errors are valid. Omit cov_type.")
        self.ballots, self.cov_type, self.notes = ballots, cov_type, Notes()
        self.covariates = None if formula is None else Covariates(formula, ballots, self.notes)
        values = self.covariates.values if self.covariates else None
        self.voters = Voters.of(ballots, bool(subsets), values)
        if subsets:
            _check_subsets(ballots, self.notes)
        if weighted:
            self.notes.add(
                "The log-likelihood is weighted. BIC takes it at face value, so with uneven "
                "weights it may ask for too many blocs: prefer compare(folds=)."
            )
        self.notes.extend(ballots._notes)
        distinct = ballots._n_distinct()
        if too_many := [each.blocs for each in fits if each.blocs - each.noise > distinct]:
            raise InputError(
                f"{distinct} distinct ballots cannot support {too_many[0]} blocs. Ask for fewer."
            )


class Covariates:
    """The covariates of a mixture of experts, whose bloc weights are a multinomial logit.

    The fit uses them centred, uncorrelated and of variance one, so that it depends on neither their
    units nor their origins. ``basis`` turns its intercepts and slopes into the formula's
    coefficients.
    """

    def __init__(self, formula: str, ballots: Ballots, notes: Notes) -> None:
        remedy = "Name the voters' covariates with covariates= in ballots.read()."
        if ballots.covariates is None:
            raise InputError(f"A formula needs covariates, and these ballots have none. {remedy}")
        sheet = Sheet(ballots.covariates.set_axis(ballots._row_names))
        for name in variables_of(formula, sheet):
            if name not in sheet:
                raise InputError(f"{name!r} is not among the covariates {sheet.names}. {remedy}")
        self.design = design = Design(formula, sheet)
        if design.names[0] != "Intercept":
            raise InputError(f"The formula {formula!r} must keep its intercept. Remove 0 or -1.")
        design.check_rank()
        notes.extend(sheet.notes)

        shares = ballots._mass / ballots._mass.sum()
        columns = design.matrix[:, 1:]
        self._means = shares @ columns
        triangle = np.linalg.qr((columns - self._means) * np.sqrt(shares)[:, None], mode="r")
        self.basis = np.eye(len(design.names))
        self.basis[1:, 1:] = np.linalg.inv(np.asarray(triangle))
        self.basis[0, 1:] = -self._means @ self.basis[1:, 1:]
        self.values = self.standardise(design.matrix)

    def standardise(self, matrix: Floats) -> Floats:
        """Return the covariates that the fit uses, for some rows of a design matrix."""
        return (matrix[:, 1:] - self._means) @ self.basis[1:, 1:]


def _check_subsets(ballots: Ballots, notes: Notes) -> None:
    """Check that rankings of subsets put all the candidates on one scale.

    The support is identified if the graph of who beats whom is connected, and the likelihood has a
    maximum if it is strongly connected. Warnings are issued at once, before a long fit.
    """
    names = np.array(ballots.candidates, dtype=object)
    beats = np.zeros((len(names) + 1,) * 2, dtype=bool)  # the last row and column take padding
    beats[ballots.orders[:, :-1], ballots.orders[:, 1:]] = True
    beats = beats[:-1, :-1]
    n_groups, group = connected_components(beats, connection="weak")
    if n_groups > 1:
        isolated = names[group == np.bincount(group).argmin()].tolist()
        raise InputError(
            f"No ranking compares {some(isolated)} with the other candidates, even indirectly, so "
            "with subsets=True their support is unknown. Read and fit each group on its own."
        )
    n_groups, group = connected_components(beats, connection="strong")
    if n_groups > 1:
        beaten = group[(beats & (group[:, None] != group)).any(axis=0)]
        notes.warn(
            f"No other candidate ever beats {some(names[~np.isin(group, beaten)].tolist())}, so "
            "the likelihood has no maximum: the others' support heads for zero."
        )
    if tied := ballots.report.loc[["overvote", "tied last"], "ballots"].sum():
        notes.warn(
            f"Rankings that were cut at a tie: {tied:,}. The candidates from the tie onwards "
            "count as absent, though they took part, which flatters them."
        )
    if alone := ballots.counts[(ballots.orders >= 0).sum(axis=1) == 1].sum():
        notes.warn(f"Rankings of one candidate, which say nothing among subsets: {alone:,}.")
