"""Escaping poor optima: random starts, then moves that relocate one bloc of the best so far."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from tqdm.auto import tqdm

from votelab._core.parallel import run_all
from votelab.ballots._blocs.likelihood import Ascent, Likelihood, Parameters, log_normalise

Optimiser = Callable[[Likelihood, Parameters], Ascent]

_MOVES_PER_ROUND = 6  # fixed, so that the result does not depend on the number of workers
_MAX_SEARCH_STEPS = 300_000
_WORTHWHILE_GAIN = 1e-3  # a smaller one is the same optimum again


def random_start(
    n_candidates: int, n_blocs: int, noise: bool, rng: np.random.Generator
) -> Parameters:
    log_support = np.log(rng.dirichlet(np.full(n_candidates, 2.0), n_blocs).T)
    if noise:
        log_support[:, -1] = -np.log(n_candidates)
    log_weights = np.full(n_blocs, -np.log(n_blocs))
    return Parameters(log_weights, log_support, np.ones(n_candidates - 1), noise)


def relocate_bloc(params: Parameters, rng: np.random.Generator) -> Parameters:
    """Delete one bloc and split another in two; a larger bloc is likelier to be split."""
    weights, log_support = np.exp(params.log_weights), params.log_support.copy()
    deleted = rng.integers(params.n_free_blocs)
    odds = weights.copy()
    odds[deleted] = 0
    split = rng.choice(params.n_blocs, p=odds / odds.sum())
    # The halves start away from zero support, from which a climb could not return.
    centre = np.log(np.exp(log_support[:, split]) + 1e-3)
    offset = rng.normal(scale=0.7, size=len(centre))
    log_support[:, deleted] = centre + offset
    if split < params.n_free_blocs:
        log_support[:, split] = centre - offset
    weights[deleted] = weights[split] = weights[split] / 2
    return replace(
        params, log_weights=log_normalise(np.log(weights)), log_support=log_normalise(log_support)
    )


def search_sample(likelihood: Likelihood, rng: np.random.Generator) -> Likelihood:
    """The ballots to search on: all of them or, if they are very many, a random sample."""
    if likelihood.n_steps <= _MAX_SEARCH_STEPS:
        return likelihood
    size = int(likelihood.n_voters * _MAX_SEARCH_STEPS / likelihood.n_steps)
    return likelihood.recounted(rng.multivariate_hypergeometric(likelihood.counts, size))


def search(
    likelihood: Likelihood,
    optimiser: Optimiser,
    starts: list[Parameters],
    moves: int,
    rng: np.random.Generator,
    n_jobs: int,
    bar: tqdm,
) -> tuple[Ascent, list[tuple[str, float]]]:
    """Return the best ascent, and the kind and final log-likelihood of every one."""
    ends: list[tuple[str, float]] = []

    def best_of(kind: str, points: list[Parameters], best: Ascent | None) -> Ascent:
        for ascent in run_all(optimiser, [(likelihood, point) for point in points], n_jobs, bar):
            ends.append((kind, ascent.loglik))
            if best is None or ascent.loglik > best.loglik + _WORTHWHILE_GAIN:
                best = ascent
        assert best is not None
        return best

    best = best_of("start", starts, None)
    for done in range(0, moves, _MOVES_PER_ROUND):
        size = min(_MOVES_PER_ROUND, moves - done)
        best = best_of("move", [relocate_bloc(best.params, rng) for _ in range(size)], best)
    return best, ends
