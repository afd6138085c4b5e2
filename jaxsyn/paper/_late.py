"""Why the paper's Gaussian fits the potential less well late.

Three things set it apart from particles: the linear filter, the Gaussian's shape, and
the CME. The same particle runs, through both filters, tell them apart.
"""

import numpy as np
from scipy import stats

from ._parts import DENSITY_GRID, Parts, at

TIMES = np.array([0.5, 1.0, 2.0, 4.0, 6.0, 9.0])
LEVEL = 1e-3  # the chance of a false alarm in each statistical test


def evidence(parts: Parts) -> dict[str, np.ndarray]:
    """Kolmogorov distances, and shifts of the mean in standard deviations, at `TIMES`."""
    index = [at(t) for t in TIMES]
    linear, exact = (
        {
            key: value[index]
            for key, value in parts.potential("S0", name).items()
            if value.ndim
        }
        for name in ("linear", "nonlinear")
    )
    through_linear, particles = (
        parts.runs("S0", name)["potential"][:, index].T
        for name in ("linear", "nonlinear")
    )

    def from_gaussian(samples: np.ndarray) -> np.ndarray:
        scores = (samples - linear["mean"][:, None]) / linear["std"][:, None]
        return stats.ks_1samp(scores, stats.norm.cdf, axis=1).statistic

    scores = [
        np.interp(samples, quantiles, DENSITY_GRID)
        for samples, quantiles in zip(particles, exact["quantiles"], strict=True)
    ]
    runs = parts.realisations
    return {
        "paper": from_gaussian(particles),
        "both_linear": from_gaussian(through_linear),
        "both_nonlinear": stats.ks_1samp(scores, stats.norm.cdf, axis=1).statistic,
        "noise": np.full(len(TIMES), stats.kstwo.isf(LEVEL, runs)),
        "filter_shift": (linear["mean"] - exact["mean"]) / exact["std"],
        "cme_shift": (exact["mean"] - particles.mean(1)) / exact["std"],
        "shift_error": np.full(len(TIMES), runs**-0.5),
    }


def conclusion(found: dict[str, np.ndarray]) -> str:
    last = {key: value[-1] for key, value in found.items()}
    if last["paper"] <= last["noise"]:
        cause = "These runs are too few to show the misfit at all"
    elif last["both_linear"] < last["paper"] / 2:
        cause = "The cause is the linear filter, and not the CME as the paper says"
    else:
        cause = "The filter does not explain the misfit: the CME or the Gaussian's shape does"
    return (
        f"{cause}. At {TIMES[-1]:g} ms the paper's Gaussian is {last['paper']:.3f} from the "
        f"particles in Kolmogorov distance; sampling alone gives up to {last['noise']:.3f}. "
        f"With the same runs through the linear filter it is {last['both_linear']:.3f}, and "
        f"jaxsyn's density for the nonlinear filter is {last['both_nonlinear']:.3f} from "
        f"them. The linear filter raises the mean by {last['filter_shift']:.2f} standard "
        f"deviations, and the CME's mean differs from the particles' by "
        f"{last['cme_shift']:+.3f} ± {last['shift_error']:.3f}."
    )
