"""The equations of the cumulants.

With s solute molecules and m_i of the C receptors in state i, the generating function is

    E[z^s Π y_i^m_i] = exp(λ x) · (q·y)^C · exp(T(x, v))

where x = z − 1 and v_a = (y_a − y_0) / (q·y). So the distribution is a Poisson times a
multinomial, corrected by T, a polynomial of degree 2 and up. Its coefficients are the
cumulants. The state of the ODE is T, with the means λ and C q_a as its linear terms.

Variable 0 is x, and variable a is v_a. One extra variable can follow the molecules that
have been degraded ("gone"), or the membrane's filter. docs/architecture.md derives the
equations. Its σ is `solute` here, its ℓ_i is `counts`, and its q is `shares`.
"""

import dataclasses
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...diffusion._chain import Chain
from ...model._graph import Graph
from ...numerics._kernel import stored
from .._filtered import MembraneFilter
from ._polynomials import Polynomials, polynomials, total, widened


class HierarchyConstants(NamedTuple):
    """The numbers in the equations. Rates are in 1/ms."""

    receptors: Any
    chain: Chain  # its binding rates are for one well-mixed molecule
    degradation: Any
    response: MembraneFilter | None


@dataclasses.dataclass(frozen=True)
class Hierarchy:
    """The cumulants of a scheme up to an `order`, and how they change."""

    graph: Graph
    conductances: tuple[float, ...]
    order: int
    extra: Literal["gone", "filter", None] = None

    @property
    def states(self) -> int:
        return len(self.conductances)

    @property
    def terms(self) -> Polynomials:
        return polynomials(self.states + (self.extra is not None), self.order)

    @property
    def marks(self) -> tuple[Float[np.ndarray, "marked states"], int]:
        """The counts that get a pmf, as masks of states, and the index of the open receptors.

        Each state has a count of its own. If several states are open, their sum is one
        more.
        """
        is_open, each = np.sign(self.conductances), np.eye(self.states)
        if is_open.sum() == 1:
            return each, int(is_open.argmax())
        return np.vstack([each, is_open]), self.states

    @property
    def rougher(self) -> "Hierarchy":
        """The hierarchy of one order less, whose moments show the error of this one's."""
        extra = self.extra if self.extra == "filter" else None
        return dataclasses.replace(self, order=self.order - 1, extra=extra)

    def at_rest(self, constants: HierarchyConstants) -> Float[Array, "terms"]:
        """The state of an empty cleft, with independent receptors at equilibrium."""
        counts = constants.receptors * constants.chain.at_rest(self.graph)
        return widened(jnp.pad(counts[1:], (2, 0)), len(self.terms))

    def molecule(self) -> Float[np.ndarray, "terms"]:
        """What each molecule of a vesicle adds: the series of log(1 + x)."""
        series = np.zeros(len(self.terms))
        for power in range(1, self.order + 1):
            series[self.terms.place([0] * power)] = -((-1) ** power) / power
        return series

    def slope(self, y: Array, crowding: Array, constants: HierarchyConstants) -> Array:
        """The slope dy/dt, where `crowding` scales every rate of binding."""
        at = _Operators(self, y, constants.receptors)
        spontaneous, binding = constants.chain
        held = np.array(self.graph.bound)
        entering = _mixed(spontaneous[:, 1:], at.counts)
        # For each state: the flow into it that frees a molecule, less the flow out of it
        # that binds one.
        freed = _mixed(spontaneous * (held[:, None] > held), at.counts)
        if binders := list(self.graph.binders):
            counts, slopes, rates = stored(
                [
                    jnp.stack([rows[i] for i in binders])
                    for rows in (
                        at.counts,
                        at.counts_slope(at.solute),
                        crowding * binding,
                    )
                ]
            )
            pairs = stored(at.product(at.solute, counts) + slopes)
            entering += _mixed(rates[:, 1:], pairs)
            freed += _mixed(rates * np.eye(self.states)[binders], pairs)
        entering, freed = stored((entering, freed))
        degraded = constants.degradation * at.solute
        factors = [at.marked(freed) - degraded, at.recentred(entering)]
        if self.extra == "gone":
            factors.append(degraded)
        elif constants.response is not None:
            factors.append(at.filtering(constants.response))
        return self.terms.raised(stored(jnp.vstack(stored(factors))))

    def tilt(self, y: Array, constants: HierarchyConstants) -> Array:
        """The derivative of y by ε, if each outcome is weighted by 1 + ε × its open receptors.

        The change that this makes to a later mean is the covariance with that mean.
        """
        at = _Operators(self, y, constants.receptors)
        is_open = np.sign(self.conductances)[:, None]
        opened = is_open * at.counts
        whole = total(opened)
        change = self.terms.raised(opened[1:] - at.shares[1:, None] * whole[None], 1)
        change += widened(whole, len(y)) * (self.terms.degrees > 0)
        # `whole` ends one degree short, but this part of its top degree is known.
        in_v = self.terms.powers[:, 1 : self.states].sum(1)
        change -= (
            (is_open[:, 0] @ at.shares) * in_v * (self.terms.degrees == self.order) * y
        )
        moved = change[2 : self.states + 1, None] / constants.receptors
        return change + self.terms.raised(moved * at.correlated[None], 1)

    def fastest_rate(
        self, y: Array, crowding: Array, constants: HierarchyConstants
    ) -> Array:
        """An estimate of the equations' largest eigenvalue, which bounds an explicit step.

        A cumulant of order n relaxes n times as fast as a mean. The rate of the means is
        Gershgorin's bound on the chain, after the chain has been made symmetric.
        """
        (spontaneous, binding), counts = constants.chain, self._counts(y, constants)
        rates = jnp.abs(spontaneous + crowding * y[1] * binding)
        fastest = jnp.maximum(
            jnp.sqrt(rates * rates.T).sum(1).max(), constants.degradation
        )
        fastest -= crowding * jnp.sum(jnp.diagonal(binding) * counts)
        if (response := constants.response) is not None:
            conducting = jnp.sum(np.array(self.conductances) * counts)
            fastest = jnp.maximum(fastest, response.leak + response.shunt * conducting)
        return self.order * fastest

    def has_diverged(self, y: Array, constants: HierarchyConstants) -> Array:
        """Whether a mean count is below −1.

        High orders can be unstable where very few molecules bind tightly. They then
        swing ever faster, and would take all the steps that are allowed.
        """
        return jnp.minimum(y[1], self._counts(y, constants).min()) < -1

    def _counts(
        self, y: Array, constants: HierarchyConstants
    ) -> Float[Array, "states"]:
        others = y[2 : self.states + 1]
        return jnp.append(constants.receptors - others.sum(), others)


def _mixed(rates: Float[Array, "n m"], rows: Float[Array, "n terms"]) -> Array:
    """The product `rates.T @ rows`, as single additions that fit into a kernel."""
    return total(r[:, None] * row[None] for r, row in zip(rates, rows, strict=True))


def _with_first(everyone: Array, others: Float[Array, "states-1 terms"]) -> Array:
    """A row for every state, given their sum and the rows of all but the first."""
    others = stored(others)
    return stored(jnp.vstack([stored(everyone - total(others)), others]))


class _Operators:
    """The counts as operators on the generating function, at one state y.

    Each is a polynomial of one degree less than T. A reaction multiplies it by at least
    one variable, which brings it back to T's degree.
    """

    def __init__(self, hierarchy: Hierarchy, y: Array, receptors: Any) -> None:
        states, whole = hierarchy.states, hierarchy.terms
        self.hierarchy, self.terms, self.receptors = hierarchy, whole.lower, receptors
        self.product, self.by_state = self.terms.product, list(range(1, states))
        others = y[2 : states + 1] / receptors
        self.shares = jnp.append(1 - others.sum(), others)  # q
        self.gradient = whole.gradient(y, list(range(whole.variables)))
        self.solute = self.gradient[0]
        # Σ v_a ∂/∂v_a multiplies each term by its degree in v.
        self.in_v = self.terms.powers[:, 1:states].sum(1)
        self.correlated = self.in_v * (self.terms.degrees > 1) * y[: len(self.terms)]
        counts = self.gradient[1:states] - others[:, None] * self.correlated[None]
        everyone = receptors * (self.terms.degrees == 0) - self.correlated
        self.counts = _with_first(everyone, counts)

    def counts_slope(self, slope: Array) -> Array:
        """The derivative of `counts` by a variable, given that of y by the same.

        Its top degree lacks a part, which would need T at one order more. That is the
        only approximation in the equations.
        """
        everyone = -self.in_v * slope
        counts = widened(self.terms.gradient(slope, self.by_state), len(slope))
        counts += self.shares[1:, None] * everyone[None]
        return _with_first(everyone, counts)

    def marked(self, by_state: Float[Array, "states terms"]) -> Array:
        """The sum over states i of y_i / (q·y) times the polynomial for i."""
        whole, lower = total(by_state), len(self.terms.lower)
        excess = by_state[1:, :lower] - self.shares[1:, None] * whole[None, :lower]
        return whole + self.terms.raised(excess, 1)

    def recentred(self, entering: Float[Array, "states-1 terms"]) -> Array:
        """The flow into each state, plus the change of T that the moving shares q cause."""
        return entering + entering[:, :1] / self.receptors * self.correlated[None]

    def filtering(self, response: MembraneFilter) -> Array:
        """The factor of the filter's variable, for du/dt = W − (leak + shunt W) u."""
        weights, u = np.array(self.hierarchy.conductances)[:, None], self.gradient[-1]
        conducting = self.marked(weights * self.counts)
        both = self.product(u, conducting[None])[0]
        both += self.marked(weights * self.counts_slope(u))
        return conducting - response.leak * u - response.shunt * both
