"""Intervals, and what the data cannot identify."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from ..search._coordinates import REACH, Axis

# A constant is identifiable if its interval stays within this factor of its estimate;
# or within the second, if the data fix a product with another constant much better.
LOOSE = 2.0
_FACTOR_ON_A_RIDGE = 1.1
_RIDGE = 0.995  # correlation
# A product counts as fixed within this factor. Its powers are rounded to whole numbers if
# that leaves it within the second. All five numbers are conventions of the report.
_FIXED_PRODUCT, _ROUNDED_PRODUCT = 1.5, 1.1


class Estimate(NamedTuple):
    """A fitted value with its 95% interval.

    Attributes:
        value: The estimate.
        low: The lower end of the interval. It is 0 if the data give no lower bound.
        high: The upper end. It is infinite if they give no upper bound.
        identifiable: Whether the data fix the value. If not, it reflects the start.
        unit: The unit of the three numbers.
    """

    value: float
    low: float
    high: float
    identifiable: bool
    unit: str = ""

    def __repr__(self) -> str:
        text = f"{self.value:.4g} {self.unit}".strip()
        flag = "" if self.identifiable else ", not identifiable"
        span = f"{self.low:.4g} to {self.high:.4g}"
        if self.high == math.inf:
            span = f"at least {self.low:.4g}" if self.low else "any value"
        elif self.low == 0:
            span = f"at most {self.high:.4g}"
        return f"{text} (95%: {span}{flag})"


def bounded(value: float, low: float, high: float) -> Estimate:
    """A positive estimate, which is identifiable if its interval is narrow enough."""
    low, high = min(low, value), max(high, value)
    return Estimate(value, low, high, bool(low > 0 and high / low < LOOSE**2))


class Uncertainty(NamedTuple):
    estimates: dict[str, Estimate]
    combinations: dict[str, Estimate]
    correlation: np.ndarray


def covariances(information: np.ndarray, scores: np.ndarray | None) -> np.ndarray:
    """The inverse information and, given scores of independent sweeps, the sandwich.

    The sandwich holds where sweeps are not Gaussian, but it is noisy where they are
    few. So each interval takes the larger of the two variances.
    """
    scale = np.outer(*2 * [np.diag(information) ** -0.5])
    inverse = np.linalg.inv(information * scale + 1e-13 * np.eye(len(scale))) * scale
    if scores is None:
        return inverse[None]
    influence = (scores - scores.mean(axis=0)) @ inverse
    return np.stack(
        [inverse, influence.T @ influence * len(scores) / (len(scores) - 1)]
    )


def _factor(reach: float) -> float:
    """Turn a half-width in the logarithm into a factor on the value.

    The interval covers those that are symmetric in the value and in its inverse, since
    a likelihood that is flat on one side is nearer to a parabola in one of these.
    """
    return 1 / max(1 - reach, math.exp(-REACH))


def summarise(
    axes: Sequence[Axis],
    point: np.ndarray,
    spreads: np.ndarray,
    samples: int,
) -> Uncertainty:
    """Estimates of the constants on `axes`, which lead `point` and its covariances."""
    n = len(axes)
    point, spreads = point[:n], spreads[:, :n, :n]
    errors = np.sqrt(np.diag(spreads.max(axis=0)))
    spread = spreads.mean(axis=0)
    correlation = np.clip(spread / np.outer(*2 * [np.sqrt(np.diag(spread))]), -1, 1)
    on_ridge = np.abs(correlation - np.eye(n)).max(axis=0) > _RIDGE
    quantile = stats.t.ppf(0.975, samples - 1)
    estimates = {}
    for axis, x, error, ridge in zip(axes, point, errors, on_ridge, strict=True):
        value, reach = axis.value(x)[0], float(quantile * error)
        if not axis.low + 1e-6 < x < axis.high - 1e-6:
            reach = 1.0  # it ran to the edge of the search
        factor = _factor(reach)
        low, high = value / factor, value * factor
        if axis.kind == "linear":
            low, high = value - axis.scale * reach, value + axis.scale * reach
        known = factor < (_FACTOR_ON_A_RIDGE if ridge else LOOSE)
        estimates[axis.label] = Estimate(value, low, high, bool(known), axis.unit)
    loose = [
        i
        for i, axis in enumerate(axes)
        if axis.kind == "log" and not estimates[axis.label].identifiable
    ]
    combinations = _combinations(
        [axes[i].label for i in loose],
        point[loose],
        spreads[:, loose][:, :, loose],
        quantile,
    )
    return Uncertainty(estimates, combinations, correlation)


def _combinations(
    names: list[str], logs: np.ndarray, spreads: np.ndarray, quantile: float
) -> dict[str, Estimate]:
    """Products of powers of unidentified constants that the data do fix."""

    def factor(powers: np.ndarray) -> float:
        return _factor(quantile * math.sqrt(max(*(spreads @ powers @ powers), 0)))

    directions = np.linalg.eigh(spreads[0])[1].T
    widest = max(map(factor, directions), default=1)
    tight = min(_FIXED_PRODUCT, widest**0.5)
    fixed = np.array([row for row in directions if factor(row) < tight])
    if not len(fixed):
        return {}
    # In echelon form, each product has few factors, and one of them has the power 1.
    pivots = linalg.qr(fixed, pivoting=True)[2][: len(fixed)]
    combinations = {}
    for exact in np.linalg.solve(fixed[:, pivots], fixed):
        powers = exact.round()
        if factor(powers) > max(factor(exact) ** 2, _ROUNDED_PRODUCT):
            powers = exact.round(2)
        if np.count_nonzero(powers) > 1 and factor(powers) < LOOSE:
            name = " * ".join(
                name if power == 1 else f"{name}^{power:g}"
                for name, power in zip(names, powers, strict=True)
                if power
            )
            value, wide = math.exp(powers @ logs), factor(powers)
            combinations[name] = Estimate(value, value / wide, value * wide, True)
    return combinations
