"""The default sampler: Hamiltonian moves on the posterior with no latent variable.

Laplace's approximation supplies coordinates in which that posterior is nearly standard normal.
It affects only the speed: every move is accepted or rejected on the exact posterior.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import log_ndtr

from votelab._core.arrays import Floats
from votelab.rollcall._crossed import Crossed, Information
from votelab.rollcall._gibbs import Gibbs, State
from votelab.rollcall._laplace import Peak
from votelab.rollcall._links import mills
from votelab.rollcall._prior import PriorArrays

# A trajectory may use any fixed force, so it looks the slope up in a table.
_REACH, _PER_UNIT = 16, 256
_SLOPES = mills((np.arange(2 * _REACH * _PER_UNIT) + 0.5) / _PER_UNIT - _REACH)
_SIGNED_SLOPES = np.concatenate([-_SLOPES[::-1], _SLOPES])
_TARGET_ACCEPTANCE, _MOST_STEPS, _GIBBS_SHARE = 0.8, 48, 0.2


class Coordinates:
    """Standard coordinates for the point, then for the two log standard deviations.

    Each intercept's centre and spread follow its factor's variance, as they would in a normal
    model. That centres well-measured intercepts, and un-centres those that the prior decides.
    """

    def __init__(self, data: Crossed, prior: PriorArrays, peak: Peak) -> None:
        self._data, self._log_sd = data, peak.log_sd
        variances, p = np.exp(2 * peak.log_sd), data.p
        information = Information(peak.products, variances, prior.precision)
        self._factor, self._slopes = information.factor, information.slopes
        self._root = solve_triangular(self._factor, np.eye(len(self._factor)), lower=True).T
        self._spread = information.diagonal**-0.5
        self._centre = peak.point + np.concatenate([np.zeros(p), peak.skew.clip(-1, 1)])
        self._unit = np.sqrt(np.nan_to_num(np.diag(peak.covariance)[p:], nan=1).clip(1e-6, 1))
        self._member = np.repeat(np.eye(3)[:, 1:], [p, *data.sizes], axis=0)
        own = np.concatenate([np.ones(p), peak.products.aa, peak.products.bb])
        self._prior_share = self._member.sum(axis=1) / (1 + own * (self._member @ variances))
        forces = 2 * self._member * self._centre[:, None]
        drift = np.column_stack([information.solve(force) for force in (forces / variances).T])
        self._drift = drift - self._prior_share[:, None] * forces

    def _frame(self, shift: Floats) -> tuple[Floats, Floats, Floats]:
        """The centre, the squared stretch, and the log stretch's derivative by the shift."""
        prior = self._prior_share * (self._member @ np.exp(-2 * shift))
        square = 1 / (1 - self._prior_share + prior)
        return square * (self._centre + self._drift @ shift), square, prior * square

    def forward(self, q: Floats) -> tuple[Floats, Floats, float]:
        """The point, the log standard deviations, and the log Jacobian."""
        k, shift = len(self._root), self._unit * q[-2:]
        head = self._root @ q[:k]
        centre, self._square, self._rate = self._frame(shift)
        self._stretch = np.sqrt(self._square)
        deviation = self._stretch * np.concatenate(
            [head, self._spread * q[k:-2] - self._slopes @ head]
        )
        self._by_shift = 2 * centre + deviation
        return centre + deviation, self._log_sd + shift, float(np.log(self._stretch).sum())

    def backward(self, by_point: Floats, by_log_sd: Floats) -> Floats:
        """The gradient at the last ``forward``, Jacobian included."""
        k, scaled = len(self._root), by_point * self._stretch
        by_shift = (self._rate * (by_point * self._by_shift + 1)) @ self._member
        by_shift += by_log_sd + (by_point * self._square) @ self._drift
        by_head = (scaled[:k] - scaled[k:] @ self._slopes) @ self._root
        return np.concatenate([by_head, self._spread * scaled[k:], self._unit * by_shift])

    def inverse(self, state: State) -> Floats:
        shift = np.log(state.variances) / 2 - self._log_sd
        centre, square, _ = self._frame(shift)
        head, tail = np.split((state.point - centre) / np.sqrt(square), [len(self._root)])
        tail = (tail + self._slopes @ head) / self._spread
        return np.concatenate([head @ self._factor, tail, shift / self._unit])


class Hamiltonian(Gibbs):
    """Each iteration is a trajectory. Some add the Gibbs steps, which move even where it sticks."""

    def __init__(self, data: Crossed, prior: PriorArrays, peak: Peak) -> None:
        super().__init__(data, prior)
        self.coordinates = Coordinates(data, prior, peak)
        self._offset = (2 + data.sign) * _REACH * _PER_UNIT
        self.tuning = (float(np.log(1.2 * data.size**-0.25)), 0)

    def _log_prior(self, point: Floats, log_sd: Floats) -> tuple[float, Floats, Floats]:
        data, prior, variances = self.data, self.prior, np.exp(2 * log_sd)
        gap, u = point[: data.p] - prior.mean, point[data.p :]
        squares = (np.add.reduceat(u * u, [0, data.sizes[0]]) + prior.scale) / variances
        pull = np.concatenate([prior.precision @ gap, u / variances.repeat(data.sizes)])
        value = -(gap @ pull[: data.p] + squares.sum()) / 2 - (prior.nu + data.sizes) @ log_sd
        return float(value), -pull, squares - prior.nu - data.sizes

    def log_density(self, q: Floats, loglik: float | None = None) -> tuple[float, State]:
        point, log_sd, jacobian = self.coordinates.forward(q)
        if loglik is None:
            loglik = float(log_ndtr(self.data.sign * self.data.predictor(point)).sum())
        value = loglik + self._log_prior(point, log_sd)[0] + jacobian
        return value, State(point, np.exp(2 * log_sd), loglik)

    def force(self, q: Floats) -> Floats:
        point, log_sd, _ = self.coordinates.forward(q)
        index = self.data.predictor(_PER_UNIT * point)
        index += self._offset
        slopes = _SIGNED_SLOPES.take(index.astype(np.intp), mode="clip")
        _, by_point, by_log_sd = self._log_prior(point, log_sd)
        return self.coordinates.backward(by_point + self.data.transpose(slopes), by_log_sd)

    def step(self, state: State, rng: np.random.Generator, tune: bool = False) -> None:
        log_step, updates = self.tuning
        size = np.exp(log_step) * rng.uniform(0.8, 1.2)
        steps = min(int(np.ceil(rng.uniform(1.4, 2.4) / size)), _MOST_STEPS)
        with np.errstate(all="ignore"):  # a trajectory that diverges is simply rejected
            q = self.coordinates.inverse(state)
            momentum = rng.standard_normal(len(q))
            before, reached = self.log_density(q, state.loglik)
            kinetic = momentum @ momentum / 2
            for _ in range(steps):
                q += size / 2 * momentum
                momentum += size * self.force(q)
                q += size / 2 * momentum
            after, proposed = self.log_density(q)
            change = after - before + kinetic - momentum @ momentum / 2
        acceptance = np.exp(np.minimum(change, 0)) if np.isfinite(change) else 0.0
        if rng.random() < acceptance:
            reached = proposed
        state.point, state.variances, state.loglik = (
            reached.point,
            reached.variances,
            reached.loglik,
        )
        if tune:
            log_step += (acceptance - _TARGET_ACCEPTANCE) * 2 / (updates + 10) ** 0.75
            # Rounding stops the last digits of one processor from steering the whole chain.
            self.tuning = (round(float(np.clip(log_step, -4, 0)), 2), updates + 1)
        if tune or rng.random() < _GIBBS_SHARE:
            super().step(state, rng)
        else:
            self.draw_variances(state, rng)
