"""Plots of counts and fitted mixtures. Each returns its matplotlib axes or figure."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from votelab import style
from votelab._core.errors import InputError, check_choice, check_type
from votelab._core.plotting import MARKERS, axes_or_new, spread
from votelab._io.design import covariates
from votelab._io.sheet import Sheet
from votelab.ballots._covariance import levels_reached
from votelab.ballots._mixture import Mixture
from votelab.ballots._results import MODELS, MixtureFit
from votelab.ballots._selection import CRITERIA, Comparison
from votelab.ballots._stv import Count

__all__ = [
    "bloc_shares",
    "conditional_mosaic",
    "counts",
    "dampening",
    "model_choice",
    "mosaic",
    "predictive_check",
    "support",
]


def counts(count: Count, *, ax: Axes | None = None) -> Axes:
    """Draw each candidate's votes at every count, marking elections and exclusions.

    Parameters
    ----------
    count
        The result of :func:`~votelab.ballots.count_stv`.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        One line a candidate, and a dashed one at the quota. Further counts for expenses, after the
        last seat is filled, are shaded.

    Examples
    --------
    >>> from votelab import ballots, datasets
    >>> count = ballots.count_stv(datasets.dublin_north())
    >>> ax = ballots.plots.counts(count)
    >>> ax.get_legend().get_texts()[0].get_text()
    'Quota 8,789'
    """
    check_type(count, Count, "the result of ballots.count_stv()")
    table = count.table
    colours = style.colours(count.ballots.candidates, count.ballots.parties)
    last = table.shape[1]
    top = 1.08 * max(table.to_numpy().max(), count.quota)
    with style.context():
        ax = axes_or_new(ax, max(4.8, 0.25 * len(table)))
        heights = spread(table[1], 0.045 * top, 0.02 * top, top)
        for (name, votes), height in zip(table.iterrows(), heights, strict=True):
            shown = votes.loc[: count._excluded_at.get(name, last + 1) - 1]
            ax.plot(shown.index, shown, ".-", color=colours[name])
            if name in count._elected_at:
                at = count._elected_at[name]
                ax.plot(at, votes[at], "*", ms=15, color=colours[name], mec="black", zorder=3)
            elif name in count._excluded_at:
                ax.plot(
                    shown.index[-1], shown.iloc[-1], "X", ms=8, color=colours[name], mec="black"
                )
            ax.annotate(
                style.literal(name),
                (1, votes[1]),
                (-0.01, height / top),
                textcoords="axes fraction",
                ha="right",
                va="center",
                arrowprops={
                    "arrowstyle": "-",
                    "color": colours[name],
                    "relpos": (1, 0.5),
                    "lw": 0.7,
                },
            )
        quota = ax.axhline(count.quota, color="black", ls="--", lw=0.9)
        keys = [
            Line2D([], [], ls="", marker=m, ms=s, mfc="white", mec="black")
            for m, s in (("*", 12), ("X", 8))
        ]
        labels = [f"Quota {count.quota:,}", "Elected", "Excluded next"]
        handles: list[Artist] = [quota, *keys]
        if count._decided_at < last:
            handles.append(ax.axvspan(count._decided_at, last * 1.03, color="0.92", zorder=0))
            labels.append("For expenses")
        ax.legend(handles, labels, ncols=len(labels), loc="lower center", bbox_to_anchor=(0.5, 1))
        ax.set(xlabel="Count", ylabel="Votes", ylim=(0, top), xlim=(1 - 0.05 * last, last * 1.03))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.yaxis.tick_right()
        ax.yaxis.set_label_position("right")
        ax.spines["left"].set_visible(False)
        ax.spines["right"].set_visible(True)
    return ax


# Rough size of a label, in inches: a character's width and a line's height.
_CHARACTER, _LINE = 0.075, 0.15


def mosaic(
    fit: MixtureFit | Mixture, *, parties: Mapping[str, str] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a mixture as in the paper's Figures 2 and 3.

    Parameters
    ----------
    fit
        The result of :func:`~votelab.ballots.fit`, or a :class:`~votelab.ballots.Mixture`.
    parties
        Each candidate's party, for colour, order and the legend. A fit brings its own.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        A column for each bloc, as wide as its weight and divided by its support.

    Examples
    --------
    >>> import pandas as pd
    >>> from votelab import ballots
    >>> support = pd.DataFrame(
    ...     {"left": [0.6, 0.3, 0.1], "right": [0.1, 0.2, 0.7]},
    ...     index=["Ann", "Bob", "Cat"],
    ... )
    >>> mixture = ballots.Mixture(support, weights=[0.6, 0.4])
    >>> ballots.plots.mosaic(mixture).get_xlabel()
    'Bloc and its share of voters (width)'
    """
    return conditional_mosaic(fit, [], parties=parties, ax=ax)


def conditional_mosaic(
    fit: MixtureFit | Mixture,
    without: Sequence[str],
    blocs: Sequence[Hashable] | None = None,
    *,
    dampened: bool = False,
    parties: Mapping[str, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw some blocs' support once ``without`` are removed, as in the paper's Figure 4.

    Parameters
    ----------
    fit
        The result of :func:`~votelab.ballots.fit`, or a :class:`~votelab.ballots.Mixture`.
    without
        The names of the candidates to remove. At least one must be left.
    blocs
        A list of the blocs to draw, such as ``[1, 3]``. By default, all.
    dampened
        Apply the next level's dampening, which gives the actual chance of each candidate being
        chosen next. By default the support is only rescaled.
    parties
        Each candidate's party, for colour, order and the legend. A fit brings its own.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        A column for each of these blocs, divided by its support among those left. Widths are in
        proportion to the blocs' weights among all voters.

    Examples
    --------
    >>> import pandas as pd
    >>> from votelab import ballots
    >>> support = pd.DataFrame(
    ...     {"left": [0.6, 0.3, 0.1], "right": [0.1, 0.2, 0.7]},
    ...     index=["Ann", "Bob", "Cat"],
    ... )
    >>> mixture = ballots.Mixture(support, weights=[0.6, 0.4])
    >>> ballots.plots.conditional_mosaic(mixture, ["Ann"]).get_ylabel()
    'Support among those left'
    """
    check_type(fit, (MixtureFit, Mixture), "a Mixture or the result of ballots.fit()")
    mixture = fit.mixture if isinstance(fit, MixtureFit) else fit
    if parties is None:
        parties = fit.ballots.parties if isinstance(fit, MixtureFit) else {}
    known = list(mixture.weights.index)
    blocs = known if blocs is None else list(blocs)
    if not blocs or not set(blocs) <= set(known):
        raise InputError(f"blocs must be a list of some of {known}; got {blocs}.")
    shares = mixture.conditional_support(without, dampened=dampened)[blocs]
    shares = shares.loc[sorted(shares.index, key=lambda name: parties.get(name, ""))]
    colours = style.colours(list(mixture.support.index), parties)
    with style.context():
        ax = axes_or_new(ax, 4.6)
        _draw(ax, shares, mixture.weights[blocs], colours)
        _legend(ax, list(shares.index), colours, parties)
        ax.set_ylabel("Support among those left" if len(without) else "Support")
    return ax


def _draw(ax: Axes, shares: pd.DataFrame, weights: pd.Series, colours: Mapping[str, str]) -> None:
    widths = (weights / weights.sum()).to_numpy()
    centres = np.cumsum(widths) - widths / 2
    bottoms = 1 - shares.cumsum()
    across, up = np.multiply((0.75, 0.85), ax.bbox.size) / ax.figure.dpi  # less the legend
    for name, heights in shares.iterrows():
        colour = colours[name]
        ax.bar(centres, heights, widths, bottoms.loc[name], color=colour, ec="white", lw=0.8)
        ink = "black" if np.dot(to_rgb(colour), (0.3, 0.59, 0.11)) > 0.5 else "white"
        length = _CHARACTER * len(name)
        for x, y, w, h in zip(
            centres, bottoms.loc[name] + heights / 2, widths, heights, strict=True
        ):
            level = w * across > length and h * up > _LINE * 0.8
            if level or (h * up > length * 0.85 and w * across > _LINE * 0.8):
                ax.text(
                    x,
                    y,
                    style.literal(name),
                    color=ink,
                    size=8.5,
                    rotation=0 if level else 90,
                    ha="center",
                    va="center",
                    in_layout=False,
                )
    ticks = [
        style.literal(bloc) + (f"\n{weight:.0%}" if width * across > 0.3 else "")
        for (bloc, weight), width in zip(weights.items(), widths, strict=True)
    ]
    ax.set_xticks(centres, ticks, size=9)
    for label, width in zip(ax.get_xticklabels(), widths, strict=True):
        if width * across < 0.15:
            label.set(size=7, rotation=90)
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="Bloc and its share of voters (width)")


def _legend(
    ax: Axes, names: list[str], colours: Mapping[str, str], parties: Mapping[str, str]
) -> None:
    labels = [f"{name} ({parties[name]})" if name in parties else name for name in names]
    ax.legend(
        [Patch(color=colours[name]) for name in names],
        [style.literal(label) for label in labels],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        handlelength=1,
        fontsize=9,
        ncols=1 + len(names) // 20,
    )


Fits = MixtureFit | Mapping[str, MixtureFit]


def _labelled(fits: Fits) -> dict[str, MixtureFit]:
    labelled = dict(fits) if isinstance(fits, Mapping) else {"Estimate": fits}
    for fit in labelled.values():
        check_type(fit, MixtureFit, "a result of ballots.fit(), or a dict of them")
    return labelled


def support(fits: Fits, *, alpha: float = 0.05) -> Figure:
    """Draw each candidate's support, with intervals.

    Parameters
    ----------
    fits
        The result of :func:`~votelab.ballots.fit`. To overlay fits with the same candidates and
        blocs, pass a dict of them by label.
    alpha
        Each interval covers with probability ``1 - alpha``.

    Returns
    -------
    Figure
        One panel a bloc. A hollow marker has no interval: see ``fit.boundary``. With one bloc, the
        shares of first preferences are drawn too.

    Examples
    --------
    >>> from votelab import ballots
    >>> rankings = [list(order) for order in ("ABCD", "BACD", "DCBA", "CDAB")]
    >>> votes = ballots.Ballots.from_rankings(rankings, [40, 20, 25, 15])
    >>> fit = ballots.fit(votes, model="plackett-luce")
    >>> ballots.plots.support(fit, alpha=0.1).get_supxlabel()
    'Support, with 90% interval'
    """
    labelled = _labelled(fits)
    first = next(iter(labelled.values()))
    names, blocs = first.support.index, first.support.columns
    if not all(
        f.support.index.equals(names) and f.support.columns.equals(blocs) for f in labelled.values()
    ):
        raise InputError("Fits can be overlaid only if they have the same candidates and blocs.")
    n_columns = min(len(blocs), 4)
    n_rows = -(-len(blocs) // n_columns)
    rows = np.arange(len(names))
    with style.context():
        figure = plt.figure(figsize=(7, 1.1 + n_rows * (0.25 * len(names) + 0.3)))
        panels = figure.subplots(n_rows, n_columns, sharex=True, sharey=True, squeeze=False).ravel()
        keys = {}
        looks = zip(labelled.items(), cycle(style.COLOURS), cycle(MARKERS))
        for position, ((label, fit), colour, marker) in enumerate(looks):
            lower, upper = (fit._as_support(limit) for _, limit in fit.conf_int(alpha).items())
            y = rows + 0.28 * (position - (len(labelled) - 1) / 2)
            for ax, bloc in zip(panels, blocs, strict=False):
                faces = np.where(lower[bloc].isna(), "white", colour)
                ax.hlines(y, lower[bloc], upper[bloc], color=colour)
                ax.scatter(
                    fit.support[bloc], y, c=faces, edgecolors=colour, marker=marker, zorder=3
                )
            keys[style.literal(label)] = panels[0].scatter([], [], color=colour, marker=marker)
        if len(blocs) == 1:
            shares = first.ballots.first_preferences() / first.ballots.n_voters
            keys["First preferences"] = panels[0].scatter(shares, rows, 180, "black", marker="|")
        for ax, (bloc, weight) in zip(panels, first.weights.items(), strict=False):
            ax.set_title(f"Bloc {bloc} ({weight:.0%})" if len(blocs) > 1 else "")
            ax.grid(axis="y")
        for ax in panels[len(blocs) :]:
            ax.set_visible(False)
        panels[0].set_yticks(rows, [style.literal(name) for name in names])
        panels[0].set_ylim(len(names) - 0.4, -0.6)
        figure.supxlabel(f"Support, with {100 * (1 - alpha):g}% interval", fontsize="medium")
        if len(keys) > 1:
            figure.legend(list(keys.values()), list(keys), loc="outside upper center", ncols=3)
    return figure


def dampening(fits: Fits, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
    """Draw dampening by level of preference, with intervals.

    Parameters
    ----------
    fits
        The result of :func:`~votelab.ballots.fit`, or a dict of them by label.
    alpha
        Each interval covers with probability ``1 - alpha``.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        One line a fit, over the levels at which some voter made a choice. A hollow marker has no
        interval: it is fixed by the model, or listed in ``fit.boundary``.

    Examples
    --------
    >>> from votelab import ballots
    >>> support = {"Ann": 0.5, "Bob": 0.3, "Cat": 0.15, "Dan": 0.05}
    >>> truth = ballots.Mixture(support, dampening=[1, 0.7, 0.4])
    >>> fit = ballots.fit(truth.simulate(1000, seed=0))
    >>> ballots.plots.dampening(fit).get_xlabel()
    'Level of preference'
    """
    labelled = _labelled(fits)
    with style.context():
        ax = axes_or_new(ax, 3.6)
        for (label, fit), colour, marker in zip(
            labelled.items(), cycle(style.COLOURS), cycle(MARKERS)
        ):
            values = fit.dampening.iloc[: levels_reached(fit._voters)]
            limits = fit.conf_int(alpha).reindex([f"dampening[{t}]" for t in values.index])
            faces = np.where(limits["lower"].isna(), "white", colour)
            ax.plot(values, color=colour, marker=marker, label=style.literal(label))
            ax.vlines(values.index, limits["lower"], limits["upper"], color=colour)
            ax.scatter(values.index, values, c=faces, edgecolors=colour, marker=marker, zorder=3)
        ax.set(
            xlabel="Level of preference",
            ylabel="Dampening parameter (1 = none)",
            ylim=(-0.04, 1.05),
        )
        ax.locator_params(axis="x", integer=True, nbins=15)
        ax.grid(axis="y")
        if isinstance(fits, Mapping):
            ax.legend()
    return ax


_FEW_VALUES = 8  # so few numbers may be codes, with nothing between them


def bloc_shares(
    fit: MixtureFit,
    covariate: str,
    at: Mapping[str, Any] | None = None,
    *,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw each bloc's predicted share along one covariate, with intervals.

    Parameters
    ----------
    fit
        The result of :func:`~votelab.ballots.fit` with a formula.
    covariate
        The name of one of the formula's covariates.
    at
        Values for the others, by name. By default a number is held at its median and a category at
        its commonest value. The axis label says where.
    alpha
        Each interval covers with probability ``1 - alpha``.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        Shares from 0 to 1. A number with more than eight distinct values gets a curve for each
        bloc. Any other covariate gets points.

    Examples
    --------
    >>> import pandas as pd
    >>> from votelab import ballots
    >>> orders = ["A > B > C", "B > A > C", "C > B > A", "C > A > B"]
    >>> poll = pd.DataFrame({"ranking": orders * 2})
    >>> poll["area"] = ["town"] * 4 + ["country"] * 4
    >>> poll["count"] = [40, 20, 15, 5, 15, 10, 40, 15]
    >>> votes = ballots.read(poll, covariates="area")
    >>> fit = ballots.fit(votes, 2, "plackett-luce", formula="~ area")
    >>> ax = ballots.plots.bloc_shares(fit, "area")
    >>> [label.get_text() for label in ax.get_xticklabels()]
    ['country', 'town']
    """
    check_type(fit, MixtureFit, "the result of ballots.fit()")
    if not fit._problem.covariates:
        raise InputError("This fit has no formula, so its blocs' shares depend on nothing.")
    design = fit._problem.covariates.design
    table = covariates(Sheet(fit.ballots.covariates), design.variables)
    check_choice("covariate", covariate, design.variables)
    held = {name: _typical(column) for name, column in table.items() if name != covariate}
    for name, value in (at or {}).items():
        check_choice("Each name in at", name, list(held))
        held[name] = value
    values = table[covariate].drop_duplicates().sort_values()
    is_number = values.dtype.kind in "if" and covariate not in design._coded
    smooth = is_number and len(values) > _FEW_VALUES
    grid = np.linspace(values.min(), values.max(), 101) if smooth else values.to_list()
    shares = fit.predict({covariate: grid, **held}, alpha)
    with style.context():
        ax = axes_or_new(ax, 3.6)
        blocs = fit.weights.index
        offsets = 0.4 * (np.arange(len(blocs)) - (len(blocs) - 1) / 2) / len(blocs)
        for bloc, offset, colour, marker in zip(
            blocs, offsets, cycle(style.COLOURS), cycle(MARKERS)
        ):
            estimate, lower, upper = (shares[part, bloc] for part in ("estimate", "lower", "upper"))
            name = "Noise" if bloc == "noise" else f"Bloc {bloc}"
            look: dict[str, Any] = {"color": colour, "marker": marker, "label": name}
            if smooth:
                ax.plot(grid, estimate, markevery=20, **look)
                ax.fill_between(grid, lower, upper, color=colour, alpha=0.2, lw=0)
            else:
                ax.plot(np.arange(len(grid)) + offset, estimate, ls="", **look)
                ax.vlines(np.arange(len(grid)) + offset, lower, upper, color=colour)
        if not smooth:
            ax.set_xticks(range(len(grid)), [style.literal(_text(value)) for value in grid])
            ax.set_xlim(-0.5, len(grid) - 0.5)
        where = ", ".join(f"{name} = {_text(value)}" for name, value in held.items())
        label = f"{covariate} (with {where})" if held else covariate
        ax.set(xlabel=style.literal(label), ylabel="Share of voters", ylim=(0, 1))
        ax.grid(axis="y")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=min(len(blocs), 5))
    return ax


def _typical(column: pd.Series) -> Any:
    """A value that some voter has, so that it is valid however the formula codes it."""
    if column.dtype.kind in "if":
        return column.sort_values().iloc[len(column) // 2]
    return column.mode().iloc[0]


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def model_choice(comparison: Comparison, criterion: str = "bic", *, ax: Axes | None = None) -> Axes:
    """Draw a criterion's distance from its best value against the number of blocs.

    Parameters
    ----------
    comparison
        The result of :func:`~votelab.ballots.compare`.
    criterion : {"bic", "bic_paper", "cv_loglik"}
        The column of its table to draw. The last needs a comparison made with ``folds``.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        One line for each model and noise setting. A ring marks the best, at zero. To look closely
        at the top, call ``set_ylim`` on the result.

    Examples
    --------
    >>> from votelab import ballots
    >>> rankings = [list(order) for order in ("ABCD", "BACD", "DCBA", "CDAB")]
    >>> votes = ballots.Ballots.from_rankings(rankings, [40, 20, 25, 15])
    >>> comparison = ballots.compare(votes, [1, 2], "plackett-luce")
    >>> ballots.plots.model_choice(comparison).get_ylabel()
    'BIC, less the best'
    """
    check_type(comparison, Comparison, "the result of ballots.compare()")
    check_choice("criterion", criterion, comparison._criteria())
    gaps = comparison.table[criterion] - comparison.table[criterion].max()
    with style.context():
        ax = axes_or_new(ax)
        groups = gaps.groupby(["model", "noise"], sort=False)
        for ((model, noise), values), marker in zip(groups, cycle(MARKERS)):
            ax.plot(
                values.droplevel(["model", "noise"]).sort_index(),
                marker=marker,
                ls="--" if noise else "-",
                label=MODELS[model] + " with noise" * noise,
            )
        ax.plot(gaps.idxmax()[2], 0, "o", ms=13, mfc="none", mec="black")
        ax.yaxis.set_major_formatter("{x:,.0f}")
        ax.set(xlabel="Blocs", ylabel=f"{CRITERIA[criterion]}, less the best")
        ax.locator_params(axis="x", integer=True)
        ax.grid(axis="y")
        ax.legend()
    return ax


def predictive_check(check: pd.DataFrame, *, labels: int = 3, ax: Axes | None = None) -> Axes:
    """Draw a predictive check, observed against expected.

    Parameters
    ----------
    check
        The table from :func:`~votelab.ballots.predictive_check`.
    labels
        How many of the largest misses to name. Only values outside their range are named, by the
        size of ``observed - expected``.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        A point for each row, and a bar for the central 95% of its draws. A cross marks an observed
        value outside that range.

    Examples
    --------
    >>> from votelab import ballots
    >>> rankings = [list(order) for order in ("ABCD", "BACD", "DCBA", "CDAB")]
    >>> votes = ballots.Ballots.from_rankings(rankings, [40, 20, 25, 15])
    >>> fit = ballots.fit(votes, model="plackett-luce")
    >>> check = ballots.predictive_check(fit, draws=50)
    >>> ballots.plots.predictive_check(check).get_xlabel()
    'Expected under the fit'
    """
    check_type(check, pd.DataFrame, "the result of ballots.predictive_check()")
    outside = (check["observed"] < check["lower"]) | (check["observed"] > check["upper"])
    ends = check[["observed", "lower", "upper"]].to_numpy()
    low, high = np.nanmin(ends), np.nanmax(ends)
    span = high - low or 1
    with style.context():
        ax = axes_or_new(ax)
        ax.axline((low, low), slope=1, color="black", lw=0.8)
        ax.hlines(check["observed"], check["lower"], check["upper"], color="0.6", lw=1)
        for rows, marker, label in ((~outside, "o", "Inside"), (outside, "x", "Outside")):
            points = check[rows]
            ax.plot(
                points["expected"], points["observed"], marker, ms=4, label=f"{label} 95% range"
            )
        misses = (check["observed"] - check["expected"])[outside].abs().nlargest(labels)
        worst = check.loc[misses.index]
        heights = spread(worst["observed"], 0.07 * span, low, high)
        for (name, row), height in zip(worst.iterrows(), heights, strict=True):
            leftwards = row["expected"] > low + 0.6 * span
            ax.annotate(
                style.literal(" → ".join(map(str, name)) if isinstance(name, tuple) else name),
                (row["expected"], row["observed"]),
                (row["expected"] + (-0.03 if leftwards else 0.03) * span, height),
                ha="right" if leftwards else "left",
                va="center",
                size=8.5,
                in_layout=False,
                arrowprops={"arrowstyle": "-", "lw": 0.5, "shrinkA": 0},
            )
        limits = (low - 0.05 * span, high + 0.05 * span)
        ax.set(xlabel="Expected under the fit", ylabel="Observed", xlim=limits, ylim=limits)
        ax.legend(loc="lower right", fontsize=9, handletextpad=0)
    return ax
