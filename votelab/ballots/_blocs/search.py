"""Escaping poor optima: random starts, then moves that relocate one bloc of the best so far."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from votelab._core.parallel import run_all, single_threaded
from votelab.ballots._blocs.em import m_step
from votelab.ballots._blocs.likelihood import Likelihood
from votelab.ballots._blocs.parameters import Ascent, Parameters, log_normalise
from votelab.ballots._blocs.voters import Voters

Optimiser = Callable[[Likelihood, Parameters], Ascent]

_ROUND = 6  # climbs at a time: fixed, so that the result does not depend on the number of workers
_MAX_SEARCH_STEPS = 300_000
_WORTHWHILE_GAIN = 1e-3  # a smaller one is the same optimum again
_WARM_UP = 5
_CLOSE = 2.0  # a rough climb that ends this near the best may yet pass it


def random_start(voters: Voters, n_blocs: int, noise: bool, rng: np.random.Generator) -> Parameters:
    n_candidates = voters.n_candidates
    log_support = np.log(rng.dirichlet(np.full(n_candidates, 2.0), n_blocs).T)
    if noise:
        log_support[:, -1] = -np.log(n_candidates)
    log_weights = np.full(n_blocs, -np.log(n_blocs))
    slopes = np.zeros((voters.covariates.shape[1], n_blocs))
    return Parameters(log_weights, log_support, np.ones(n_candidates - 1), noise, slopes)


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
    # Slopes start afresh: one that has run off to infinity could never come back.
    return replace(
        params,
        log_weights=log_normalise(np.log(weights)),
        log_support=log_normalise(log_support),
        slopes=np.zeros_like(params.slopes),
    )


def warmed_up(likelihood: Likelihood, params: Parameters, climb: Optimiser) -> Ascent:
    """Climb after a few MM steps, whose long strides halve the work from a poor start."""
    with single_threaded():
        for _ in range(_WARM_UP):
            params = m_step(params, likelihood.expectations(params), benter=False)
    return climb(likelihood, params)


def search_sample(likelihood: Likelihood, rng: np.random.Generator) -> Likelihood:
    """The ballots to search on: all of them or, if they are very many, a random sample."""
    if likelihood.n_steps <= _MAX_SEARCH_STEPS:
        return likelihood
    voters = likelihood.voters
    size = int(voters.counts.sum() * _MAX_SEARCH_STEPS / likelihood.n_steps)
    return Likelihood(voters.recounted(rng.multivariate_hypergeometric(voters.counts, size)))


def search(
    likelihood: Likelihood,
    rough: Optimiser,
    fine: Optimiser | None,
    starts: list[Parameters],
    moves: int,
    rng: np.random.Generator,
    n_jobs: int,
    bar: tqdm,
) -> tuple[Ascent, list[tuple[str, float]]]:
    """Return the best ascent, and the kind and final log-likelihood of every one.

    Every climb is ``rough``. Those that might be the best are then carried on by ``fine``.
    """
    ends: list[tuple[str, float]] = []

    def best_of(kind: str, points: list[Parameters], best: Ascent | None) -> Ascent:
        rival = -np.inf if best is None else best.loglik
        tasks = [(likelihood, point, rough, fine, rival) for point in points]
        for ascent in run_all(_attempt, tasks, n_jobs, bar):
            ends.append((kind, ascent.loglik))
            if best is None or ascent.loglik > best.loglik + _WORTHWHILE_GAIN:
                best = ascent
        assert best is not None
        return best

    best = best_of("start", starts[:_ROUND], None)
    best = best_of("start", starts[_ROUND:], best)
    for done in range(0, moves, _ROUND):
        size = min(_ROUND, moves - done)
        best = best_of("move", [relocate_bloc(best.params, rng) for _ in range(size)], best)
    return best, ends


def _attempt(
    likelihood: Likelihood,
    point: Parameters,
    rough: Optimiser,
    fine: Optimiser | None,
    rival: float,
) -> Ascent:
    ascent = rough(likelihood, point)
    if fine and ascent.converged and ascent.loglik > rival - _CLOSE:
        return ascent.then(fine(likelihood, ascent.params))
    return ascent
