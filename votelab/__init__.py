"""Statistical models of voting."""

from votelab._core.errors import ConvergenceWarning, DataWarning, InputError
from votelab._tables.export import export

__all__ = ["ConvergenceWarning", "DataWarning", "InputError", "export"]
