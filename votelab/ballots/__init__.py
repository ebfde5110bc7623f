"""Ranked ballots: reading, STV counts, and mixtures of Plackett-Luce and Benter blocs."""

from votelab._core.lazy import lazy_plots as _lazy_plots
from votelab.ballots._blocs.checks import predictive_check
from votelab.ballots._blocs.compare import Comparison, compare
from votelab.ballots._blocs.fit import fit
from votelab.ballots._blocs.mixture import Mixture
from votelab.ballots._blocs.result import MixtureFit
from votelab.ballots._counting.stv import Count, count_stv
from votelab.ballots._data import Ballots, read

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
