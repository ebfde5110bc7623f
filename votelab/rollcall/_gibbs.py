"""The six steps of Appendix B."""

from dataclasses import dataclass

import numpy as np

from votelab._core.arrays import Floats
from votelab._core.truncated import normal_below
from votelab.rollcall._crossed import Crossed
from votelab.rollcall._prior import PriorArrays


@dataclass
class State:
    point: Floats
    variances: Floats
    loglik: float | None = None  # of the point, if it is known


class Gibbs:
    def __init__(self, data: Crossed, prior: PriorArrays) -> None:
        self.data, self.prior = data, prior
        self.tuning = (0.0, 0)  # the log step size and its number of updates, if there is one
        self._counts = data.products(np.ones(len(data.sign)))
        self._root = np.linalg.inv(np.linalg.cholesky(self._counts.xx + prior.precision)).T

    def errors(self, point: Floats, rng: np.random.Generator) -> Floats:
        """Step 6: the latent variable, less its mean."""
        sign = self.data.sign
        return -sign * normal_below(sign * self.data.predictor(point), rng)

    def step(self, state: State, rng: np.random.Generator, tune: bool = False) -> None:
        """The steps need only sums of the errors, so those are updated in place of the rows."""
        data, prior, counts, point = self.data, self.prior, self._counts, state.point
        sums, noise = data.transpose(self.errors(point, rng)), rng.standard_normal(data.size)
        pull = sums[: data.p] - prior.precision @ (point[: data.p] - prior.mean)
        change = self._root @ (pull @ self._root + noise[: data.p])
        point[: data.p] += change
        sums[data.a] -= counts.ax @ change
        sums[data.b] -= counts.bx @ change
        for part, n, variance in zip((data.a, data.b), counts[:2], state.variances, strict=True):
            precision = n + 1 / variance
            change = (sums[part] - point[part] / variance) / precision + noise[part] / np.sqrt(
                precision
            )
            point[part] += change
            if part is data.a:
                sums[data.b] -= counts.ba @ change
        state.loglik = None
        self.draw_variances(state, rng)

    def draw_variances(self, state: State, rng: np.random.Generator) -> None:
        """Steps 4 and 5. The whole rate is halved, as the stated prior requires."""
        squares = [state.point[part] @ state.point[part] for part in (self.data.a, self.data.b)]
        state.variances = (squares + self.prior.scale) / rng.chisquare(
            self.prior.nu + self.data.sizes
        )
