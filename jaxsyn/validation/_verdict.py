"""The tests' result, in words."""

from collections.abc import Sequence

from scipy import stats

from ._checks import FALSE_ALARM_RATE, RunCheck, gaps, strength

_NAMES = {
    "occupied": "open receptors",
    "potential": "the potential",
    "vesicles": "released vesicles",
}
_LISTED = 4  # the gaps that the verdict spells out


def verdict(checks: Sequence[RunCheck], realisations: int) -> str:
    """Whether there is a real gap, and how large it is or could be."""
    found = gaps(checks)
    if found:
        return "\n".join(
            [
                f"REAL GAP: {len(found)} of {len(checks)} tests deviate by more than "
                f"the sampling noise of {realisations:,} runs. The surest:",
                *(f"  {described(check)}" for check in found[:_LISTED]),
                "The master equation takes the cleft to be well mixed along the wall, "
                "and gives all molecules one binding rate. That fails just after a "
                "release, with an uneven geometry, and as binding nears the limit of "
                "diffusion, where a freed molecule often returns to its receptor.",
            ]
        )
    lines = [
        f"NO REAL GAP: all {len(checks)} tests are within the sampling noise of "
        f"{realisations:,} runs. The largest deviation:",
        f"  {described(min(checks, key=strength))}",
    ]
    means = [c for c in checks if (c.quantity, c.statistic) == ("occupied", "mean")]
    largest = max(means, key=lambda check: check.outcome.expected)
    if largest.outcome.expected > 0:
        z = stats.t.isf(FALSE_ALARM_RATE / len(checks) / 2, realisations - 1)
        share = z * largest.outcome.error / largest.outcome.expected
        lines.append(
            f"A gap of more than {100 * share:.2g}% in the mean of open receptors at "
            f"{largest.times[0]:g} ms would probably have shown; more runs find "
            "smaller ones."
        )
    return "\n".join(lines)


def described(check: RunCheck) -> str:
    """One test in a sentence, with the size of its deviation."""
    simulated, expected, error, test, p_value = check.outcome
    times = " and ".join(f"{t:g}" for t in check.times)
    name = _NAMES.get(check.quantity, check.quantity)
    subject = f"{check.statistic} of {name} at {times} ms"
    evidence = f"({test}, p {f'= {p_value:.2g}' if p_value > 1e-99 else '< 1e-99'})"
    if check.statistic == "distribution":
        return (
            f"{subject}: {simulated:.1%} of the probability is misplaced, where noise "
            f"alone misplaces {expected:.1%} {evidence}"
        )
    unit = f" {check.unit}".rstrip()
    size = f", {simulated / expected - 1:+.2%}" if abs(expected) > error else ""
    return (
        f"{subject}: {simulated:.5g} ± {error:.2g}{unit} against the master "
        f"equation's {expected:.5g}{size} {evidence}"
    )
