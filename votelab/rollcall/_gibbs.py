"""The Gibbs sampler of Appendix B, derived in the chapter "The Gibbs sampler".

A latent z ~ N(eta, 1) is positive for a defection. Given z, the model is a linear regression. A
sweep draws z from truncated normals (step 6); beta, a and b from normals (steps 1 to 3); and each
variance from a scaled inverse chi-squared (steps 4 and 5).

In the chapter a normal step has mean V (sums of z less the other terms). Here it is a change
from the present value, which needs only sums of the errors epsilon = z - eta. Those are kept up
to date as each block moves, so that a whole sweep passes over the rows just once.
"""

from dataclasses import dataclass

import numpy as np

from votelab._core.arrays import Floats
from votelab._core.numerics import normal_below
from votelab.rollcall._data import Crossed
from votelab.rollcall._likelihood import PriorArrays


@dataclass
class State:
    """All that one chain carries from an iteration to the next."""

    theta: Floats
    variances: Floats
    loglik: float | None = None  # at theta, if it is known
    step_factor: float = 1.0  # for Hamiltonian moves: how burn-in has scaled their step,
    times_tuned: int = 0  # and how often


class Gibbs:
    """Draws of each block of parameters from its full conditional distribution."""

    def __init__(self, data: Crossed, prior: PriorArrays) -> None:
        self.data, self.prior = data, prior
        self.counts = data.blocks(np.ones(data.n_rows))
        # Times its transpose, this is step 1's covariance.
        self._beta_root = np.linalg.inv(np.linalg.cholesky(self.counts.xx + prior.precision)).T

    def start(self, rng: np.random.Generator) -> State:
        """Draw coefficients that give the predictor a spread of about a half, in any units."""
        data = self.data
        sizes = np.sqrt(np.diag(self.counts.xx) / data.n_rows * data.p)
        theta = np.append(rng.normal(0, 0.5 / sizes), np.zeros(data.size - data.p))
        return State(theta, np.exp(rng.normal(size=2)))

    def draw_errors(self, theta: Floats, rng: np.random.Generator) -> Floats:
        """Draw epsilon = z - eta (step 6). z has the sign of d, so -d epsilon lies below d eta."""
        direction = self.data.direction
        return -direction * normal_below(direction * self.data.predictor(theta), rng)

    def step(self, state: State, rng: np.random.Generator, tune: bool = False) -> None:
        """Advance ``state`` by one sweep, in place. This sampler has nothing to ``tune``."""
        data, prior, counts, theta = self.data, self.prior, self.counts, state.theta
        p, a, b = data.p, data.a, data.b
        sums = data.totals(self.draw_errors(theta, rng))
        noise = rng.standard_normal(data.size)

        def intercepts_change(part: slice, rows: Floats, variance: float) -> Floats:
            precision = rows + 1 / variance
            gradient = sums[part] - theta[part] / variance
            return gradient / precision + noise[part] / np.sqrt(precision)

        gradient = sums[:p] - prior.precision @ (theta[:p] - prior.mean)
        change = self._beta_root @ (gradient @ self._beta_root + noise[:p])  # step 1
        theta[:p] += change
        sums[a] -= counts.ax @ change
        sums[b] -= counts.bx @ change

        change = intercepts_change(a, counts.aa, state.variances[0])  # steps 2 and 3
        theta[a] += change
        sums[b] -= counts.ba @ change
        theta[b] += intercepts_change(b, counts.bb, state.variances[1])

        # Steps 4 and 5. The whole rate is halved, as the stated prior requires.
        squares = data.by_factor(theta[p:] ** 2)
        state.variances = (squares + prior.scale) / rng.chisquare(prior.nu + data.sizes)
        state.loglik = None
