"""Hamiltonian Monte Carlo, the default sampler, derived in the chapter "Hamiltonian moves".

Each iteration draws a momentum, follows a trajectory through all the parameters at once, and
accepts its end by Metropolis's rule. The trajectories run in coordinates q in which the posterior
is nearly standard normal. With the optimum of Laplace's method and its information, info,

    omega = the optimum's omega + shift,     shift (the chapter's xi) = gamma q_omega,
    theta = k^2 (centre + drift shift) + k M q_theta,     where M M' = info^-1.

M is a preconditioner, which straightens the ridges, and need only be nearly a root of info^-1.
The stretch k is a partial non-centring, which
opens the funnel: it lets each intercept's spread follow its factor's variance, as far as the prior
and not the data decides that intercept. The drift moves the centre with the variances, and is the
package's addition. gamma holds omega's standard errors. The "head" of theta is (beta, a).

A poor choice here can make the chain stick, but it cannot change the target. About one iteration in
ten adds a Gibbs sweep.
"""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from votelab._core.arrays import Floats
from votelab.rollcall._data import Crossed
from votelab.rollcall._gibbs import Gibbs, State
from votelab.rollcall._laplace import (
    CorrectedLaplace,
    Information,
    Laplace,
    OptimizeResult,
    correction,
)
from votelab.rollcall._likelihood import Posterior, PriorArrays, log_phi

_WEAKEST_LINK = 0.1  # about the largest correlation that M leaves in q


class Whitening:
    """The matrix M, by blocks: head = R q_head, and b = (q_b - K q_head) / sqrt(B).

    K = sqrt(B) G R links b to the head. It is as large as the table of members by votes, but only
    a few of its directions, the ridges, are strong. Keeping those, K = left right', saves the rest.
    """

    def __init__(self, information: Information) -> None:
        self._L, self._R, self._n_head = information.L, information.head_root(), information.n_head
        self._root_B = np.sqrt(information.B)
        K = information.G @ self._R
        K *= self._root_B[:, None]
        squared_strengths, directions = np.linalg.eigh(K.T @ K)
        self._right = directions[:, squared_strengths > _WEAKEST_LINK**2]
        self._left = K @ self._right

    def times(self, q: Floats) -> Floats:
        """Return M q."""
        q_head, q_b = q[: self._n_head], q[self._n_head :]
        b = (q_b - self._left @ (q_head @ self._right)) / self._root_B
        return np.concatenate([self._R @ q_head, b])

    def transpose_times(self, gradient: Floats) -> Floats:
        """Return M' gradient."""
        by_b = gradient[self._n_head :] / self._root_B
        by_head = gradient[: self._n_head] @ self._R - self._right @ (by_b @ self._left)
        return np.concatenate([by_head, by_b])

    def solve(self, deviation: Floats) -> Floats:
        """Return the q for which M q is ``deviation``."""
        q_head = deviation[: self._n_head] @ self._L
        q_b = self._root_B * deviation[self._n_head :] + self._left @ (q_head @ self._right)
        return np.concatenate([q_head, q_b])


class Point(NamedTuple):
    """The parameters at some q, with the pieces that the chain rule needs."""

    theta: Floats
    omega: Floats
    stretch: Floats  # k
    middle: Floats  # theta, had q_theta been zero
    share: Floats  # the prior's share of the precision here, which is d log k / d shift


class Coordinates:
    """The map between q and the parameters (theta, omega)."""

    def __init__(self, data: Crossed, prior: PriorArrays, optimum: OptimizeResult) -> None:
        p, variances = data.p, np.exp(2 * optimum.omega)
        information = Information(optimum.blocks, variances, prior.precision)
        self._M, self._omega = Whitening(information), optimum.omega
        self._gamma = np.sqrt(np.nan_to_num(np.diag(optimum.covariance)[p:], nan=1).clip(1e-6, 1))

        # One row for each element of theta. Its two columns mark the a's and the b's.
        self._factor = np.repeat([[0.0, 0], [1, 0], [0, 1]], [p, *data.sizes], axis=0)
        weights = np.concatenate([optimum.blocks.aa, optimum.blocks.bb])
        self._share = np.append(np.zeros(p), 1 / (1 + weights * variances.repeat(data.sizes)))

        # The posterior's mean is a better centre than its mode.
        self._centre = optimum.theta + np.append(np.zeros(p), optimum.skew.clip(-1, 1))
        # As omega shifts, the mode moves at the rate info^-1 (2 u / sigma^2), the coefficients too.
        # The factor k^2 gives the rate 2 share u. The drift supplies the remainder.
        twice_u = 2 * self._factor * self._centre[:, None]
        rates = np.column_stack([information.solve(slope) for slope in (twice_u / variances).T])
        self._drift = rates - self._share[:, None] * twice_u

    def _location_and_scale(self, shift: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the stretch, the middle and the prior's share, once omega has shifted."""
        from_prior = self._share * (self._factor @ np.exp(-2 * shift))
        precision = 1 - self._share + from_prior  # as a multiple of that at the optimum
        middle = (self._centre + self._drift @ shift) / precision
        return 1 / np.sqrt(precision), middle, from_prior / precision

    def point(self, q: Floats) -> Point:
        """Return the parameters at q."""
        shift = self._gamma * q[-2:]
        stretch, middle, share = self._location_and_scale(shift)
        theta = middle + stretch * self._M.times(q[:-2])
        return Point(theta, self._omega + shift, stretch, middle, share)

    def standardise(self, theta: Floats, omega: Floats) -> Floats:
        """Return the q of these parameters: the inverse of ``point``."""
        shift = omega - self._omega
        stretch, middle, _ = self._location_and_scale(shift)
        return np.append(self._M.solve((theta - middle) / stretch), shift / self._gamma)

    def chain_rule(self, point: Point, by_theta: Floats, by_omega: Floats) -> Floats:
        """Turn the gradient of log f into the gradient by q of log f plus the log Jacobian."""
        # A shift scales the middle by k^2 and the rest of theta by k, so theta moves at the rate
        # share (theta + middle). The log Jacobian moves at the rate share.
        through_stretch = point.share * (by_theta * (point.theta + point.middle) + 1)
        through_drift = (by_theta * point.stretch**2) @ self._drift
        by_shift = by_omega + through_stretch @ self._factor + through_drift
        by_q_theta = self._M.transpose_times(by_theta * point.stretch)
        return np.concatenate([by_q_theta, self._gamma * by_shift])


_FIRST_STEP, _MOST_STEPS, _TARGET_ACCEPTANCE, _GIBBS_SHARE = 0.4, 48, 0.85, 0.1


def rotate(q: Floats, momentum: Floats, angle: float) -> tuple[Floats, Floats]:
    """Follow the exact Hamiltonian motion on a standard normal, which is a rotation."""
    cos, sin = np.cos(angle), np.sin(angle)
    return cos * q + sin * momentum, cos * momentum - sin * q


class Hamiltonian(Gibbs):
    """Each iteration is a trajectory. Some add a Gibbs sweep, which moves even where that sticks.

    Laplace's method, started from ``beta``, chooses the coordinates.
    """

    def __init__(self, data: Crossed, prior: PriorArrays, beta: Floats) -> None:
        super().__init__(data, prior)
        optimum = Laplace(data, "probit", prior).maximise(beta)
        if np.abs(correction(data, "probit", optimum)[data.p :]).max() > 0.2:  # a fifth of a sigma
            optimum = CorrectedLaplace(data, "probit", prior).maximise(beta, max_iter=20)
        self.posterior = Posterior(data, prior)
        self.coordinates = Coordinates(data, prior, optimum)

    def start(self, rng: np.random.Generator) -> State:
        """Draw from Laplace's approximation, widened by half."""
        point = self.coordinates.point(rng.normal(0, 1.5, self.data.size + 2))
        return State(point.theta, np.exp(2 * point.omega))

    def log_density(self, q: Floats, loglik: float | None = None) -> tuple[float, float]:
        """Return the log posterior of q, and the log-likelihood, so that it can be reused."""
        point = self.coordinates.point(q)
        if loglik is None:
            loglik = self.posterior.loglik(point.theta)
        log_prior = self.posterior.log_prior(point.theta, point.omega)
        log_jacobian = float(np.log(point.stretch).sum())  # of the map from q, less a constant
        return loglik + log_prior + log_jacobian, loglik

    def force(self, q: Floats) -> Floats:
        """Return the gradient of ``log_density``."""
        point = self.coordinates.point(q)
        by_theta, by_omega = self.posterior.gradient(point.theta, point.omega)
        return self.coordinates.chain_rule(point, by_theta, by_omega)

    def trajectory(
        self, q: Floats, momentum: Floats, size: float, steps: int
    ) -> tuple[Floats, Floats]:
        """Take split leapfrog steps: half a rotation, a kick by the remaining force, and half."""
        for _ in range(steps):
            q, momentum = rotate(q, momentum, size / 2)
            momentum = momentum + size * (self.force(q) + q)  # the rotations supply the force -q
            q, momentum = rotate(q, momentum, size / 2)
        return q, momentum

    def move(self, state: State, rng: np.random.Generator) -> float:
        """Propose the end of a trajectory, and accept or reject it. Return the chance it had."""
        # A quarter of a circle ends at an independent point. Wider directions need a little more.
        duration = rng.uniform(1.5, 2.4)
        steps = ceil(duration / (_FIRST_STEP * state.step_factor))
        size, steps = duration / steps, min(steps, _MOST_STEPS)

        q = self.coordinates.standardise(state.theta, np.log(state.variances) / 2)
        momentum = rng.standard_normal(len(q))
        density, state.loglik = self.log_density(q, state.loglik)
        energy = momentum @ momentum / 2 - density
        with np.errstate(all="ignore"):  # a trajectory that diverges is simply rejected
            q, momentum = self.trajectory(q, momentum, size, steps)
            density, loglik = self.log_density(q)
            change = momentum @ momentum / 2 - density - energy
        chance = float(np.exp(-np.maximum(change, 0))) if np.isfinite(change) else 0.0
        if rng.random() < chance:
            point = self.coordinates.point(q)
            state.theta, state.variances = point.theta, np.exp(2 * point.omega)
            state.loglik = loglik
        return chance

    def draw_errors(self, theta: Floats, rng: np.random.Generator) -> Floats:
        """Draw the latent normals by inverting U Phi(t), in logs. Minus log U is exponential.

        That is slower than Gibbs's own way, but smooth in theta. So the last digits, in which
        processors differ, cannot send the chain down another path.
        """
        direction = self.data.direction
        log_chance = log_phi(direction * self.data.predictor(theta))
        return -direction * ndtri_exp(log_chance - rng.standard_exponential(len(direction)))

    def step(self, state: State, rng: np.random.Generator, tune: bool = False) -> None:
        """Advance ``state`` by one iteration, in place. With ``tune``, adapt the step size."""
        chance = self.move(state, rng)
        if tune:  # lengthen the step after an easy move, and shorten it after a hard one
            change = (chance - _TARGET_ACCEPTANCE) * 2 / (state.times_tuned + 10) ** 0.75
            state.step_factor = float(np.clip(state.step_factor * np.exp(change), 0.05, 2.5))
            state.times_tuned += 1
        if rng.random() < _GIBBS_SHARE or (tune and chance < 0.5):  # a far start needs them
            super().step(state, rng)
