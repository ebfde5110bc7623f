"""Party defection in roll calls: a probit with crossed random effects for members and votes."""

from votelab._core.lazy import lazy_plots as _lazy_plots
from votelab.rollcall._checks import PredictiveCheck, predictive_check, sensitivity
from votelab.rollcall._defections import Defections, defections, describe
from votelab.rollcall._fit import fit
from votelab.rollcall._likelihood import Prior
from votelab.rollcall._results import LaplaceFit, RollcallFit, SampledFit

__all__ = [
    "Defections",
    "LaplaceFit",
    "PredictiveCheck",
    "Prior",
    "RollcallFit",
    "SampledFit",
    "defections",
    "describe",
    "fit",
    "predictive_check",
    "sensitivity",
]

__getattr__ = _lazy_plots(__name__)
