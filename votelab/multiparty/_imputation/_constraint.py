"""Drawing the missing votes under the constraint that absent parties come last.

:meth:`Constraint.draw` does as the paper does: it draws each district from its conditional t, and
rejects the draws that break the constraint. The chapter "The paper's method" explains that.

Where rejection stalls, and inside data augmentation, :class:`GibbsSampler` moves the missing values
about within the allowed region. Given its precision u, a row's errors e have a density proportional
to exp(-u e'Qe / 2). If we add t to the columns that a vector d of ones and zeros picks out, t is
normal with the mean -d'Qe / d'Qd and the variance 1 / (u d'Qd). The constraint truncates that
normal on one side. The chapter "Data augmentation" derives it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri_exp, softmax

from votelab._core.arrays import Floats, Ints, matvec, vecmat
from votelab._core.errors import InputError
from votelab.multiparty._data import Districts
from votelab.multiparty._distribution import Parameters, draw_precisions
from votelab.multiparty._imputation._likelihood import ConditionalT, IncompleteData

Check: TypeAlias = Callable[[pd.DataFrame, pd.DataFrame], Any]
_MOST_TRIES, _MOST_TRIES_WITH_CHECK = 256, 16_384
_SWEEPS, _CHAINS_WITH_CHECK = 40, 10
_MOST_CELLS = 10_000_000
_WIDEST = 700  # a larger log-ratio would make a share zero
_TOGETHER = -1  # among the sampler's moves, the one that is not of a single column


class ImputedValues(NamedTuple):
    """The completed rows, and what they took. Each is by imputation, then by district."""

    logs: Floats
    tries: Ints  # including the one that passed
    stalled: np.ndarray


class Constraint(NamedTuple):
    """The parties ``districts.below`` poll less than all that stood, and the user's check passes.

    Its tests take ``logs`` as rows by draws by columns, and the districts of those rows.
    """

    data: IncompleteData
    districts: Districts
    check: Check | None = None

    def met(self, logs: Floats, rows: Ints) -> np.ndarray:
        """Return which draws meet the whole constraint."""
        below, stood = self.districts.below[rows].T, self.districts.stood[rows].T
        # With the parties first, NumPy compares whole arrays.
        votes = np.moveaxis(logs[..., : len(stood)], -1, 0).copy()
        floor = votes.max(axis=0, where=below[..., None], initial=-np.inf)
        ceiling = votes.min(axis=0, where=stood[..., None], initial=np.inf)
        return (floor < ceiling) & (np.ptp(votes, axis=0) < _WIDEST) & self.checked(logs, rows)

    def checked(self, logs: Floats, rows: Ints) -> np.ndarray:
        """Return which draws pass the user's check, which sees only partly contested districts."""
        passed, partial = np.ones(logs.shape[:2], dtype=bool), ~self.districts.full[rows]
        if self.check is None or not partial.any():
            return passed
        names, rows = self.districts.parties.names, rows[partial].repeat(logs.shape[1])
        shares = softmax(logs[partial, :, : len(names)], axis=-1).reshape(len(rows), -1)
        index = self.districts.index[rows]
        stood = pd.DataFrame(self.districts.stood[rows], index, names)
        verdict = np.asarray(self.check(pd.DataFrame(shares, index, names), stood))
        if verdict.dtype != bool or verdict.shape != rows.shape:
            raise InputError("check(shares, stood) must return True or False for each row.")
        passed[partial] = verdict.reshape(-1, logs.shape[1])
        return passed

    def draw(self, models: Sequence[Parameters], rng: np.random.Generator) -> ImputedValues:
        """Complete the table once for each model, taking as many together as memory allows."""
        cells = len(self.data.incomplete) * self.data.values.shape[1] ** 2
        step = max(1, _MOST_CELLS // max(1, cells))
        parts = [self._draw(models[k : k + step], rng) for k in range(0, len(models), step)]
        return ImputedValues(*map(np.concatenate, zip(*parts, strict=True)))

    def _draw(self, models: Sequence[Parameters], rng: np.random.Generator) -> ImputedValues:
        """Draw by rejection, in batches that double, then by Gibbs sampling for any rows left."""
        data, each = self.data, map(self.data.conditional, models)
        target = ConditionalT(*map(np.concatenate, zip(*each, strict=True)))
        rows = np.tile(data.incomplete, len(models))
        model_of = np.arange(len(models)).repeat(len(data.incomplete))
        logs = np.tile(data.anchored, (len(models), 1, 1))
        tries, stalled = np.zeros(logs.shape[:2], dtype=int), np.zeros(logs.shape[:2], dtype=bool)

        def keep_first_pass(pending: Ints, candidates: Floats) -> Ints:
            """Store each row's first candidate that passes, and return the rows that have none."""
            passed = self.met(candidates, rows[pending])
            first, done = passed.argmax(axis=1), passed.any(axis=1)
            tries[model_of[pending], rows[pending]] += np.where(done, first + 1, passed.shape[1])
            logs[model_of[pending[done]], rows[pending[done]]] = candidates[done, first[done]]
            return pending[~done]

        def gibbs(pending: Ints) -> Floats:
            """Return the end of one Gibbs chain for each pending row, under that row's model."""
            at, which = rows[pending], model_of[pending]
            coefficients, scatter, nu = map(np.array, zip(*models, strict=True))
            centre = vecmat(data.predictors[at], coefficients[which]) @ data.embedding.T
            precision = data.precision(scatter)[which]
            sampler = GibbsSampler(np.isnan(data.values[at]), self.districts, at)
            state = sampler.inside(target.centre[pending])
            by_row = np.moveaxis(precision, 0, -1).copy()
            for _ in range(_SWEEPS):
                distance = np.vecdot(state - centre, matvec(precision, state - centre))
                u = draw_precisions(distance, scatter.shape[-1], nu[which], rng)
                state = sampler.sweep(state, centre, by_row, u, rng)
            return state

        pending: Ints = np.arange(len(rows))
        spent, limit = 0, _MOST_TRIES if self.check is None else _MOST_TRIES_WITH_CHECK
        while len(pending) and spent < limit:
            batch = max(1, min(spent, limit - spent, 200_000 // len(pending)))
            pending = keep_first_pass(pending, target.sample(batch, rng, pending))
            spent += batch
        stalled[model_of[pending], rows[pending]] = True
        for _ in range(_CHAINS_WITH_CHECK):
            if len(pending) and self.districts.below.any():
                pending = keep_first_pass(pending, gibbs(pending)[:, None])
        if len(pending):
            names = self.districts.index[np.unique(rows[pending])].tolist()
            raise InputError(
                f"No draw met the constraint in {len(names)} districts, such as rows {names[:20]}. "
                "Loosen the check, add covariates that explain them, or leave them out."
            )
        return ImputedValues(logs, tries, stalled)


class GibbsSampler:
    """A Gibbs sampler for the missing values of many rows at once, each under its constraint.

    ``free`` marks those values, as rows by columns. ``rows`` gives each row's district.
    Inside, arrays are columns by rows, since each move works on one column of all the rows.
    """

    def __init__(self, free: np.ndarray, districts: Districts, rows: Ints) -> None:
        stood, below = districts.stood[rows], districts.below[rows]
        others = ((0, free.shape[1] - stood.shape[1]), (0, 0))
        self._stood, self._below = np.pad(stood.T, others), np.pad(below.T, others)
        self._free = free.T.copy()
        self._only_stood, self._only_below = _only(self._stood), _only(self._below)
        self._signs = np.where(self._stood, -1.0, 1.0)
        self._censored = (self._free & self._stood).any(axis=0) & self._below.any(axis=0)

    def inside(self, logs: Floats) -> Floats:
        """Return a starting point, with the absent parties pushed just below the others."""
        cut = (logs.T + self._only_stood).min(axis=0) - 0.01
        return np.where(self._below, np.minimum(logs.T, cut), logs.T).T

    def sweep(
        self, logs: Floats, centre: Floats, precision: Floats, u: Floats, rng: np.random.Generator
    ) -> Floats:
        """Update every missing value once. ``precision`` is Q, with a last axis of rows, or of one.

        The moves come in a random order. That makes a sweep reversible, so that a user's check may
        accept or reject it as a whole.
        """
        logs, centre = logs.T.copy(), centre.T.copy()
        moves = np.flatnonzero(self._free.any(axis=1)).tolist()
        if self._censored.any():
            moves.append(_TOGETHER)
        for j in rng.permutation(moves):
            errors = logs - centre
            if j == _TOGETHER:
                direction, room = self._together(logs, rng)
                pushed = np.einsum("jki,ki->ji", precision, direction.astype(float))
                curvature = np.where(direction.any(axis=0), (pushed * direction).sum(axis=0), 1)
                logs += direction * _step((pushed * errors).sum(axis=0), curvature, u, room, rng)
            else:
                # Turning a party that stood upside down lets one upper limit serve both kinds.
                sign = self._signs[j]
                gradient = sign * (precision[j] * errors).sum(axis=0)
                step = _step(gradient, precision[j, j], u, self._room(j, logs), rng)
                logs[j] += self._free[j] * sign * step
        return logs.T

    def _room(self, j: int, logs: Floats) -> Floats:
        """Return how far column j may rise if its party is below, or fall if it stood."""
        ceiling = (logs + self._only_stood).min(axis=0)
        floor = (logs - self._only_below).max(axis=0)
        room = np.where(self._below[j], ceiling - logs[j], np.inf)
        return np.where(self._stood[j], logs[j] - floor, room)

    def _together(self, logs: Floats, rng: np.random.Generator) -> tuple[np.ndarray, Floats]:
        """Choose the absent parties and some that stood, and say how far they may rise together.

        This move frees absent parties that are pressed against those above them.
        """
        group = self._below | self._stood & (rng.random(logs.shape) < 0.7 * rng.random())
        rest = self._stood & ~group
        room = (logs + _only(rest)).min(axis=0) - (logs - self._only_below).max(axis=0)
        return group & self._censored & rest.any(axis=0), room


def _only(mask: np.ndarray) -> Floats:
    """Return what hides all but ``mask`` from a minimum if added, or a maximum if subtracted."""
    return np.where(mask, 0, np.inf)


def _step(
    gradient: Floats, curvature: Floats, u: Floats, room: Floats, rng: np.random.Generator
) -> Floats:
    """Draw t below ``room``, given d'Qe and d'Qd.

    Inversion always uses one random number, so a rounding error cannot send a chain another way.
    """
    mean, sd = -gradient / curvature, (u * curvature) ** -0.5
    log_uniform = -rng.standard_exponential(len(mean))
    return mean + sd * ndtri_exp(log_uniform + log_ndtr((room - mean) / sd))
