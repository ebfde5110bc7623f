"""Splitting a country's elections into electoral systems (Appendix I.2)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from votelab._core.errors import check_choice, check_positive
from votelab._io.files import TableSource
from votelab._io.seats import read_institutions
from votelab._io.sheet import Sheet


def split_systems(
    institutions: TableSource,
    election: str = "election",
    *,
    formulas: str | Sequence[str] = (),
    numbers: str | Sequence[str] = (),
    rule: str = "default",
    cutoff: float = 0.05,
    encoding: str | None = None,
) -> pd.Series:
    """Number the electoral systems from 1, and return each election's number.

    Parameters
    ----------
    institutions
        A :ref:`table <tables>` with one row an election, for one country, earliest first.
    election
        The column that names the election.
    formulas
        Columns in which any change starts a new system, such as each tier's allocation formula.
    numbers
        Columns such as seats, districts and legal thresholds. Write 0 for no threshold.
    rule
        "coarse" ignores ``numbers``. "finest" starts a new system at any change in them.
        "default" does so when a value and the system's average, that value included, differ by a
        ratio of more than ``1 + cutoff``.
    cutoff
        The relative change that the "default" rule tolerates: 0.05 is 5%.
    encoding
        A text file's encoding, if it is neither UTF-8 nor marked.

    Returns
    -------
    Series
        The number of each election's system, indexed by election.

    Examples
    --------
    A chamber grows by 2%, which is no new system, and then by far more.

    >>> import pandas as pd
    >>> from votelab import thresholds
    >>> laws = pd.DataFrame(
    ...     {"election": [1990, 1994, 1998], "seats": [100, 102, 150]}
    ... )
    >>> thresholds.split_systems(laws, numbers="seats").to_dict()
    {1990: 1, 1994: 1, 1998: 2}
    """
    check_choice("rule", rule, ("default", "coarse", "finest"))
    check_positive("cutoff", cutoff)
    sheet = Sheet.of(institutions, encoding)
    names, reformed, values = read_institutions(sheet, election, formulas, numbers)
    systems, first = [1], 0
    for t in range(1, len(sheet)):
        average = values[first : t + 1].mean(axis=0)
        low, high = np.minimum(average, values[t]), np.maximum(average, values[t])
        moved = {
            "coarse": False,
            "default": (high > (1 + cutoff + 1e-12) * low).any(),
            "finest": (values[t] != values[t - 1]).any(),
        }
        if reformed[t] or moved[rule]:
            first = t
        systems.append(systems[-1] + (first == t))
    return pd.Series(systems, pd.Index(names, name=election), name="system")
