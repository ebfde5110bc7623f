"""Least squares that does not depend on the units of the columns."""

import numpy as np

from votelab._core.arrays import Floats


def solver(matrix: Floats) -> Floats:
    """The matrix that gives least-squares coefficients, whatever the columns' units."""
    sizes = np.linalg.norm(matrix, axis=0) + 1e-300
    return np.linalg.pinv(matrix / sizes) / sizes[:, None]


def dependent_columns(matrix: Floats) -> list[int]:
    """The columns that are combinations of earlier ones."""
    gram = matrix.T @ matrix
    size = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    gram, found = gram / size / size[:, None], []
    for j in range(len(gram)):
        if gram[j, j] < 1e-12:
            found.append(j)
        else:
            gram = gram - np.outer(gram[j], gram[j]) / gram[j, j]
    return found
