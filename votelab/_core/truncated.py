"""Truncated standard normal draws that stay right far into the tails."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from votelab._core.arrays import Floats


def normal_below(upper: Floats, rng: np.random.Generator) -> Floats:
    """Draws below ``upper``. Most plain draws pass, so only the rest invert the distribution."""
    draws = rng.standard_normal(len(upper))
    failed = np.flatnonzero(draws >= upper)
    limit, uniform = upper[failed], 1 - rng.random(len(failed))
    redrawn = ndtri(uniform * ndtr(limit))
    far = limit < -25
    redrawn[far] = ndtri_exp(np.log(uniform[far]) + log_ndtr(limit[far]))
    draws[failed] = np.minimum(redrawn, limit)
    return draws


def normal_between(lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    flip = lower > -upper  # work in the left tail, where log_ndtr is accurate
    low, high = np.where(flip, -upper, lower), np.where(flip, -lower, upper)
    top = log_ndtr(high)
    share = np.log1p(rng.uniform(1e-16, 1, np.shape(low)) * np.expm1(log_ndtr(low) - top))
    draws = np.clip(ndtri_exp(top + share), low, high)
    return np.where(flip, -draws, draws)
