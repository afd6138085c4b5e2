"""The equations of the cumulants.

With s solute molecules and m_i of the C receptors in state i, the generating function is

    E[z^s Π y_i^m_i] = exp(λ x) · (q·y)^C · exp(T(x, v))

where x = z − 1 and v_a = (y_a − y_0) / (q·y). So the distribution is a Poisson times a
multinomial, corrected by T, a polynomial of degree 2 and up. Its coefficients are the
cumulants. The state of the ODE is T, with the means λ and C q_a as its linear terms.

Variable 0 is x, and variable a is v_a. One extra variable, θ, can follow a `Tally`: the
membrane's filter, the molecules that have been degraded, or the open receptors at an earlier
time. docs/derivations/cumulants.md derives the equations.
Its σ is `solute` here, its ℓ_i is `counts`, and its q is `shares`.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from scipy import special

from ...diffusion._chain import Chain
from ...model._constants import Scalar
from ...model._graph import Graph
from ...numerics._kernel import stored
from ...numerics._light import Values
from .._surroundings import LinearFilter, Others, Surroundings
from ._polynomials import Polynomials, gather, polynomials, total, widened

_FILTER_TIME = 1e-3  # ms; a filter has relative accuracy from about this time on


class Tally(NamedTuple):
    """A quantity u that the extra variable follows. Its rates are in 1/ms.

    With W the conducting receptors, du/dt = gain W − (leak + shunt W) u. Besides, u rises
    by `per_degraded` whenever a molecule is degraded. Any `surroundings` change the first three.
    """

    gain: Scalar = 0.0
    leak: Scalar = 0.0
    shunt: Scalar = 0.0
    per_degraded: Scalar = 0.0
    surroundings: Surroundings | None = None


class Inputs(NamedTuple):
    """What the equations are given at one time, or at each of several."""

    crowding: Float[Array, "*time"]  # it scales every rate of binding
    others: Others | None = None


class HierarchyConstants(NamedTuple):
    """The numbers in the equations. Rates are in 1/ms."""

    receptors: Scalar
    chain: Chain  # its binding rates are for one well-mixed molecule
    degradation: Scalar
    ambient: Scalar | None  # molecules arrive at this multiple of the degradation rate
    tally: Tally | None


@dataclasses.dataclass(frozen=True)
class Hierarchy:
    """The cumulants of a scheme up to an `order`, and how they change."""

    graph: Graph
    conductances: tuple[float, ...]
    order: int
    has_tally: bool = False

    @property
    def states(self) -> int:
        return len(self.conductances)

    @property
    def terms(self) -> Polynomials:
        return polynomials(self.states + self.has_tally, self.order)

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
        return dataclasses.replace(self, order=self.order - 1)

    def molecule(self) -> Float[np.ndarray, "terms"]:
        """What each molecule of a vesicle adds: the series of log(1 + x)."""
        series = np.zeros(len(self.terms))
        for power in range(1, self.order + 1):
            series[self.terms.place([0] * power)] = -((-1) ** power) / power
        return series

    def slope(self, y: Array, inputs: Inputs, constants: HierarchyConstants) -> Array:
        """The slope dy/dt."""
        at, crowding = _Operators(self, y, constants.receptors), inputs.crowding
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
        if constants.ambient is not None:
            factors[0] += constants.degradation * constants.ambient * at.one
        if (tally := constants.tally) is not None:
            now = self.filter_at(y, inputs, tally)
            factors.append(at.filtering(now) + tally.per_degraded * degraded)
        return self.terms.raised(stored(jnp.vstack(stored(factors))))

    def filter_at(self, y: Array, inputs: Inputs, tally: Tally) -> LinearFilter:
        """The tally's equation about its own mean, in its surroundings."""
        at_rest = LinearFilter(tally.leak, (tally.gain,), (tally.shunt,))
        if tally.surroundings is None:
            return at_rest
        mean, half_variance = (y[self.terms.place([self.states] * n)] for n in (1, 2))
        return stored(
            tally.surroundings.linearised(
                at_rest, inputs.others, mean, 2 * half_variance
            )
        )

    def noted(self, y: Array, receptors: Scalar) -> Array:
        """The state in which the tally has risen by the number of open receptors.

        That is what a filter without a leak would do in one unit of time, if nothing else
        moved. Its equation is affine and raises the degree in θ, so its series ends.
        """
        is_open = np.sign(self.conductances)[:, None]

        def improve(term: Array, later: Array) -> Array:
            at = _Operators(self, later, receptors)
            opened = at.marked(is_open * at.counts)[None]
            return y + self.terms.raised(opened, self.states) / (self.order - term)

        return lax.fori_loop(0, self.order, improve, y)

    def merged(
        self,
        ys: Float[Array, "parts terms"],
        weights: Array,
        receptors: Scalar,
        spread: Array,
    ) -> Array:
        """The state whose moments, up to the order, are those of a mixture of states.

        Each part is first written about the mixture's means. With δ its own means less those,
        and e = Σ δq_a v_a, what then stands in the place of T is

            L = δλ x + δu θ + C log(1 + e) + T(x, v / (1 + e), θ)

        and the mixture has T = log Σ weight × exp(L). Without `spread` it has the mean of the
        parts' cumulants instead, T = Σ weight × L.
        """
        terms, order = self.terms, self.order
        is_mean, in_v = terms.degrees == 1, terms.powers[:, 1 : self.states].sum(1)
        means, one = is_mean * (weights @ ys), (terms.degrees == 0) * 1.0

        def about_the_means(y: Array) -> Array:
            shift = is_mean * y - means
            by_state = shift[2 : self.states + 1, None] / receptors
            whole = jnp.zeros(len(terms))
            for n in range(order, 0, -1):  # Horner's rule in e
                whole += (-1) ** n * (
                    special.comb(in_v + n - 1, n) * ~is_mean * y - receptors / n * one
                )
                whole = terms.raised(by_state * whole[None, : len(terms.lower)], 1)
            return whole + ~is_mean * y + (in_v == 0) * shift

        def series(factors: np.ndarray, p: Array) -> Array:
            """The sum of factors[n] × p^(n + 1)."""

            def times_p(whole: Array, factor: Array) -> tuple[Array, None]:
                return terms.product(p, (whole + factor * one)[None])[0], None

            return lax.scan(times_p, 0 * p, jnp.asarray(factors), reverse=True)[0]

        powers = np.arange(1, order + 1)
        exp_less_one = functools.partial(series, 1 / special.factorial(powers))
        parts = jax.vmap(about_the_means)(ys)
        moments = weights @ jax.vmap(exp_less_one)(parts)
        logarithm = series(
            -((-1.0) ** powers[: order // 2]) / powers[: order // 2], ~is_mean * moments
        )
        return means + jnp.where(spread, logarithm, ~is_mean * (weights @ parts))

    def jacobian(
        self, y: Array, inputs: Inputs, constants: HierarchyConstants
    ) -> Array:
        """The derivative of the means' slopes by the means, were there no correlations."""
        (spontaneous, binding) = constants.chain
        held = np.array(self.graph.bound, float)

        def slopes(means: Array) -> Array:
            solute = means[0]
            counts = self.counts(jnp.append(0, means), constants.receptors)
            flows = counts @ (spontaneous + inputs.crowding * solute * binding)
            degraded = constants.degradation * solute
            found = jnp.append(-degraded - flows @ held, flows[1:])
            if (tally := constants.tally) is None:
                return found
            conducting, u = counts @ np.array(self.conductances), means[-1]
            leak, (gain,), (shunt,), _ = self.filter_at(y, inputs, tally)
            rise = gain * conducting + tally.per_degraded * degraded
            return jnp.append(found, rise - (leak + shunt * conducting) * u)

        return jax.jacfwd(slopes)(y[1 : self.terms.variables + 1])

    def fastest_rate(
        self, y: Array, inputs: Inputs, constants: HierarchyConstants
    ) -> Array:
        """An estimate of the equations' largest eigenvalue, which bounds an explicit step.

        A cumulant of order n relaxes n times as fast as a mean. The rate of the means is
        Gershgorin's bound on the chain, after the chain has been made symmetric.
        """
        (spontaneous, binding) = constants.chain
        counts = self.counts(y, constants.receptors)
        rates = jnp.abs(spontaneous + inputs.crowding * y[1] * binding)
        fastest = jnp.maximum(
            jnp.sqrt(rates * rates.T).sum(1).max(), constants.degradation
        )
        fastest -= inputs.crowding * jnp.sum(jnp.diagonal(binding) * counts)
        if (tally := constants.tally) is not None:
            conducting = jnp.sum(np.array(self.conductances) * counts)
            leak, _, (shunt,), _ = self.filter_at(y, inputs, tally)
            fastest = jnp.maximum(fastest, leak + shunt * conducting)
        return self.order * fastest

    def spreads(
        self, y: Array, constants: HierarchyConstants
    ) -> Float[Array, "variables"]:
        """Roughly the standard deviation of what each variable counts, and at least 1.

        The solute counts as Poisson, since it acts on the receptors only through its size.
        """
        count, states = self.terms.variables, self.states
        squares = np.array([self.terms.place([i, i]) for i in range(count)])
        means, excess = y[1 : count + 1], 2 * gather(y, squares)
        others = means[1:states] * (1 - means[1:states] / constants.receptors)
        variances = jnp.maximum(jnp.append(means[0], others + excess[1:states]), 1)
        if (tally := constants.tally) is not None:
            least = jnp.where(tally.gain > 0, _FILTER_TIME**2, 1)
            own = excess[-1] + tally.per_degraded * means[-1]
            variances = jnp.append(variances, jnp.maximum(own, least))
        return jnp.sqrt(variances)

    def has_diverged(self, y: Values, constants: HierarchyConstants) -> Array:
        """Whether a mean count is below −1.

        High orders can be unstable where very few molecules bind tightly. They then
        swing ever faster, and would take all the steps that are allowed.
        """
        return jnp.minimum(y[1], self.counts(y, constants.receptors).min()) < -1

    def counts(self, y: Values, receptors: Scalar) -> Float[Array, "states"]:
        """The mean count of each state."""
        others = y[2 : self.states + 1]
        return jnp.append(receptors - others.sum(), others)


@dataclasses.dataclass(frozen=True)
class Twins:
    """A hierarchy and its twin of one order less, as one vector. They show its error."""

    fine: Hierarchy

    @property
    def parts(self) -> tuple[Hierarchy, Hierarchy]:
        return self.fine, self.fine.rougher

    @property
    @functools.cache  # noqa: B019 (twins are few, small and equal by value)
    def molecule(self) -> np.ndarray:
        return np.concatenate([part.molecule() for part in self.parts])

    def split(self, y: Values) -> list[Values]:
        return [y[..., : len(self.fine.terms)], y[..., len(self.fine.terms) :]]

    def each(
        self, method: Callable[..., Array], y: Values, *arguments: object
    ) -> Array:
        """Call `method(hierarchy, its part of y, *arguments)` for both, and join the results."""
        pairs = zip(self.parts, self.split(y), strict=True)
        return jnp.concatenate([method(*pair, *arguments) for pair in pairs])

    # With a jit of its own, this is traced only once and its tables stay inside the kernel.
    @functools.partial(jax.jit, static_argnums=0)
    def slope(self, y: Array, inputs: Inputs, constants: HierarchyConstants) -> Array:
        return self.each(Hierarchy.slope, y, inputs, constants)

    def has_diverged(self, y: Array, constants: HierarchyConstants) -> Array:
        pairs = zip(self.parts, self.split(y), strict=True)
        fine, rough = (part.has_diverged(x, constants) for part, x in pairs)
        return fine | rough

    def units(self, y: Array, constants: HierarchyConstants) -> Array:
        """The size of each term that would change the distribution by about 100%."""
        logs = jnp.log(self.fine.spreads(y, constants))
        powers = np.vstack([part.terms.powers for part in self.parts]).T
        return jnp.exp(total(p * log for p, log in zip(powers, logs, strict=True)))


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

    def __init__(self, hierarchy: Hierarchy, y: Array, receptors: Scalar) -> None:
        states, whole = hierarchy.states, hierarchy.terms
        self.hierarchy, self.terms, self.receptors = hierarchy, whole.lower, receptors
        self.product, self.by_state = self.terms.product, list(range(1, states))
        others = y[2 : states + 1] / receptors
        self.shares = jnp.append(1 - others.sum(), others)  # q
        self.gradient = whole.gradient(y, list(range(whole.variables)))
        self.solute, self.one = self.gradient[0], self.terms.degrees == 0
        # Σ v_a ∂/∂v_a multiplies each term by its degree in v.
        self.in_v = self.terms.powers[:, 1:states].sum(1)
        self.correlated = self.in_v * (self.terms.degrees > 1) * y[: len(self.terms)]
        counts = self.gradient[1:states] - others[:, None] * self.correlated[None]
        everyone = receptors * self.one - self.correlated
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

    def marked(self, by_state: Float[Values, "states terms"]) -> Array:
        """The sum over states i of y_i / (q·y) times the polynomial for i."""
        whole, lower = total(by_state), len(self.terms.lower)
        excess = by_state[1:, :lower] - self.shares[1:, None] * whole[None, :lower]
        return whole + self.terms.raised(jnp.asarray(excess), 1)

    def recentred(self, entering: Float[Array, "states-1 terms"]) -> Array:
        """The flow into each state, plus the change of T that the moving shares q cause."""
        return entering + entering[:, :1] / self.receptors * self.correlated[None]

    def filtering(self, equation: LinearFilter) -> Array:
        """The factor of θ, for du/dt = drift + gain W − (leak + shunt W) u."""
        leak, (gain,), (shunt,), drift = equation
        weights, u = np.array(self.hierarchy.conductances)[:, None], self.gradient[-1]
        conducting = self.marked(weights * self.counts)
        both = self.product(u, conducting[None])[0]
        both += self.marked(weights * self.counts_slope(u))
        return drift * self.one + gain * conducting - leak * u - shunt * both
