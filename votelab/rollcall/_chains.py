"""Running a sampler's chains, in rounds, so that progress can be shown."""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from votelab._core.arrays import Floats
from votelab._core.errors import InputError, check_whole
from votelab._core.parallel import progress_bar, run_all, single_threaded
from votelab.rollcall._crossed import Crossed
from votelab.rollcall._gibbs import Gibbs, State

_MAX_STORED = 500_000_000
_ROUNDS = 10


@dataclass(frozen=True)
class Schedule:
    chains: int
    draws: int
    burn: int
    thin: int
    keep_latent: bool

    def check(self, data: Crossed) -> None:
        for name, least in (("chains", 1), ("draws", 4), ("burn", 0), ("thin", 1)):
            check_whole(name, getattr(self, name), least)
        if self.chains * self.draws * (data.size + self.keep_latent * len(data.sign)) > _MAX_STORED:
            raise InputError(
                f"That would store over {_MAX_STORED:,} numbers. Keep fewer draws, and thin."
            )


class Chains(NamedTuple):
    """Chains by draws by parameters."""

    coefficients: Floats
    variances: Floats
    intercepts: np.ndarray
    latent: np.ndarray


Runner = tuple[Gibbs, State, np.random.Generator]


def _advance(
    runner: Runner, schedule: Schedule, iterations: range
) -> tuple[tuple[float, int], State, np.random.Generator, list[tuple]]:
    sampler, state, rng = runner
    data, kept = sampler.data, []
    state = State(
        state.point.copy(), state.variances, state.loglik
    )  # a worker's arrays may be read-only
    with single_threaded():
        for i in iterations:
            sampler.step(state, rng, tune=i < schedule.burn)
            if i >= schedule.burn and (i - schedule.burn + 1) % schedule.thin == 0:
                latent = np.empty(len(data.sign) * schedule.keep_latent, dtype=np.float32)
                if schedule.keep_latent:  # its own stream, so that keeping it changes nothing else
                    errors = sampler.errors(state.point, rng.spawn(1)[0])
                    latent[data.order] = data.predictor(state.point) + errors
                beta, intercepts = np.split(state.point, [data.p])
                kept.append((beta.copy(), state.variances, intercepts.astype(np.float32), latent))
    return sampler.tuning, state, rng, kept


def run_chains(
    sampler: Gibbs, starts: list[State], schedule: Schedule, rng: np.random.Generator, n_jobs: int
) -> Chains:
    runners = [(copy(sampler), *pair) for pair in zip(starts, rng.spawn(len(starts)), strict=True)]
    total = schedule.burn + schedule.draws * schedule.thin
    length = -(-total // _ROUNDS)
    kept: list[list[tuple]] = [[] for _ in starts]
    with progress_bar(len(starts) * -(-total // length), "Sampling") as bar:
        for first in range(0, total, length):
            tasks = [
                (runner, schedule, range(first, min(first + length, total))) for runner in runners
            ]
            for c, (tuning, state, stream, rows) in enumerate(
                list(run_all(_advance, tasks, n_jobs, bar))
            ):
                runners[c][0].tuning = tuning
                runners[c] = (runners[c][0], state, stream)
                kept[c] += rows
    return Chains(*(np.array([[row[k] for row in chain] for chain in kept]) for k in range(4)))
