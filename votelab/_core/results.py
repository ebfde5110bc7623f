"""The results convention: every estimate looks and prints alike."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from math import floor, isfinite, isnan, log10
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from votelab._core.arrays import Floats
from votelab._core.errors import ConvergenceWarning, check_probability
from votelab._core.notes import Notes

# Numbers are shown as text, so a column is judged by how it reads.
# book/_static/votelab.js applies the same rule to every other table on the site.
_NOT_WORDS = re.compile(r"\de[-+]?\d|\b(nan|inf|none|na)\b", re.I)
_LETTER = re.compile(r"[^\W\d_]")


@dataclass(frozen=True, repr=False)
class Summary:
    """A report that prints as text and shows as HTML in a notebook."""

    title: str
    facts: Mapping[str, str] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def __repr__(self) -> str:
        blocks = ["\n".join([self.title, *(f"  {k}: {v}" for k, v in self.facts.items())])]
        blocks += [f"{name}\n{_shown(table).to_string()}" for name, table in self.tables.items()]
        return "\n\n".join([*blocks, *self.notes])

    def _repr_html_(self) -> str:
        facts = " · ".join(f"{escape(k)}: <b>{escape(v)}</b>" for k, v in self.facts.items())
        parts = [f"<p><b>{escape(self.title)}</b><br>{facts}</p>"]
        for name, table in self.tables.items():
            parts.append(
                f'<p style="margin:.8em 0 0"><i>{escape(name)}</i></p>'
                '<div style="overflow-x:auto;white-space:nowrap">'
                f"{aligned_html(_shown(table))}</div>"
            )
        parts += [f"<p><small>{escape(note)}</small></p>" for note in self.notes]
        return as_plain_html("".join(parts))


def significant(value: float, digits: int = 3) -> str:
    """Write a number to ``digits`` decimals, or to as many more as show that many digits."""
    size = abs(value)
    if size == 0 or not isfinite(size):
        return f"{value:z.0f}"
    if not 1e-4 <= size < 1e12:
        return f"{value:.{max(digits - 1, 0)}e}"
    decimals = min(digits, 1) if size >= 100 else max(digits, digits - 1 - floor(log10(size)))
    return f"{value:,.{decimals}f}"


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    columns = {k: _texts(column.tolist()) for k, (_, column) in enumerate(table.items())}
    return pd.DataFrame(columns, table.index, dtype=object).set_axis(table.columns, axis=1)


def _texts(column: list[object]) -> list[object]:
    """Give a column's numbers the same decimals, unless that would hide a small one's digits."""
    largest = max((abs(x) for x in column if isinstance(x, float) and isfinite(x)), default=0)
    decimals = 3 if largest < 10 else 2 if largest < 100 else 1

    def text(value: object) -> object:
        if not isinstance(value, float):
            return f"{value:,}" if type(value) is int else value
        if value == 0 or 10 ** (1 - decimals) <= abs(value) < 1e12:
            return f"{value:z,.{decimals}f}"
        return "" if isnan(value) else significant(value)

    return list(map(text, column))


def aligned_html(table: pd.DataFrame, *, index: bool = True, missing: str = "NaN") -> str:
    """A table with its numbers to the right and its words to the left.

    The styles are inline, because JupyterLab has no style sheet of ours.
    """
    levels = [table.index.get_level_values(k) for k in range(table.index.nlevels)] if index else []
    sides = [_side(column) for column in (*levels, *(column for _, column in table.items()))]

    def align(row: re.Match[str]) -> str:
        # Count from the right: a label that spans rows leaves the later ones short on the left.
        remaining, cells = list(sides), []
        for tag, spans, text in reversed(re.findall(r"<(t[dh])([^>]*)>(.*?)</\1>", row[0], re.S)):
            width = int(span[1]) if (span := re.search(r'colspan="(\d+)"', spans)) else 1
            side = remaining[-1] if remaining and width == 1 else "center"
            del remaining[-width:]
            cells.append(f'<{tag}{spans} style="text-align:{side}">{text}</{tag}>')
        return f"<tr>{''.join(reversed(cells))}</tr>"

    html = table.to_html(border=0, index=index, na_rep=missing)
    return re.sub(r"<tr.*?</tr>", align, html, flags=re.S)


def _side(column: pd.Series | pd.Index) -> str:
    texts = [_NOT_WORDS.sub("", str(value)) for value in column]
    words = sum(bool(_LETTER.search(text)) for text in texts)
    filled = sum(any(map(str.isalnum, text)) for text in texts)
    return "left" if 2 * words > filled else "right"


def as_plain_html(html: str) -> str:
    """Wrap HTML so that MathJax leaves dollar signs in users' names alone, and digits line up."""
    classes = "votelab tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}" style="font-variant:tabular-nums">{html}</div>'


class Summarised(ABC):
    """An object that displays as its summary, and that warns from the notes that it prints."""

    _notes: Notes

    @abstractmethod
    def summary(self) -> Summary:
        """Return the report that this object displays.

        Returns
        -------
        Summary
            A title, facts, tables and notes. It prints as text and shows as HTML in a notebook.
        """

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _summary(
        self, title: str, facts: Mapping[str, str], tables: Mapping[str, pd.DataFrame]
    ) -> Summary:
        return Summary(title, facts, tables, list(self._notes))

    def _warn(self) -> Self:
        """Issue the warnings among the notes. A public function ends with this."""
        self._notes.issue()
        return self


class Estimate(Summarised):
    """What every fitted model offers, after statsmodels."""

    loglik: float
    converged: bool

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The estimates, by name."""

    @property
    @abstractmethod
    def nobs(self) -> int:
        """The number of observations."""

    @property
    @abstractmethod
    def _covariance(self) -> Floats:
        """The covariance matrix of ``params``."""

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the estimates.

        Returns
        -------
        DataFrame
            A row and a column for each of ``params``. Those with no standard error hold NaN.
        """
        names = self.params.index
        return pd.DataFrame(self._covariance, names, names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """Standard errors of ``params``."""
        return pd.Series(np.sqrt(np.diag(self._covariance)), self.params.index)

    @property
    def pvalues(self) -> pd.Series:
        """Two-tailed p-values for the hypothesis that each of ``params`` is zero (Wald tests).

        They mean little for a parameter that cannot be negative, such as a share or a scale.
        """
        return 2 * ndtr(-(self.params / self.bse).abs())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return an interval for each parameter.

        Parameters
        ----------
        alpha
            Each interval covers with probability ``1 - alpha``, so the default gives 95%.

        Returns
        -------
        DataFrame
            One row for each of ``params``, with its ``lower`` and ``upper`` limits in the same
            units. They need not be symmetric about the estimate.
        """
        check_probability("alpha", alpha)
        lower, upper = self._limits(float(ndtri(1 - alpha / 2)))
        return pd.DataFrame({"lower": lower, "upper": upper})

    def _limits(self, z: float) -> tuple[pd.Series, pd.Series]:
        return self.params - z * self.bse, self.params + z * self.bse

    def _estimates(self) -> pd.DataFrame:
        table = pd.DataFrame({"estimate": self.params, "std. error": self.bse})
        return table.join(self.conf_int().set_axis(["2.5%", "97.5%"], axis=1))

    def _statistics(self) -> dict[str, float]:
        """What an article prints under the estimates: variances, counts and measures of fit."""
        return {"N": self.nobs, "Log-likelihood": self.loglik}

    def _note_convergence(self) -> None:
        if not self.converged:
            note = "The fit did not converge: these values are not a maximum. Raise max_iter."
            self._notes.add(note, ConvergenceWarning)
