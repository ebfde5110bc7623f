"""Running a sampler's chains, and judging them, as in the chapter "Has it converged?"."""

import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from math import ceil
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats
from votelab._core.errors import InputError, check_type, check_whole
from votelab._core.parallel import progress_bar, run_all, single_threaded
from votelab.rollcall._data import Crossed
from votelab.rollcall._gibbs import Gibbs, State
from votelab.rollcall._likelihood import DEFAULT_VARIANCE, Prior, PriorArrays

DIAGNOSTICS = ["r_hat", "ess_bulk", "ess_tail"]
MAX_R_HAT, MIN_ESS = 1.02, 200
_MAX_STORED = 500_000_000
_ROUNDS = 10


@dataclass(frozen=True)
class Options:
    """Which sampler runs, under what prior, for how long, and what it keeps."""

    method: str
    prior: Prior
    chains: int
    draws: int
    burn: int
    thin: int
    keep_latent: bool
    start: Mapping[str, float] | None
    n_jobs: int

    def validate(self, data: Crossed) -> None:
        check_type(self.prior, Prior, "a rollcall.Prior")
        for name, least in (("chains", 1), ("draws", 4), ("burn", 0), ("thin", 1)):
            check_whole(name, getattr(self, name), least)
        if self.chains * self.draws * (data.size + self.keep_latent * data.n_rows) > _MAX_STORED:
            raise InputError(
                f"That would store over {_MAX_STORED:,} numbers. Keep fewer draws, and thin."
            )


class Chains(NamedTuple):
    """The draws that were kept, each as chains by draws by parameters."""

    coefficients: Floats
    variances: Floats
    intercepts: np.ndarray
    latent: np.ndarray


def _advance(
    sampler: Gibbs, state: State, rng: np.random.Generator, options: Options, iterations: range
) -> tuple[State, np.random.Generator, list[tuple]]:
    """Run one chain for one round. Return where it stands, and the draws that it kept."""
    data, kept = sampler.data, []
    state = replace(state, theta=state.theta.copy())  # a worker's arrays may be read-only
    with single_threaded():
        for i in iterations:
            sampler.step(state, rng, tune=i < options.burn)
            if i >= options.burn and (i - options.burn + 1) % options.thin == 0:
                latent = np.empty(data.n_rows if options.keep_latent else 0, dtype=np.float32)
                if options.keep_latent:  # its own stream, so that keeping it changes nothing else
                    errors = sampler.draw_errors(state.theta, rng.spawn(1)[0])
                    latent[data.order] = data.predictor(state.theta) + errors
                beta, u = np.split(state.theta, [data.p])
                kept.append((beta.copy(), state.variances, u.astype(np.float32), latent))
    return state, rng, kept


def run_chains(
    sampler: Gibbs, starts: list[State], options: Options, rng: np.random.Generator
) -> Chains:
    """Run a chain from each start, in rounds so that progress can be shown."""
    chains = list(zip(starts, rng.spawn(len(starts)), strict=True))
    iterations = range(options.burn + options.draws * options.thin)
    length = ceil(len(iterations) / _ROUNDS)
    rounds = [iterations[first : first + length] for first in iterations[::length]]
    kept: list[list[tuple]] = [[] for _ in chains]
    with progress_bar(len(chains) * len(rounds), "Sampling") as bar:
        for this_round in rounds:
            tasks = [(sampler, state, stream, options, this_round) for state, stream in chains]
            results = run_all(_advance, tasks, options.n_jobs, bar)
            for c, (state, stream, draws) in enumerate(results):
                chains[c] = (state, stream)
                kept[c] += draws
    return Chains(*(np.array([[draw[k] for draw in chain] for chain in kept]) for k in range(4)))


def import_arviz() -> ModuleType:
    """Import ArviZ, which is too slow to import before it is needed."""
    # Version 0.23 announces its successor, and records the date of that in the user's cache.
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        try:
            return import_module("arviz")
        except OSError:  # the cache is read-only, so ArviZ is given a folder for this one import
            from unittest.mock import patch

            with (
                tempfile.TemporaryDirectory() as folder,
                patch("platformdirs.user_cache_dir", return_value=folder),
            ):
                return import_module("arviz")


def diagnose(draws: Mapping[str, Floats]) -> pd.DataFrame:
    """Compute each parameter's rank-normalised R-hat and effective sample sizes."""
    arviz, rows = import_arviz(), []
    for chains in draws.values():
        # R-hat needs two chains, so a single one is compared with itself, half against half.
        compared = chains if len(chains) > 1 else chains[:, : chains.size // 2 * 2].reshape(2, -1)
        bulk = arviz.ess(chains, method="bulk")
        tail = arviz.ess(chains, method="tail", prob=(0.05, 0.95))
        with np.errstate(invalid="ignore", divide="ignore"):  # a stuck chain has no variance
            r_hat = arviz.rhat(compared)
        rows.append([float(r_hat), float(bulk), float(tail)])
    return pd.DataFrame(rows, list(draws), DIAGNOSTICS, dtype=float)


def prior_dominates(beta: Floats, prior: PriorArrays) -> np.ndarray:
    """Mark the coefficients that the prior decides, by the two rules in "The Gibbs sampler".

    ``beta`` holds the draws.
    """
    covariance = np.atleast_2d(np.cov(beta, rowvar=False))
    variances, prior_variances = np.diag(covariance), np.diag(np.linalg.inv(prior.precision))
    outweighed = variances > prior_variances / 2  # the data did not even halve the variance
    shift = covariance @ prior.precision @ (beta.mean(axis=0) - prior.mean) / np.sqrt(variances)
    # The default prior is meant to do nothing, so it is allowed less than one that was chosen.
    allowed = np.where(np.isclose(prior_variances, DEFAULT_VARIANCE), 0.5, 1)
    return outweighed | (np.abs(shift) > allowed)
