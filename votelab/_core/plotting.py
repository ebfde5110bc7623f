"""Small pieces that plots share."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from votelab._core.arrays import Floats
from votelab._core.errors import InputError

MARKERS = "osD^vP*X"


def axes_or_new(ax: Axes | None, height: float = 4) -> Axes:
    """Return the user's axes, or those of a new figure of the book's width."""
    return plt.subplots(figsize=(7, height))[1] if ax is None else ax


def as_panels(axes: Any, count: int) -> np.ndarray:
    """Return one axes, a list or a grid of them as a flat array of the first ``count``."""
    if np.size(axes) < count:
        raise InputError(f"axes must hold {count} axes, one for each panel; got {np.size(axes)}.")
    return np.ravel(axes)[:count]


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
