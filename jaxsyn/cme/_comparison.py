"""The simple models that the CME is compared with."""

from collections.abc import Callable

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from ..calls._summary import describe
from ..diffusion._kinetics import ReleaseTrain
from ..model._errors import InputError, check_type
from ..model._parameters import has_two_states
from ..numerics._precision import in_float64, is_traced, on_demand
from ._distribution import Distribution, central_moments, statistics
from ._mean_field import at_mean_size
from ._solve import Solution

_NUMBERS_AT_ONCE = 2**20  # of a model's pmfs, which keeps the working memory near 50 MB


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
        hypergeometric_applies: Whether that model's assumption o ≤ N0 C / (N0 + C)
            holds at each time. It is a model of two states, so it never applies to a
            larger scheme.
    """

    ts: Float[Array, "time"]
    binomial: Approximation
    hypergeometric: Approximation
    hypergeometric_applies: Bool[Array, "time"]
    _solution: Solution

    @on_demand
    def survival(self) -> Approximation:
        """The transmitters as Binomial(N0, n / N0), as if they were degraded independently.

        It needs their pmf, so it is computed on first use.
        """
        solution = self._solution
        left = np.asarray(at_mean_size(solution.synapse, solution.ts).transmitters)
        return _beside(solution.transmitters, _binomial, _released(solution), left)

    def __repr__(self) -> str:
        names = "binomial", "hypergeometric"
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
    synapse, released = solution.synapse, _released(solution)
    occupied = np.asarray(at_mean_size(synapse, solution.ts).occupied)
    receptors = np.full(len(occupied), solution.occupied.pmf.shape[1] - 1.0)
    if not solution.populations:  # A plan may have left room for more.
        receptors[:] = synapse.contacts * float(synapse.receptors)
    others = released * receptors / np.maximum(occupied, 1e-200) - receptors - released
    return Comparison(
        solution.ts,
        _beside(solution.occupied, _binomial, receptors, occupied),
        _beside(solution.occupied, _hypergeometric, receptors, released, others),
        jax.device_put((others >= 0) & has_two_states(synapse)),
        solution,
    )


def _released(solution: Solution) -> np.ndarray:
    """The molecules that are expected to have been released by each time."""
    train = ReleaseTrain.expected(solution.synapse.release)
    molecules = solution.synapse.contacts * float(solution.synapse.transmitters)
    so_far = np.append(0, np.cumsum(train.sizes)) * molecules
    return np.rint(so_far[np.searchsorted(train.times, solution.ts, "right")])


def _binomial(k: np.ndarray, trials: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return _from_ratios(np.maximum(trials - k, 0) * mean, (k + 1) * (trials - mean))


def _hypergeometric(
    k: np.ndarray, successes: np.ndarray, draws: np.ndarray, others: np.ndarray
) -> np.ndarray:
    return _from_ratios(
        np.maximum(successes - k, 0) * np.maximum(draws - k, 0),
        (k + 1) * (others + k + 1),
    )


def _from_ratios(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """The pmf with P(k + 1) / P(k) = above / below, which starts where `below` > 0.

    Unlike factorials, ratios take a population that is huge, or no whole number.
    """
    with np.errstate(divide="ignore"):
        steps = np.log(above) - np.log(np.maximum(below, 1e-100))
    logs = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
    pmf = np.exp(logs - logs.max(1, keepdims=True))
    return pmf / pmf.sum(1, keepdims=True)


def _beside(exact: Distribution, model: Callable, *curves: np.ndarray) -> Approximation:
    """The pmf `model(counts, *curves)`, with its distance from the `exact` distribution."""
    truth = np.asarray(exact.pmf)
    times, counts = len(truth), np.arange(float(truth.shape[1]))[None]
    pmf = np.empty(truth.shape)
    moments = np.empty((times, 3))
    distance = np.empty(times)
    for start in range(0, times, step := max(_NUMBERS_AT_ONCE // counts.size, 1)):
        some = slice(start, start + step)
        pmf[some] = model(counts[:, :-1], *(curve[some, None] for curve in curves))
        moments[some] = central_moments(np, pmf[some], counts)
        distance[some] = np.abs(pmf[some] - truth[some]).sum(1) / 2
    found = Distribution(pmf, *statistics(moments))  # type: ignore[arg-type]
    variance = np.asarray(exact.variance)
    ratio = np.divide(found.variance, variance, np.ones(times), where=variance > 1e-12)
    return Approximation(*jax.device_put((found, distance, ratio)))
