"""The fit with no intercepts for members or votes. It gives a start, and finds separation."""

import re

import numpy as np

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._core.notes import some
from votelab.rollcall._links import LINKS
from votelab.rollcall._observations import Observations

_NO_MOVE = 1e-3  # in a row's predictor


def pooled(seen: Observations, link: str, refuse_separation: bool) -> tuple[Floats, list[str]]:
    """Newton's method. Under separation its steps never shrink.

    Return the coefficients, or zeros and the names of those that are infinite.
    """
    data, p = seen.data, seen.data.p
    if np.ptp(seen.y) == 0:
        if not refuse_separation:
            return np.zeros(p), seen.names
        raise InputError(
            f"{seen.outcome!r} is always {seen.y[0]:.0f}, so there is nothing to explain."
        )
    theta, step = np.zeros((2, data.size))
    for _ in range(40):
        rows = LINKS[link](data.direction * data.predictor(theta))
        gradient = data.totals(data.direction * rows.slope)[:p]
        step[:p] = np.linalg.solve(data.blocks(rows.weight).xx, gradient)
        theta += step
        moves = np.abs(data.predictor(step))
        if moves.max() < _NO_MOVE:
            return theta[:p], []
        if gradient @ step[:p] < 1e-7:
            break
    reach = np.abs(seen.named(step[:p])) * np.abs(seen.design.matrix).max(axis=0)
    infinite = [name for name, far in zip(seen.names, reach > _NO_MOVE / p, strict=True) if far]
    if refuse_separation:
        raise InputError(_separation(seen, infinite, data.order[moves >= _NO_MOVE]))
    return np.zeros(p), infinite


def _separation(seen: Observations, infinite: list[str], rows: np.ndarray) -> str:
    """It shows a row, since the cause may be a reference category, which has no coefficient."""
    sheet, first = seen.sheet, rows.min()
    terms = " ".join(infinite)
    involved = [
        name
        for name in seen.design.variables
        if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", terms)
    ]
    values = "".join(f", {name} = {sheet.column(name).iloc[first]}" for name in involved[:5])
    return (
        f"Separation: {some(infinite)} would be infinite. The covariates predict the outcome "
        f"perfectly in {len(rows):,} rows, such as this: row {sheet.labels_of([first])[0]}"
        f"{values}. Sample with a prior variance of at most 100 for every coefficient, or remove "
        "the covariate that does so, with all its dummies."
    )
