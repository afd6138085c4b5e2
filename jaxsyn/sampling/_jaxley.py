"""Simulated conductances as inputs to a cell of Jaxley.

They go in as channels whose state is clamped, since that part of Jaxley's interface is settled
and that of its synapses is not.
"""

import functools
import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..calls._guards import check_size, checked_scalar
from ..calls._warnings import warn
from ..model._constants import Range
from ..model._errors import InputError, check_count, check_type
from ..model._libraries import library
from ..model._parameters import Membrane, unblocked
from ._runs import Runs

if TYPE_CHECKING:
    import jaxley

#: Jaxley's `data_clamps`: the names of some states, their courses, and their compartments.
Clamps = tuple[list[str], list[Array], list[np.ndarray]]

_TO_DENSITY = 0.1  # from nS × mV / µm² to mA/cm²
# Saved times that are more ms apart than this cut off the rise of an AMPA current.
_COARSEST = 0.25


class CellInputs(eqx.Module):
    """The synaptic conductances on a cell, in each trial.

    Attributes:
        conductances: For each of the cell's new states, its course in nS.
        compartments: The rows of `cell.nodes` that those courses belong to.
        delta_t: The time step that the cell must be integrated with, in ms.
    """

    conductances: dict[str, Float[Array, "trials compartments steps"]]
    compartments: tuple[int, ...] = eqx.field(static=True)
    delta_t: float = eqx.field(static=True)

    @property
    def trials(self) -> int:
        """The number of trials."""
        return len(next(iter(self.conductances.values())))

    def clamps(
        self, trial: int | Int[Array, ""] = 0, others: Clamps | None = None
    ) -> Clamps:
        """The inputs of one trial, for the argument `data_clamps` of `jaxley.integrate`.

        Args:
            trial: The number of the trial, from 0. It can be mapped over with `jax.vmap`.
            others: The clamps of other inputs to the same cell, which are then included.

        Returns:
            The clamps.

        Examples:
            >>> import jaxley as jx
            >>> cell, ts, key = jx.Compartment(), np.arange(0, 2.01, 0.1), jax.random.key(0)
            >>> runs = js.simulate(js.presets.AMPA, ts, key=key, spikes=[[0.5], []])
            >>> js.drive_cell(cell, runs, js.Membrane(), [(0, 0)]).clamps(1)[1][0].shape
            (1, 80)
        """
        if not isinstance(trial, jax.Array):
            check_count("trial", trial, 0, self.trials - 1)
        names, courses, places = others or ([], [], [])
        own = [jnp.take(each, trial, 0) for each in self.conductances.values()]
        rows = [np.array(self.compartments)] * len(own)
        return [*names, *self.conductances], courses + own, places + rows

    def __repr__(self) -> str:
        return (
            f"CellInputs({self.trials} trials on {len(self.compartments)} compartments)"
        )


def drive_cell(
    cell: "jaxley.Module",
    runs: Runs,
    membrane: Membrane,
    compartments: Sequence[tuple[int, int]],
    *,
    delta_t: float = 0.025,
) -> CellInputs:
    """Put simulated synapses on the compartments of a Jaxley cell.

    The cell gains a channel for each population of receptors, with its reversal potential and its
    magnesium block. This needs the extra `jaxsyn[jaxley]`.

    Args:
        cell: A cell, branch or compartment of Jaxley. It is changed in place.
        runs: A result of `jaxsyn.simulate`, saved at close times. Each run is one synapse in one
            trial: the first few are the synapses of trial 0, and so on.
        membrane: The membrane, for its channel conductance, reversal potential and magnesium. Its
            other fields are not used, since the cell has its own.
        compartments: For each synapse, the number of its branch and that of the compartment in
            that branch, both from 0. Several synapses may share one.
        delta_t: The time step that the cell will be integrated with, in ms.

    Returns:
        The inputs, whose `clamps` go to `jaxley.integrate`. They last to the runs' last time.

    Examples:
        >>> import jaxley as jx
        >>> cell = jx.Cell(jx.Branch(jx.Compartment(), ncomp=2), parents=[-1, 0])
        >>> ts, key = np.arange(0, 5, 0.1), jax.random.key(0)
        >>> runs = js.simulate(js.presets.AMPA, ts, key=key, spikes=[[1.0], [2.0, 3.0]])
        >>> inputs = js.drive_cell(cell, runs, js.presets.AMPA_MEMBRANE, [(1, 0), (1, 1)])
        >>> cell.branch(0).comp(0).record(verbose=False)
        >>> v = jx.integrate(cell, data_clamps=inputs.clamps(), delta_t=inputs.delta_t)
        >>> bool(v[0, -1] > v[0, 0] + 10)
        True
    """
    if not isinstance(cell, library("jaxley", "jaxley").Module):
        raise InputError(
            f"cell must be a cell, branch or compartment of Jaxley, but it is of type "
            f"{type(cell).__name__}"
        )
    check_type("runs", runs, Runs)
    step = float(checked_scalar("delta_t", delta_t, Range("ms", 0, strict=True)))
    rows, owners = np.unique(_rows_of(cell, compartments), return_inverse=True)
    trials, spare = divmod(len(runs.occupied), len(owners))
    if spare:
        raise InputError(
            f"each trial takes one run for each of the {len(owners)} compartments, but there are "
            f"{len(runs.occupied):,} runs; simulate a multiple of {len(owners)}"
        )
    ts, channels = np.asarray(runs.ts), [x for x in runs._channels if x.levels]
    steps = max(round(ts[-1] / step), 1)
    remedy = "use fewer trials at a time, or a longer delta_t"
    check_size("the inputs", len(channels) * trials * len(rows) * steps, remedy)
    if (widest := np.diff(ts, prepend=0).max()) > max(_COARSEST, 2 * step):
        warn(
            f"the runs are saved up to {widest:g} ms apart, and are taken to be linear in between; "
            "save them every 0.1 ms or less, from 0 on"
        )
    # Jaxley uses a clamped value during the step after its own, so it is that step's middle.
    middles, found = step * (np.arange(steps) + 1.5), {}
    for channel in channels:
        seen = channel.on(membrane)
        each = seen.channel_conductance * channel.conducting(runs.states)
        courses = np.zeros((trials, len(rows), steps))
        for run, course in enumerate(each):
            trial, synapse = divmod(run, len(owners))
            courses[trial, owners[synapse]] += np.interp(middles, ts, course)
        name = f"jaxsyn{len(cell.base.channels)}"
        cell.select(nodes=rows).insert(_receptors()(name, seen))
        nodes = cell.base.nodes
        nodes.loc[rows, f"{name}_shape"] = (nodes["area"] / _cylinder(nodes)).loc[rows]
        found[f"{name}_g"] = jnp.asarray(courses)
    return CellInputs(found, tuple(rows.tolist()), step)


def _rows_of(
    cell: "jaxley.Module", compartments: Sequence[tuple[int, int]]
) -> list[int]:
    """The row of `cell.nodes` for each pair of a branch and a compartment."""
    branches = [rows.index for _, rows in cell.nodes.groupby("global_branch_index")]
    pairs = (
        compartments.tolist() if isinstance(compartments, np.ndarray) else compartments
    )
    if not (isinstance(pairs, Sequence) and pairs and all(map(_is_pair, pairs))):
        raise InputError(
            "compartments must list a pair of whole numbers for each synapse, its branch and its "
            f"compartment, as in [(0, 0), (2, 1)]; but it is {compartments!r:.80}"
        )
    for branch, place in pairs:
        if not 0 <= branch < len(branches):
            raise InputError(
                f"the cell has no branch {branch}; its branches are 0 to {len(branches) - 1}"
            )
        if not 0 <= place < len(branches[branch]):
            raise InputError(
                f"branch {branch} of the cell has no compartment {place}; its compartments are 0 "
                f"to {len(branches[branch]) - 1}"
            )
    return [branches[branch][place] for branch, place in pairs]


def _cylinder(sizes: Mapping[str, Array]) -> Array:
    return 2 * np.pi * sizes["radius"] * sizes["length"]


def _is_pair(given: object) -> bool:
    return (
        isinstance(given, tuple | list)
        and len(given) == 2
        and all(
            isinstance(x, numbers.Integral) and not isinstance(x, bool) for x in given
        )
    )


@functools.cache
def _receptors() -> type:
    """The class of the channel, which can be made only once Jaxley is loaded."""
    from jaxley.channels import Channel

    class SynapticReceptors(Channel):
        """A conductance in nS that is given from outside, and that magnesium may block."""

        def __init__(self, name: str, membrane: Membrane) -> None:
            self.current_is_in_mA_per_cm2 = True
            super().__init__(name)
            self.channel_params = {
                f"{name}_shape": 1.0,  # the compartment's area over that of a cylinder
                f"{name}_reversal": float(membrane.reversal_potential),
                f"{name}_magnesium": float(membrane.magnesium or 0),
            }
            self.channel_states, self.current_name = {f"{name}_g": 0.0}, f"i_{name}"

        def update_states(self, *_: object) -> dict:
            return {}

        def init_state(self, *_: object) -> dict:
            return {}

        def compute_current(
            self, states: Mapping[str, Array], v: Array, params: Mapping[str, Array]
        ) -> Array:
            free = unblocked(params[f"{self.name}_magnesium"], v)
            force = v - params[f"{self.name}_reversal"]
            area = params[f"{self.name}_shape"] * _cylinder(params)
            return _TO_DENSITY * states[f"{self.name}_g"] * free * force / area

    return SynapticReceptors
