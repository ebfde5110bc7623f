"""Statistical models of voting."""

from votelab._core.errors import ConvergenceWarning, DataWarning, InputError
from votelab._tables.export import export
from votelab._tables.read import read_table

__all__ = ["ConvergenceWarning", "DataWarning", "InputError", "export", "read_table"]
