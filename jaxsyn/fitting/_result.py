"""What a fit returns."""

import dataclasses

import numpy as np
from jaxtyping import Float

from ..model._parameters import Membrane, Synapse
from ..recordings._recording import Recording
from ._fluctuation import FluctuationAnalysis
from ._goodness import Goodness
from ._observation import Observation
from ._uncertainty import Estimate

NOT_CONVERGED = (
    "The fit did NOT converge, so do not rely on its estimates. Free fewer constants, "
    "or start nearer to this synapse's."
)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Inference:
    """Fitted constants, and how far they can be trusted.

    Attributes:
        estimates: For each free constant, its value and 95% interval.
        combinations: Products of unidentifiable constants that the data do fix.
        correlation: Between the estimates, in their order; of the logarithms, for
            positive constants.
        converged: Whether the search reached a maximum.
        goodness: The test of fit; see its `passed`.
        log_likelihood: At the estimates.
        synapse: With the estimates in place.
        ts: The times of the data, in ms.
        mean: The fitted model of the data.
        std: Its standard deviation, recording noise included.
    """

    estimates: dict[str, Estimate]
    combinations: dict[str, Estimate]
    correlation: Float[np.ndarray, "free free"]
    converged: bool
    goodness: Goodness
    log_likelihood: float
    synapse: Synapse
    ts: Float[np.ndarray, " time"]
    mean: Float[np.ndarray, " time"]
    std: Float[np.ndarray, " time"]

    def __repr__(self) -> str:
        width = max(map(len, self.estimates))
        lines = ["The fit converged." if self.converged else NOT_CONVERGED]
        lines += [f"  {name:{width}}  {x}" for name, x in self.estimates.items()]
        lines += [
            f"  The data do fix {name}: {x}" for name, x in self.combinations.items()
        ]
        return "\n".join([*lines, repr(self.goodness)])


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Inference):
    """A fit to sweeps. It has all attributes of a fit to counts, and these.

    Attributes:
        events: The sweeps that were fitted.
        membrane: With the estimates in place.
        holding_potential: That the currents were taken to flow at, in mV.
        observation: The fitted noise, filter, onset and variation in size. The
            variation of a vesicle's content is `synapse.release.size_cv`.
        filter_cutoff: Of the fitted filter, in kHz; None if the sweeps show none.
        residuals: The errors in predicting each sample from those before it. Under
            the model they are white, with a variance of 1.
        fluctuation_analysis: The classical estimates, for currents.
        assumptions: What the fit had to take for granted.
    """

    events: Recording
    membrane: Membrane
    holding_potential: float | None
    observation: Observation
    filter_cutoff: float | None
    residuals: Float[np.ndarray, "sweeps time"]
    fluctuation_analysis: FluctuationAnalysis | None
    assumptions: tuple[str, ...]

    def __repr__(self) -> str:
        seen, release = self.observation, self.synapse.release
        cutoff = (
            f"at {self.filter_cutoff:.2g} kHz" if self.filter_cutoff else "not seen"
        )
        lines = [
            super().__repr__(),
            f"Onset {release.times[0] + seen.delay:.3f} ± {seen.jitter:.3f} ms, "
            f"filter {cutoff}, size CV {seen.scale_cv:.2f} "
            f"(of the vesicles' content: {release.size_cv:.2f})",
        ]
        if self.fluctuation_analysis:
            lines.append(repr(self.fluctuation_analysis))
        return "\n".join([*lines, *(f"Assumed: {text}" for text in self.assumptions)])
