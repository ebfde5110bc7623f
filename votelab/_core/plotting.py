"""Small pieces that plots share."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from votelab._core.arrays import Floats

MARKERS = "osD^vP*X"


def axes_or_new(ax: Axes | None, height: float = 4) -> Axes:
    return plt.subplots(figsize=(7, height))[1] if ax is None else ax


def spread(positions: ArrayLike, gap: float, lowest: float, highest: float) -> Floats:
    """Move labels as little as possible, keeping their order, until they are ``gap`` apart."""
    wanted = np.asarray(positions, dtype=float)
    if not len(wanted):
        return wanted
    order = np.argsort(wanted, kind="stable")
    steps = min(gap, (highest - lowest) / len(wanted)) * np.arange(len(wanted))
    placed = np.empty_like(wanted)
    base = isotonic_regression(wanted[order] - steps).x
    placed[order] = np.clip(base, lowest, highest - steps[-1]) + steps
    return placed
