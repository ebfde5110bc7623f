"""Draws of the gaps in which absent parties fall below present ones (Appendix A.3).

The chapter "The paper's method" builds the rejection sampler.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import softmax

from votelab._core.arrays import Floats, Ints, matvec, vecmat
from votelab._core.errors import InputError
from votelab.multiparty._imputation.gaps import Gaps, Model, RowT
from votelab.multiparty._imputation.gibbs import Sweeper
from votelab.multiparty._model import student
from votelab.multiparty._model.districts import Districts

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
    gaps: Gaps, models: Sequence[Model], constraint: Constraint, rng: np.random.Generator
) -> Drawn:
    """Complete the table once for each model, taking as many together as memory allows."""
    step = max(1, _MOST_CELLS // max(1, len(gaps.open) * gaps.values.shape[1] ** 2))
    parts = [
        _draw(gaps, models[k : k + step], constraint, rng) for k in range(0, len(models), step)
    ]
    return Drawn(*map(np.concatenate, zip(*parts, strict=True)))


def _draw(
    gaps: Gaps, models: Sequence[Model], constraint: Constraint, rng: np.random.Generator
) -> Drawn:
    target = RowT(*map(np.concatenate, zip(*map(gaps.conditional, models), strict=True)))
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
    gaps: Gaps,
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
    sweeper = Sweeper(np.isnan(gaps.values[rows]), stood, below)
    logs, by_row = sweeper.inside(start), np.moveaxis(precision, 0, -1).copy()
    for _ in range(_SWEEPS):
        distance = np.vecdot(logs - centre, matvec(precision, logs - centre))
        u = student.precisions(distance, scatter.shape[-1], nu[model_of], rng)
        logs = sweeper.sweep(logs, centre, by_row, u, rng)
    return logs
