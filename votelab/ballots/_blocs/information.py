"""Standard errors from the empirical information, the sum of squares of the voters' scores.

Coordinates are the log-weights, then each bloc's log-support, then the dampening. Estimates
come in the same order, on their own scales.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from votelab._core.arrays import Floats
from votelab.ballots._blocs.likelihood import Chunk, Likelihood, Parameters

# A direction is flat when its standard error on the log scale would pass 10.
_FLAT = 1e-2
_EDGE = 1e-8
_SCORES_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Uncertainty:
    covariance: Floats  # NaN for the parameters that have a reason
    reasons: list[str]  # why a parameter has no standard error, or ""


def empirical_information(likelihood: Likelihood, params: Parameters) -> Floats:
    size = params.n_blocs + params.log_support.size + len(params.dampening)
    information = np.zeros((size, size))
    for chunk in likelihood.chunks:
        available = chunk.available()
        _, memberships, denominators = chunk.posterior(params, available)
        batch = max(1, _SCORES_AT_ONCE // size)
        for start in range(0, len(chunk.counts), batch):
            rows = slice(start, start + batch)
            scores = _scores(chunk, rows, params, available, memberships[rows], denominators)
            scores *= np.sqrt(chunk.counts[rows])[:, None]
            information += scores.T @ scores
    return information


def _scores(
    chunk: Chunk,
    rows: slice,
    params: Parameters,
    available: list[Floats],
    memberships: Floats,
    denominators: Floats,
) -> Floats:
    """A ballot's score is its score within each bloc, averaged over its memberships."""
    n = chunk.n_candidates
    uses = chunk.steps[rows] @ chunk.terms
    picked, faced = uses[:, : (n - 1) * n], uses[:, (n - 1) * n :]
    offered = np.concatenate(available)
    level = np.repeat(np.arange(len(available)), [len(sets) for sets in available])
    sets_by_level = np.eye(n - 1)[level]
    observed = picked @ np.kron(params.dampening[:, None], np.eye(n))
    powers = np.exp(params.dampened())
    support, dampening = [], np.zeros((len(memberships), n - 1))
    for bloc, membership in enumerate(memberships.T[:, :, None]):
        log_support = params.log_support[:, bloc]
        chances = offered * powers[level, :, bloc] / denominators[:, [bloc]]
        support.append(membership * (observed - faced @ (chances * params.dampening[level, None])))
        dampening += membership * (
            picked @ np.kron(np.eye(n - 1), log_support[:, None])
            - faced @ (sets_by_level * (chances @ log_support)[:, None])
        )
    return np.hstack([memberships - np.exp(params.log_weights), *support, dampening])


def uncertainty(likelihood: Likelihood, params: Parameters, benter: bool) -> Uncertainty:
    """Invert the information where it is invertible, and name the parameters where it is not.

    Dampening at 0 or 1 is held there. A share that heads for 0 or 1, or that the ballots cannot
    tell from another, shows as a flat direction of the information.
    """
    shares = [np.exp(params.log_weights), *np.exp(params.log_support.T)]
    values = np.concatenate([*shares, params.dampening])
    is_level = np.arange(len(values)) >= len(values) - len(params.dampening)
    fixed = params.fixed(benter)
    at_bound = is_level & ~fixed & ((values < _EDGE) | (values > 1 - _EDGE))
    free = ~fixed & ~at_bound

    information = empirical_information(likelihood, params)
    unreached = is_level & ~fixed & (np.diag(information) == 0)
    curvatures, directions = np.linalg.eigh(information[np.ix_(free, free)])
    # Derivatives of each share's logit, and of the dampening itself, in the coordinates.
    jacobian = block_diag(*map(_logit_jacobian, shares), np.eye(len(params.dampening)))
    loadings = jacobian[:, free] @ directions / np.sqrt(np.maximum(curvatures, _FLAT))
    flat = free & ((loadings[:, curvatures < _FLAT] ** 2).sum(axis=1) > 1)
    loadings *= np.where(is_level, 1, values * (1 - values))[:, None] * free[:, None]
    loadings[flat | at_bound] = np.nan

    extreme = ~is_level & flat & (np.minimum(values, 1 - values) * likelihood.n_voters < 0.5)
    edge = np.where(values > 0.5, "at the boundary 1", "at the boundary 0")
    reasons = np.select(
        [unreached, at_bound | extreme, flat], ["not identified", edge, "not identified"], ""
    )
    return Uncertainty(loadings @ loadings.T, reasons.tolist())


def _logit_jacobian(shares: Floats) -> Floats:
    others = (1 - np.eye(len(shares))) * shares
    return np.eye(len(shares)) - others / np.maximum(others.sum(axis=1, keepdims=True), 1e-300)
