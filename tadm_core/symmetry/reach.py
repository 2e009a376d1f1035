"""The configurations that a state can reach under H, found and counted without listing them.

A set of configurations is a *diagram*: a graph with one layer of nodes for each site, in which
each digit leads to a node of the next layer, or nowhere. The paths through it are the set. A
conserved charge needs one node for each partial sum, and the constraint of PXP four. The diagram is
closed under H by *saturation* (Ciardo, Lüttgen and Siminiceanu, TACAS 2001), which finishes each
node, from the last site backwards, before it is used. Charges, constraints and fragments therefore
all come out of one search, which knows none of them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np
import scipy

from tadm_core.models.sites import Site
from tadm_core.models.strings import String, Strings
from tadm_core.networks.compression import right_canonical
from tadm_core.networks.train import Array, Train
from tadm_core.symmetry.moves import Event, Moves, is_diagonal
from tadm_core.symmetry.packing import Packing

__all__ = ["Reach", "reach_from", "support"]

_Layer: TypeAlias = tuple[tuple[int, ...], ...]

_EMPTY = 1e-22
"""Configurations with less weight than this in the state are its rounding."""
_ORTHOGONAL = 1e-6
"""Two beginnings of an entangled state get nodes of their own if they overlap by less than this."""
_MOST_STEPS = 1_500_000
"""A search that takes more steps than this, which is about two seconds, keeps all states."""
_LISTED_AT_ONCE = 2**18
"""So many beginnings of configurations are extended together."""


@dataclass(frozen=True)
class Reach:
    """A set of configurations, as a diagram."""

    layers: tuple[_Layer, ...]
    """For each site and each of its nodes, the next node after each digit, or −1 for none."""

    @classmethod
    def of_product(cls, allowed: Sequence[Sequence[bool]]) -> "Reach":
        """Give all configurations that have one of the allowed digits on each site."""
        return cls(tuple((tuple(0 if each else -1 for each in site),) for site in allowed))

    @classmethod
    def everything(cls, length: int, dimension: int) -> "Reach":
        return cls.of_product([[True] * dimension] * length)

    @cached_property
    def packing(self) -> Packing:
        return Packing(len(self.layers), len(self.layers[0][0]))

    @cached_property
    def _children(self) -> list[Array]:
        return [np.array(layer) for layer in self.layers]

    @cached_property
    def _counts(self) -> list[list[int]]:
        """The number of paths from each node of each layer, and from the end."""
        counts = [[1]]
        for layer in reversed(self.layers):
            counts.append([sum(counts[-1][child] for child in n if child >= 0) for n in layer])
        return counts[::-1]

    @property
    def count(self) -> int:
        """The number of configurations."""
        return self._counts[0][0]

    def sample(self, number: int) -> Array:
        """Draw configurations with equal probability, the same ones each time."""
        found, nodes = np.zeros(number, np.uint64), np.zeros(number, int)
        draws = np.random.default_rng(0).random((len(self.layers), number, 1))
        for site, children in enumerate(self._children):
            below = np.array([*self._counts[site + 1], 0], float)[children[nodes]].cumsum(axis=1)
            digits = (below <= draws[site] * below[:, -1:]).sum(axis=1)
            found |= digits.astype(np.uint64) << self.packing.shifts[site]
            nodes = children[nodes, digits]
        return found

    def total(self, values: Sequence[float]) -> float | None:
        """Give the sum over the sites of a value of the digit, if all configurations share it."""
        sums = [0.0]
        for layer in reversed(self.layers):
            found = [{v + sums[c] for v, c in zip(values, n, strict=True) if c >= 0} for n in layer]
            if any(len(each) > 1 for each in found):
                return None
            sums = [each.pop() for each in found]
        return sums[0]

    def holds(self, configurations: Array) -> Array:
        """Tell for each configuration whether it belongs to the set."""
        nodes = np.zeros(len(configurations), int)
        for site, children in enumerate(self._children):
            nodes = np.where(
                nodes < 0, -1, children[nodes, self.packing.digit(configurations, site)]
            )
        return nodes >= 0

    def listed(self, keep: Callable[[Array, int], Array] | None = None) -> Array:
        """List the configurations in rising order.

        ``keep(beginnings, sites)`` marks which of those that are known on so many sites go on.
        """
        return np.concatenate([found for found, _ in self._paths(0, 0, len(self.layers), keep)])

    def halves(self, cut: int) -> list[tuple[Array, Array]]:
        """Split the set into parts in which any left half goes with any right half."""
        lefts, nodes = map(np.concatenate, zip(*self._paths(0, 0, cut, None), strict=True))
        lefts >>= self.packing.shifts[max(cut - 1, 0)]
        return [
            (
                lefts[nodes == node],
                np.concatenate(
                    [each for each, _ in self._paths(cut, node, len(self.layers), None)]
                ),
            )
            for node in range(len(self.layers[cut]))
        ]

    def _paths(
        self, first: int, node: int, end: int, keep: Callable[[Array, int], Array] | None
    ) -> Iterator[tuple[Array, Array]]:
        """Give the paths from a node up to the layer `end` in pieces, with their last nodes."""
        pending = [(first, np.zeros(1, np.uint64), np.array([node]))]
        while pending:
            site, found, nodes = pending.pop()
            if site == end:
                yield found, nodes
                continue
            children = self._children[site][nodes]
            parents, digits = np.nonzero(children >= 0)
            found = found[parents] | (digits.astype(np.uint64) << self.packing.shifts[site])
            nodes = children[parents, digits]
            if keep:
                is_kept = keep(found, site + 1)
                found, nodes = found[is_kept], nodes[is_kept]
            for start in reversed(range(0, len(found), _LISTED_AT_ONCE)):
                some = slice(start, start + _LISTED_AT_ONCE)
                pending.append((site + 1, found[some], nodes[some]))


def support(state: Train) -> Reach:
    """Give a set that holds every configuration in which a pure state has weight."""
    if state.max_bond == 1:
        weights = np.abs(np.array(state.tensors)[:, 0, :, 0]) ** 2
        return Reach.of_product((weights > _EMPTY * weights.sum(axis=1, keepdims=True)).tolist())
    # A node stands for beginnings that end in one digit, and has the sum of their projectors.
    nodes, layers = np.ones((1, 1, 1)), []
    for site, tensor in enumerate(right_canonical(state).tensors, 1):
        children, grown = np.full((len(nodes), tensor.shape[1]), -1), list[Array]()
        for digit, matrix in enumerate(tensor.swapaxes(0, 1)):
            moved = matrix.conj().T @ nodes @ matrix
            weights = np.einsum("naa->n", moved).real
            alive = np.flatnonzero(weights > _EMPTY)
            flat = (moved[alive] / weights[alive, None, None]).reshape(len(alive), moved[0].size)
            overlaps = np.abs(flat.conj() @ flat.T) > _ORTHOGONAL
            count, labels = scipy.sparse.csgraph.connected_components(overlaps, directed=False)
            children[alive, digit] = 0 if site == len(state) else len(grown) + labels
            grown += [moved[alive[labels == label]].sum(axis=0) for label in range(count)]
        nodes = np.array(grown)
        layers.append(tuple(map(tuple, children.tolist())))
    return Reach(tuple(layers))


def reach_from(start: Reach, strings: Strings, site: Site) -> Reach:
    """Give the least set that holds `start` and that an operator does not leave."""
    moving = tuple(item for item in strings.items() if not is_diagonal(item[0], site))
    return _closure(start, moving, site)


@lru_cache(maxsize=256)
def _closure(start: Reach, moving: tuple[tuple[String, float], ...], site: Site) -> Reach:
    """The seeds of a random field differ in diagonal strings alone, so they share the result."""
    length = len(start.layers)
    try:
        return _Search([*Moves.of(dict(moving), length, site).events()], start).closure()
    except OverflowError:
        return Reach.everything(length, site.dimension)


class _Search:
    """Closes a diagram under events. Node 0 is the empty set, and node 1 ends every path."""

    def __init__(self, events: list[Event], start: Reach) -> None:
        self._start, self._dimension = start, start.packing.dimension
        self._children: list[tuple[int, ...]] = [(0,) * self._dimension, ()]
        self._nodes = {self._children[0]: 0}
        self._unions: dict[tuple[int, int], int] = {}
        self._fired: dict[tuple[Event, int], int] = {}
        self._beginning: list[list[tuple[int, int, Event]]] = [[] for _ in start.layers]
        for (site, old, new), *rest in events:
            self._beginning[site].append((old, new, tuple(rest)))

    def closure(self) -> Reach:
        nodes = [1]
        for site, layer in reversed([*enumerate(self._start.layers)]):
            nodes = [self._closed(site, [nodes[c] if c >= 0 else 0 for c in n]) for n in layer]
        layers = []
        for _ in self._start.layers:
            below = dict.fromkeys(
                child for node in nodes for child in self._children[node] if child
            )
            numbers = {0: -1} | {node: number for number, node in enumerate(below)}
            layers.append(tuple(tuple(numbers[c] for c in self._children[n]) for n in nodes))
            nodes = [*below]
        return Reach(tuple(layers))

    def _node(self, children: tuple[int, ...]) -> int:
        node = self._nodes.setdefault(children, len(self._children))
        if node == len(self._children):
            self._children.append(children)
        return node

    def _closed(self, site: int, children: list[int]) -> int:
        """Make a node from closed children, and add all that the events of its site lead to."""
        is_growing = True
        while is_growing:
            is_growing = False
            for old, new, rest in self._beginning[site]:
                if children[old]:
                    more = self._union(children[new], self._fire(rest, site + 1, children[old]))
                    is_growing |= more != children[new]
                    children[new] = more
        return self._node(tuple(children))

    def _fire(self, event: Event, site: int, node: int) -> int:
        """Give the closed set to which the rest of an event takes a node."""
        if not (event and node):
            return node
        if (found := self._fired.get((event, node))) is None:
            if len(self._fired) + len(self._unions) > _MOST_STEPS:
                raise OverflowError("The reachable set is too intricate.")
            before, (place, old, new) = self._children[node], event[0]
            if place == site:
                after = [0] * self._dimension
                after[new] = self._fire(event[1:], site + 1, before[old])
            else:
                after = [self._fire(event, site + 1, child) for child in before]
            found = self._fired[event, node] = self._closed(site, after)
        return found

    def _union(self, first: int, second: int) -> int:
        if first == second or not (first and second):
            return first or second
        if (found := self._unions.get((first, second))) is None:
            children = map(self._union, self._children[first], self._children[second])
            found = self._unions[first, second] = self._node(tuple(children))
        return found
