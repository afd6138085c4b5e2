"""The simple models that the CME is compared with."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from ..calls._summary import describe
from ..diffusion._kinetics import ReleaseTrain
from ..diffusion._mean_field import mean_field
from ..model._errors import InputError, check_type
from ..model._parameters import has_two_states
from ..numerics._precision import in_float64, is_traced
from ._distribution import Distribution, moments
from ._solve import Solution


class Approximation(eqx.Module):
    """A simple model of a count, and how far it is from the CME.

    Attributes:
        distribution: The model's distribution at each time.
        distance: Its total variation distance from the CME at each time, which is the
            largest error in the probability of any event.
        variance_ratio: Its variance divided by the CME's. It is 1 where the count is
            certain.
    """

    distribution: Distribution
    distance: Float[Array, "time"]
    variance_ratio: Float[Array, "time"]


class Comparison(eqx.Module):
    """The paper's three comparison models, each built on the mean field.

    Below, C is the number of receptors and N0 the number of molecules released. The mean
    field has o open receptors and n transmitters.

    Attributes:
        ts: The times, in ms.
        binomial: The open receptors as Binomial(C, o / C), as if they were independent.
        hypergeometric: The open receptors as the successes in N0 draws from N0 C / o
            items, of which C are successes.
        survival: The transmitters as Binomial(N0, n / N0), as if they were degraded
            independently.
        hypergeometric_applies: Whether that model's assumption o ≤ N0 C / (N0 + C)
            holds at each time. It is a model of two states, so it never applies to a
            larger scheme.
    """

    ts: Float[Array, "time"]
    binomial: Approximation
    hypergeometric: Approximation
    survival: Approximation
    hypergeometric_applies: Bool[Array, "time"]

    def __repr__(self) -> str:
        names = "binomial", "hypergeometric", "survival"
        distances = {f"{name} distance": getattr(self, name).distance for name in names}
        return describe(self, self.ts, **distances)


@in_float64
def compare(solution: Solution) -> Comparison:
    """Compare the binomial and hypergeometric models with a solution of the CME.

    In a train, N0 stands for the molecules that are expected to have been released so
    far.

    Args:
        solution: A result of `jaxsyn.solve`.

    Returns:
        Each model's distribution, and its distance from the solution, at each time.

    Examples:
        >>> models = js.compare(js.solve(js.presets.S0, [1.0]))
        >>> bool(models.hypergeometric.distance[0] < models.binomial.distance[0])
        True
    """
    check_type("solution", solution, Solution)
    if is_traced(solution):
        raise InputError("compare does not work under jit, vmap or grad")
    synapse, ts = solution.synapse, np.asarray(solution.ts)
    field = mean_field(synapse, ts)
    o, n = (np.asarray(x)[:, None] for x in (field.occupied, field.transmitters))
    train, receptors = ReleaseTrain.expected(synapse.release), float(synapse.receptors)
    released = (train.times <= ts[:, None]) @ train.sizes * float(synapse.transmitters)
    released = np.rint(released)[:, None]

    k = np.arange(solution.occupied.pmf.shape[1] - 1.0)
    others = released * receptors / np.maximum(o, 1e-200) - receptors - released
    hypergeometric = _from_ratios(
        np.maximum(receptors - k, 0) * np.maximum(released - k, 0),
        (k + 1) * (others + k + 1),
    )
    left = solution._transmitters  # accurate enough for a distance, at any order
    applies = (others[:, 0] >= 0) & has_two_states(synapse)
    models = (
        _beside(_binomial(receptors, o, solution.occupied), solution.occupied),
        _beside(hypergeometric, solution.occupied),
        _beside(_binomial(released, n, left), left),
    )
    return Comparison(solution.ts, *jax.device_put((*models, applies)))


def _binomial(
    trials: float | np.ndarray, mean: np.ndarray, like: Distribution
) -> np.ndarray:
    k = np.arange(like.pmf.shape[1] - 1.0)
    return _from_ratios(np.maximum(trials - k, 0) * mean, (k + 1) * (trials - mean))


def _from_ratios(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """The pmf with P(k + 1) / P(k) = above / below, which starts where `below` > 0.

    Unlike factorials, ratios take a population that is huge, or no whole number.
    """
    with np.errstate(divide="ignore"):
        steps = np.log(above) - np.log(np.maximum(below, 1e-100))
    logs = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
    pmf = np.exp(logs - logs.max(1, keepdims=True))
    return pmf / pmf.sum(1, keepdims=True)


def _beside(pmf: np.ndarray, exact: Distribution) -> Approximation:
    """A model's pmf, with its distance from the `exact` distribution."""
    model = Distribution(pmf, *moments(np, pmf, np.arange(pmf.shape[1])))  # type: ignore[arg-type]
    variance = np.asarray(exact.variance)
    ratio = np.divide(
        model.variance, variance, np.ones(len(pmf)), where=variance > 1e-12
    )
    return Approximation(model, np.abs(pmf - np.asarray(exact.pmf)).sum(1) / 2, ratio)
