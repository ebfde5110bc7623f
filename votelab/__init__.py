"""Statistical models of voting."""

from votelab._core.errors import ConvergenceWarning, DataWarning, InputError
from votelab._io.columns import read_table
from votelab._io.export import export

__all__ = ["ConvergenceWarning", "DataWarning", "InputError", "export", "read_table"]
