"""Non-stationary fluctuation analysis, the classical way to a channel's current."""

from typing import NamedTuple

import numpy as np


class FluctuationAnalysis(NamedTuple):
    """The parabola variance = i I − I²/N + background, fitted to the mean's decay.

    A value is None where the parabola gives none, as when it curves upwards.

    Attributes:
        channel_conductance: The single-channel current i over the driving force, in nS.
        receptors: The number of receptors, N.
        background: The variance without a current, in pA².
        peak_scaled_conductance: The conductance in nS, from the variance about the mean
            scaled to each sweep's peak. That takes out the variation in size.
    """

    channel_conductance: float | None
    receptors: float | None
    background: float
    peak_scaled_conductance: float | None

    def __repr__(self) -> str:
        conductance, receptors, _, scaled = (
            "undefined" if x is None else f"{x:.4g}{unit}"
            for x, unit in zip(self, (" nS", "", "", " nS"), strict=True)
        )
        return (
            f"Fluctuation analysis: channel_conductance {conductance} "
            f"(peak-scaled: {scaled}), receptors {receptors}"
        )


def _parabola(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Reweighted least squares: the error of a variance grows with the variance."""
    design = np.column_stack([mean, -(mean**2), np.ones_like(mean)])
    expected = np.full_like(variance, variance.max())
    for _ in range(4):
        terms = np.linalg.lstsq(design / expected[:, None], variance / expected)[0]
        expected = np.maximum(design @ terms, 0.01 * variance.max())
    return terms


def fluctuation_analysis(
    currents: np.ndarray, force: float
) -> FluctuationAnalysis | None:
    """Analyse currents from their baseline, at a driving force in mV.

    None if the sweeps end before the mean has decayed over ten samples.
    """
    mean = currents.mean(axis=0)
    peak = np.abs(mean).argmax()
    if len(mean) - peak < 10:
        return None
    decays = currents[:, peak:] * np.sign(mean[peak])
    mean = decays.mean(axis=0)
    unitary, inverse, background = _parabola(mean, decays.var(axis=0, ddof=1))
    scaled = decays - np.outer(decays[:, 0], mean / mean[0])
    unitary_scaled = _parabola(mean, scaled.var(axis=0, ddof=1))[0]
    conductance, scaled_conductance = (
        float(i / abs(force)) if i > 0 else None for i in (unitary, unitary_scaled)
    )
    receptors = float(1 / inverse) if inverse > 0 else None
    return FluctuationAnalysis(
        conductance, receptors, float(background), scaled_conductance
    )
