"""District results with many parties: the logistic t, its censored likelihood, and imputation."""

from votelab._core.lazy import lazy_plots as _lazy_plots
from votelab._io.candidates import from_candidates
from votelab.multiparty._full.fit import fit
from votelab.multiparty._full.prior import Prior, empirical_prior
from votelab.multiparty._full.result import ImportanceCheck, MultipartyFit
from votelab.multiparty._imputation.imputations import Imputations
from votelab.multiparty._imputation.impute import impute
from votelab.multiparty._imputation.pooled import PooledFit
from votelab.multiparty._model.districts import log_ratios
from votelab.multiparty._model.logistic import LogisticT
from votelab.multiparty._model.simulations import Effect, Seats, Simulations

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
