"""Least squares, collinearity, and draws from a truncated normal.

The first two depend on neither the columns' units nor their origins.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from votelab._core.arrays import Floats
from votelab._core.errors import InputError


def solver(matrix: Floats) -> Floats:
    """Return the matrix that gives least-squares coefficients, whatever the columns' units."""
    sizes = np.linalg.norm(matrix, axis=0) + 1e-300
    return np.linalg.pinv(matrix / sizes) / sizes[:, None]


def _well_conditioned(matrix: Floats) -> bool:
    """Return whether the columns are far from collinear. The cross-products show it cheaply."""
    gram = matrix.T @ matrix
    size = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    return bool(np.linalg.eigvalsh(gram / size / size[:, None]).min(initial=1) > 1e-10)


def dependent_columns(matrix: Floats) -> list[int]:
    """Return the positions of the columns that are combinations of earlier ones.

    What the earlier columns leave of one is compared with its spread, not its size: the square of
    a year is huge, and yet no combination of the year and a constant.
    """
    if _well_conditioned(matrix):
        return []
    centred = matrix - matrix.sum(axis=0) / max(len(matrix), 1)
    least = 1e-6 * np.linalg.norm(centred, axis=0) + 1e-12 * np.linalg.norm(matrix, axis=0)
    if len(matrix) and (matrix[:, 0] == 1).all():
        # Centring loses nothing beside an intercept. Whole numbers were never rounded, so a far
        # smaller remainder is real, such as that of a year's cube.
        least = np.where((matrix % 1 == 0).all(axis=0), least / 1000, least)
        matrix = np.column_stack([matrix[:, 0], centred[:, 1:]])
    left, found = np.asarray(np.linalg.qr(matrix, mode="r")), []  # the same angles, in few rows
    for j in range(matrix.shape[1]):
        if (length := np.linalg.norm(left[:, j])) <= least[j]:
            found.append(j)
        else:
            direction = left[:, j] / length
            left = left - np.outer(direction, direction @ left)
    return found


def check_rank(matrix: Floats, names: list[str], where: str = "", remedy: str = "") -> None:
    """Raise an InputError that names the first column, if any, that the earlier ones determine."""
    if found := dependent_columns(matrix):
        raise InputError(
            f"{names[found[0]]!r} is constant, or collinear with the columns before it{where}. "
            f"Remove it, or merge categories.{remedy}"
        )


def steady_basis(matrix: Floats) -> Floats:
    """Return a matrix B such that a fit on ``matrix @ B`` keeps its digits.

    B is nearly always the identity. Otherwise ``matrix @ B`` has each column less its regression
    on the earlier ones. Coefficients g on those columns are ``B @ g`` on the original ones.
    """
    if _well_conditioned(matrix) or dependent_columns(matrix):
        return np.eye(matrix.shape[1])
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    return np.linalg.inv(triangle / np.diag(triangle)[:, None]).astype(float)


def rebased(matrix: Floats, basis: Floats) -> Floats:
    """Return ``matrix @ basis``, without copying a large matrix for nothing."""
    return matrix if np.array_equal(basis, np.eye(len(basis))) else matrix @ basis


def normal_below(upper: Floats, rng: np.random.Generator) -> Floats:
    """Draw standard normals truncated above at ``upper``.

    Most plain draws pass, so only the rest invert the distribution function.
    """
    draws = rng.standard_normal(len(upper))
    failed = np.flatnonzero(draws >= upper)
    limit, uniform = upper[failed], 1 - rng.random(len(failed))
    redrawn = ndtri(uniform * ndtr(limit))
    far = limit < -25
    redrawn[far] = ndtri_exp(np.log(uniform[far]) + log_ndtr(limit[far]))
    draws[failed] = np.minimum(redrawn, limit)
    return draws
