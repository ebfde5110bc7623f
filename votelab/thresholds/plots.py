"""Plots of electoral systems. Each returns its matplotlib axes or figure."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import norm

from votelab import style
from votelab._core.errors import InputError, check_type
from votelab.style import as_panels, drawing, spread
from votelab.thresholds._hypothesis_tests import AnyFit, SimulationTest, check_fit
from votelab.thresholds._model import expected_shares
from votelab.thresholds._results import Systems, ThresholdFit

__all__ = [
    "curve",
    "estimates",
    "location",
    "null_distribution",
    "residuals",
    "restricted",
    "trace",
]

_BLUE, _RED = style.COLOURS[:2]
_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3}


def curve(fit: AnyFit, election: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw seats against votes on square-root axes, with the fitted curve and threshold.

    A party's seats depend on its rivals. The curve is for a newcomer that takes its vote in
    proportion from the parties of one election.

    Parameters
    ----------
    fit
        The result of :func:`~votelab.thresholds.fit`, or its ``restricted`` version.
    election
        The election that supplies those rivals. By default, the last in ``fit.elections``.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        A point for each party in every election, in percent of the votes and of the seats. A band
        is the threshold's 95% interval.

    Examples
    --------
    >>> from votelab import datasets, thresholds
    >>> fit = thresholds.fit(datasets.spain(), "year", votes="votes")
    >>> thresholds.plots.curve(fit, 2008).get_ylabel()
    'Seats (%)'
    """
    check_fit(fit)
    data = fit._elections
    rivals = data.percent[-1 if election is None else data.position(election)]
    top = min(1.1 * data.percent.max(), 99)
    votes = np.linspace(0.02, np.sqrt(top), 300)[:, None] ** 2
    field = np.hstack([votes, rivals * (1 - votes / 100)])
    order = np.argsort(-field, axis=1, kind="stable")
    shares = expected_shares(np.take_along_axis(field, order, axis=1), fit.system._row)[0]
    points = data.to_frame(share=100 * data.seats / data.totals[:, None])
    with drawing(ax, 4.4) as ax:
        ax.plot([0, top], [0, top], color="grey", ls=":", label="Proportional")
        ax.scatter(points["percent"], points["share"], 16, _BLUE, alpha=0.6, clip_on=False)
        ax.plot(votes, 100 * shares[order == 0], color=_RED, label="Fitted curve")
        if isinstance(fit, ThresholdFit):
            ax.axvline(fit.params["threshold"], color="black", ls="--", lw=1, label="Threshold")
            band = fit.conf_int().loc["threshold"]
            ax.axvspan(*band, color="black", alpha=0.1, lw=0, label="Its 95% interval")
        root = (lambda x: np.sqrt(np.maximum(x, 0)), np.square)
        ticks = [0, 1, 3, 5, 10, 20, 30, 40, 50, 75, 100]
        ax.set_xscale("function", functions=root)
        ax.set_yscale("function", functions=root)
        ax.set(xticks=ticks, yticks=ticks, xlabel="Votes (%)", ylabel="Seats (%)")
        ax.set(xlim=(0, top), ylim=(0, 1.1 * max(top, points["share"].max())))
        ax.legend(loc="lower right")
    return ax


def location(fit: ThresholdFit, election: Any, *, ax: Axes | None = None) -> Axes:
    """Draw where one election's latent threshold may lie, after the paper's Figure 1.

    Parameters
    ----------
    fit
        The result of :func:`~votelab.thresholds.fit`.
    election
        Its name, one of ``fit.elections``.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The line is the threshold's density before the seats are known, and the shaded area its
        density after. Ticks mark the parties' votes, up to the highest possible threshold.

    Examples
    --------
    >>> from votelab import datasets, thresholds
    >>> fit = thresholds.fit(datasets.spain(), "year", votes="votes")
    >>> thresholds.plots.location(fit, 2008).get_xlabel()
    'Latent threshold (% of the vote)'
    """
    check_fit(fit, full=True)
    table, latent = fit.intervals(election), norm(fit.system.theta, fit.system.sigma)
    ends = table["upper"][np.isfinite(table["upper"])]
    x = np.linspace(min(latent.ppf(0.002), -0.2), max([latent.ppf(0.998), *(ends * 1.05)]), 1500)
    boost = np.append(table["after"] / np.maximum(table["before"], 1e-300), 0)
    with drawing(ax, 3.4) as ax:
        ax.plot(x, latent.pdf(x), color="black", label="Before seeing the seats")
        after = latent.pdf(x) * boost[np.searchsorted(table["upper"], x)]
        ax.fill_between(x, after, color=_BLUE, alpha=0.5, lw=0, label="After")
        ax.plot(ends, 0 * ends, "|", color=_RED, ms=14, mew=1.5, clip_on=False, label="Parties")
        ax.set(xlabel="Latent threshold (% of the vote)", ylabel="Density", ylim=(0, None))
        ax.legend(**_ABOVE)
    return ax


def _table(systems: Systems | pd.DataFrame, needed: list[str]) -> pd.DataFrame:
    """Return the table of estimates, which must have the ``needed`` columns."""
    table = systems.table if isinstance(systems, Systems) else systems
    check_type(table, pd.DataFrame, "the result of thresholds.fit_many(), or its table")
    if missing := [name for name in needed if name not in table]:
        raise InputError(f"The table needs the columns {missing}, as fit_many() gives them.")
    return table


def estimates(systems: Systems | pd.DataFrame, *, axes: Sequence[Axes] | None = None) -> Figure:
    """Draw each system's threshold and beta with 95% intervals, as in the paper's Figure 2.

    Parameters
    ----------
    systems
        The result of :func:`~votelab.thresholds.fit_many`, or a table like its own, with the
        columns ``threshold``, ``threshold_se``, ``beta`` and ``beta_se``.
    axes
        Two axes to draw on. By default, those of a new figure.

    Returns
    -------
    Figure
        Two panels, with one row a system and the highest threshold at the top. A very wide
        interval may run off its panel.

    Examples
    --------
    >>> from votelab import datasets, thresholds
    >>> spain = datasets.spain()
    >>> spain["era"] = ["early" if y < 1990 else "late" for y in spain["year"]]
    >>> systems = thresholds.fit_many(spain, "era", "year", votes="votes")
    >>> thresholds.plots.estimates(systems).axes[0].get_xlabel()
    'Expected threshold (%)'
    """
    table = _table(systems, ["threshold", "threshold_se", "beta", "beta_se"])
    table = table.sort_values("threshold", key=lambda values: values.round(4), kind="stable")
    rows = np.arange(len(table))
    with style.context():
        if axes is None:
            axes = plt.subplots(1, 2, figsize=(7, 1.2 + 0.15 * len(table)), sharey=True)[1]
        panels = as_panels(axes, 2)
        labels = {"threshold": "Expected threshold (%)", "beta": r"Disproportionality $\beta$"}
        for null, (ax, (name, label)) in enumerate(zip(panels, labels.items(), strict=True)):
            value, margin = table[name], norm.ppf(0.975) * table[f"{name}_se"]
            ax.hlines(rows, value - margin, value + margin, color=_BLUE, lw=1)
            ax.plot(value, rows, "o", ms=3.5, color=_BLUE)
            ax.axvline(null, color="black", lw=0.8)
            reach = 2 * margin.median()  # one vague system must not squash the rest
            ax.set(xlabel=label, xlim=(min(null, value.min()) - reach, value.max() + reach))
            ax.tick_params(labeltop=len(table) > 30)
            ax.grid(axis="y")
            ax.set_yticks(rows, [style.literal(name) for name in table.index], fontsize=8.5)
            ax.set_ylim(-1, len(table))
    return panels[0].figure


def restricted(systems: Systems | pd.DataFrame, *, labels: int = 5, ax: Axes | None = None) -> Axes:
    """Draw beta without a threshold against beta with one, as in the paper's Figure 3.

    Parameters
    ----------
    systems
        The result of :func:`~votelab.thresholds.fit_many`, or a table like its own, with the
        columns ``beta`` and ``beta_restricted``.
    labels
        How many systems to name: those whose beta rises most when the threshold is left out.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        One point a system. On the dotted line the two estimates are equal.

    Examples
    --------
    >>> from votelab import datasets, thresholds
    >>> spain = datasets.spain()
    >>> spain["era"] = ["early" if y < 1990 else "late" for y in spain["year"]]
    >>> systems = thresholds.fit_many(spain, "era", "year", votes="votes")
    >>> ax = thresholds.plots.restricted(systems, labels=1)
    >>> [label.get_text() for label in ax.texts]
    ['late']
    """
    table = _table(systems, ["beta", "beta_restricted"])
    x, y = table["beta"], table["beta_restricted"]
    with drawing(ax, 4.4) as ax:
        ax.axline((1, 1), slope=1, color="grey", ls=":")
        ax.axvline(1, color="grey", lw=0.8)
        ax.scatter(x, y, 20, _BLUE)
        named, (low, high) = (y - x).nlargest(labels).index, ax.get_ylim()
        for name, height in zip(named, spread(y[named], (high - low) / 18, low, high), strict=True):
            place = (x[name] + np.ptp(ax.get_xlim()) / 25, height)
            line = {"arrowstyle": "-", "color": "grey", "lw": 0.6}
            ax.annotate(style.literal(name), (x[name], y[name]), place, arrowprops=line, size=9)
        ax.set(xlabel=r"$\beta$ with a threshold", ylabel=r"$\beta$ without")
    return ax


def residuals(fit: AnyFit, *, ax: Axes | None = None) -> Axes:
    """Draw each party's Pearson residual against its vote, on a logarithmic axis.

    Parameters
    ----------
    fit
        The result of :func:`~votelab.thresholds.fit`, or its ``restricted`` version.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        One point for each row of ``fit.fitted()``. The band runs from -2 to 2.

    Examples
    --------
    >>> from votelab import datasets, thresholds
    >>> fit = thresholds.fit(datasets.spain(), "year", votes="votes")
    >>> thresholds.plots.residuals(fit).get_ylabel()
    'Pearson residual'
    """
    check_fit(fit)
    table = fit.fitted()
    with drawing(ax, 3.6) as ax:
        ax.axhspan(-2, 2, color="black", alpha=0.06, lw=0)
        ax.axhline(0, color="black", lw=0.8)
        ax.scatter(table["percent"], table["residual"], 14, _BLUE, alpha=0.6)
        ax.set(xscale="log", xlabel="Votes (%)", ylabel="Pearson residual")
        ax.xaxis.set_major_formatter("{x:g}")
    return ax


def trace(fit: ThresholdFit, *, axes: Sequence[Axes] | None = None) -> Figure:
    """Draw theta, beta and the log posterior by iteration, one line a start.

    Parameters
    ----------
    fit
        The result of :func:`~votelab.thresholds.fit`.
    axes
        Three axes to draw on. By default, those of a new figure.

    Returns
    -------
    Figure
        Three panels of ``fit.trace``. The axis of iterations is logarithmic beyond the first.

    Examples
    --------
    >>> from votelab import datasets, thresholds
    >>> fit = thresholds.fit(datasets.spain(), "year", votes="votes")
    >>> thresholds.plots.trace(fit).axes[2].get_title()
    'Log posterior'
    """
    check_fit(fit, full=True)
    labels = {"theta": r"$\theta$ (%)", "beta": r"$\beta$", "log_posterior": "Log posterior"}
    with style.context():
        panels = as_panels(plt.subplots(1, 3, figsize=(7, 2.8))[1] if axes is None else axes, 3)
        for ax, (name, label) in zip(panels, labels.items(), strict=True):
            ax.plot(fit.trace[name].unstack("start"), lw=1.2)
            ax.set_xscale("symlog", linthresh=1)
            ax.xaxis.set_major_formatter("{x:g}")
            ax.set(xlabel="Iteration", title=label, xlim=(0, None))
    return panels[0].figure


def null_distribution(test: SimulationTest, *, ax: Axes | None = None) -> Axes:
    """Draw the middle 98% of a test's simulated statistics, and the observed one.

    Parameters
    ----------
    test
        A :class:`~votelab.thresholds.SimulationTest`.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        A histogram of the draws, with a line at the observed value. The legend has the p-value.

    Examples
    --------
    >>> from votelab import datasets, thresholds
    >>> fit = thresholds.fit(datasets.spain(), "year", votes="votes")
    >>> test = thresholds.fit_test(fit, draws=1000)
    >>> thresholds.plots.null_distribution(test).get_xlabel()
    'Statistic'
    """
    check_type(test, SimulationTest, "the result of a test, such as thresholds.fit_test()")
    low, high = np.quantile(test.simulated, [0.01, 0.99])
    with drawing(ax, 3) as ax:
        ax.hist(
            test.simulated, 40, range=(low, high), color=_BLUE, alpha=0.6, label="Under the null"
        )
        ax.axvline(test.statistic, color=_RED, label=f"Observed (p-value: {test._pvalue_text})")
        ax.set(xlabel="Statistic", ylabel="Draws")
        ax.legend(**_ABOVE)
    return ax
