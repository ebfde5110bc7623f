"""Mosaics: a column for each bloc, as wide as its weight, divided by its support."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from votelab import style
from votelab._core.errors import InputError, check_type
from votelab._core.plotting import axes_or_new
from votelab.ballots._blocs.mixture import Mixture
from votelab.ballots._blocs.result import MixtureFit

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
