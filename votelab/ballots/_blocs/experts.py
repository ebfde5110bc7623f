"""The covariates of a mixture of experts, whose bloc weights are a multinomial logit.

The fit uses them centred, uncorrelated and of variance one, so that it depends on neither their
units nor their origins. ``basis`` turns its intercepts and slopes into the formula's coefficients.
"""

import numpy as np

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._core.formulas import variables_of
from votelab._io.design import Design
from votelab._io.sheet import Sheet
from votelab.ballots._data import Ballots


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
