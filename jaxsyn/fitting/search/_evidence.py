"""Sweeps, reduced to what the likelihood needs of them.

The model of a sweep stands once, in `likelihood/_sweep_model.py`. Its Gaussian density stands here
as well as in `log_likelihood`: that needs each sweep by itself, whereas a search needs a cost that
does not grow with the sweeps, and Fisher's information.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from ...numerics._tuning import tuned_jit
from ..likelihood._bins import Bins
from ..likelihood._derivatives import Linearised
from ..likelihood._sweep_model import Gaussian, dither_covariance
from ._anchors import Anchors
from ._descent import Local


class Sample(NamedTuple):
    """Sufficient statistics, so that a step's cost does not grow with the sweeps."""

    size: float
    mean: Float[np.ndarray, " bins"]
    scatter: Float[np.ndarray, "bins bins"]

    @classmethod
    def of(cls, values: np.ndarray) -> "Sample":
        about = values - values.mean(axis=0)[None]
        return cls(float(len(values)), values.mean(axis=0), about.T @ about)


@tuned_jit(short_runs=True)
def _gaussian_loss(moments: Gaussian, slopes: Gaussian, sample: Sample) -> tuple:
    """Minus the log-likelihood, its gradient, and the Fisher information."""
    root, unit = jnp.linalg.cholesky(moments.covariance), jnp.eye(len(sample.mean))
    whiten = solve_triangular(root, unit, lower=True)
    miss, by_mean = whiten @ (sample.mean - moments.mean), slopes.mean @ whiten.T
    squares = whiten @ sample.scatter @ whiten.T + sample.size * jnp.outer(miss, miss)
    by_spread: Array = (slopes.covariance @ whiten.T).swapaxes(1, 2) @ whiten.T
    by_spread = by_spread.reshape(len(by_mean), -1)
    surplus = (squares - sample.size * unit).reshape(-1)
    return (
        jnp.trace(squares) / 2 + sample.size * jnp.log(jnp.diag(root)).sum(),
        -by_spread @ surplus / 2 - sample.size * by_mean @ miss,
        sample.size * (by_mean @ by_mean.T + by_spread @ by_spread.T / 2),
    )


@dataclasses.dataclass(frozen=True)
class Evidence:
    """The bins of the sweeps, and the loss that they give a model.

    Attributes:
        bins: Where the bins lie.
        dither: The standard deviation of the noise that was added to each sample.
        values: The bins of each sweep, with that noise.
        failures: The sweeps without a response.
        outliers: The sweeps that the likelihood leaves out. The anchors do not.
        anchors: The penalties on the mean and the spread of the responses.
    """

    bins: Bins
    dither: Float[np.ndarray, " time"]
    values: Float[np.ndarray, "sweeps bins"]
    failures: Bool[np.ndarray, " sweeps"]
    outliers: Bool[np.ndarray, " sweeps"]
    anchors: Anchors

    @functools.cached_property
    def groups(self) -> list[np.ndarray]:
        """Masks of the responses that count and, if there are any, the failures."""
        both = ~self.failures & ~self.outliers, self.failures & ~self.outliers
        return [mask for mask in both if mask.any()]

    @functools.cached_property
    def _samples(self) -> list[Sample]:
        return [Sample.of(self.values[mask]) for mask in self.groups]

    def gaussians(self, model: Linearised) -> list[tuple[Gaussian, Gaussian]]:
        """The moments and slopes of a response, then of a failure, dither included."""
        extra = dither_covariance(self.dither, self.bins)
        return [
            (Gaussian(moments.mean, moments.covariance + extra), slopes)
            for moments, slopes in (model.success, model.failure)
        ]

    def loss(self, model: Linearised) -> Local:
        pairs = zip(self.gaussians(model), self._samples, strict=False)
        parts = [
            jax.device_get(_gaussian_loss(*pair, sample)) for pair, sample in pairs
        ]
        parts += [local for local, _ in self.anchors.penalties(*model.success)]
        return Local._make(map(sum, zip(*parts, strict=True)))

    def scores(self, model: Linearised) -> Float[np.ndarray, "sweeps directions"]:
        """Each sweep's part in the error of minus the loss's gradient."""
        scores = np.zeros((len(self.values), len(model.success[1].mean)))
        for (moments, slopes), mask in zip(
            self.gaussians(model), self.groups, strict=False
        ):
            errors = self.values[mask] - moments.mean[None]
            z = np.linalg.solve(moments.covariance, errors.T).T
            squares = [np.sum((z @ slope) * z, axis=1) for slope in slopes.covariance]
            own = z @ slopes.mean.T + np.transpose(squares) / 2
            scores[mask] = own - own.mean(axis=0)[None]
        penalties = self.anchors.penalties(*model.success)
        for anchor, (_, bending) in zip(self.anchors, penalties, strict=True):
            scores[~self.failures] += anchor.shares @ bending.T
        return scores
