"""The chance f_ik of every ballot in every bloc, quickly. This module is only about speed.

The formula is f_ik = product over t of p_k,c_it ** alpha_t / D_itk, from the chapter "Plackett-Luce
and Benter". ``plain_loglik`` in ``_likelihood`` evaluates it directly.

A ballot is a sequence of *steps*, each the choice of one candidate from the set still available.
Steps share sets, so each denominator D is computed once. Ballots that begin alike share a path in
a prefix tree, whose every node multiplies its parent's chance by that of one step.

A set is stored as bits, eight candidates to a byte. A table of the 256 possible sums for each byte
then gives D = sum of p_j ** alpha_t over the set in one addition a byte.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from votelab._core.arrays import Floats, Ints, unique_rows

_SMALL = 10_000
_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(float)


class PrefixTree:
    """Some ballots, indexed by the steps they take.

    ``lengths`` is the number of steps on each, and ``standing`` says who is available at its first.
    """

    def __init__(self, orders: Ints, lengths: Ints, standing: np.ndarray) -> None:
        self._n_candidates = n = standing.shape[1]
        sets, set_of = unique_rows(np.packbits(standing, axis=1))
        step_of = np.zeros(orders.shape, dtype=np.int32)
        self._ends = np.zeros(len(orders), dtype=np.int32)  # node 0 is the root
        self._parents, all_sets = [], [sets[:0]]
        terms, node_steps = [np.empty((0, 2), dtype=int)], [np.zeros(1, dtype=np.int32)]
        n_steps, n_nodes, n_terms = 0, 1, (n - 1) * n
        for level in range(lengths.max()):
            going = np.flatnonzero(lengths > level)
            keys, step = np.unique(set_of[going] * n + orders[going, level], return_inverse=True)
            source, choice = np.divmod(keys, n)
            step_of[going, level] = n_steps + step
            terms.append(np.column_stack([level * n + choice, n_terms + source]))

            paths = self._ends[going].astype(np.int64) * len(keys) + step
            paths, node = np.unique(paths, return_inverse=True)
            self._parents.append((paths // len(keys)).astype(np.int32))
            node_steps.append((n_steps + paths % len(keys)).astype(np.int32))
            self._ends[going] = n_nodes + node

            all_sets.append(sets)
            n_steps, n_nodes = n_steps + len(keys), n_nodes + len(paths)
            n_terms += len(sets)
            left = sets[source]
            left[np.arange(len(keys)), choice // 8] ^= (128 >> choice % 8).astype(np.uint8)
            sets, next_set = unique_rows(left)
            set_of[going] = next_set[step]
        self._sets = np.concatenate(all_sets)
        self._available: sparse.csc_array | None = None
        self._sets_per_level = [len(sets) for sets in all_sets[1:]]
        self._node_steps = np.concatenate(node_steps)
        # Steps by ballots; and each step's numerator and denominator, by steps.
        taken = np.arange(orders.shape[1]) < lengths[:, None]
        self._takes = _indicator(step_of[taken], lengths, n_steps)
        self._terms = _indicator(np.concatenate(terms).ravel(), 2, n_terms)

    def available(self) -> sparse.csc_array:
        """Return which rows of the tables of sums make up each set.

        Only a small matrix is kept: on long ballots, keeping all would double the tree's memory.
        """
        if self._available is not None:
            return self._available
        depth, width = len(self._parents), self._sets.shape[1]
        tables = 256 * np.arange(depth * width, dtype=np.int32).reshape(depth, width)
        rows = tables.repeat(self._sets_per_level, axis=0) + self._sets
        available = _indicator(rows.ravel(), width, 256 * tables.size)
        self._available = available if rows.size < _SMALL else None
        return available

    def terms(self, powers: Floats, available: sparse.csc_array) -> Floats:
        """Return every numerator p ** alpha and then every denominator D, by bloc."""
        depth, (_, n, k) = len(self._parents), powers.shape
        padded = np.zeros((depth, 8 * self._sets.shape[1], k))
        padded[:, :n] = powers[:depth]
        tables = _BITS @ padded.reshape(-1, 8, k)
        return np.concatenate([powers.reshape(-1, k), available.T @ tables.reshape(-1, k)])

    def _step_chances(self, terms: Floats) -> Floats:
        """Return the chance of each step in each bloc."""
        numerators, denominators = self._terms.indices.reshape(-1, 2).T
        chances = terms.take(numerators, axis=0)
        chances /= terms.take(denominators, axis=0)
        return chances

    def chances(self, terms: Floats, root: Floats) -> Floats:
        """Return each ballot's chance in each bloc, times ``root``. It may underflow to zero."""
        nodes = self._step_chances(terms).take(self._node_steps, axis=0)
        nodes[0], first = root, 1
        for parents in self._parents:
            nodes[first : first + len(parents)] *= nodes.take(parents, axis=0)
            first += len(parents)
        return nodes.take(self._ends, axis=0)

    def log_chances(self, terms: Floats) -> Floats:
        """Return the logarithm of the same, which is safe but takes twice as long."""
        return self._takes.T @ np.log(self._step_chances(terms))

    def totals(
        self, voters: Floats, terms: Floats, available: sparse.csc_array
    ) -> tuple[Floats, Floats]:
        """Sum ``voters`` over the steps that chose each candidate, and ``voters / D`` over those
        that offered them. Both are by level, candidate and bloc.
        """
        depth, n, k = len(self._parents), self._n_candidates, voters.shape[1]
        totals = self._terms @ (self._takes @ voters)
        first = (n - 1) * n
        tables = (available @ (totals[first:] / terms[first:])).reshape(-1, 256, k)
        exposure = np.zeros((n - 1, n, k))
        exposure[:depth] = (_BITS.T @ tables).reshape(depth, 8 * self._sets.shape[1], k)[:, :n]
        return totals[:first].reshape(n - 1, n, k), exposure


def _indicator(rows: Ints, per_column: Ints | int, height: int) -> sparse.csc_array:
    """Return a 0/1 matrix, from the rows of its ones, column by column."""
    if isinstance(per_column, int):
        pointers = np.arange(0, len(rows) + 1, per_column, dtype=np.int32)
    else:
        pointers = np.append(0, np.cumsum(per_column)).astype(np.int32)
    ones = _ones(2 ** len(rows).bit_length())[: len(rows)]
    parts = (ones, rows.astype(np.int32, copy=False), pointers)
    matrix = sparse.csc_array(parts, shape=(height, len(pointers) - 1))
    matrix.data = ones  # SciPy may have copied them
    return matrix


@lru_cache(maxsize=8)
def _ones(size: int) -> Floats:
    """Return ones for all the 0/1 matrices to share; they would be most of their memory."""
    return np.ones(size)
