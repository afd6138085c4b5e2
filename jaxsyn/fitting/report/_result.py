"""What a fit returns."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ...model._parameters import Membrane, Synapse
from ...recordings._recording import Recording
from ..likelihood._observation import Observation
from ._fluctuation import FluctuationAnalysis
from ._goodness import Goodness
from ._uncertainty import Estimate
from ._verdict import Misfit, Verdict, headline, verdict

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
        correlation: The correlations of the estimates, in their order. For positive
            constants they are those of the logarithms.
        converged: Whether the search reached a maximum.
        goodness: The test of fit; see its `passed`.
        log_likelihood: The log-likelihood at the estimates.
        synapse: The synapse, with the estimates in place.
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
        lines = ["The fit converged." if self.converged else NOT_CONVERGED]
        lines += estimate_lines(self.estimates)
        lines += [
            f"  The data do fix {name}: {x}" for name, x in self.combinations.items()
        ]
        return "\n".join([*lines, repr(self.goodness)])


class Rung(NamedTuple):
    """A scheme that `fit_ladder` tried, or a model that `fit_release` tried.

    Attributes:
        name: A few words that set it apart from the others.
        transitions: A scheme's transitions, as a `Scheme` takes them.
        gain: Its log-likelihood, less that of two states, or of the model that was kept.
        score: What is left of the gain after a price for each free number and, for a scheme,
            after allowing for sweeps that are not Gaussian. The highest is kept.
        kept: Whether it is the one that the fit reports.
    """

    name: str
    transitions: tuple[str, ...]
    gain: float
    score: float
    kept: bool


class Spread(NamedTuple):
    """How the events differ from each other. What the data do not show is 0.

    Attributes:
        receptors: The coefficient of variation of the number of receptors.
        scale: That of a factor on each whole event, its noise included.
        vesicle: That of a vesicle's content. Without saturation it looks like `receptors`.
        time_scale: That of a factor on time.
        onset: The standard deviation of the onset, in ms.
        dendrite: The median time constant of dendritic filtering, in ms.
        dendrite_cv: The standard deviation of its logarithm.
        outliers: The share of the sweeps that the likelihood left out.
    """

    receptors: float
    scale: float
    vesicle: float
    time_scale: float
    onset: float
    dendrite: float
    dendrite_cv: float
    outliers: float

    def __repr__(self) -> str:
        shares = {
            "receptor count": self.receptors,
            "scale": self.scale,
            "vesicle content": self.vesicle,
            "time scale": self.time_scale,
        }
        parts = [f"{name} by {x:.0%}" for name, x in shares.items() if x >= 0.005]
        if self.dendrite:
            parts.append(
                f"dendritic filtering ({self.dendrite:.2g} ms) by {self.dendrite_cv:.0%}"
            )
        text = (
            f"Events differ in {', '.join(parts)}" if parts else "The events are alike"
        )
        return text + (f"; {self.outliers:.1%} are outliers" if self.outliers else "")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Inference):
    """A fit to sweeps. It has all attributes of a fit to counts, and these.

    Attributes:
        events: The sweeps that were fitted.
        membrane: The membrane, with the estimates in place.
        holding_potential: The holding potential that the fit assumed, in mV.
        observation: The fitted noise, filter, onset and variation between events. The
            variation of a vesicle's content is `synapse.release.size_cv`.
        filter_cutoff: The cutoff of the fitted filter in kHz, or None if none shows.
        residuals: The errors in predicting each sample from those before it. Under
            the model they are white, with a variance of 1.
        fluctuation_analysis: The classical estimates, for currents.
        assumptions: What the fit had to take for granted.
        misfit: How far `mean` and `std` are from the data's, as shares of the peak.
        objections: Why the fit is unusable; empty if it is not.
        outliers: The sweeps that the likelihood left out. They still count in the mean
            and the standard deviation that the model is held to.
        release_probability: For evoked events, the share of stimuli with a response. That
            is the chance of release only if the synapse has one site.
        ladder: The schemes that `fit_ladder` tried.
    """

    events: Recording
    membrane: Membrane
    holding_potential: float | None
    observation: Observation
    filter_cutoff: float | None
    residuals: Float[np.ndarray, "sweeps time"]
    fluctuation_analysis: FluctuationAnalysis | None
    assumptions: tuple[str, ...]
    misfit: Misfit
    objections: tuple[str, ...]
    outliers: Bool[np.ndarray, " sweeps"]
    release_probability: Estimate | None
    ladder: tuple[Rung, ...] = ()

    @property
    def verdict(self) -> Verdict:
        """One of "good", "approximate" and "unusable".

        A good fit passes the test of fit, with its mean within 5% of the peak. An
        unusable one has `objections`.
        """
        return verdict(self.objections, self.goodness, self.misfit.mean)

    @property
    def headline(self) -> str:
        """The verdict, with its reasons, the size of the misfits, and what stays unknown."""
        return headline(self.verdict, self.objections, self.misfit, self.estimates)

    @property
    def spread(self) -> Spread:
        """How the events differ from each other."""
        seen = self.observation

        def shown(x: float) -> float:
            return round(float(x), 3)

        return Spread(
            receptors=shown(seen.scale_cv * seen.count_share**0.5),
            scale=shown(seen.scale_cv * (1 - seen.count_share) ** 0.5),
            vesicle=self.synapse.release.size_cv,
            time_scale=shown(seen.time_cv),
            onset=shown(seen.jitter),
            dendrite=shown(seen.dendrite),
            dendrite_cv=shown(seen.dendrite_cv),
            outliers=float(self.outliers.mean()),
        )

    def __repr__(self) -> str:
        seen, scheme = self.observation, self.synapse.scheme
        onset = self.synapse.release.times[0] + seen.delay
        cutoff = (
            f"at {self.filter_cutoff:.2g} kHz" if self.filter_cutoff else "not seen"
        )
        lines = [self.headline, *self._ladder_lines()]
        if scheme is not None:
            lines.append(f"Scheme: {'; '.join(scheme.transitions)}")
        lines.append(super().__repr__())
        if self.release_probability:
            lines.append(
                f"Share of first stimuli with a response {self.release_probability}"
            )
        lines += [
            repr(self.spread),
            f"Onset {onset:.3f} ± {seen.jitter:.3f} ms, filter {cutoff}",
        ]
        if self.fluctuation_analysis:
            lines.append(repr(self.fluctuation_analysis))
        return "\n".join([*lines, *(f"Assumed: {text}" for text in self.assumptions)])

    def _ladder_lines(self) -> list[str]:
        if not self.ladder:
            return []
        return [
            *ladder_lines("Schemes tried", self.ladder),
            "A slow tail may also be transmitter that lingers, and not another state.",
        ]


def estimate_lines(estimates: dict[str, Estimate]) -> list[str]:
    width = max(map(len, estimates))
    return [f"  {name:{width}}  {x}" for name, x in estimates.items()]


def ladder_lines(head: str, ladder: tuple[Rung, ...]) -> list[str]:
    width = max(len(head), *(len(rung.name) + 2 for rung in ladder))
    return [
        f"{head:{width}}  log-likelihood     score",
        *(
            f"  {rung.name:{width - 2}}  {rung.gain:+14.1f}{rung.score:+10.1f}"
            + ("  kept" if rung.kept else "")
            for rung in ladder
        ),
    ]
