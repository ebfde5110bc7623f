"""Draw the front page's pictures from the embedded data."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from sphinx.application import Sphinx

from votelab import ballots, datasets, style


def count(ax: Axes) -> None:
    votes = datasets.dublin_north()
    result = ballots.count_stv(votes, seats=4)
    for name, colour in style.colours(votes.candidates, votes.parties).items():
        ax.plot(result.table.loc[name].where(lambda row: row > 0), color=colour, lw=1.5)
    ax.axhline(result.quota, color="black", ls="--", lw=1)


def seats(ax: Axes) -> None:
    spain = datasets.spain()
    share = spain["votes"] / spain.groupby("year")["votes"].transform("sum")
    ax.scatter(np.sqrt(share), np.sqrt(spain["seats"] / 350), 10, alpha=0.6, lw=0)
    ax.axline((0, 0), slope=1, color="black", ls="--", lw=1)


def triangle(ax: Axes) -> None:
    shares = datasets.england_1992()[["con", "lab", "lib"]]
    corners = np.array([[0, np.sqrt(3)], [-1, 0], [1, 0]])
    colours = shares.idxmax(axis=1).map(style.colours(list(shares)))
    ax.fill(*corners.T, fill=False, lw=1)
    ax.scatter(*(shares.to_numpy() @ corners).T, 3, colours, lw=0)
    ax.set_aspect(1)


def absences(ax: Axes) -> None:
    votes = datasets.britain(2017)[["con", "lab", "lib", "green", "ukip"]].head(40)
    for row, (party, colour) in enumerate(style.colours(list(votes)).items()):
        faces = np.where(votes[party] > 0, colour, "white")
        ax.scatter(
            votes.index, np.full(len(votes), -row), 24, faces, "s", edgecolors=colour, lw=0.5
        )
    ax.margins(0.02, 0.2)


def roll_calls(ax: Axes) -> None:
    table = datasets.senate_109().sort_values("party", kind="stable").filter(like="-")
    ax.imshow(table.iloc[:, 40:120] == 1, cmap="Blues", aspect="auto", vmax=1.3)


def own_table(ax: Axes) -> None:
    rows = datasets.britain(2019)[["con", "lab", "lib"]].head(4)
    ax.table(rows.map("{:,}".format).to_numpy(), colLabels=list(rows), bbox=(0.05, 0.05, 0.9, 0.9))


def draw_all(app: Sphinx) -> None:
    folder = Path(app.srcdir) / "_build" / "thumbnails"
    folder.mkdir(parents=True, exist_ok=True)
    for draw in (count, seats, triangle, absences, roll_calls, own_table):
        with style.context():
            figure, ax = plt.subplots(figsize=(3.4, 1.4))
            draw(ax)
            ax.axis("off")
            figure.savefig(folder / f"{draw.__name__}.png", dpi=150)
            plt.close(figure)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", draw_all)
