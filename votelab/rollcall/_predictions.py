"""Chances of defecting, derived in the chapter "Who defects? A crossed probit".

A known member or vote adds its intercept to eta. An unknown one is averaged over, which for the
probit gives Phi(eta / sqrt(1 + the unknown intercepts' variance)).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, ndtr

from votelab._core.arrays import Floats, Ints
from votelab._core.parallel import progress_bar
from votelab._io.sheet import NewRows, Sheet
from votelab.rollcall._data import FACTORS, Observations
from votelab.rollcall._defections import Defections

_ROWS_AT_ONCE = 1000
_NODES, _WEIGHTS = hermegauss(30)


class Draws(NamedTuple):
    """Draws of the parameters, from which predictions are made."""

    beta: Floats  # draws by coefficients
    variances: Floats  # draws by factors: member, then vote
    # From a factor and some of its levels, their intercepts: levels by draws.
    intercepts: Callable[[str, Ints], Floats] | None = None


class Rows:
    """The rows to predict for. Each distinct one is computed once."""

    def __init__(
        self,
        observations: Observations,
        new: NewRows | Defections,
        encoding: str | None,
        conditional: bool = False,
    ) -> None:
        if new is None:
            self.index, self._x = observations.index, observations.design.matrix
            self._levels = observations.codes if conditional else {}
        else:
            sheet = Sheet.of_new(new.table if isinstance(new, Defections) else new, encoding)
            self.index, self._x = sheet.frame.index, observations.design.apply(sheet)
            self._levels = observations.find_levels(sheet) if conditional else {}
        # In the order of b, a batch needs few of its levels, which are the slower to draw.
        keys = [self._levels[f] for f in observations.data.factors[::-1] if f in self._levels]
        table = pd.DataFrame(dict(enumerate([*keys, *self._x.T])), copy=False)
        self.inverse = table.groupby(list(table)).ngroup().to_numpy()
        self._distinct = np.unique(self.inverse, return_index=True)[1]

    def chances(self, draws: Draws, link: str, average: bool) -> Iterator[tuple[slice, Floats]]:
        """Yield each batch of the distinct rows, with its chances: rows by draws."""
        with progress_bar(len(self._distinct), "Predicting") as bar:
            for first in range(0, len(self._distinct), _ROWS_AT_ONCE):
                batch = slice(first, first + _ROWS_AT_ONCE)
                rows = self._distinct[batch]
                eta, unknown = self._x[rows] @ draws.beta.T, np.ones((len(rows), 2))
                for k, factor in enumerate(FACTORS):
                    if draws.intercepts and factor in self._levels:
                        levels = self._levels[factor][rows]
                        needed, which = np.unique(levels[levels >= 0], return_inverse=True)
                        eta[levels >= 0] += draws.intercepts(factor, needed)[which]
                        unknown[:, k] = levels < 0
                variance = unknown @ draws.variances.T if average and unknown.any() else None
                yield batch, _chance(eta, variance, link)
                bar.update(len(rows))

    def mean_chance(self, draws: Draws, link: str, average: bool) -> Floats:
        """Return the mean chance over the rows, for each draw."""
        shares = np.bincount(self.inverse) / len(self.inverse)
        batches = self.chances(draws, link, average)
        return np.sum([shares[batch] @ chances for batch, chances in batches], axis=0)


def _chance(eta: Floats, variance: Floats | None, link: str) -> Floats:
    """Return F(eta), or its mean over a normal intercept with this ``variance``."""
    if variance is None:
        return ndtr(eta) if link == "probit" else expit(eta)
    if link == "probit":
        return ndtr(eta / np.sqrt(1 + variance))
    sd, weights = np.sqrt(variance), _WEIGHTS / _WEIGHTS.sum()
    terms = (w * expit(eta + node * sd) for node, w in zip(_NODES, weights, strict=True))
    return sum(terms, np.zeros_like(eta))
