"""Who is in each bloc: predicted shares along one covariate."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from votelab import style
from votelab._core.errors import InputError, check_choice, check_type
from votelab._core.plotting import MARKERS, axes_or_new
from votelab._io.design import covariates
from votelab._io.sheet import Sheet
from votelab.ballots._blocs.result import MixtureFit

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
