"""Sites, probability and quantal size from the amplitudes of trains."""

import numpy as np

from ...model._errors import InputError, check_count
from ...model._release import MAX_SITES, TERMINAL, Release
from ...numerics._precision import in_float64
from ...recordings.amplitudes._amplitudes import AmplitudesLike, as_protocols
from .._fit import warned
from .._progress import stage
from ..report._uncertainty import Estimate
from ..report._verdict import FAR_OFF, UNSETTLED, is_far_off
from ._checks import Residuals, goodness, misfit, protocol_names, run_down
from ._classical import failures, variance_mean
from ._intervals import estimates
from ._layout import SweepLayout
from ._objective import TOLERANCE, Objective
from ._result import ReleaseFit, SitesProfile
from ._search import Profile, search

MAX_CONDITIONS = 30
_FEWEST_SWEEPS, _FEWEST_RESPONSES = 4, 20  # for five to nine constants, with intervals
_SIGNIFICANT = 4.0  # standard errors by which a mean must differ from 0
# Noise seldom takes a response further the wrong way than this share of the largest, nor
# further than so many of its standard deviations.
_WRONG_WAY, _NOISE_REACH = 0.7, 5.0


@in_float64
def fit_release(
    data: AmplitudesLike, *, max_sites: int = 200, progress: bool = False
) -> ReleaseFit:
    """Fit the number of sites, their probability of release and the quantal size to amplitudes.

    It tries binomial release alone, with depletion, with facilitation and with both, and keeps
    the simplest model that the data support. Sweeps may differ in size, if the data call for it.

    Args:
        data: The amplitudes of one cell: an `Amplitudes`, what `read_amplitudes` or
            `measure_events` returned, or a list of those. Protocols share all constants, except
            that each condition has its own probability and facilitation.
        max_sites: The most sites to try, up to 500. If the data allow so many, the estimate is
            a lower bound. A fit's time grows with the square of the sites.
        progress: Whether to show what the fit is doing.

    Returns:
        The estimates with their intervals, the fitted terminal, and a verdict on it.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> values = rng.normal(-20 * rng.binomial(3, 0.5, 200), 3)
        >>> fit = js.fit_release(js.Amplitudes(values=values, unit="pA"))
        >>> fit.estimates["sites"].value, round(fit.estimates["quantal_size"].value)
        (3, 20)
    """
    check_count("max_sites", max_sites, 2, MAX_SITES)
    return warned(_fit(_checked_layout(data), max_sites, progress))


def _checked_layout(data: AmplitudesLike) -> SweepLayout:
    """The amplitudes of a cell, if they can be fitted."""
    layout = SweepLayout.of(as_protocols(data))
    values = np.asarray(layout.blocks.value)[layout.blocks.seen]
    if layout.sweeps < _FEWEST_SWEEPS or len(values) < _FEWEST_RESPONSES:
        raise InputError(
            f"there are too few sweeps: a fit needs {_FEWEST_SWEEPS} sweeps and "
            f"{_FEWEST_RESPONSES} responses at least, but these have {layout.sweeps} and "
            f"{len(values)}; give all sweeps of the cell together"
        )
    if len(layout.conditions) > MAX_CONDITIONS:
        raise InputError(
            f"a cell may have {MAX_CONDITIONS} conditions, but this has "
            f"{len(layout.conditions):,}; check which column names them"
        )
    names = protocol_names(layout.protocols)
    for name, protocol in zip(names, layout.protocols, strict=True):
        own = protocol.values[np.isfinite(protocol.values)]
        if not len(own):
            raise InputError(f"protocol {name} has no amplitudes; leave it out")
        if len(own) > _FEWEST_SWEEPS and _is_upward(-layout.sign * own):
            raise InputError(
                f"the amplitudes are of mixed sign: those of protocol {name} go the other way; "
                "give all with the sign that they were recorded with"
            )
    _check_responses(layout, values)
    return layout


def _is_upward(values: np.ndarray) -> bool:
    return bool(values.mean() > _SIGNIFICANT * values.std() / np.sqrt(len(values)))


def _check_responses(layout: SweepLayout, values: np.ndarray) -> None:
    noise = max(x.noise or 0.0 for x in layout.protocols)
    if not _is_upward(values) or np.mean(values**2) < 1.5 * noise**2:
        raise InputError(
            "the amplitudes are only noise, or of mixed sign: they do not stand out from 0 in "
            "one direction; check that the cell responds, and that all have their own sign"
        )
    if -values.min() > max(_WRONG_WAY * values.max(), _NOISE_REACH * noise):
        raise InputError(
            "the amplitudes are of mixed sign, or lost in noise: they run from "
            f"{min(layout.sign * values):.4g} to {max(layout.sign * values):.4g}; correct "
            "those that go the wrong way, or mark them as missing"
        )
    spreads = [
        np.ma.masked_invalid(x.values).std(axis=0).max() for x in layout.protocols
    ]
    is_repeated = any(len(x.values) > 1 for x in layout.protocols)
    if (max(spreads) if is_repeated else values.std()) <= 1e-9 * values.max():
        raise InputError(
            "the amplitudes are the same in every sweep, so they say nothing of quanta; give "
            "single sweeps, and not their mean"
        )


def _fit(layout: SweepLayout, max_sites: int, progress: bool) -> ReleaseFit:
    with stage("fitting the terminal", progress) as tick:
        profile, ladder = search(layout, max_sites, tick)
        objective, fits = profile
        fits[profile.sites] = objective.descend(
            [profile.best.point], tolerance=TOLERANCE / 10
        )
        found, probabilities = _named(profile, estimates(profile))
    point, converged = profile.best.point, profile.best.settled
    residuals = Residuals.of(layout, objective.moments(point))
    off, (change, drift) = misfit(residuals), run_down(residuals) or (None, None)
    first = np.atleast_2d(layout.protocols[0].times)[0]
    tried, noise = sorted(fits), found["noise"].value
    gains = [profile.best.local.loss - fits[x].local.loss for x in tried]
    objections = {FAR_OFF: is_far_off(off.mean, off.chance), UNSETTLED: not converged}
    return ReleaseFit(
        estimates=found,
        model=objective.mechanisms.name,
        ladder=ladder,
        release=Release(
            times=first[np.isfinite(first)] - min(first[0], 0),
            sites=profile.sites,
        ).replace(**{name: found[name].value for name in TERMINAL if name in found}),
        probabilities=probabilities,
        log_likelihood=objective.log_likelihood(point),
        profile=SitesProfile(np.array(tried), np.array(gains)),
        converged=converged,
        data=tuple(layout.protocols),
        statistics=tuple(x.statistics(layout.sign) for x in residuals),
        goodness=goodness(residuals, drift),
        misfit=off,
        run_down=change,
        objections=tuple(text for text, holds in objections.items() if holds),
        variance_mean=variance_mean(layout, noise),
        failures=failures(layout, noise),
        assumptions=_assumptions(objective),
        _terminal=objective.terminal(point),
        _sign=layout.sign,
    )


def _named(
    profile: Profile, each: list[Estimate | None]
) -> tuple[dict[str, Estimate], dict[str, Estimate]]:
    """The estimates by name and with their units, and the probability of each condition."""
    layout, fields = profile.objective.layout, profile.objective.fields.tolist()
    units = {name: allowed.unit for name, allowed in TERMINAL.items()}
    units |= dict.fromkeys(("quantal_size", "noise"), layout.protocols[0].unit)
    found: dict[str, Estimate] = {}
    for axis, (name, estimate) in enumerate(zip(fields, each, strict=True)):
        place = axis - fields.index(name)
        if estimate is not None:
            label = f"{name} ({layout.conditions[place]})" if place else name
            found[label] = estimate._replace(unit=units.get(name, ""))
    chances = [x for name, x in found.items() if name.startswith("probability")]
    return found, dict(zip(layout.conditions, chances, strict=True))


def _assumptions(objective: Objective) -> tuple[str, ...]:
    texts = [
        "all sites are alike, and each sweep starts from rest",
        "each site has receptors of its own, so that quanta add",
        "receptors answer every quantum alike; desensitisation or saturation would pass for "
        "depletion",
        "a quantum's cv is likely to lie between 0.1 and 1, unless the data say otherwise",
    ]
    if not any(x.noise for x in objective.layout.protocols):
        texts.append("the noise was not measured, so it is fitted to the amplitudes")
    if objective.mechanisms.sweeps_differ:
        texts.append(
            "sweeps differ by a factor on their quanta, which varies by sweep_cv"
        )
    if objective.hold.stiffness:
        texts.append(
            "no model follows the mean closely, so a penalty holds it near the data's, and "
            "the estimates are not those of the highest likelihood"
        )
    return tuple(texts)
