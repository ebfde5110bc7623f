"""Chances of defecting, as derived in the chapter on the crossed probit.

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
from votelab._core.errors import InputError
from votelab._core.notes import Notes, some
from votelab._core.parallel import progress_bar
from votelab._io.columns import read_key
from votelab._io.labels import label_key
from votelab._io.numbers import distinct
from votelab._io.sheet import NewRows, Sheet
from votelab.rollcall._data import Observations
from votelab.rollcall._defections import Defections

MOST_DRAWS, _ROWS_AT_ONCE = 1000, 1000
_NODES, _WEIGHTS = hermegauss(30)


class Draws(NamedTuple):
    beta: Floats  # draws by coefficients
    variances: Floats  # draws by factors: member, then vote
    # From a factor and some of its levels, their intercepts: levels by draws.
    intercepts: Callable[[str, Ints], Floats] | None = None


class Rows:
    """The rows to predict for. Those that are alike are computed once."""

    def __init__(
        self, seen: Observations, new: NewRows | Defections, conditional: bool = False
    ) -> None:
        new = new.table if isinstance(new, Defections) else new
        sheet = seen.sheet if new is None else Sheet.of_new(new)
        self.index = sheet.frame.index
        self._x = seen.design.matrix if new is None else seen.design.apply(sheet)
        self._levels: dict[str, Ints] = {}
        if conditional:
            self._levels = seen.codes if new is None else _known_levels(seen, sheet)
        # In the order of b, a batch needs few of its levels, which are the slower to draw.
        keys = [self._levels[f] for f in seen.data.factors[::-1] if f in self._levels]
        table = pd.DataFrame(dict(enumerate([*keys, *self._x.T])), copy=False)
        self.kind = table.groupby(list(table)).ngroup().to_numpy()
        self._example = np.unique(self.kind, return_index=True)[1]

    def chances(self, draws: Draws, link: str, average: bool) -> Iterator[tuple[slice, Floats]]:
        """For each batch of kinds of row, its place among them, and its chances: kinds by draws."""
        with progress_bar(len(self._example), "Predicting") as bar:
            for first in range(0, len(self._example), _ROWS_AT_ONCE):
                batch = slice(first, first + _ROWS_AT_ONCE)
                rows = self._example[batch]
                eta, unknown = self._x[rows] @ draws.beta.T, np.ones((len(rows), 2))
                for k, factor in enumerate(["member", "vote"]):
                    if draws.intercepts and factor in self._levels:
                        levels = self._levels[factor][rows]
                        needed, which = np.unique(levels[levels >= 0], return_inverse=True)
                        eta[levels >= 0] += draws.intercepts(factor, needed)[which]
                        unknown[:, k] = levels < 0
                variance = unknown @ draws.variances.T if average and unknown.any() else None
                yield batch, _chance(eta, variance, link)
                bar.update(len(rows))

    def mean_chance(self, draws: Draws, link: str, average: bool) -> Floats:
        """Over the rows, for each draw."""
        shares = np.bincount(self.kind) / len(self.kind)
        batches = self.chances(draws, link, average)
        return np.sum([shares[batch] @ chances for batch, chances in batches], axis=0)


def _chance(eta: Floats, variance: Floats | None, link: str) -> Floats:
    if variance is None:
        return ndtr(eta) if link == "probit" else expit(eta)
    if link == "probit":
        return ndtr(eta / np.sqrt(1 + variance))
    sd, weights = np.sqrt(variance), _WEIGHTS / _WEIGHTS.sum()
    terms = (w * expit(eta + node * sd) for node, w in zip(_NODES, weights, strict=True))
    return sum(terms, np.zeros_like(eta))


def _known_levels(seen: Observations, sheet: Sheet) -> dict[str, Ints]:
    """Each row's member and vote among those of the fit, or -1."""
    found = {}
    for factor, namings in seen.namings.items():
        complete = [names for names in namings if all(name in sheet for name in names)]
        if not complete:
            _refuse_part_of_a_key(sheet, factor, namings[0], seen.design.variables)
            continue
        # A column called "vote" may hold something else, such as the choice. The naming that finds
        # most rows is used, and in a tie the user's own, which is listed first.
        lookups = [_look_up(read_key(sheet, n, False), seen.levels[factor]) for n in complete]
        found[factor], unseen = max(lookups, key=lambda lookup: np.sum(lookup[0] >= 0))
        if len(unseen):
            Notes().warn(
                f"The fit has no {factor} {some(unseen.drop_duplicates().tolist())}. Rows "
                f"predicted as for a new {factor}: {len(unseen):,}. To ask for that, leave the "
                "cell empty."
            )
    if not found:
        member, vote = map(some, seen.columns.values())
        raise InputError(f"conditional=True needs the member in {member}, or the vote in {vote}.")
    return found


def _look_up(key: pd.Series, levels: pd.Index) -> tuple[Ints, pd.Series]:
    """Each row's place among the levels, or -1; and the rows whose label is not among them."""
    codes, labels = distinct(key)
    known = {label_key(level): k for k, level in enumerate(levels)}
    places = np.array([*(known.get(label_key(label), -1) for label in labels), -1])[codes]
    return places, key[(places < 0) & (codes >= 0)]


def _refuse_part_of_a_key(sheet: Sheet, factor: str, key: list[str], covariates: list[str]) -> None:
    """A part that is also a covariate, such as the congress, has another reason to be there."""
    if given := [name for name in key if name in sheet and name not in covariates]:
        missing = [name for name in key if name not in sheet]
        raise InputError(
            f"A {factor} is named by {some(key)}, but the new rows lack {some(missing)}. Add that, "
            f"or remove {some(given)} to predict for a new {factor}."
        )
