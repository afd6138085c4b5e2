"""What a fit of release returns."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...model._errors import check_known
from ...model._release import Release
from ...model._times import Numbers
from ...recordings.amplitudes._amplitudes import Amplitudes
from ...terminal._sites import mean_vesicles, vesicles_pmf
from ..report._goodness import Goodness
from ..report._result import NOT_CONVERGED, Rung, estimate_lines, ladder_lines
from ..report._uncertainty import Estimate
from ..report._verdict import Verdict, headline, verdict
from ._checks import ReleaseMisfit, StimulusStatistics, protocol_names
from ._classical import Failures, VarianceMean
from ._terminal import BY_CONDITION, LEVEL_WEIGHTS, Terminal


class SitesProfile(NamedTuple):
    """The likelihood against the number of sites, with the other constants fitted at each.

    Attributes:
        sites: The numbers that were tried, in increasing order.
        log_likelihood: The log-likelihood at each, less the highest.
    """

    sites: Int[np.ndarray, " tried"]
    log_likelihood: Float[np.ndarray, " tried"]


@dataclasses.dataclass(frozen=True, eq=False)
class AmplitudePrediction:
    """The amplitudes that a fitted terminal gives in a train.

    Attributes:
        times: The times of the stimuli, in ms.
        mean: The mean of each response, signed as the data.
        std: Its standard deviation, with the noise and the differences between sweeps.
    """

    times: Float[np.ndarray, " stimuli"]
    mean: Float[np.ndarray, " stimuli"]
    std: Float[np.ndarray, " stimuli"]
    _release: Release = dataclasses.field(repr=False)
    _terminal: Terminal = dataclasses.field(repr=False)
    _sign: int = dataclasses.field(repr=False)

    def density(self, amplitudes: Numbers) -> Float[np.ndarray, "stimuli amplitudes"]:
        """The probability density of each response.

        Args:
            amplitudes: Where to take it, signed as the data and in their unit.

        Returns:
            A row of densities for each stimulus.

        Examples:
            >>> rng = np.random.default_rng(0)
            >>> values = rng.normal(-20 * rng.binomial(3, 0.5, 200), 3)
            >>> fit = js.fit_release(js.Amplitudes(values=values, unit="pA"))
            >>> fit.predict([0]).density([-30, -20]).round(2).tolist()
            [[0.0, 0.05]]
        """
        factors = self._terminal.sweep_factors()
        quanta = np.arange(self._release.sites + 1)
        given = [
            LEVEL_WEIGHTS @ np.exp(self._terminal.log_densities(value, factors, quanta))
            for value in self._sign * np.ravel(np.asarray(amplitudes, float))
        ]
        return np.asarray(vesicles_pmf(self._release)) @ np.transpose(given)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReleaseFit:
    """A terminal that was fitted to amplitudes.

    Attributes:
        estimates: The value and 95% interval of `sites`, `probability`, `quantal_size` (a
            magnitude), `quantal_cv` and `noise`, and of those of `recovery_time`, `facilitation`,
            `facilitation_time` and `sweep_cv` that were kept. With several conditions,
            `probability` and `facilitation` are the first one's, and each other has keys such as
            "probability (2 mM)".
        model: "binomial", "depletion", "facilitation" or "depletion and facilitation".
        ladder: The models that were tried.
        release: The terminal in the first condition, with the times of the first sweep.
        probabilities: The probability of release in each condition, by its name.
        log_likelihood: The value of `amplitude_log_likelihood` at the estimates.
        profile: The likelihood against the number of sites.
        converged: Whether the search reached a maximum.
        data: The protocols that were fitted.
        statistics: The data's and the model's mean and spread, for each protocol.
        goodness: The test of fit; see its `passed`.
        misfit: How far the model is from the data.
        run_down: The change of the responses from a protocol's first sweep to its last, as a
            share of their mean, or None if there are too few sweeps to tell.
        objections: Why the fit is unusable; empty if it is not.
        variance_mean: The classical estimates from variance against mean, if there are any.
        failures: Those from the failures, if there are any.
        assumptions: What the fit had to take for granted.
    """

    estimates: dict[str, Estimate]
    model: str
    ladder: tuple[Rung, ...]
    release: Release
    probabilities: dict[str, Estimate]
    log_likelihood: float
    profile: SitesProfile
    converged: bool
    data: tuple[Amplitudes, ...]
    statistics: tuple[StimulusStatistics, ...]
    goodness: Goodness
    misfit: ReleaseMisfit
    run_down: Estimate | None
    objections: tuple[str, ...]
    variance_mean: VarianceMean | None
    failures: Failures | None
    assumptions: tuple[str, ...]
    _terminal: Terminal
    _sign: int

    @property
    def protocols(self) -> list[str]:
        """A name for each entry of `data` and `statistics`, from its labels or else its place."""
        return protocol_names(self.data)

    @property
    def verdict(self) -> Verdict:
        """One of "good", "approximate" and "unusable".

        A good fit passes the test of fit, and its mean is off by less than 5% of the largest
        beyond what chance explains, both as a whole and at the first stimulus. An unusable one
        has `objections`.
        """
        return verdict(self.objections, self.goodness, self.misfit.beyond_chance)

    @property
    def headline(self) -> str:
        """The verdict, with its reasons, the size of the misfits, and what stays unknown."""
        return headline(self.verdict, self.objections, self.misfit, self.estimates)

    def predict(
        self, times: Numbers, condition: str | None = None
    ) -> AmplitudePrediction:
        """The responses to any train, from rest.

        Args:
            times: The increasing times of its stimuli, in ms.
            condition: The name of a condition. The default is the first.

        Returns:
            The mean, the standard deviation and the density of each response.

        Examples:
            >>> rng = np.random.default_rng(0)
            >>> values = rng.normal(-20 * rng.binomial(3, 0.5, 200), 3)
            >>> fit = js.fit_release(js.Amplitudes(values=values, unit="pA"))
            >>> fit.predict([0, 20]).mean.round().tolist()
            [-33.0, -33.0]
        """
        release = self.release.replace(times=times)
        if condition is not None:
            check_known(condition, self.probabilities, "condition")
            place = list(self.probabilities).index(condition)
            release = release.replace(
                **{
                    x: float(np.take(getattr(self._terminal, x), place))
                    for x in BY_CONDITION
                }
            )
        releases = np.asarray(mean_vesicles(release)) / release.sites
        mean, variance = self._terminal.moments(releases)
        return AmplitudePrediction(
            np.array(release.times),
            self._sign * np.asarray(mean),
            np.sqrt(variance),
            release,
            self._terminal,
            self._sign,
        )

    def __repr__(self) -> str:
        lines = [self.headline] if self.converged else [self.headline, NOT_CONVERGED]
        if len(self.ladder) > 1:
            lines += ladder_lines("Models tried", self.ladder)
        first, *others = self.probabilities
        of_first = (
            f", for the condition {first!r} unless they name another" if others else ""
        )
        lines += [f"Estimates{of_first}", *estimate_lines(self.estimates)]
        lines.append(repr(self.goodness))
        if drift := self.run_down:
            lines.append(
                f"Run-down: the responses change by {drift.value:+.0%} from the first sweep to "
                f"the last (95%: {drift.low:+.0%} to {drift.high:+.0%})."
            )
        lines += [
            f"Variance against mean: {self.variance_mean or 'the means differ too little'}",
            f"Method of failures: {self.failures or 'it needs both failures and responses'}",
        ]
        return "\n".join([*lines, *(f"Assumed: {text}" for text in self.assumptions)])
