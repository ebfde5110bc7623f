"""Gormley and Murphy's Algorithm 2: EM whose M-step is one MM update, with Aitken stopping.

The chapter on mixtures derives the updates, and the chapter on experts that of the slopes.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize
from tqdm import tqdm

from votelab._core.arrays import Floats
from votelab._core.parallel import run_all, single_threaded
from votelab.ballots._likelihood import (
    LOG_FLOOR,
    Ascent,
    Expectations,
    Likelihood,
    Parameters,
    Voters,
    gradient,
    log_normalise,
)

_TINY = 1e-300


def em_mm(
    likelihood: Likelihood, params: Parameters, benter: bool, tol: float, max_iter: int
) -> Ascent:
    with single_threaded():
        expected = likelihood.expectations(params)
        trace = [expected.loglik]
        while len(trace) <= max_iter and not aitken_converged(trace, tol):
            params = m_step(params, expected, benter)
            expected = likelihood.expectations(params)
            trace.append(expected.loglik)
    return Ascent(params, trace, aitken_converged(trace, tol))


def m_step(params: Parameters, expected: Expectations, benter: bool) -> Parameters:
    """Update everything from the previous values, as the algorithm is printed."""
    dampening = params.dampening
    observed = np.einsum("t,tjk->jk", dampening, expected.chosen)
    predicted = np.einsum("t,tjk->jk", dampening, expected.exposure * np.exp(params.dampened()))
    step = np.log(observed + _TINY) - np.log(predicted + _TINY)
    step[:, params.n_free_blocs :] = 0
    if benter:
        curvature = np.einsum("tjk,jk->t", expected.exposure, params.log_support**2)
        slope = gradient(params, expected).dampening
        dampening = np.clip(dampening + slope / (curvature + _TINY), 0, 1)
        dampening[0] = 1
    log_weights, slopes = np.log(expected.sizes + _TINY), params.slopes
    if slopes.size:
        # The logit's curvature is at most half the covariates' cross-product, which is M times I.
        change = 2 * expected.surprise / expected.sizes.sum()
        log_weights, slopes = params.log_weights + change[0], slopes + change[1:]
    return replace(
        params,
        log_weights=log_normalise(log_weights),
        slopes=slopes,
        log_support=log_normalise(params.log_support + step),
        dampening=dampening,
    )


def aitken_converged(trace: Sequence[float], tol: float) -> bool:
    """Is the last log-likelihood within ``tol`` of the limit of a geometric series of gains?"""
    if len(trace) < 3:
        return False
    earlier, gain = trace[-2] - trace[-3], trace[-1] - trace[-2]
    if abs(gain) <= 4 * np.spacing(abs(trace[-1])):  # nothing left but rounding
        return True
    # The first gain leaves an arbitrary start, and says nothing about the rate.
    return len(trace) > 3 and 0 < gain < earlier and gain * earlier / (earlier - gain) < tol


_FIRST_ROUND, _LONGEST_ROUND = 15, 500  # iterations between restarts
_MEMORY = 30


def climb(
    likelihood: Likelihood, params: Parameters, benter: bool, tol: float, max_iter: int
) -> Ascent:
    """Climb until no scaled slope that the bounds allow exceeds ``tol``."""
    with single_threaded():
        expected = likelihood.expectations(params)
        trace = [expected.loglik]
        length, stalled = _FIRST_ROUND, False
        while True:
            problem = _ScaledProblem(likelihood, params, expected, benter)
            # Below this slope, the gain from a step is lost in rounding the log-likelihood.
            target = max(tol, 10 * np.sqrt(np.spacing(abs(expected.loglik))))
            slope = problem.steepest_slope()
            if slope <= target or stalled or len(trace) > max_iter:
                return Ascent(params, trace, bool(slope <= (10 if stalled else 1) * target))
            before = expected.loglik
            params, expected = problem.solve(target, min(length, max_iter + 1 - len(trace)), trace)
            trace[-1] = expected.loglik
            length, stalled = min(2 * length, _LONGEST_ROUND), expected.loglik <= before


class _ScaledProblem:
    """The free coordinates as one vector, each divided by its rough standard error."""

    def __init__(
        self, likelihood: Likelihood, params: Parameters, expected: Expectations, benter: bool
    ) -> None:
        self._likelihood, self._origin = likelihood, params
        self._free = free = ~params.fixed(benter)
        self._scale = 1 / np.sqrt(1 + _curvature(params, expected).vector()[free])
        self._start = params.vector()[free] / self._scale
        is_level = params.kinds()[free] == "dampening"
        self._lower = np.where(is_level, 0, -np.inf)
        self._upper = np.where(is_level, 1 / self._scale, np.inf)
        self._latest = self._start, params, expected

    def _evaluate(self, point: Floats) -> tuple[Parameters, Expectations]:
        if not np.array_equal(point, self._latest[0]):
            values = self._origin.vector()
            # Rescaling must not leave a bound a rounding error away.
            values[self._free] = np.where(point >= self._upper, 1, point * self._scale)
            params = self._origin.from_vector(values)
            self._latest = point.copy(), params, self._likelihood.expectations(params)
        return self._latest[1:]

    def _objective(self, point: Floats) -> tuple[float, Floats]:
        params, expected = self._evaluate(point)
        slope = gradient(params, expected)
        support = slope.log_support
        support[(params.log_support <= LOG_FLOOR + 1e-6) & (support < 0)] = 0  # flat below it
        support -= np.exp(params.log_support) * support.sum(axis=0)
        return -expected.loglik, -self._scale * slope.vector()[self._free]

    def steepest_slope(self) -> float:
        downhill = self._start - self._objective(self._start)[1]
        return float(np.abs(np.clip(downhill, self._lower, self._upper) - self._start).max())

    def solve(
        self, tol: float, max_iter: int, trace: list[float]
    ) -> tuple[Parameters, Expectations]:
        def record(intermediate_result: OptimizeResult) -> None:
            trace.append(-float(intermediate_result.fun))

        result = minimize(
            self._objective,
            self._start,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(self._lower, self._upper),
            callback=record,
            options={"maxiter": max_iter, "maxcor": _MEMORY, "ftol": 0, "gtol": tol},
        )
        return self._evaluate(result.x)


def _curvature(params: Parameters, expected: Expectations) -> Parameters:
    """Roughly the diagonal of the information there would be if blocs were known."""
    predicted = expected.exposure * np.exp(params.dampened())
    shares = predicted / (predicted.sum(axis=1, keepdims=True) + 1e-300)
    centred = params.log_support - (shares * params.log_support).sum(axis=1, keepdims=True)
    return Parameters(
        expected.sizes,
        np.einsum("t,tjk->jk", params.dampening**2, predicted * (1 - shares)),
        (predicted * centred**2).sum(axis=(1, 2)),
        slopes=np.tile(expected.sizes, len(params.slopes)),
    )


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
