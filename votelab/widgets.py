"""Sliders and searchable tables that work both in Jupyter and on a static page."""

import base64
import hashlib
import io
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from itertools import product
from math import prod
from typing import Any

import ipywidgets
import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import display

from votelab._core.errors import InputError, check_type
from votelab._core.results import aligned_html, as_plain_html

__all__ = ["Explorer", "Slider", "searchable"]

_MAX_FRAMES = 100

# Frames are stored in the order of itertools.product, so the positions form a mixed-radix index.
_ON_INPUT = """
const data = JSON.parse(this.dataset.explorer);
const picture = this.querySelector('img'), settings = [];
let frame = 0;
this.querySelectorAll('input').forEach((slider, i) => {
  const text = data.labels[i][slider.value];
  slider.nextElementSibling.textContent = text;
  slider.setAttribute('aria-valuetext', text);
  settings.push(`${slider.previousElementSibling.textContent}: ${text}.`);
  frame = frame * data.labels[i].length + Number(slider.value);
});
picture.src = data.frames[frame];
picture.alt = [data.alt, ...settings].join(' ');
"""

# A saved notebook keeps no widget, so a still picture stands in. JupyterLab would write "model not
# found" where the widget was, and the rule hides that.
_STILL = """<div class="votelab-still" id="still-{name}">{picture}
<p><i>Run this cell to use its sliders.</i></p><style>
.jp-OutputArea-child:has(.votelab-still) + * .jp-OutputArea-output:not(:has(*)) {{ display: none }}
</style></div>"""

# Accents are dropped from both sides, so that "Osterreich" finds "Österreich".
_ON_SEARCH = r"""
const plain = text => text.normalize('NFD').replace(/\p{M}/gu, '').toLowerCase();
const words = plain(this.value).split(/\s+/), fold = this.closest('details');
const rows = [...fold.querySelectorAll('tbody tr')];
for (const row of rows) {
  const text = plain([...row.cells].map(cell => cell.textContent).join(' '));
  row.hidden = !words.every(word => text.includes(word));
}
fold.querySelector('[role=status]').textContent =
  `${rows.filter(row => !row.hidden).length} of ${rows.length} rows`;
"""


class Slider:
    """One control of an :class:`Explorer`.

    Parameters
    ----------
    label
        The words beside it.
    values
        The positions: a list of values, or a dict from the text shown to the value.
    start
        The first value shown. By default, the first.
    """

    def __init__(
        self, label: str, values: Iterable[Any] | Mapping[str, Any], start: Any = None
    ) -> None:
        if not isinstance(values, Mapping):
            values = {f"{v:g}" if isinstance(v, float) else str(v): v for v in values}
        self._label, self._texts, self._values = label, list(values), list(values.values())
        if not self._values or (start is not None and start not in self._values):
            raise InputError(f"Slider {label!r} needs some values, and start must be among them.")
        self._start = 0 if start is None else self._values.index(start)


class Explorer:
    """A figure with sliders. Make it the last line of a cell.

    In Jupyter each move calls ``draw``. While the book is being built (``VOTELAB_STATIC`` is
    set), every combination is drawn beforehand, so that the web page needs no kernel. A notebook
    that is reopened without its kernel shows the first position.

    Parameters
    ----------
    draw
        Takes one keyword argument for each slider, and returns a matplotlib figure or axes.
    alt
        A description of the figure, for readers who cannot see it. The sliders' present
        settings are added to it.
    **sliders
        A :class:`Slider` for each argument of ``draw``.
    """

    def __init__(self, draw: Callable[..., Any], alt: str, /, **sliders: Slider) -> None:
        self._draw, self._alt, self._sliders = draw, alt, sliders

    def __repr__(self) -> str:
        labels = ", ".join(slider._label for slider in self._sliders.values())
        return f"<Figure with sliders: {labels}>"

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        if os.environ.get("VOTELAB_STATIC"):
            return {"text/plain": repr(self), "text/html": self._static_html()}
        widget = self._live_widget()
        *_controls, picture = widget.children
        still = _STILL.format(name=widget.model_id, picture=picture.value)
        display({"text/html": still}, raw=True)
        # This rule exists only while the widget is alive.
        hide_still = f"<style>#still-{widget.model_id} {{ display: none }}</style>"
        widget.children += (ipywidgets.HTML(hide_still, layout={"display": "none"}),)
        # Written out, because ipywidgets 7 and 8 have no way in common to ask for it.
        view = {"version_major": 2, "version_minor": 0, "model_id": widget.model_id}
        return {"text/plain": repr(self), "application/vnd.jupyter.widget-view+json": view}

    def _frame(self, positions: Iterable[int]) -> str:
        """Draw the figure with the sliders at these positions, and return it as a data URL."""
        pairs = zip(self._sliders.items(), positions, strict=True)
        with plt.ioff():
            figure = self._draw(**{name: s._values[i] for (name, s), i in pairs}).figure
        for ax in figure.axes:
            if not any(ax.get_title(side) for side in ("left", "center", "right")):
                ax.set_title("", y=1)  # placing an empty title takes most of a ternary plot's time
        image = io.BytesIO()
        figure.savefig(image, format="webp", pil_kwargs={"quality": 85})
        plt.close(figure)
        return "data:image/webp;base64," + base64.b64encode(image.getvalue()).decode()

    def _image(self, positions: Sequence[int], frame: str | None = None) -> str:
        """Return the figure's ``img`` tag, whose description gives the sliders' settings."""
        pairs = zip(self._sliders.values(), positions, strict=True)
        alt = " ".join([self._alt, *(f"{s._label}: {s._texts[i]}." for s, i in pairs)])
        frame = frame or self._frame(positions)
        return f'<img src="{frame}" alt="{escape(alt)}" style="max-width:100%">'

    def _live_widget(self) -> ipywidgets.VBox:
        """Return sliders that redraw the figure through the kernel."""
        controls = [
            ipywidgets.SelectionSlider(
                options=slider._texts,
                index=slider._start,
                description=slider._label,
                continuous_update=False,
                style={"description_width": "initial"},
                layout={"width": "26em", "max_width": "100%"},
            )
            for slider in self._sliders.values()
        ]
        picture = ipywidgets.HTML(self._image([c.index for c in controls]))

        def redraw(_: object) -> None:
            try:
                picture.value = self._image([c.index for c in controls])
            except Exception as error:  # Jupyter would hide it and leave a stale picture
                picture.value = as_plain_html(f"<pre>{escape(repr(error))}</pre>")

        for control in controls:
            control.observe(redraw, "index")
        return ipywidgets.VBox([*controls, picture])

    def _static_html(self) -> str:
        """Return sliders that choose among figures drawn beforehand."""
        sliders = list(self._sliders.values())
        sizes = [len(slider._values) for slider in sliders]
        if prod(sizes) > _MAX_FRAMES:
            raise InputError(
                f"{prod(sizes)} frames are too many for a page. Keep to {_MAX_FRAMES}."
            )
        frames = {spot: self._frame(spot) for spot in product(*map(range, sizes))}
        labels = [slider._texts for slider in sliders]
        data = {"alt": self._alt, "labels": labels, "frames": list(frames.values())}
        controls = "".join(
            f'<label><span>{escape(s._label)}</span><input type="range" min="0" '
            f'max="{len(s._values) - 1}" value="{s._start}" autocomplete="off" '
            f'aria-valuetext="{escape(s._texts[s._start])}">'
            f"<output>{escape(s._texts[s._start])}</output></label>"
            for s in sliders
        )
        start = tuple(slider._start for slider in sliders)
        picture = self._image(start, frames[start])
        return as_plain_html(
            f'<div class="votelab-explorer" data-explorer="{escape(json.dumps(data))}" '
            f'oninput="{escape(_ON_INPUT)}">{controls}{picture}</div>'
        )


class _Searchable:
    def __init__(self, table: pd.DataFrame, summary: str) -> None:
        self._table, self._summary = table, summary

    def __repr__(self) -> str:
        # A rounded value may be -0.0 on one processor and 0.0 on another.
        rows = [self._table.columns, *self._table.itertuples(index=False, name=None)]
        texts = [[f"{v:z.12g}" if isinstance(v, float) else str(v) for v in row] for row in rows]
        checksum = hashlib.sha256(json.dumps(texts).encode()).hexdigest()[:8]
        return f"{self._summary}\n<Searchable table: {len(self._table)} rows, checksum {checksum}>"

    def _repr_html_(self) -> str:
        size = len(self._table)
        return as_plain_html(
            f'<details class="votelab-searchable"><summary>{escape(self._summary)}</summary>'
            '<p><label>Search the rows <input type="search" autocomplete="off" '
            f'oninput="{escape(_ON_SEARCH)}"></label> '
            f'<span role="status">{size} of {size} rows</span></p>'
            '<div style="overflow:auto;max-height:32em">'
            f"{aligned_html(self._table, index=False, missing='')}</div></details>"
        )


def searchable(table: pd.DataFrame, summary: str) -> _Searchable:
    """Show a long table folded, with a box that filters its rows. Make it the last line of a cell.

    The search needs no kernel, and keeps the rows that hold every word typed. JupyterLab
    switches it off in a notebook that has been neither run nor trusted.

    Parameters
    ----------
    table
        Text or numbers, already rounded. Its index is shown unless it is unnamed whole numbers.
    summary
        The words on the fold.

    Returns
    -------
    object
        It shows as HTML in a notebook. As text it gives only a checksum of the values, so that a
        test of stored outputs notices a change.
    """
    check_type(table, pd.DataFrame, "a DataFrame as table")
    if table.index.name is None and table.index.dtype.kind in "iu":
        return _Searchable(table.copy(), summary)
    # As columns, labels are repeated in every row, so a row still reads when others are hidden.
    names = ["" if name is None else name for name in table.index.names]
    return _Searchable(table.reset_index(names=names, allow_duplicates=True), summary)
