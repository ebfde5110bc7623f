"""Statistical models of voting."""

from votelab._core import lazy_modules as _lazy_modules
from votelab._core.errors import ConvergenceWarning, DataWarning, InputError
from votelab._core.table import table
from votelab._io.columns import read_table
from votelab._io.export import export

__version__ = "0.1.0"
__all__ = ["ConvergenceWarning", "DataWarning", "InputError", "export", "read_table", "table"]

_MODELS = ["ballots", "multiparty", "rollcall", "thresholds"]
_TOOLS = ["datasets", "exercises", "ledger", "style", "widgets"]
__getattr__ = _lazy_modules(__name__, *_MODELS, *_TOOLS)
