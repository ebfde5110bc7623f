"""A Gibbs sampler that moves the gaps of many rows about inside their allowed regions.

The chapter "Data augmentation" derives it. Given its precision u, a row's errors e have a density
proportional to exp(-u e'Qe / 2). If we add t to the columns that a vector d of ones and zeros picks
out, t is normal with the mean -d'Qe / d'Qd and the variance 1 / (u d'Qd). The constraint cuts that
normal off on one side.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri_exp, softmax

from votelab._core.arrays import Floats, Ints, matvec, vecmat
from votelab._core.errors import InputError
from votelab.multiparty._data import Districts
from votelab.multiparty._distribution import (
    draw_precisions,
)
from votelab.multiparty._imputation._likelihood import ConditionalT, IncompleteData, Model


class GibbsSampler:
    """``free`` marks the gaps: rows by columns. ``stood`` and ``below`` are rows by parties.

    Inside, arrays are columns by rows, since each move works on one column of all the rows.
    """

    def __init__(self, free: np.ndarray, stood: np.ndarray, below: np.ndarray) -> None:
        others = ((0, free.shape[1] - stood.shape[1]), (0, 0))
        self._stood, self._below = np.pad(stood.T, others), np.pad(below.T, others)
        self._free = free.T.copy()
        self._only_stood, self._only_below = _only(self._stood), _only(self._below)
        self._signs = np.where(self._stood, -1.0, 1.0)
        self._censored = (self._free & self._stood).any(axis=0) & self._below.any(axis=0)

    def inside(self, logs: Floats) -> Floats:
        """A place to start, with the absent parties pushed just below the others."""
        cut = (logs.T + self._only_stood).min(axis=0) - 0.01
        return np.where(self._below, np.minimum(logs.T, cut), logs.T).T

    def sweep(
        self, logs: Floats, centre: Floats, precision: Floats, u: Floats, rng: np.random.Generator
    ) -> Floats:
        """``precision`` is Q, with a last axis for the rows, or of length one.

        The moves come in a random order. That makes a sweep reversible, so that a user's check may
        accept or refuse it as a whole.
        """
        logs, centre = logs.T.copy(), centre.T.copy()
        moves = [*np.flatnonzero(self._free.any(axis=1)), *[-1] * int(self._censored.any())]
        for j in rng.permutation(moves):
            if j >= 0:
                logs[j] += self._alone(j, logs, logs - centre, precision, u, rng)
            else:
                logs += self._together(logs, logs - centre, precision, u, rng)
        return logs.T

    def _alone(
        self,
        j: int,
        logs: Floats,
        errors: Floats,
        precision: Floats,
        u: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """A party that is below can rise to its ceiling, and one that stood fall to its floor.

        Turning the second kind upside down lets one draw serve both.
        """
        ceiling = (logs + self._only_stood).min(axis=0)
        floor = (logs - self._only_below).max(axis=0)
        room = np.where(self._below[j], ceiling - logs[j], np.inf)
        room, sign = np.where(self._stood[j], logs[j] - floor, room), self._signs[j]
        pull = sign * (precision[j] * errors).sum(axis=0)
        return self._free[j] * sign * _step(pull, precision[j, j], u, room, rng)

    def _together(
        self, logs: Floats, errors: Floats, precision: Floats, u: Floats, rng: np.random.Generator
    ) -> Floats:
        """Move the absent parties with some that stood, in case they are pressed against them."""
        group = self._below | self._stood & (rng.random(logs.shape) < 0.7 * rng.random())
        rest = self._stood & ~group
        group &= self._censored & rest.any(axis=0)
        room = (logs + _only(rest)).min(axis=0) - (logs - self._only_below).max(axis=0)
        pushed = np.einsum("jki,ki->ji", precision, group.astype(float))
        curvature = np.where(group.any(axis=0), (pushed * group).sum(axis=0), 1)
        return group * _step((pushed * errors).sum(axis=0), curvature, u, room, rng)


def _only(mask: np.ndarray) -> Floats:
    """Adding this hides everything else from a minimum, and subtracting it from a maximum."""
    return np.where(mask, 0, np.inf)


def _step(
    pull: Floats, curvature: Floats, u: Floats, room: Floats, rng: np.random.Generator
) -> Floats:
    """A draw of t below ``room``, given d'Qe and d'Qd.

    Inversion always uses one random number, so a rounding error cannot send a chain another way.
    """
    mean, sd = -pull / curvature, (u * curvature) ** -0.5
    log_uniform = -rng.standard_exponential(len(mean))
    return mean + sd * ndtri_exp(log_uniform + log_ndtr((room - mean) / sd))


Check: TypeAlias = Callable[[pd.DataFrame, pd.DataFrame], Any]
_MOST_TRIES, _MOST_TRIES_WITH_CHECK = 256, 16_384
_SWEEPS, _CHAINS_WITH_CHECK = 40, 10
_MOST_CELLS = 10_000_000
_WIDEST = 700  # a larger log-ratio would make a share zero


@dataclass(frozen=True, eq=False)
class Constraint:
    """Its methods take ``logs`` as rows by draws by columns, and the districts of those rows."""

    districts: Districts
    below: np.ndarray  # districts by parties: those that must poll less than all that stood
    check: Check | None

    def met(self, logs: Floats, rows: Ints) -> np.ndarray:
        # With the parties first, NumPy compares whole arrays.
        votes = np.moveaxis(logs[..., : self.below.shape[1]], -1, 0).copy()
        below, stood = self.below[rows].T[..., None], self.districts.stood[rows].T[..., None]
        ordered = votes.max(0, where=below, initial=-np.inf) < votes.min(
            0, where=stood, initial=np.inf
        )
        return ordered & (np.ptp(votes, axis=0) < _WIDEST) & self.checked(logs, rows)

    def checked(self, logs: Floats, rows: Ints) -> np.ndarray:
        """The user's check, which sees only partly contested districts."""
        passed, partial = np.ones(logs.shape[:2], dtype=bool), ~self.districts.full[rows]
        if self.check is None or not partial.any():
            return passed
        names, rows = self.districts.parties.names, rows[partial].repeat(logs.shape[1])
        shares = softmax(logs[partial, :, : len(names)], axis=-1).reshape(len(rows), -1)
        index = self.districts.sheet.frame.index[rows]
        stood = pd.DataFrame(self.districts.stood[rows], index, names)
        verdict = np.asarray(self.check(pd.DataFrame(shares, index, names), stood))
        if verdict.dtype != bool or verdict.shape != rows.shape:
            raise InputError("check(shares, stood) must return True or False for each row.")
        passed[partial] = verdict.reshape(-1, logs.shape[1])
        return passed


class Drawn(NamedTuple):
    """Each is by model, then by district."""

    logs: Floats
    tries: Ints  # including the one that passed
    stalled: np.ndarray


def draw(
    gaps: IncompleteData, models: Sequence[Model], constraint: Constraint, rng: np.random.Generator
) -> Drawn:
    """Complete the table once for each model, taking as many together as memory allows."""
    step = max(1, _MOST_CELLS // max(1, len(gaps.open) * gaps.values.shape[1] ** 2))
    parts = [
        _draw(gaps, models[k : k + step], constraint, rng) for k in range(0, len(models), step)
    ]
    return Drawn(*map(np.concatenate, zip(*parts, strict=True)))


def _draw(
    gaps: IncompleteData, models: Sequence[Model], constraint: Constraint, rng: np.random.Generator
) -> Drawn:
    target = ConditionalT(*map(np.concatenate, zip(*map(gaps.conditional, models), strict=True)))
    rows = np.tile(gaps.open, len(models))
    model_of = np.arange(len(models)).repeat(len(gaps.open))
    logs = np.tile(gaps.anchored, (len(models), 1, 1))
    tries, stalled = np.zeros(logs.shape[:2], dtype=int), np.zeros(logs.shape[:2], dtype=bool)

    def keep_first_pass(left: Ints, candidates: Floats) -> Ints:
        passed = constraint.met(candidates, rows[left])
        first, done = passed.argmax(axis=1), passed.any(axis=1)
        tries[model_of[left], rows[left]] += np.where(done, first + 1, passed.shape[1])
        logs[model_of[left[done]], rows[left[done]]] = candidates[done, first[done]]
        return left[~done]

    left: Ints = np.arange(len(rows))
    spent, limit = 0, _MOST_TRIES if constraint.check is None else _MOST_TRIES_WITH_CHECK
    while len(left) and spent < limit:
        batch = max(1, min(spent, limit - spent, 200_000 // len(left)))
        left, spent = keep_first_pass(left, target.sample(batch, rng, left)), spent + batch
    stalled[model_of[left], rows[left]] = True
    for _ in range(_CHAINS_WITH_CHECK if constraint.below.any() else 0):
        if len(left):
            ends = _gibbs(
                gaps, rows[left], target.centre[left], models, model_of[left], constraint, rng
            )
            left = keep_first_pass(left, ends[:, None])
    if len(left):
        names = constraint.districts.sheet.frame.index[np.unique(rows[left])].tolist()
        raise InputError(
            f"No draw met the constraint in {len(names)} districts, such as rows {names[:20]}. "
            "Loosen the check, add covariates that explain them, or leave them out."
        )
    return Drawn(logs, tries, stalled)


def _gibbs(
    gaps: IncompleteData,
    rows: Ints,
    start: Floats,
    models: Sequence[Model],
    model_of: Ints,
    constraint: Constraint,
    rng: np.random.Generator,
) -> Floats:
    """The end of one Gibbs chain for each row, under that row's model."""
    coefficients, scatter, nu = map(np.array, zip(*models, strict=True))
    centre = vecmat(gaps.predictors[rows], coefficients[model_of]) @ gaps.embedding.T
    precision = gaps.precision(scatter)[model_of]
    stood, below = constraint.districts.stood[rows], constraint.below[rows]
    sweeper = GibbsSampler(np.isnan(gaps.values[rows]), stood, below)
    logs, by_row = sweeper.inside(start), np.moveaxis(precision, 0, -1).copy()
    for _ in range(_SWEEPS):
        distance = np.vecdot(logs - centre, matvec(precision, logs - centre))
        u = draw_precisions(distance, scatter.shape[-1], nu[model_of], rng)
        logs = sweeper.sweep(logs, centre, by_row, u, rng)
    return logs
