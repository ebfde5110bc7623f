"""The tables and notes of a fit's summary."""

import numpy as np
import pandas as pd

from votelab._core.notes import some


def tables(
    values: pd.Series, errors: pd.Series, support: pd.DataFrame, levels: int, terms: list[str]
) -> dict[str, pd.DataFrame]:
    """Lay out every value with its standard error, given the labels that the tables need."""
    brackets = errors.map(lambda se: " (n/a)" if np.isnan(se) else f" ({se:.3f})")
    cells = values.map("{:z.3f}".format) + brackets.reindex(values.index, fill_value="")
    # A coefficient of income in dollars would print as 0.000.
    for name in errors.index[errors.index.str.startswith("coefficient") & (errors < 0.001)]:
        cells[name] = f"{values[name]:.2e} ({errors[name]:.1e})"

    def by_bloc(kind: str, rows: pd.Index | list[str], blocs: pd.Index) -> pd.DataFrame:
        found = cells[cells.index.str.startswith(kind)].to_numpy()
        return pd.DataFrame(found.reshape(len(blocs), -1).T, rows, blocs)

    blocs, found = support.columns, {}
    if len(blocs) > 1:
        found["Weights"] = by_bloc("weight", ["weight"], blocs)
    found["Support"] = by_bloc("support", support.index, blocs)
    if levels:
        index = pd.RangeIndex(1, levels + 1, name="level")
        dampening = [cells[f"dampening[{t}]"] for t in index]
        found["Dampening"] = pd.DataFrame({"dampening": dampening}, index)
    if terms and len(blocs) > 1:
        found["Log-odds against bloc 1"] = by_bloc("coefficient", terms, blocs[1:])
    return found


def coefficient_notes(boundary: pd.Series) -> list[str]:
    loose = [name for name in boundary.index if name.startswith("coefficient")]
    note = (
        f"The ballots do not settle {some(loose)}: a bloc may hold all or none of some kind of "
        "voter, or be too like another bloc. Do not interpret these values. Try fewer blocs or "
        "terms, or merge categories."
    )
    return [note] if loose else []


def identification_notes(identified: int, nominal: int) -> list[str]:
    note = (
        f"Ballots like these identify only {identified} of the model's {nominal} parameters, so "
        "quite different blocs fit equally well. Ask for fewer."
    )
    return [note] if identified < nominal else []


def boundary_notes(shown: dict[str, pd.DataFrame]) -> list[str]:
    note = (
        "n/a: at a boundary or not identified (see .boundary), so a standard error would mislead. "
        "The other errors allow for little or none of the doubt about these values."
    )
    cells = (cell for table in shown.values() for cell in table.to_numpy().ravel())
    return [note] if any("n/a" in cell for cell in cells) else []
