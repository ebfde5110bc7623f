"""Each voter's score: the gradient of their own log-likelihood, in all the coordinates.

It is their score within each bloc, averaged over their memberships. The chapter on mixtures
derives it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from votelab._core.arrays import Floats
from votelab._core.parallel import progress_bar, single_threaded
from votelab.ballots._likelihood import Likelihood, Parameters, Voters, gradient, log_normalise

_CELLS_AT_ONCE = 300_000


def batches(voters: Voters, params: Parameters) -> Iterator[Voters]:
    """The voters, a few at a time, so that their scores fit in the processor's cache."""
    cells = voters.n_candidates * max(voters.orders.shape[1], params.n_blocs)
    size = max(50, _CELLS_AT_ONCE // cells)
    return (voters[start : start + size] for start in range(0, len(voters), size))


def scores(voters: Voters, params: Parameters) -> Floats:
    """Return a row for each ballot, with columns as in ``params.vector()``."""
    depth = min(voters.orders.shape[1], voters.n_candidates - 1)
    alpha, log_support = params.dampening[:depth], params.log_support
    powers = np.exp(params.dampened()[:depth])
    # Indices are t for level, i for ballot, j for candidate and k for bloc.
    reached = (np.arange(depth)[:, None] < voters.choices())[:, :, None]
    rank = _ranks(voters)
    offered = (np.arange(depth)[:, None, None] <= rank).astype(float)
    denominators = np.where(reached, offered @ powers, 1)
    inverse = reached / denominators
    log_chosen = reached * log_support[voters.orders[:, :depth].T]

    log_priors = params.log_priors(voters.covariates)
    log_chances = np.tensordot(alpha, log_chosen, 1) - np.log(denominators).sum(axis=0)
    memberships = np.exp(log_normalise((log_priors + log_chances).T)).T

    picked = (rank >= 0) & (rank < voters.choices()[:, None])
    observed = picked * alpha[rank.clip(0, depth - 1)]
    support = []
    for k, membership in enumerate(memberships.T):
        chances = offered * (alpha[:, None] * powers[:, :, k])[:, None]
        expected = (inverse[:, :, k].T[:, None] @ chances.transpose(1, 0, 2))[:, 0]
        support.append(membership[:, None] * (observed - expected))
    dampening = np.zeros((len(voters), len(params.dampening)))
    within = log_chosen - inverse * (offered @ (powers * log_support))
    dampening[:, :depth] = np.einsum("tik,ik->it", within, memberships)
    gaps = memberships - np.exp(log_priors)
    slopes = voters.covariates[:, :, None] * gaps[:, None]
    return np.hstack([gaps, *support, dampening, slopes.reshape(len(voters), -1)])


def _ranks(voters: Voters) -> np.ndarray:
    """Each candidate's level on each ballot. The unranked are on offer always, or else never."""
    n = voters.n_candidates
    rank = np.full((len(voters), n + 1), -1 if voters.subsets else n)
    rank[np.arange(len(voters))[:, None], voters.orders] = np.arange(voters.orders.shape[1])
    return rank[:, :n]  # the last column took the padding


# A direction is flat when its standard error on the log scale would pass 10.
_FLAT = 1e-2
_EDGE = 1e-8
_NUDGE = 1e-5


def empirical_information(voters: Voters, params: Parameters) -> Floats:
    size = len(params.vector())
    information = np.zeros((size, size))
    for some in batches(voters, params):
        weighted = scores(some, params) * (np.sqrt(some.counts) * some.weights)[:, None]
        information += weighted.T @ weighted
    return information


def observed_information(voters: Voters, params: Parameters, free: NDArray[np.bool_]) -> Floats:
    """Minus the Hessian in the free coordinates, by central differences of the exact gradient."""
    likelihood, centre = Likelihood(voters), params.vector()

    def slope(values: Floats) -> Floats:
        nudged = params.from_vector(values)
        return gradient(nudged, likelihood.expectations(nudged)).vector()[free]

    rows = []
    with progress_bar(int(free.sum()), "Standard errors") as bar:
        for nudge in _NUDGE * np.eye(len(centre))[free]:
            rows.append((slope(centre - nudge) - slope(centre + nudge)) / (2 * _NUDGE))
            bar.update()
    return (np.array(rows) + np.array(rows).T) / 2


class Uncertainty:
    """Inverts the information where it is invertible, and finds the directions where it is not.

    Dampening at 0 or 1 is held there. A share that heads for 0 or 1, or that the ballots cannot
    tell from another, shows as a flat direction. So does adding a constant to all the log-shares,
    which moves nothing that is reported.
    """

    def __init__(self, voters: Voters, params: Parameters, benter: bool, robust: bool) -> None:
        self._voters, self._params = voters, params
        values, estimated = params.vector(), ~params.fixed(benter)
        is_level = estimated & (params.kinds() == "dampening")
        self.at_bound = is_level & ((values < _EDGE) | (values > 1 - _EDGE))
        self._free = free = estimated & ~self.at_bound
        with single_threaded():
            information = empirical_information(voters, params)
            self.unreached = is_level & (np.diag(information) == 0)
            curvatures, directions = np.linalg.eigh(information[np.ix_(free, free)])
            self._flat = directions[:, curvatures < _FLAT]
            # The covariance is root @ root.T, which keeps every variance positive.
            self._root = directions / np.sqrt(np.maximum(curvatures, _FLAT))
            self._bread: Floats | None = None
            if robust:
                meat_root = directions * np.sqrt(np.maximum(curvatures, 0))
                curvatures, directions = np.linalg.eigh(observed_information(voters, params, free))
                self._bread = directions / np.maximum(curvatures, _FLAT) @ directions.T
                self._root = self._bread @ meat_root
                self._flat = np.hstack([self._flat, directions[:, curvatures < _FLAT]])

    def loadings(self, jacobian: Floats) -> Floats:
        """The delta method: L such that L @ L.T is the covariance of some quantities.

        ``jacobian`` has a row of derivatives for each, on a scale where 10 is an absurd standard
        error. A quantity that moves along a flat direction gets NaN.
        """
        slopes = jacobian[..., self._free]
        flat = ((slopes @ self._flat) ** 2).sum(axis=-1, keepdims=True) > _FLAT
        return np.where(flat, np.nan, slopes @ self._root)

    def covariance_with(self, jacobian: Floats, trait: Callable[[Voters], Floats]) -> Floats | int:
        """The covariance of some quantities with the weighted sum of a function of covariates.

        Scores average zero at any covariates, so it is zero unless the model is wrong or the
        weights depend on the ballot. Only the sandwich allows for those.
        """
        if self._bread is None:
            return 0
        products = sum(
            scores(some, self._params).T * (some.mass * some.weights) @ trait(some)
            for some in batches(self._voters, self._params)
        )
        return jacobian[:, self._free] @ self._bread @ np.asarray(products)[self._free]


def logit_jacobian(shares: Floats) -> Floats:
    """Derivatives of each share's logit (rows) in the log-shares. Leading axes are kept."""
    identity = np.eye(shares.shape[-1])
    others = (1 - identity) * shares[..., None, :]
    return identity - others / np.maximum(others.sum(axis=-1, keepdims=True), 1e-300)


@dataclass(frozen=True)
class Errors:
    covariance: Floats  # NaN for the estimates that have a reason
    reasons: list[str]  # why an estimate has no standard error, or ""


def bloc_shares(params: Parameters, voters: Voters) -> Floats:
    """The blocs' weights, averaged over the voters."""
    if not params.slopes.size:
        return np.exp(params.log_weights)
    return np.average(np.exp(params.log_priors(voters.covariates)), axis=0, weights=voters.mass)


def coefficients(params: Parameters, basis: Floats) -> Floats:
    """The formula's terms by blocs. The first bloc's are zero."""
    values = basis @ np.vstack([params.log_weights, params.slopes])
    return values - values[:, :1]


def logit_errors(params: Parameters, covariates: Floats, uncertainty: Uncertainty) -> Floats:
    """Standard errors of the logits of voters' own weights, by voter and bloc."""
    errors = []
    for some in np.array_split(covariates, 1 + len(covariates) // 1000):  # to bound memory
        by_intercept = logit_jacobian(np.exp(params.log_priors(some)))
        by_slope = by_intercept[:, :, None, :] * some[:, None, :, None]
        by_slope = by_slope.reshape(len(some), params.n_blocs, -1)
        loadings = uncertainty.loadings(_in_coordinates(params, by_intercept, by_slope))
        errors.append(np.linalg.norm(loadings, axis=2))
    return np.concatenate(errors)


def _in_coordinates(params: Parameters, by_intercept: Floats, by_slope: Floats) -> Floats:
    between = params.log_support.size + len(params.dampening)
    zeros = np.zeros((*by_intercept.shape[:-1], between))
    return np.concatenate([by_intercept, zeros, by_slope], axis=-1)


def errors(
    params: Parameters, voters: Voters, uncertainty: Uncertainty, basis: Floats | None
) -> Errors:
    k, weights = params.n_blocs, bloc_shares(params, voters)
    shares = np.concatenate([weights, np.exp(params.log_support.T).ravel()])
    size = len(shares) + len(params.dampening)
    # Derivatives of each share's logit and of the dampening; then those of the values in these.
    blocks = [*logit_jacobian(np.exp(params.log_support.T)), np.eye(len(params.dampening))]
    jacobian = block_diag(logit_jacobian(weights), *blocks, np.empty((0, params.slopes.size)))
    units = np.append(shares * (1 - shares), np.ones(len(params.dampening)))
    if params.slopes.size:
        jacobian[:k] = _average_weight_jacobian(params, voters)
    if basis is not None:
        contrasts = np.eye(k)[1:] - np.eye(k)[0]
        rows = np.einsum("bk,ta->btak", contrasts, basis).reshape(-1, len(basis) * k)
        lengths = np.linalg.norm(rows, axis=1)  # so that flatness is judged without units
        rows = _in_coordinates(params, rows[:, :k], rows[:, k:]) / lengths[:, None]
        jacobian, units = np.vstack([jacobian, rows]), np.append(units, lengths)

    loadings = uncertainty.loadings(jacobian) * units[:, None]
    at_bound, unreached, extreme, high = np.zeros((4, len(units)), dtype=bool)
    at_bound[:size], unreached[:size] = uncertainty.at_bound[:size], uncertainty.unreached[:size]
    extreme[: len(shares)] = np.minimum(shares, 1 - shares) * voters.counts.sum() < 0.5
    high[:size] = np.append(shares, params.dampening) > 0.5
    flat = np.isnan(loadings).any(axis=1)
    loadings[at_bound] = np.nan
    covariance = loadings @ loadings.T
    if params.slopes.size:
        # The average weights also vary with which voters were sampled.
        total = voters.mass.sum()

        def gaps(some: Voters) -> Floats:
            return (np.exp(params.log_priors(some.covariates)) - weights) / total

        own = gaps(voters)
        covariance[:k, :k] += own.T * (voters.mass * voters.weights) @ own
        shared = uncertainty.covariance_with(jacobian * units[:, None], gaps)
        covariance[:, :k] += shared
        covariance[:k] += np.transpose(shared)
    edge = np.where(high, "at the boundary 1", "at the boundary 0")
    causes = [unreached, at_bound | (flat & extreme), flat]
    reasons = np.select(causes, ["not identified", edge, "not identified"], "")
    return Errors(covariance, reasons.tolist())


def _average_weight_jacobian(params: Parameters, voters: Voters) -> Floats:
    """Derivatives of the logits of ``bloc_shares``. A share moves by p (1 - p) times its logit."""
    own = np.exp(params.log_priors(voters.covariates))
    others = own @ (1 - np.eye(params.n_blocs))  # 1 - p would round to zero
    mass = voters.mass / voters.mass.sum()
    pull = mass[:, None] * own * others / ((mass @ own) * (mass @ others))
    moves = pull[:, :, None] * logit_jacobian(own)
    by_slope = np.einsum("ikl,ia->kal", moves, voters.covariates).reshape(params.n_blocs, -1)
    return _in_coordinates(params, moves.sum(axis=0), by_slope)


_DRAWS = 20  # for each parameter and each kind of voter: no possible ballot is likely to be missed
_MOST_DRAWS = 200_000
_ROUNDING = 1e-11


def levels_reached(voters: Voters) -> int:
    return int(voters.choices().max())


def nominal_count(voters: Voters, params: Parameters, benter: bool) -> int:
    """The paper's Table 4, with the slopes, and with dampening only as deep as the ballots go."""
    weights = (params.n_blocs - 1) * (1 + len(params.slopes))
    support = params.n_free_blocs * (voters.n_candidates - 1)
    return weights + support + benter * (levels_reached(voters) - 1)


def identified_count(voters: Voters, params: Parameters, benter: bool) -> int:
    most = nominal_count(voters, params, benter)
    if params.n_blocs == 1:
        return most
    rng = np.random.default_rng(0)
    generic, free = _generic(params, benter, rng), ~params.fixed(benter)
    kinds = _kinds_of_voter(voters)
    draws = min(_DRAWS * max(most, len(kinds)), _MOST_DRAWS)
    rows = np.resize(rng.permutation(len(kinds)), draws)
    triangle, rank, batch = np.empty((0, free.sum())), 0, 2 * most + 200
    for start in range(0, draws, batch):
        possible = _reordered(kinds[rows[start : start + batch]], rng)
        stacked = np.vstack([triangle, scores(possible, generic)[:, free]])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))  # the same rank, in few rows
        rank = int(np.linalg.matrix_rank(triangle, rtol=_ROUNDING))
        if rank >= most:
            return most
    return rank


def _generic(params: Parameters, benter: bool, rng: np.random.Generator) -> Parameters:
    log_support = rng.normal(size=params.log_support.shape)
    log_support[:, params.n_free_blocs :] = 0
    return replace(
        params,
        log_weights=log_normalise(rng.normal(scale=0.3, size=params.n_blocs)),
        log_support=log_normalise(log_support),
        dampening=np.append(1, rng.uniform(0.7, 1, len(params.dampening) - 1) ** benter),
        slopes=rng.normal(scale=0.3 / np.sqrt(1 + len(params.slopes)), size=params.slopes.shape),
    )


def _kinds_of_voter(voters: Voters) -> Voters:
    """One voter for each set of covariates and field of candidates: the one who ranks most."""
    longest_first = np.argsort(-voters.choices(), kind="stable")
    if not voters.subsets and not voters.covariates.size:
        return voters[longest_first[:1]]
    fields = np.sort(voters.orders, axis=1)[:, : voters.orders.shape[1] * voters.subsets]
    traits = np.hstack([voters.covariates, fields])[longest_first]
    return voters[longest_first[np.unique(traits, axis=0, return_index=True)[1]]]


def _reordered(voters: Voters, rng: np.random.Generator) -> Voters:
    """The same voters with random ballots, each of the same length and from the same field."""
    ranked = voters.orders >= 0
    if voters.subsets:
        shuffle = np.argsort(rng.random(ranked.shape) + ~ranked, axis=1)
        return replace(voters, orders=np.take_along_axis(voters.orders, shuffle, axis=1))
    everyone = np.argsort(rng.random((len(voters), voters.n_candidates)), axis=1)
    return replace(voters, orders=np.where(ranked, everyone[:, : ranked.shape[1]], -1))
