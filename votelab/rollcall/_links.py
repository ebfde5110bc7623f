"""The log probability of an outcome and its derivatives, as functions of the signed predictor."""

from collections.abc import Callable

import numpy as np
from scipy.special import erfcx, expit, log_expit

from votelab._core.arrays import Floats

# The log probability, its slope, minus its curvature, and the slope of that.
Derivatives = tuple[Floats, Floats, Floats, Floats]


def mills(t: Floats) -> Floats:
    """The normal density over the normal distribution function, without overflow."""
    return np.sqrt(2 / np.pi) / erfcx(np.minimum(t, 30) * -np.sqrt(0.5))


def probit(t: Floats) -> Derivatives:
    t = np.minimum(t, 30)
    slope = mills(t)
    weight = slope * (slope + t)
    loglik = -0.5 * t * t - np.log(slope * np.sqrt(2 * np.pi))
    return loglik, slope, weight, slope - weight * (2 * slope + t)


def logit(t: Floats) -> Derivatives:
    slope = expit(-t)
    weight = slope * (1 - slope)
    return log_expit(t), slope, weight, weight * (2 * slope - 1)


LINKS: dict[str, Callable[[Floats], Derivatives]] = {"probit": probit, "logit": logit}
