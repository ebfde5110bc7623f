"""One row's log-likelihood and its derivatives, as functions of t = d eta.

The direction d is 1 for a defection and otherwise -1. See the chapter on Laplace's method.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import erfcx, expit, log_expit, log_ndtr

from votelab._core.arrays import Floats
from votelab._core.errors import InputError, check_positive
from votelab._core.notes import some
from votelab.rollcall._data import Crossed, Observations


class Derivatives(NamedTuple):
    loglik: Floats
    slope: Floats  # lambda; times d, it is the row's residual r
    weight: Floats  # w, which is minus the second derivative
    weight_slope: Floats  # w'


def probit(t: Floats) -> Derivatives:
    t = np.minimum(t, 30)  # beyond this, all four are zero to every digit that matters
    slope = np.sqrt(2 / np.pi) / erfcx(t * -np.sqrt(0.5))  # phi(t) / Phi(t), without overflow
    weight = slope * (slope + t)
    loglik = -0.5 * t * t - np.log(slope * np.sqrt(2 * np.pi))  # Phi = phi / slope
    return Derivatives(loglik, slope, weight, slope - weight * (2 * slope + t))


def logit(t: Floats) -> Derivatives:
    slope = expit(-t)
    weight = slope * (1 - slope)
    return Derivatives(log_expit(t), slope, weight, weight * (2 * slope - 1))


LINKS: dict[str, Callable[[Floats], Derivatives]] = {"probit": probit, "logit": logit}


BINS_PER_UNIT, _REACH = 1024, 16
_MIDDLES = (np.arange(2 * _REACH * BINS_PER_UNIT) + 0.5) / BINS_PER_UNIT - _REACH
_, _SLOPES, _WEIGHTS, _WEIGHT_SLOPES = probit(_MIDDLES)
# Taylor's cubic about each middle, highest power first, for distances that are measured in bins.
_TERMS = (log_ndtr(_MIDDLES), _SLOPES, -_WEIGHTS / 2, -_WEIGHT_SLOPES / 6)
_CUBIC = [_TERMS[power] / BINS_PER_UNIT**power for power in (3, 2, 1, 0)]

#: The residual r = d lambda(d eta) in each bin of eta: for loyal rows, and then for defections.
RESIDUALS = np.concatenate([-_SLOPES[::-1], _SLOPES])


def bin_of_zero(direction: Floats) -> Floats:
    """Where eta = 0 lies in ``RESIDUALS``, for each row."""
    return (2 + direction) * _REACH * BINS_PER_UNIT


def log_phi(t: Floats) -> Floats:
    """log Phi(t), by Taylor's cubic about the middle of t's bin. Its error is that of rounding."""
    if not -_REACH < t.min() <= t.max() < _REACH:
        return log_ndtr(t)
    distance = t * BINS_PER_UNIT
    whole = np.floor(distance)
    distance -= whole
    distance -= 0.5
    bins = whole.astype(np.intp)
    bins += _REACH * BINS_PER_UNIT
    value = _CUBIC[0].take(bins, mode="clip")
    for terms in _CUBIC[1:]:  # Horner's rule, in place, since new arrays would cost as much again
        value *= distance
        value += terms.take(bins, mode="clip")
    return value


DEFAULT_VARIANCE = 1e6


class PriorArrays(NamedTuple):
    mean: Floats
    precision: Floats
    nu: Floats  # for a, then for b
    scale: Floats  # nu times s2


@dataclass(frozen=True)
class Prior:
    """Priors for the crossed probit. The defaults are the appendix's.

    Parameters
    ----------
    mean, variance
        Of the coefficients' normal prior: one number for all, or a dict by name, in which any
        coefficient not named keeps the default. ``variance`` may also be a covariance matrix.
    member_nu, member_s2, vote_nu, vote_s2
        The variance of the members' intercepts, and that of the votes', is scaled inverse
        chi-squared, as if ``nu`` intercepts had been seen with mean square ``s2``.

    Examples
    --------
    A firm prior on one coefficient and on the members' variance, to pass to :func:`fit`:

    >>> from votelab import rollcall
    >>> prior = rollcall.Prior(variance={"age": 0.01}, member_nu=10)
    >>> prior.member_nu, prior.vote_nu
    (10, 0.002)
    """

    mean: float | Mapping[str, float] = 0.0
    variance: ArrayLike | Mapping[str, float] = DEFAULT_VARIANCE
    member_nu: float = 0.002
    member_s2: float = 1.0
    vote_nu: float = 0.002
    vote_s2: float = 1.0

    def __post_init__(self) -> None:
        for name in ("member_nu", "member_s2", "vote_nu", "vote_s2"):
            check_positive(name, getattr(self, name))

    def _arrays(self, names: list[str], data: Crossed) -> PriorArrays:
        def spread(given: ArrayLike | Mapping[str, float], default: float) -> Floats:
            if isinstance(given, Mapping | pd.Series):
                if unknown := [name for name in dict(given) if name not in names]:
                    raise InputError(
                        f"The prior names {unknown}, but the coefficients are {names}."
                    )
                given = [given.get(name, default) for name in names]
            values = np.asarray(given)
            values = values.astype(float) if values.dtype.kind in "iuf" else np.array(np.nan)
            if (
                values.shape not in [(len(names),) * k for k in range(3 if default else 2)]
                or not np.isfinite(values).all()
            ):
                raise InputError(f"The prior needs finite values, one for each of {names}.")
            return values if values.ndim else np.full(len(names), values)

        variance = spread(self.variance, DEFAULT_VARIANCE)
        variance = variance if variance.ndim == 2 else np.diag(variance)
        if not np.allclose(variance, variance.T) or np.linalg.eigvalsh(variance).min() <= 0:
            raise InputError("The prior's variance must be above zero, or positive definite.")
        nu = np.array([getattr(self, f"{factor}_nu") for factor in data.factors])
        scale = nu * [getattr(self, f"{factor}_s2") for factor in data.factors]
        return PriorArrays(spread(self.mean, 0), np.linalg.inv(variance).astype(float), nu, scale)


class Posterior:
    def __init__(self, data: Crossed, prior: PriorArrays) -> None:
        self._data, self._prior, self._bin_of_zero = data, prior, bin_of_zero(data.direction)

    def loglik(self, theta: Floats) -> float:
        direction, batches = self._data.direction, self._data.predictors(theta)
        return float(sum(log_phi(direction[rows] * eta).sum() for rows, eta in batches))

    def _residuals(self, theta: Floats) -> Iterator[Floats]:
        for rows, bins in self._data.predictors(BINS_PER_UNIT * theta):
            bins += self._bin_of_zero[rows]
            yield RESIDUALS.take(bins.astype(np.intp), mode="clip")

    def log_prior(self, theta: Floats, omega: Floats) -> float:
        data, prior = self._data, self._prior
        gap, u = theta[: data.p] - prior.mean, theta[data.p :]
        squares = (data.by_factor(u * u) + prior.scale) * np.exp(-2 * omega)
        value = -(gap @ prior.precision @ gap + squares.sum()) / 2
        return float(value - (prior.nu + data.sizes) @ omega)

    def gradient(self, theta: Floats, omega: Floats) -> tuple[Floats, Floats]:
        """By theta and by omega. Each residual is only that of its bin's middle.

        That is allowed: a trajectory may follow any fixed force, if log f itself then judges it.
        """
        data, prior = self._data, self._prior
        by_theta = data.totals_of_batches(self._residuals(theta))

        u, precisions = theta[data.p :], np.exp(-2 * omega)
        by_theta[: data.p] -= prior.precision @ (theta[: data.p] - prior.mean)
        by_theta[data.p :] -= u * precisions.repeat(data.sizes)
        by_omega = (data.by_factor(u * u) + prior.scale) * precisions - prior.nu - data.sizes
        return by_theta, by_omega


_NO_MOVE = 1e-3  # in a row's predictor


def pooled(seen: Observations, link: str, refuse_separation: bool) -> tuple[Floats, list[str]]:
    """Newton's method. Under separation its steps never shrink.

    Return the coefficients, or zeros and the names of those that are infinite.
    """
    data, p = seen.data, seen.data.p
    if np.ptp(seen.y) == 0:
        if not refuse_separation:
            return np.zeros(p), seen.names
        raise InputError(
            f"{seen.outcome!r} is always {seen.y[0]:.0f}, so there is nothing to explain."
        )
    theta, step = np.zeros((2, data.size))
    for _ in range(40):
        rows = LINKS[link](data.direction * data.predictor(theta))
        gradient = data.totals(data.direction * rows.slope)[:p]
        step[:p] = np.linalg.solve(data.blocks(rows.weight).xx, gradient)
        theta += step
        moves = np.abs(data.predictor(step))
        if moves.max() < _NO_MOVE:
            return theta[:p], []
        if gradient @ step[:p] < 1e-7:
            break
    reach = np.abs(seen.named(step[:p])) * np.abs(seen.design.matrix).max(axis=0)
    infinite = [name for name, far in zip(seen.names, reach > _NO_MOVE / p, strict=True) if far]
    if refuse_separation:
        raise InputError(_separation(seen, infinite, data.order[moves >= _NO_MOVE]))
    return np.zeros(p), infinite


def _separation(seen: Observations, infinite: list[str], rows: np.ndarray) -> str:
    """It shows a row, since the cause may be a reference category, which has no coefficient."""
    sheet, first = seen.sheet, rows.min()
    terms = " ".join(infinite)
    involved = [
        name
        for name in seen.design.variables
        if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", terms)
    ]
    values = "".join(f", {name} = {sheet.column(name).iloc[first]}" for name in involved[:5])
    return (
        f"Separation: {some(infinite)} would be infinite. The covariates predict the outcome "
        f"perfectly in {len(rows):,} rows, such as this: row {sheet.labels_of([first])[0]}"
        f"{values}. Sample with a prior variance of at most 100 for every coefficient, or remove "
        "the covariate that does so, with all its dummies."
    )
