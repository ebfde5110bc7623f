"""District results with many parties: the logistic t, its censored likelihood, and imputation."""

from votelab._core.lazy import lazy_plots as _lazy_plots
from votelab._io.candidates import from_candidates
from votelab.multiparty._data import log_ratios
from votelab.multiparty._distribution import LogisticT
from votelab.multiparty._fit import Prior, empirical_prior, fit
from votelab.multiparty._imputation._fit import impute
from votelab.multiparty._imputation._pooling import PooledFit
from votelab.multiparty._imputation._results import Imputations
from votelab.multiparty._results import ImportanceCheck, MultipartyFit
from votelab.multiparty._simulations import Effect, Seats, Simulations

__all__ = [
    "Effect",
    "ImportanceCheck",
    "Imputations",
    "LogisticT",
    "MultipartyFit",
    "PooledFit",
    "Prior",
    "Seats",
    "Simulations",
    "empirical_prior",
    "fit",
    "from_candidates",
    "impute",
    "log_ratios",
]

__getattr__ = _lazy_plots(__name__)
