"""The histories of a train, and which of them are followed as one.

A history says how many vesicles each spike released, and how full they were. A component is
one state that stands for all histories that agree in their last few spikes and in the sites
that are left. If it remembers every spike, it is one history, and nothing is approximated.

This module lists the components, and how each spike wires the old ones to the new. It knows
nothing of their states, nor of the values of any chances.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ...model._release import Release, depletes
from ...model._vesicle import Vesicle
from ...numerics._light import Values
from ...numerics._precision import has_tracer
from ...terminal._sites import Chances, outcomes
from ._scatter import landings_of
from ._sizes import Contents, contents_of

# Each history costs a solve for every spike, so this bounds the wait for an exact answer.
MAX_HISTORIES = 256
MAX_COMPONENTS = 4096  # 32 sites have 561 outcomes, and each may need a few contents


class Released(NamedTuple):
    """What one spike did."""

    vesicles: int
    node: int = 0  # which of the contents that so many vesicles can have
    landing: int = 0  # which of the ways in which they can land


class Key(NamedTuple):
    """What the histories of one component have in common."""

    recent: tuple[Released, ...]
    left: int  # the filled sites after the last spike; always 0 if they never deplete


class Pooling(NamedTuple):
    """Components that are merged into fewer. Each edge takes a source to a target."""

    targets: Int[np.ndarray, "edges"]  # sorted
    sources: Int[np.ndarray, "edges"]

    def then(self, later: "Pooling") -> "Pooling":
        """This pooling and a later one at once. Each source of both must have one edge."""
        targets = later.targets[np.argsort(later.sources)][self.targets]
        order = np.argsort(targets, kind="stable")
        return Pooling(targets[order], self.sources[order])


def outcome_table(
    sites: int, empties: bool, at_spike: Chances
) -> Float[Values, "before released left"]:
    """The chance of each outcome. Sites that never deplete need no count of those left."""
    table = outcomes(sites, at_spike)
    return table if empties else table[-1:].sum(2, keepdims=True)


class Wiring(NamedTuple):
    """How one spike turns the components before it into those after it.

    Attributes:
        of_places: Merges components that differ only in a landing that is now forgotten.
        of_sizes: Merges those that differ only in that spike's content.
        of_failures: Merges those that differ only in the rest of that spike.
        branching: Sends each of those to a branch for each outcome that it can have.
        outcome: For each edge of `branching`, its place in the spike's table of chances.
        branch: For each new component, its branch. There is one for each content.
        size: What the spike adds to it, as a multiple of `transmitters`. If vesicles land in
            different places, it has a row for each site: that multiple, y and z.
        share: The chance of that content, within its branch.
        top: That of `Contents`, for that content.
        pattern: A label that components share if they differ only in contents.
    """

    of_places: Pooling
    of_sizes: Pooling
    of_failures: Pooling
    branching: Pooling
    outcome: Int[np.ndarray, "edges"]
    branch: Int[np.ndarray, "components"]
    size: Float[np.ndarray, "components *vesicles"]
    share: Float[np.ndarray, "components"]
    top: Float[np.ndarray, "components"]
    pattern: Int[np.ndarray, "components"]

    @property
    def forgetting(self) -> Pooling:
        """The first three poolings at once."""
        return self.of_places.then(self.of_sizes).then(self.of_failures)


@dataclasses.dataclass(frozen=True)
class Outline:
    """What can happen in a train, however likely it is. Many releases share an outline.

    Attributes:
        sites: The release sites.
        depletes: Whether they can be empty at a spike.
        kinds: For each spike, its `Chances` with any value between 0 and 1 given as 0.5.
        vesicle: The sizes of the vesicles.
        transmitters: Their mean content.
        is_random: Whether there is more than one history.
    """

    sites: int
    depletes: bool
    kinds: tuple[tuple[float, float], ...]
    vesicle: Vesicle
    transmitters: int
    is_random: bool

    @classmethod
    def of(cls, release: Release, transmitters: int) -> "Outline":
        """The outline of a release, whatever any traced values in it are."""
        count, empties = len(release.times), depletes(release)
        if has_tracer(release):
            certain = (
                not has_tracer(release.probability, release.facilitation)
                and not release.facilitation
            )
            chances = release.probabilities if certain else np.full(count, 0.5)
            each = np.column_stack([np.full(count, 0.5 if empties else 1.0), chances])
        else:
            each = np.transpose(Chances.of(release))
        kinds = tuple(map(tuple, np.where((each > 0) & (each < 1), 0.5, each).tolist()))
        return cls(
            release.sites,
            empties,
            kinds,
            Vesicle.of(release),
            transmitters,
            release.is_random,
        )


@dataclasses.dataclass(frozen=True)
class Histories:
    """The components of a train.

    Attributes:
        outline: What can happen.
        nodes: The most contents that are followed for one number of vesicles.
        memory: The spikes before the latest that components remember, or None for all.
        rings: How finely the places where vesicles land are followed, or 0 if there is one.
    """

    outline: Outline
    nodes: int
    memory: int | None = None
    rings: int = 0

    @property
    def is_exact(self) -> bool:
        """Whether each component is one history."""
        remembers = self.memory is None or self.memory >= len(self.outline.kinds) - 1
        return remembers or not self.outline.is_random

    @property
    def has_rule(self) -> bool:
        """Whether a few contents stand for more, which a vesicle or several can have."""
        return (
            self.outline.is_random
            and self.contents(self.outline.sites).rule is not None
        )

    @property
    def start(self) -> Key:
        return Key((), self.outline.sites * self.outline.depletes)

    def contents(self, vesicles: int) -> Contents:
        """The molecules that so many vesicles can hold together."""
        return contents_of(
            self.outline.vesicle, self.outline.transmitters, vesicles, self.nodes
        )

    def arrivals(self, vesicles: int) -> list[tuple[Released, Values, float, float]]:
        """Each way for so many vesicles to come, with its size, share and top as in `Wiring`."""
        outline, found = self.outline, []
        for node, (molecules, share, top) in enumerate(
            zip(*self.contents(vesicles)[:3], strict=True)
        ):
            size = molecules / outline.transmitters
            if not self.rings:
                found.append((Released(vesicles, node), size, share, top))
                continue
            ways = landings_of(
                outline.vesicle,
                outline.transmitters,
                vesicles,
                outline.sites,
                self.rings,
            )
            found += [
                (
                    Released(vesicles, node, way),
                    rows * [[size, 1, 1]],
                    share * weight,
                    top,
                )
                for way, (weight, rows) in enumerate(zip(*ways, strict=True))
            ]
        return found

    def table(self, at_spike: Chances) -> Float[Values, "before released left"]:
        return outcome_table(self.outline.sites, self.outline.depletes, at_spike)

    def possible(
        self, kind: tuple[float, float]
    ) -> Bool[np.ndarray, "before released left"]:
        """The outcomes that a spike of this kind can have."""
        return np.asarray(self.table(Chances(*np.array(kind)))) > 0

    @functools.lru_cache(maxsize=32)  # noqa: B019 (equal histories share their wirings)
    def wirings(self, limit: int = MAX_COMPONENTS) -> tuple[Wiring, ...]:
        """The wiring of each spike, or none at all if any has over `limit` components.

        A long train soon repeats the same object.
        """
        known: dict[tuple, tuple[Wiring, tuple[Key, ...]]] = {}
        keys: tuple[Key, ...] = (self.start,)
        found = []
        for kind in self.outline.kinds:
            if (keys, kind) not in known:
                known[keys, kind] = self._wired(keys, self.possible(kind))
            wiring, keys = known[keys, kind]
            if len(keys) > limit:
                return ()
            found.append(wiring)
        return tuple(found)

    def most_components(self, limit: int) -> float:
        """The most components at any time, or ∞ if they exceed `limit`."""
        return max(
            (len(wiring.branch) for wiring in self.wirings(limit)), default=math.inf
        )

    def listed(
        self, chances: Chances
    ) -> tuple[np.ndarray, Float[np.ndarray, "histories spikes"], np.ndarray]:
        """Each history's probability, the size that each spike adds in it, and its pattern."""
        weight: np.ndarray = np.ones(1)
        sizes: np.ndarray = np.zeros((1, 0))
        for wiring, *at_spike in zip(self.wirings(), *chances, strict=True):
            pooled = wiring.forgetting
            weight = np.bincount(pooled.targets, weight[pooled.sources])
            sizes = sizes[pooled.sources]
            targets, sources = wiring.branching
            flows = (
                weight[sources] * self.table(Chances(*at_spike)).ravel()[wiring.outcome]
            )
            firsts = sources[np.unique(targets, return_index=True)[1]]
            weight = np.bincount(targets, flows)[wiring.branch] * wiring.share
            sizes = np.column_stack([sizes[firsts][wiring.branch], wiring.size])
        return weight, sizes, wiring.pattern

    def _wired(
        self, keys: tuple[Key, ...], possible: np.ndarray
    ) -> tuple[Wiring, tuple]:
        # A release that is certain has one history, so there is nothing to remember.
        memory = len(self.outline.kinds) if self.memory is None else self.memory
        memory *= self.outline.is_random

        def forgetting(kept: int, key: Key) -> Key:
            """The key that keeps only so many fields of the spikes beyond its memory."""
            old = max(len(key.recent) - memory, 0)
            plain = (Released(*outcome[:kept]) for outcome in key.recent[:old] if kept)
            return Key((*plain, *key.recent[old:]), key.left)

        of_places, keys = _pooled(keys, functools.partial(forgetting, 2))
        of_sizes, keys = _pooled(keys, functools.partial(forgetting, 1))
        of_failures, keys = _pooled(keys, functools.partial(forgetting, 0))
        edges = sorted(
            (Key((*key.recent, Released(k)), left), source, (key.left, k, left))
            for source, key in enumerate(keys)
            for k, left in np.argwhere(possible[key.left]).tolist()
        )
        branches, targets = _numbered([edge[0] for edge in edges])
        new, rows = [], []
        for number, (recent, left) in enumerate(branches):
            for outcome, *row in self.arrivals(recent[-1].vesicles):
                new.append(Key((*recent[:-1], outcome), left))
                rows.append((number, *row))
        branch, size, share, top = map(np.array, zip(*rows, strict=True))
        wiring = Wiring(
            of_places,
            of_sizes,
            of_failures,
            Pooling(targets, np.array([edge[1] for edge in edges])),
            np.ravel_multi_index(
                np.transpose([edge[2] for edge in edges]), possible.shape
            ),
            branch,
            size,
            share,
            top,
            _numbered(
                [(tuple(x.vesicles for x in key.recent), key.left) for key in new]
            )[1],
        )
        return wiring, tuple(new)


def _numbered(labels: list) -> tuple[tuple, np.ndarray]:
    """The distinct labels in order, and the number of each of `labels` among them."""
    numbers = {label: i for i, label in enumerate(sorted(set(labels)))}
    return tuple(numbers), np.array([numbers[label] for label in labels])


def _pooled(
    keys: tuple[Key, ...], coarser: Callable[[Key], Key]
) -> tuple[Pooling, tuple]:
    pools, targets = _numbered([coarser(key) for key in keys])
    order = np.argsort(targets, kind="stable")
    return Pooling(targets[order], order), pools
