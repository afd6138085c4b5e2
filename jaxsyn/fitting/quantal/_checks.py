"""How far a fitted terminal is from the amplitudes, and whether the cell ran down."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import stats

from ...numerics._light import Values
from ...recordings.amplitudes._amplitudes import Amplitudes
from ..report._goodness import Check, Goodness, zero_mean
from ..report._uncertainty import Estimate
from ._layout import SweepLayout
from ._moments import AmplitudeMoments

# A train is tested in stretches that end at these stimuli, counted from either end, since
# that is where its responses change.
_STRETCHES = np.array([1, 2, 4, 8, 16])
_FEWEST = 4  # values in a test
PerStimulus = Float[np.ndarray, " stimuli"]


class StimulusStatistics(NamedTuple):
    """The responses to each stimulus of one protocol, beside the model's.

    Where sweeps have their own times, the spread includes that of their expected responses.

    Attributes:
        responses: How many were measured.
        mean: Their mean, signed as the data. It is NaN where there is none.
        std: Their standard deviation. It is NaN where there are fewer than two.
        model_mean: The model's mean.
        model_std: The model's standard deviation, noise included.
    """

    responses: PerStimulus
    mean: PerStimulus
    std: PerStimulus
    model_mean: PerStimulus
    model_std: PerStimulus


class ReleaseMisfit(NamedTuple):
    """How far the model is from the amplitudes, as shares of the largest mean response.

    Attributes:
        mean: The error of the model's mean, as an rms over all responses.
        first: That error at the first stimulus. It is positive if the model's is the larger.
        std: The error of the standard deviation, as an rms.
        correlation: The correlation of successive responses that the model leaves. It is no share.
        chance: The part of `mean` that so few sweeps would leave of a true model.
        chance_first: The standard error of `first`.
    """

    mean: float
    first: float
    std: float
    correlation: float
    chance: float
    chance_first: float

    @property
    def beyond_chance(self) -> float:
        """The larger of the mean's two misfits, less what chance may explain of each."""
        return max(self.mean - self.chance, abs(self.first) - 2 * self.chance_first)

    def __repr__(self) -> str:
        return (
            f"the mean is off by {self.mean:.1%} of the largest (rms; chance explains "
            f"{self.chance:.1%}) and {self.first:+.1%} at the first stimulus, the standard "
            f"deviation by {self.std:.1%}, and the correlation of successive responses by "
            f"{self.correlation:+.2f}"
        )


class Residuals(NamedTuple):
    """One protocol's upward amplitudes with the model's moments, all NaN where none was seen."""

    name: str
    values: np.ndarray
    moments: AmplitudeMoments

    @classmethod
    def of(cls, layout: SweepLayout, moments: AmplitudeMoments) -> list["Residuals"]:
        unpacked = (
            layout.unpacked(np.where(layout.blocks.seen, x, np.nan)) for x in moments
        )
        return [
            cls(name, layout.sign * protocol.values, AmplitudeMoments(*own))
            for name, protocol, *own in zip(
                protocol_names(layout.protocols),
                layout.protocols,
                *unpacked,
                strict=True,
            )
        ]

    @property
    def white(self) -> np.ndarray:
        """The errors of prediction, which are uncorrelated and of variance 1 under the model."""
        return (self.values - self.moments.predicted) / np.sqrt(
            self.moments.unexplained
        )

    def statistics(self, sign: int) -> StimulusStatistics:
        count = np.isfinite(self.values).sum(axis=0)

        def mean(values: Values, lost: int = 0) -> np.ndarray:
            degrees = np.where(count > lost, count - lost, np.nan)
            return np.nansum(values, axis=0) / degrees

        def variance(values: Values) -> np.ndarray:
            return mean((values - mean(values)[None]) ** 2, lost=1)

        expected = self.moments.mean
        return StimulusStatistics(
            count,
            sign * mean(self.values),
            np.sqrt(variance(self.values)),
            sign * mean(expected),
            np.sqrt(mean(self.moments.variance) + np.nan_to_num(variance(expected))),
        )


def protocol_names(protocols: Sequence[Amplitudes]) -> list[str]:
    """A name for each protocol, by its labels or else by its place."""
    return [
        ", ".join(filter(None, (x.protocol, x.condition))) or str(place)
        for place, x in enumerate(protocols, 1)
    ]


def misfit(residuals: list[Residuals]) -> ReleaseMisfit:
    each = [x.statistics(1) for x in residuals]
    count, mean, std, model_mean, model_std = np.concatenate(each, axis=1)
    largest = np.nanmax(np.abs(mean))

    def average(values: np.ndarray, weights: np.ndarray) -> float:
        known = np.isfinite(values)
        return float(values[known] @ weights[known] / max(weights[known].sum(), 1))

    def rms(values: np.ndarray) -> float:
        return float(average(values**2, count) ** 0.5 / largest)

    starts = np.cumsum([0, *(len(x.mean) for x in each[:-1])])
    firsts = count[starts]
    products = _products(residuals)
    return ReleaseMisfit(
        mean=rms(model_mean - mean),
        first=float(average((model_mean - mean)[starts], firsts) / largest),
        std=rms(model_std - std),
        correlation=float(products.mean()) if len(products) else 0.0,
        chance=rms(model_std / np.sqrt(np.maximum(count, 1))),
        chance_first=float(
            np.sqrt(average(model_std[starts] ** 2, firsts) / max(firsts.sum(), 1))
            / largest
        ),
    )


def _products(residuals: list[Residuals]) -> np.ndarray:
    """The products of successive errors of prediction."""
    each = np.concatenate(
        [(x.white[:, 1:] * x.white[:, :-1]).ravel() for x in residuals]
    )
    return each[np.isfinite(each)]


def run_down(residuals: list[Residuals]) -> tuple[Estimate, Check] | None:
    """The change of the responses from each protocol's first sweep to its last, as a share."""
    orders, sizes = [], []
    for protocol in residuals:
        expected = np.nansum(protocol.moments.mean, axis=1)
        if len(order := np.flatnonzero(expected > 0)) >= _FEWEST:
            size = np.nansum(protocol.values, axis=1)[order] / expected[order]
            orders.append((order - order.mean()) / np.ptp(order))
            sizes.append(size - size.mean())
    if not orders:
        return None
    order, size = np.concatenate(orders), np.concatenate(sizes)
    change, degrees = order @ size / (order @ order), len(order) - len(orders) - 1
    error = np.sqrt(np.sum((size - change * order) ** 2) / degrees / (order @ order))
    reach = stats.t.ppf(0.975, degrees) * error
    p_value = 2 * stats.t.sf(abs(change) / max(error, 1e-12), degrees)
    text = f"the responses change by {change:+.0%} from the first sweep to the last"
    ends = float(change - reach), float(change + reach)
    return Estimate(float(change), *ends, True), Check(float(p_value), text)


def goodness(residuals: list[Residuals], drift: Check | None) -> Goodness:
    """Test the mean, the variance, the correlation of successive responses, and run-down."""
    stretches = {}
    for protocol in residuals:
        white, count = protocol.white, protocol.values.shape[1]
        ends = np.unique(np.r_[0, _STRETCHES, count - _STRETCHES, count].clip(0, count))
        for start, stop in itertools.pairwise(ends):
            place = f"stimuli {start + 1} to {stop}"
            place = f"at {f'stimulus {stop}' if stop == start + 1 else place}"
            place += f" of protocol {protocol.name}" if len(residuals) > 1 else ""
            stretches[place] = white[:, start:stop][np.isfinite(white[:, start:stop])]
    stretches["as a whole"] = np.concatenate(list(stretches.values()))
    squares = {place: (x**2 - 1) / np.sqrt(2) for place, x in stretches.items()}
    successive = {"from one response to the next": _products(residuals)}
    tests = {
        "mean": (stretches, ("smaller", "larger")),
        "variance": (squares, ("quieter", "noisier")),
        "correlation": (successive, ("less correlated", "more correlated")),
    }
    checks = {}
    for name, (groups, words) in tests.items():
        if enough := {place: x for place, x in groups.items() if len(x) >= _FEWEST}:
            checks[name] = zero_mean(list(enough.values()), list(enough), words)
    return Goodness(checks | ({"run-down": drift} if drift else {}))
