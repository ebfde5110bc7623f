"""The rows of a fit: their predictor, and sums over them, with no matrix of indicators.

The chapters "Laplace's method" and "Hamiltonian moves" write the predictor as

    eta = X beta + Z u,    u = (a, b),    theta = (beta, a, b),

where Z marks each row's member and vote. There ``a`` is for members and ``b`` for votes. Here ``a``
is for whichever has fewer levels, since its size decides the cost. Pairs, such as the variances,
have that order in all the numerical code, and ``Crossed.factors`` names them.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from votelab._core.arrays import Floats, Ints
from votelab._core.numerics import rebased
from votelab._io.rollcalls import ModelTable

FACTORS = ("member", "vote")
VARIANCES = [f"variance[{factor}]" for factor in FACTORS]
# Arrays of this length stay in the processor's cache, and their memory is reused at no cost.
_ROWS_AT_ONCE = 32_768


class Blocks(NamedTuple):
    """The blocks of [X Z]' W [X Z], for weights W. ``ba`` has b's rows and a's columns.

    A row has one member and one vote, so ``aa`` and ``bb`` are diagonal, and are kept as vectors.
    """

    aa: Floats
    bb: Floats
    ba: Floats
    xx: Floats
    ax: Floats
    bx: Floats


class Batch(NamedTuple):
    """Some neighbouring levels of b, with all their rows."""

    rows: slice
    levels: slice
    counts: Ints  # of each level's rows
    firsts: Ints  # where they start, within the batch


class Crossed:
    """The rows, sorted by their level of b. ``order`` gives their places in the user's table."""

    def __init__(self, y: Ints, x: Floats, members: Ints, votes: Ints) -> None:
        members_first = members.max() <= votes.max()
        self.factors = ("member", "vote") if members_first else ("vote", "member")
        a_level, b_level = (members, votes) if members_first else (votes, members)
        self.p, self.sizes = x.shape[1], (int(a_level.max()) + 1, int(b_level.max()) + 1)
        self.size = self.p + sum(self.sizes)
        self.a = slice(self.p, self.p + self.sizes[0])  # where a and b lie in theta
        self.b = slice(self.p + self.sizes[0], self.size)

        self.order = np.argsort(b_level, kind="stable")
        self.n_rows = len(y)
        self.direction = 2.0 * y[self.order] - 1  # d: 1 for a defection, and otherwise -1
        self._a_level = a_level[self.order].astype(np.intp)
        self._batches = _batches(np.bincount(b_level))
        # Each row's place in the block ``ba``, counted along that block's rows.
        self.cell = b_level[self.order].astype(np.intp) * self.sizes[0] + self._a_level
        self._split_covariates(x, a_level, b_level)

    def _split_covariates(self, x: Floats, a_level: Ints, b_level: Ints) -> None:
        """Write X as a part for each level of a, one for each of b, and one for each row.

        A member's gender needs one value a member, not one a row, which saves most of the work.
        """
        self._x_of_a, self._x_of_b = (np.zeros((size, self.p)) for size in self.sizes)
        self._varying: list[int] = []
        for j, column in enumerate(x.T):
            for levels, table in ((a_level, self._x_of_a), (b_level, self._x_of_b)):
                table[levels, j] = column
                if (table[levels, j] == column).all():
                    break
                table[:, j] = 0
            else:  # it varies within both; taking its mean out keeps the sums' digits
                self._varying.append(j)
                self._x_of_a[:, j] = column.mean()
        self._x_of_rows = np.empty((len(self._varying), self.n_rows))
        for row, j in zip(self._x_of_rows, self._varying, strict=True):
            row[:] = x[self.order, j] - self._x_of_a[0, j]

    def predictors(self, theta: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield eta = [X Z] theta, a batch of rows at a time."""
        beta = theta[: self.p]
        of_a, of_b = self._x_of_a @ beta + theta[self.a], self._x_of_b @ beta + theta[self.b]
        for batch in self._batches:
            eta = of_b[batch.levels].repeat(batch.counts)
            # "clip" only skips NumPy's check of the levels, which are all in range.
            eta += of_a.take(self._a_level[batch.rows], mode="clip")
            if self._varying:
                eta += np.dot(beta[self._varying], self._x_of_rows[:, batch.rows])
            yield batch.rows, eta

    def predictor(self, theta: Floats) -> Floats:
        """Return eta = [X Z] theta for all the rows."""
        return np.concatenate([eta for _, eta in self.predictors(theta)])

    def totals_of_batches(self, batches: Iterable[Floats]) -> Floats:
        """Return [X Z]' values. From each row's slope in eta, that is the gradient in theta."""
        totals = np.zeros(self.size)
        by_beta, by_a, by_b = totals[: self.p], totals[self.a], totals[self.b]
        for batch, values in zip(self._batches, batches, strict=True):
            by_a += np.bincount(self._a_level[batch.rows], values, self.sizes[0])
            by_b[batch.levels] = np.add.reduceat(values, batch.firsts)
            if self._varying:
                by_beta[self._varying] += self._x_of_rows[:, batch.rows] @ values
        by_beta += by_a @ self._x_of_a + by_b @ self._x_of_b
        return totals

    def totals(self, values: Floats) -> Floats:
        """Return [X Z]' values, from one value for each row."""
        return self.totals_of_batches(values[batch.rows] for batch in self._batches)

    def by_factor(self, values: Floats) -> Floats:
        """Sum a value for each intercept over a, and over b."""
        return np.add.reduceat(values, [0, self.sizes[0]])

    def blocks(self, weights: Floats, covariates: bool = True) -> Blocks:
        """Return [X Z]' W [X Z], or without ``covariates`` only Z' W Z."""
        n_a, n_b = self.sizes
        ba = np.bincount(self.cell, weights, n_a * n_b).reshape(n_b, n_a).astype(float, copy=False)
        aa, bb = ba.sum(axis=0), ba.sum(axis=1)
        if not covariates:
            return Blocks(aa, bb, ba, np.empty((0, 0)), np.empty((n_a, 0)), np.empty((n_b, 0)))
        # Each of X's three parts adds its share to Z' W X, and then to X' W X.
        ax = aa[:, None] * self._x_of_a + ba.T @ self._x_of_b
        bx = ba @ self._x_of_a + bb[:, None] * self._x_of_b
        xx = np.zeros((self.p, self.p))
        for row, j in zip(self._x_of_rows, self._varying, strict=True):
            totals = self.totals(weights * row)
            xx[j] = totals[: self.p]
            ax[:, j] += totals[self.a]
            bx[:, j] += totals[self.b]
        xx += self._x_of_a.T @ ax + self._x_of_b.T @ bx
        return Blocks(aa, bb, ba, xx, ax, bx)


def _batches(counts: Ints) -> list[Batch]:
    """Divide the levels of b into batches, given the number of rows in each."""
    firsts = np.append(0, np.cumsum(counts))
    cuts = np.unique(firsts[:-1] // _ROWS_AT_ONCE, return_index=True)[1]
    return [
        Batch(slice(firsts[i], firsts[j]), slice(i, j), counts[i:j], firsts[i:j] - firsts[i])
        for i, j in pairwise([*cuts, len(counts)])
    ]


class Observations(ModelTable):
    """What a fit keeps of its table, and the translation between its names and ``Crossed``."""

    @cached_property
    def data(self) -> Crossed:
        matrix = rebased(self.design.matrix, self.design.basis)
        return Crossed(self.y, matrix, self.codes["member"], self.codes["vote"])

    def __getstate__(self) -> dict[str, Any]:
        """Leave ``data`` out of a pickle, since it is large and soon rebuilt."""
        return {name: value for name, value in vars(self).items() if name != "data"}

    def part(self, factor: str) -> slice:
        """Return where a factor's intercepts lie among all of them."""
        first = factor == self.data.factors[0]
        return slice(0, self.data.sizes[0]) if first else slice(self.data.sizes[0], None)

    def named(self, coefficients: Floats) -> Floats:
        """Turn coefficients on the columns of ``data`` into those that the formula names."""
        return rebased(coefficients, self.design.basis.T)

    def by_name(self, pairs: Floats) -> Floats:
        """Put the last axis in the order that results show: member, then vote."""
        return pairs.take([self.data.factors.index(factor) for factor in FACTORS], axis=-1)
