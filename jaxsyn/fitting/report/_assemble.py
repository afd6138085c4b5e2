"""From the end of a search to a `Fit`."""

import jax
import numpy as np
from scipy import special, stats

from ...model._errors import InputError
from ..likelihood._observation import filter_cutoff, filter_lag
from ..likelihood._sweep_model import Gaussian, delayed
from ..search._coordinates import with_values
from ..search._nuisances import with_bounds
from ..search._problem import DIVERGED, Problem
from ..search._search import Optimum
from ._fluctuation import fluctuation_analysis
from ._goodness import Goodness, check_sweeps
from ._result import Fit
from ._samples import at_samples
from ._uncertainty import Estimate, covariances, summarise
from ._verdict import misfit, objections


def check_fit(problem: Problem, optimum: Optimum) -> Goodness:
    """The test of fit, on the responses that are no outliers."""
    evidence, setting = problem.evidence, problem.setting
    (moments, _), _ = evidence.gaussians(problem.linearised(optimum.descent.point))
    errors = evidence.values[evidence.groups[0]] - moments.mean[None]
    ts, bins = setting.events.ts, setting.bins
    onset = int(np.searchsorted(bins.ts[bins.first], bins.onset))
    spans = np.c_[ts[bins.first], ts[bins.stop - 1]]
    return check_sweeps(spans, onset, errors, np.asarray(moments.covariance))


def assemble(problem: Problem, optimum: Optimum) -> Fit:
    (point, local, converged), moving = optimum.descent, optimum.moving
    setting = problem.setting
    evidence = problem.evidence
    events = problem.setting.events
    linearised = problem.linearised(point)
    information = with_bounds(local.information, problem.coordinates.names, point)
    scores = evidence.scores(linearised)[:, moving]
    spreads = covariances(information[np.ix_(moving, moving)], scores)
    uncertainty = summarise(problem.constants, point, spreads, len(setting.responses))
    try:
        mean, variance, residuals = at_samples(problem, point)
    except (np.linalg.LinAlgError, ValueError):
        raise InputError(DIVERGED) from None
    if not all(np.isfinite(x).all() for x in (spreads, mean, variance)):
        raise InputError(DIVERGED)

    model = jax.tree.map(lambda x: x if x.ndim else float(x), problem.model(point))
    seen = model.observation
    seen = delayed(seen, float(filter_lag(seen, events.interval, np)))
    seen = seen.replace(inverted=bool(seen.inverted), dither=evidence.dither)
    chance = float(1 - setting.failures.mean())
    release = setting.synapse.release.replace(
        size_cv=round(model.size_cv, 2), probability=chance
    )
    synapse = with_values(setting.synapse, problem.coordinates.values(point))
    success, failure = (moments for moments, _ in evidence.gaussians(linearised))
    classical = held = None
    if events.unit == "pA":
        held = model.holding_potential
        classical = fluctuation_analysis(
            setting.responses - seen.baseline, setting.force
        )
    std = np.sqrt(np.maximum(variance, 0))
    off = misfit(events.sweeps, seen.baseline, mean, std)
    constants = model.synapse.receptors, model.membrane.channel_conductance
    return Fit(
        **uncertainty._asdict(),
        converged=converged,
        goodness=check_fit(problem, optimum),
        log_likelihood=_log_likelihood(evidence.values, success, failure, chance),
        synapse=synapse.replace(release=release),
        ts=events.ts,
        mean=mean,
        std=std,
        events=events,
        membrane=model.membrane,
        holding_potential=held,
        observation=seen,
        filter_cutoff=filter_cutoff(seen, events.interval),
        residuals=residuals,
        fluctuation_analysis=classical,
        assumptions=setting.assumptions,
        misfit=off,
        objections=objections(setting, off, *constants, converged),
        outliers=evidence.outliers,
        release_probability=_release_probability(setting.failures)
        if setting.is_evoked
        else None,
    )


def _log_likelihood(
    values: np.ndarray, success: Gaussian, failure: Gaussian, chance: float
) -> float:
    """The value of `log_likelihood`, by SciPy, so that no number of sweeps compiles."""
    densities = [
        stats.multivariate_normal.logpdf(
            values,
            part.mean,
            stats.Covariance.from_cholesky(np.linalg.cholesky(part.covariance)),
        )
        for part in (success, failure)
    ]
    weights = np.array([[chance], [1 - chance]])
    return float(special.logsumexp(densities, axis=0, b=weights).sum())


def _release_probability(failures: np.ndarray) -> Estimate:
    """The share of stimuli that brought a response, with Wilson's interval."""
    test = stats.binomtest(int(np.sum(~failures)), len(failures))
    low, high = test.proportion_ci(method="wilson")
    return Estimate(float(test.statistic), float(low), float(high), True)
