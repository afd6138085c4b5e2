"""Where a scheme's states go: on a grid, with binding from left to right.

States are placed one at a time, and the cheapest partial layouts are kept (a beam
search). A point is a complex number, x + iy.
"""

import functools
import itertools

import numpy as np

from ..model._graph import Graph

# Chosen by eye, on the published schemes and on random ones. A step of one cell is free.
_LENGTH = 4.0  # for each further cell of a step's length
_SLANT = 3.0  # for a step that is neither level nor upright
_CROSSING = 12.0
_COLLISION = 1000.0  # for a step that runs through a state
_NOT_RIGHTWARD = 3.0  # for binding that does not point right
_WIDTH, _HEIGHT = 0.3, 0.6  # for each column and row, since pages favour wide figures
_HABIT = 0.05  # for a step that breaks the habit: opening up or right, the rest down
_CLEARANCE = 0.3  # of a cell, between a step and a state that it passes
_BEAM = 1500  # partial layouts that the search keeps; more are slower
_OFFSETS = np.array(
    [complex(x, y) for x in range(-3, 4) for y in range(-3, 4) if x or y]
)


@functools.lru_cache(maxsize=32)
def layout(graph: Graph, is_open: tuple[bool, ...]) -> np.ndarray:
    """The place of each state, in cells. A scheme too dense for a grid goes on a ring."""
    count = len(graph.bound)
    linked = np.zeros((count, count), bool)
    for i, j in graph.edges:
        linked[i, j] = linked[j, i] = True
    order = _order(linked)
    linked = linked[np.ix_(order, order)]
    bound, opens = np.array(graph.bound)[order], np.array(is_open)[order]
    # Dense schemes cost more to judge, and gain less from a wide search.
    beam = int(_BEAM * min(1, (64 / linked.sum()) ** 2)) + 10
    places, costs = np.zeros((1, 1), complex), np.zeros(1)
    for new in range(1, count):
        neighbours = np.flatnonzero(linked[new, :new])
        spots = places[:, neighbours[:1]] + _OFFSETS
        rows, columns = np.nonzero((spots[:, :, None] != places[:, None]).all(2))
        places = np.column_stack([places[rows], spots[rows, columns]])
        costs = costs[rows]
        for old in neighbours:
            step = places[:, new] - places[:, old]
            costs = costs + _step_cost(step, bound[new] - bound[old], opens[new])
        places, costs = _cheapest(places, costs, 6 * beam)
        places, costs = _cheapest(places, costs + _clutter(places, linked), beam)
    if costs[0] >= _COLLISION:
        turns = np.exp(-2j * np.pi * np.arange(count) / count)
        places = -turns[None] / abs(turns[1] - turns[0])
    return places[0, np.argsort(order)]


def _order(linked: np.ndarray) -> list[int]:
    """Each next state has the most placed neighbours, so that loops close early."""
    order = [0]
    while len(order) < len(linked):
        near = linked[:, order].sum(1)
        near[order] = 0
        closes_loop = linked @ near > 0
        order.append(int(np.argmax((2 * near + closes_loop) * (near > 0))))
    return order


def _step_cost(step: np.ndarray, molecules: int, opens: bool) -> np.ndarray:
    x, y = step.real, step.imag
    cost = _LENGTH * (abs(step) - 1) + _SLANT * (x * y != 0)
    if molecules:
        return cost + _NOT_RIGHTWARD * (1 - np.sign(x * molecules))
    against = (y < 0) if opens else 2 * (y > 0) + (y == 0)
    return cost + _HABIT * (against + 3 * (x < 0))


def _cheapest(
    places: np.ndarray, costs: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    size = _WIDTH * np.ptp(places.real, axis=1) + _HEIGHT * np.ptp(places.imag, axis=1)
    kept = np.argsort(np.round(costs + size, 6), kind="stable")[:count]
    return places[kept], costs[kept]


def _clutter(places: np.ndarray, linked: np.ndarray) -> np.ndarray:
    """The cost of the crossings and collisions that the last state brings."""
    new = places.shape[1] - 1
    pairs = [p for p in itertools.combinations(range(new), 2) if linked[p]]
    first, second = np.array(pairs, int).reshape(-1, 2).T
    a, b, here = places[:, first], places[:, second], places[:, new:]
    cost = _COLLISION * (distance(here, a, b) < _CLEARANCE).sum(1)
    for old in np.flatnonzero(linked[new, :new]):
        there, others = places[:, [old]], np.delete(places, [old, new], axis=1)
        cost += _COLLISION * (distance(others, here, there) < _CLEARANCE).sum(1)
        cost += _CROSSING * (_parts(a, b, here, there) & _parts(here, there, a, b)).sum(
            1
        )
    return cost


def distance(point: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The distance from a point to the segment between two others."""
    along = np.clip(((point - start) / (end - start)).real, 0, 1)
    return abs(point - start - along * (end - start))


def _parts(
    start: np.ndarray, end: np.ndarray, a: np.ndarray, b: np.ndarray
) -> np.ndarray:
    """Whether a and b lie on opposite sides of the line from `start` to `end`."""
    turn = (end - start).conj()
    return ((a - start) * turn).imag * ((b - start) * turn).imag < 0
