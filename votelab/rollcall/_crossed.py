"""Linear algebra for two crossed factors, with no indicator matrix.

A point is the coefficients, then the small factor's intercepts, then the large factor's. Whichever
of members and votes has fewer levels is the small factor. Pairs, such as the variances, have that
one order in all the numerical code, and ``Crossed.factors`` names them.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky

from votelab._core.arrays import Floats, Ints


class Products(NamedTuple):
    """Weighted cross-products of the covariates (x), the small factor (a) and the large one (b)."""

    aa: Floats
    bb: Floats
    ba: Floats
    xx: Floats
    ax: Floats
    bx: Floats


class Crossed:
    """Rows are sorted by the large factor. ``order`` gives their places in the user's table."""

    def __init__(self, y: Floats, x: Floats, members: Ints, votes: Ints) -> None:
        members_first = members.max() <= votes.max()
        self.factors = ("member", "vote") if members_first else ("vote", "member")
        small, large = (members, votes) if members_first else (votes, members)
        self.order = np.argsort(large, kind="stable")
        self.sign, self.small = 2.0 * y[self.order] - 1, small[self.order].astype(np.intp)
        self.counts = np.bincount(large)
        self._starts = np.cumsum(self.counts) - self.counts
        self.p, self.sizes = x.shape[1], (int(small.max()) + 1, len(self.counts))
        self.size = self.p + sum(self.sizes)
        self.a, self.b = slice(self.p, self.p + self.sizes[0]), slice(self.p + self.sizes[0], None)
        self.cell = large[self.order].astype(np.intp) * self.sizes[0] + self.small
        # A covariate of members or of votes needs one value a level, not one a row.
        self.xa, self.xb = (np.zeros((size, self.p)) for size in self.sizes)
        self.varying: list[int] = []
        for j, column in enumerate(x.T):
            for levels, table in ((small, self.xa), (large, self.xb)):
                table[levels, j] = column
                if (table[levels, j] == column).all():
                    break
                table[:, j] = 0
            else:
                self.varying.append(j)
                self.xa[:, j] = column.mean()
        self.xr = np.empty((len(self.varying), len(y)))
        for row, j in zip(self.xr, self.varying, strict=True):
            row[:] = x[self.order, j] - self.xa[0, j]

    def predictor(self, point: Floats) -> Floats:
        beta = point[: self.p]
        eta = (self.xb @ beta + point[self.b]).repeat(self.counts)
        eta += (self.xa @ beta + point[self.a]).take(self.small, mode="clip")
        if self.varying:
            eta += beta[self.varying] @ self.xr
        return eta

    def sums(self, values: Floats) -> tuple[Floats, Floats]:
        by_small = np.bincount(self.small, values, self.sizes[0]).astype(float, copy=False)
        return by_small, np.add.reduceat(values, self._starts)

    def transpose(self, values: Floats) -> Floats:
        """The gradient of a sum over rows, from each row's derivative by its predictor."""
        by_small, by_large = self.sums(values)
        by_beta = by_small @ self.xa + by_large @ self.xb
        by_beta[self.varying] += self.xr @ values
        return np.concatenate([by_beta, by_small, by_large])

    def products(self, weights: Floats, covariates: bool = True) -> Products:
        ba = (
            np.bincount(self.cell, weights, np.prod(self.sizes))
            .reshape(self.sizes[::-1])
            .astype(float, copy=False)
        )
        aa, bb = ba.sum(axis=0), ba.sum(axis=1)
        if not covariates:
            return Products(aa, bb, ba, np.empty((0, 0)), self.xa[:, :0], self.xb[:, :0])
        ax, bx = aa[:, None] * self.xa + ba.T @ self.xb, ba @ self.xa + bb[:, None] * self.xb
        xx = np.zeros((self.p, self.p))
        for row, j in zip(self.xr, self.varying, strict=True):
            totals = self.transpose(weights * row)
            xx[j] = totals[: self.p]
            ax[:, j] += totals[self.a]
            bx[:, j] += totals[self.b]
        return Products(aa, bb, ba, xx + self.xa.T @ ax + self.xb.T @ bx, ax, bx)


class Information:
    """The information in the intercepts and, if the products hold them, the coefficients.

    The large factor's block is diagonal, so only a small Schur complement needs factorising.
    """

    def __init__(
        self, products: Products, variances: Floats, prior_precision: Floats | float = 0.0
    ) -> None:
        aa, bb, ba, xx, ax, bx = products
        self.diagonal = bb + 1 / variances[1]
        cross = np.hstack([bx, ba]) if xx.size else ba
        self.slopes = cross / self.diagonal[:, None]
        corner = np.block([[xx + prior_precision, ax.T], [ax, np.diag(aa + 1 / variances[0])]])
        self.factor = cholesky(corner - cross.T @ self.slopes, lower=True, check_finite=False)

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(np.diag(self.factor)).sum() + np.log(self.diagonal).sum())

    def solve(self, right: Floats) -> Floats:
        head, tail = np.split(right, [len(self.factor)])
        head = cho_solve((self.factor, True), head - tail @ self.slopes, check_finite=False)
        return np.concatenate([head, tail / self.diagonal - self.slopes @ head])

    def covariances(self) -> tuple[Floats, Floats, Floats]:
        """The inverse's small block, its cross block, and its large block's diagonal."""
        head = cho_solve((self.factor, True), np.eye(len(self.factor)), check_finite=False)
        cross = -self.slopes @ head
        return head, cross, 1 / self.diagonal - np.einsum("ij,ij->i", cross, self.slopes)
