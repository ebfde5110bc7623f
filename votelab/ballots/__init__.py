"""Ranked ballots: reading, STV counts, and mixtures of Plackett-Luce and Benter blocs."""

from votelab._core.lazy import lazy_plots as _lazy_plots
from votelab.ballots._checks import predictive_check
from votelab.ballots._data import Ballots, read
from votelab.ballots._fit import fit
from votelab.ballots._mixture import Mixture
from votelab.ballots._results import MixtureFit
from votelab.ballots._selection import Comparison, compare
from votelab.ballots._stv import Count, count_stv

__all__ = [
    "Ballots",
    "Comparison",
    "Count",
    "Mixture",
    "MixtureFit",
    "compare",
    "count_stv",
    "fit",
    "predictive_check",
    "read",
]

__getattr__ = _lazy_plots(__name__)
