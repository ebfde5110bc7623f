"""Diagnostics of imputations."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from votelab import style
from votelab._core.errors import InputError, check_type, check_whole
from votelab._core.plotting import axes_or_new
from votelab.multiparty._imputation._augmentation import effective_draws
from votelab.multiparty._imputation._pooling import PooledFit
from votelab.multiparty._imputation._results import Imputations


def _panels(parties: list[str]) -> tuple[Figure, list[Axes]]:
    columns = 2 if len(parties) in (2, 4) else 3
    rows = -(-len(parties) // columns)
    figure = plt.figure(figsize=(7, 0.7 + 2 * rows))
    return figure, [figure.add_subplot(rows, columns, j + 1) for j in range(len(parties))]


def imputed(imputations: Imputations) -> Figure:
    """Draw each party's observed shares against those imputed where it was absent or present.

    Parameters
    ----------
    imputations
        The result of :func:`~votelab.multiparty.impute`.

    Returns
    -------
    Figure
        One panel of histograms for each party, in percent. Observed shares are those of the fully
        contested districts. The highest 1% of a party's shares lie off its panel.

    Examples
    --------
    >>> from votelab import datasets, multiparty
    >>> seats = datasets.britain(2017).query("con > 0 and lab > 0 and lib > 0")
    >>> imputed = multiparty.impute(seats, ["con", "lab", "lib", "green"])
    >>> figure = multiparty.plots.imputed(imputed)
    >>> [ax.get_title() for ax in figure.axes]
    ['con', 'lab', 'lib', 'green']
    """
    check_type(imputations, Imputations, "the result of multiparty.impute()")
    data, shares = imputations._data.districts, 100 * imputations._data.shares()
    with style.context():
        figure, panels = _panels(data.parties.names)
        keys = {}
        for j, (ax, party) in enumerate(zip(panels, data.parties.names, strict=True)):
            bins = np.linspace(0, np.quantile(shares[..., j], 0.99), 25).tolist()
            kinds = {
                "Observed": (data.full, "#BBBBBB", "-"),
                "Imputed, stood": (data.stood[:, j] & ~data.full, style.COLOURS[0], "-"),
                "Imputed, absent": (~data.stood[:, j], style.COLOURS[1], "--"),
            }
            for label, (rows, colour, line) in kinds.items():
                if rows.any():
                    heights = np.histogram(shares[:, rows, j], bins)[0] / rows.sum()
                    solid = label == "Observed"
                    keys[label] = ax.stairs(
                        heights, bins, fill=solid, color=colour, ls=line, lw=1.5
                    )
            ax.set(title=style.literal(party), yticks=[])
        figure.supxlabel("Effective share of the vote (%)", fontsize="medium")
        figure.supylabel("Density", fontsize="medium")
        figure.legend(list(keys.values()), list(keys), loc="outside upper center", ncols=3)
    return figure


def overimputation(table: pd.DataFrame) -> Figure:
    """Draw the interval imputed for each known share against the share itself.

    Parameters
    ----------
    table
        The result of :meth:`~votelab.multiparty.Imputations.overimpute`.

    Returns
    -------
    Figure
        One panel a party, in percent, with its coverage in the title. Intervals that miss the
        diagonal are orange.

    Examples
    --------
    >>> from votelab import datasets, multiparty
    >>> seats = datasets.britain(2017).query("con > 0 and lab > 0 and lib > 0")
    >>> imputed = multiparty.impute(seats, ["con", "lab", "lib", "green"])
    >>> figure = multiparty.plots.overimputation(imputed.overimpute())
    >>> len(figure.axes), figure.get_supxlabel()
    (4, 'Observed share (%)')
    """
    check_type(table, pd.DataFrame, "the result of imputations.overimpute()")
    parties = table.groupby("party", sort=False)
    with style.context():
        figure, panels = _panels(list(parties.groups))
        for ax, (party, rows) in zip(panels, parties, strict=True):
            colours = np.where(rows["covered"], style.COLOURS[0], style.COLOURS[1])
            observed, lower, upper = (100 * rows[name] for name in ("observed", "lower", "upper"))
            ax.vlines(observed, lower, upper, colors=colours.tolist(), lw=0.6, alpha=0.5)
            ax.axline((0, 0), slope=1, color="black", lw=0.8)
            ax.set_title(style.literal(f"{party}: {rows['covered'].mean():.0%} covered"))
        figure.supxlabel("Observed share (%)", fontsize="medium")
        figure.supylabel("Imputed interval (%)", fontsize="medium")
    return figure


def chain(imputations: Imputations, panels: int = 3) -> Figure:
    """Draw the chain's slowest parameters. Dots mark the imputations, and grey the burn-in.

    Parameters
    ----------
    imputations
        The result of :func:`~votelab.multiparty.impute`, by the method "augment". The others run no
        chain.
    panels
        How many parameters to draw, starting from the one with the fewest effective draws.

    Returns
    -------
    Figure
        One panel a parameter, with its value at each iteration.

    Examples
    --------
    >>> from votelab import datasets, multiparty
    >>> seats = datasets.britain(2017).query("con > 0 and lab > 0 and lib > 0")
    >>> imputed = multiparty.impute(seats, ["con", "lab", "lib", "green"])
    >>> figure = multiparty.plots.chain(imputed, panels=2)
    >>> len(figure.axes), figure.axes[-1].get_xlabel()
    (2, 'Iteration')
    """
    check_type(imputations, Imputations, "the result of multiparty.impute()")
    check_whole("panels", panels, 1)
    if (series := imputations.chain) is None:
        raise InputError(f"method={imputations.method!r} runs no chain. Use method='augment'.")
    ess = effective_draws(series.to_numpy()[imputations.burn_in :])
    slowest = [j for j in np.argsort(ess) if np.ptp(series.iloc[:, j])][:panels]
    with style.context():
        figure = plt.figure(figsize=(7, 0.6 + 1.4 * len(slowest)))
        axes = figure.subplots(len(slowest), sharex=True, squeeze=False)[:, 0]
        for ax, j in zip(axes, slowest, strict=True):
            values = series.iloc[:, j]
            ax.axvspan(0, imputations.burn_in, color="#DDDDDD", lw=0)
            ax.plot(values, color=style.COLOURS[0], lw=0.7)
            taken = values.iloc[:: -imputations.spacing].iloc[: len(imputations.datasets)]
            ax.plot(taken, "o", color=style.COLOURS[1], ms=4)
            ax.set_title(style.literal(f"{values.name}: {int(ess[j])} effective draws"))
        axes[-1].set(xlabel="Iteration", xlim=(0, 1.01 * len(series)))
        figure.supylabel("Value drawn", fontsize="medium")
    return figure


def missing_information(fit: PooledFit, *, ax: Axes | None = None) -> Axes:
    """Draw each coefficient's fraction of missing information.

    Parameters
    ----------
    fit
        The result of :meth:`~votelab.multiparty.Imputations.fit`.
    ax
        The axes to draw on. By default, a new figure.

    Returns
    -------
    Axes
        One bar a coefficient, on a scale from 0 to 1.

    Examples
    --------
    >>> from votelab import datasets, multiparty
    >>> seats = datasets.britain(2017).query("con > 0 and lab > 0 and lib > 0")
    >>> imputed = multiparty.impute(seats, ["con", "lab", "lib", "green"])
    >>> ax = multiparty.plots.missing_information(imputed.fit())
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['con: Intercept', 'lab: Intercept', 'lib: Intercept']
    """
    check_type(fit, PooledFit, "the result of imputations.fit()")
    values = fit.missing_information
    with style.context():
        ax = axes_or_new(ax, 0.9 + 0.22 * len(values))
        ax.barh([style.literal(name) for name in values.index], values)
        ax.set(
            xlabel="Fraction of missing information", xlim=(0, 1), ylim=(len(values) - 0.4, -0.6)
        )
    return ax
