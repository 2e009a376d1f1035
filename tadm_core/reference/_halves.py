"""State vectors as matrices (left half, right half), and operators as sums of A ⊗ B on them.

Only matrices of half chains are stored, so an operator takes next to no memory. Where H conserves
a charge, the matrix is cut into blocks of definite charge and only those of the state's sector are
kept. A complex vector has its imaginary part in further rows, so all arithmetic is real.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
import scipy

from tadm_core.models.operator import Operator
from tadm_core.models.site_units import in_site_units
from tadm_core.models.state import State
from tadm_core.models.strings import String, Strings, conserved_sums, expand
from tadm_core.networks.train import Array
from tadm_core.reference._sectors import Sparse

__all__ = ["Layout", "Program", "Sector", "choose_sector"]

Program = tuple[Array, Array, Array, Array, Array]
"""The blocks, their terms, and the row starts, columns and values of matrices; see `_kernel`."""

_EMPTY_SECTOR = 1e-14
"""A sector that holds less than this weight of the state is left out."""
_FEW_DIAGONALS = 2
_BANDS_PER_TRANSPOSE, _BANDS_PER_ENTRY = 25, 2.5
"""How many bands cost as much as to transpose the rows, and as one entry in each sparse row."""
_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


@dataclass(frozen=True, slots=True)
class Sector:
    """The values that a conserved charge takes in a state."""

    frame: Array
    """The basis of a site, as rows."""
    local: Array
    """The charge of each of those, from 0."""
    modulus: int
    charges: tuple[int, ...]
    size: int


def choose_sector(hamiltonian: Operator, state: State) -> Sector:
    """The smallest that holds the state, from a conserved sum or its parity."""
    length, dimension = hamiltonian.length, hamiltonian.dimension
    best = Sector(np.eye(dimension), np.zeros(dimension, int), 1, (0,), dimension**length)
    for frame, local, modulus in _conserved(hamiltonian):
        counts = reduce(np.convolve, [np.bincount(local).astype(float)] * length)
        labels = np.arange(len(counts)) % (modulus or len(counts))
        weights = np.bincount(labels, _charge_weights(state, frame, local))
        charges = np.flatnonzero(weights > _EMPTY_SECTOR)
        size = int(np.bincount(labels, counts)[charges].sum())
        if size < 0.7 * best.size:  # many small blocks are slower than one
            best = Sector(frame, local, len(weights), tuple(map(int, charges)), size)
    return best


def _conserved(hamiltonian: Operator) -> Iterator[tuple[Array, Array, int]]:
    """A frame, the charges of its states, and their modulus or 0."""
    site, found = hamiltonian.site, conserved_sums(hamiltonian)
    if site.kind == "spin":
        for axis in (axis for axis in ("Sz", "Sx") if axis in found):
            frame = np.linalg.eigh(site.matrix(axis))[1][:, ::-1].T
            yield frame, np.arange(site.dimension), found[axis]
        return
    counts = {n: site.matrix(n).diagonal().astype(int) for n in found if n.startswith("N")}
    if found.get("Nup") == found.get("Ndn") == 0:
        yield np.eye(4), counts["Nup"] + (hamiltonian.length + 1) * counts["Ndn"], 0
    elif "N" in found:
        yield np.eye(site.dimension), counts["N"], found["N"]


def _charge_weights(state: State, frame: Array, local: Array) -> Array:
    """The probability of each total charge."""
    blocks: Array = np.ones((1, 1, 1), complex)
    for tensor in state.train.balanced().tensors:
        turned = np.einsum("st,atb->sab", frame, tensor)
        grown = np.zeros((len(blocks) + local.max(), *[tensor.shape[2]] * 2), complex)
        for charge, matrix in zip(local, turned, strict=True):
            grown[charge : charge + len(blocks)] += matrix.conj().T @ blocks @ matrix
        blocks = grown
    return np.asarray(blocks[:, 0, 0].real)


class Layout:
    """Where each amplitude of one sector lies in a flat float32 array."""

    def __init__(self, hamiltonian: Operator, state: State) -> None:
        self._state, self._dimension = state, state.dimension
        self._cut, self._length = state.length // 2, state.length
        sector = choose_sector(hamiltonian, state)
        self._frame = sector.frame
        parts = self._parts(hamiltonian)
        self._is_complex = state.train.is_complex or any(
            np.any(matrix.data.imag) for pair in parts for matrix in pair
        )
        self._left, self._right = (
            _by_charge(sites, sector.local, sector.modulus)
            for sites in (self._cut, state.length - self._cut)
        )
        self._blocks: dict[tuple[int, int], tuple[int, int, int]] = {}
        self.size = 0
        for left, right in itertools.product(self._left, self._right):
            if (left + right) % sector.modulus in sector.charges:
                rows, columns = len(self._rows(left)), len(self._right[right])
                self._blocks[left, right] = (self.size, rows, columns)
                self.size += rows * columns

    def _rows(self, charge: int) -> Array:
        states = self._left[charge]
        return np.stack([2 * states, 2 * states + 1], 1).ravel() if self._is_complex else states

    def vector(self) -> Array:
        """The state."""
        tensors = [np.einsum("st,atb->asb", self._frame, t) for t in self._state.train.tensors]
        left, right = np.ones((1, 1)), np.ones((1, 1))
        for tensor in tensors[: self._cut]:
            left = np.tensordot(left, tensor, axes=1).reshape(-1, tensor.shape[2])
        for tensor in tensors[self._cut :][::-1]:
            right = np.tensordot(tensor, right, axes=1).reshape(len(tensor), -1)
        if self._is_complex:
            halves = [np.hstack([left.real, -left.imag]), np.hstack([left.imag, left.real])]
            left = np.stack(halves, 1).reshape(2 * len(left), -1)
            right = np.vstack([right.real, right.imag])
        vector = np.empty(self.size, np.float32)
        for (row, column), (start, rows, columns) in self._blocks.items():
            a, b = left[self._rows(row)], right[:, self._right[column]]
            block = vector[start : start + rows * columns].reshape(rows, columns)
            np.matmul(a.astype(np.float32), b.astype(np.float32), out=block)
        return vector

    def program(self, operator: Operator, factor: float, shift: float = 0.0) -> Program:
        """factor · (operator − its mean eigenvalue) + shift, within the sector."""
        parts = [(factor * left, right) for left, right in self._parts(operator)]
        parts[0] = (parts[0][0] + shift * scipy.sparse.eye_array(parts[0][0].shape[0]), parts[0][1])
        writer = _Writer()
        for left, right in self._real(parts):
            lefts = _cut_up(left, {charge: self._rows(charge) for charge in self._left})
            rights = _cut_up(right, self._right)
            for ((i, j), a), ((k, m), b) in itertools.product(lefts.items(), rights.items()):
                if (i, k) in self._blocks and (j, m) in self._blocks:
                    writer.add(self._blocks[i, k], self._blocks[j, m], a, b)
        return writer.program(list(self._blocks.values()))

    def _real(self, parts: list[tuple[Sparse, Sparse]]) -> Iterator[tuple[Sparse, Sparse]]:
        for left, right in parts:
            for a, b in ((left, right.real), (1j * left, right.imag)):
                if self._is_complex:
                    yield scipy.sparse.kron(a.real, np.eye(2)) + scipy.sparse.kron(a.imag, _TURN), b
                else:  # the imaginary part of an observable vanishes in a real vector
                    yield a.real, b

    def _parts(self, operator: Operator) -> list[tuple[Sparse, Sparse]]:
        """Pairs (A, B) whose products add up to the operator. The first B is the identity."""
        strings = expand(operator)
        if strings is None:
            return self._parts_of_tensors(operator)
        groups: dict[String, Strings] = defaultdict(dict)
        alone: Strings = {}
        for string, weight in strings.items():
            left = tuple(pair for pair in string if pair[0] < self._cut)
            right = string[len(left) :]
            if right:
                groups[left][right] = weight
            elif left:
                alone[left] = weight
        pairs: list[tuple[Strings, Strings]] = [(alone, {(): 1.0})]
        pairs += (({left: 1.0}, rest) for left, rest in groups.items())
        basis = np.round(self._frame @ operator.site.basis @ self._frame.T, 14)
        halves = range(self._cut), range(self._cut, self._length)
        parts = [
            (self._matrix(a, halves[0], basis), self._matrix(b, halves[1], basis)) for a, b in pairs
        ]
        return [(a, b) if np.any(a.data.real) or not a.nnz else (1j * a, -1j * b) for a, b in parts]

    def _matrix(self, strings: Strings, sites: range, basis: Array) -> Sparse:
        d = self._dimension
        total = scipy.sparse.csr_array((d ** len(sites),) * 2, dtype=complex)
        for string, weight in strings.items():
            matrix, done = scipy.sparse.coo_array([[weight]]), sites.start
            for site, index in string:
                gap = scipy.sparse.kron(
                    scipy.sparse.eye_array(d ** (site - done)), basis[index], "coo"
                )
                matrix, done = scipy.sparse.kron(matrix, gap, "coo"), site + 1
            total = total + scipy.sparse.kron(
                matrix, scipy.sparse.eye_array(d ** (sites.stop - done)), "csr"
            )
        return total

    def _parts_of_tensors(self, operator: Operator) -> list[tuple[Sparse, Sparse]]:
        train, _, scale = in_site_units(operator)
        tensors = [
            np.einsum("su,auvb,tv->astb", self._frame, t, self._frame) for t in train.tensors
        ]
        lefts = _channels(tensors[: self._cut], lambda old, new: scipy.sparse.kron(old, new, "csr"))
        turned = [tensor.swapaxes(0, 3) for tensor in tensors[self._cut :][::-1]]
        rights = _channels(turned, lambda old, new: scipy.sparse.kron(new, old, "csr"))
        first = 0 * lefts[0], scipy.sparse.eye_array(rights[0].shape[0], format="csr")
        return [first, *((scale * a, b) for a, b in zip(lefts, rights, strict=True))]


def _channels(tensors: list[Array], join: Callable[[Sparse, Array], Sparse]) -> list[Sparse]:
    """The matrix of a run of sites in each channel of the bond that ends it."""
    channels = [scipy.sparse.csr_array(np.ones((1, 1)))]
    for tensor in tensors:
        channels = [
            _cleaned(reduce(add, map(join, channels, matrices)))
            for matrices in np.moveaxis(tensor, 3, 0)
        ]
    return channels


def _cleaned(matrix: Sparse) -> Sparse:
    matrix = scipy.sparse.csr_array(matrix, copy=True)
    matrix.data[np.abs(matrix.data) < 1e-13 * np.abs(matrix.data).max(initial=0.0)] = 0
    matrix.eliminate_zeros()
    return matrix


def _by_charge(sites: int, local: Array, modulus: int) -> dict[int, Array]:
    charges = reduce(np.add.outer, [local] * sites, np.zeros((), int))
    labels = np.ravel(charges) % modulus
    return {int(label): np.flatnonzero(labels == label) for label in np.unique(labels)}


def _cut_up(matrix: Sparse, states: dict[int, Array]) -> dict[tuple[int, int], Sparse]:
    """The blocks between charges that are not empty."""
    whole = _cleaned(matrix).tocoo()
    labels, places = np.empty((2, whole.shape[0]), int)
    for charge, members in states.items():
        labels[members], places[members] = charge, np.arange(len(members))
    blocks = {}
    for i, j in sorted(
        set(zip(labels[whole.row].tolist(), labels[whole.col].tolist(), strict=True))
    ):
        kept = (labels[whole.row] == i) & (labels[whole.col] == j)
        where = places[whole.row[kept]], places[whole.col[kept]]
        blocks[i, j] = scipy.sparse.csr_array(
            (whole.data[kept], where), (len(states[i]), len(states[j]))
        )
    return blocks


class _Writer:
    """Collects the terms of an operator into the flat arrays that the kernel reads."""

    def __init__(self) -> None:
        self._terms: dict[int, list[list[int]]] = defaultdict(list)
        self._starts: list[Array] = [np.zeros(0, int)]
        self._columns: list[Array] = [np.zeros(0, int)]
        self._values: list[Array] = [np.zeros(0)]
        self._rows = self._entries = 0

    def add(
        self,
        target: tuple[int, int, int],
        source: tuple[int, int, int],
        left: Sparse,
        right: Sparse,
    ) -> None:
        head = [source[0], source[2], self._sparse(left)]
        entries = right.tocoo()
        offsets = entries.col.astype(int) - entries.row
        distinct, band = np.unique(offsets, return_inverse=True)
        terms, width = self._terms[target[0]], target[2]
        if len(distinct) > _BANDS_PER_TRANSPOSE + _BANDS_PER_ENTRY * right.nnz / width:
            terms.append([*head, self._sparse(right), 0, 0, 0, 0])
        elif len(distinct) > _FEW_DIAGONALS:
            count = -(-len(distinct) // 4) * 4
            reads, values = np.zeros(count * (width + 1), int), np.zeros(count * (width + 1))
            reads[: len(distinct)] = distinct + width
            values[count + band * width + entries.row] = entries.data
            terms.append([*head, self._store(reads, values), 0, 0, 0, count])
        else:
            for offset in distinct:
                rows = entries.row[offsets == offset]
                first, run = rows.min(), np.zeros(rows.max() - rows.min() + 1)
                run[rows - first] = entries.data[offsets == offset]
                place = self._store(np.zeros(len(run), int), run)
                terms.append([*head, place, len(run), first, first + offset, 0])

    def _sparse(self, matrix: Sparse) -> int:
        self._starts.append(matrix.indptr + self._store(matrix.indices, matrix.data))
        self._rows += len(matrix.indptr)
        return self._rows - len(matrix.indptr)

    def _store(self, columns: Array, values: Array) -> int:
        self._columns.append(columns)
        self._values.append(values)
        self._entries += len(values)
        return self._entries - len(values)

    def program(self, blocks: list[tuple[int, int, int]]) -> Program:
        table: list[list[int]] = []
        terms: list[list[int]] = []
        for block in blocks:
            table.append([*block, len(terms), len(terms) + len(self._terms[block[0]])])
            terms += self._terms[block[0]]
        return (
            np.array(table, np.uint64),
            np.array(terms, np.uint64).reshape(-1, 8),
            np.concatenate(self._starts).astype(np.uint64),
            np.concatenate(self._columns).astype(np.uint64),
            np.concatenate(self._values).astype(np.float32),
        )
