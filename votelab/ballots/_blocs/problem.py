"""What is to be fitted: the ballots, and how the model reads them."""

from votelab._core.errors import InputError, check_choice, check_switch
from votelab.ballots._blocs.experts import Covariates
from votelab.ballots._blocs.subsets import check_subsets
from votelab.ballots._blocs.voters import Voters
from votelab.ballots._data import Ballots, check_ballots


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
