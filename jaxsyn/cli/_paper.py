"""`jaxsyn paper`: the paper's figures and results, computed afresh."""

import argparse

from tqdm import tqdm

from ..model._errors import check_count
from ..paper import _late
from ..paper._claims import CLAIMS, Finding, verdict
from ..paper._figures import FIGURES
from ..paper._parts import Parts
from ._folder import check_folder, new_results
from ._output import write_figure, write_summary, write_table, write_text

_REALISATIONS = 50, 100_000  # the fewest and the most that are accepted


def main(arguments: argparse.Namespace) -> int:
    realisations, seed, folder = arguments.realisations, arguments.seed, arguments.out
    check_count("--realisations", realisations, *_REALISATIONS)
    check_count("--seed", seed, 0, 2**32 - 1)
    check_folder(folder / "parts")
    (folder / "parts").mkdir(parents=True, exist_ok=True)
    parts = Parts(folder / "parts", realisations, seed)
    drawn = {}
    for name in (bar := tqdm(FIGURES, disable=None, leave=False)):
        bar.set_description(name)
        drawn[name] = FIGURES[name](parts)
    checks = {title: list(claim(parts)) for title, (claim, _) in CLAIMS.items()}
    late = _late.conclusion(_late.evidence(parts))
    claims = {
        title: {
            "verdict": verdict(found),
            "checks": [check._asdict() for check in found],
        }
        for title, found in checks.items()
    }
    results = {"claims": claims, "late_misfit": late}
    with new_results(folder) as draft:
        for name, (figure, data) in drawn.items():
            write_table(draft / f"{name}.csv", data)
            write_figure(draft / f"{name}.png", figure)
        write_text(draft / "results.md", _page(checks, late, realisations, seed))
        write_summary(draft, "paper", {"realisations": realisations}, results, seed)

    for number, (title, found) in enumerate(checks.items(), 1):
        print(f"{number}. {title}: {verdict(found)}")
        for check in found:
            if not check.holds:
                print(f"     not met: {check.paper} ({check.ours})")
    print(f"\nThe Gaussian's late misfit: {late}")
    print(f"\nThe figures, their data and results.md are in {folder}")
    return 0


def _page(
    checks: dict[str, list[Finding]], late: str, realisations: int, seed: int
) -> str:
    lines = [
        "# The paper's results, computed afresh",
        "",
        'S. Lotter, M. Schäfer and R. Schober, "Molecular Noise In Synaptic '
        'Communication", arXiv:2201.05431.',
        "",
        f"Particle figures use {realisations:,} runs with seed {seed}. As in the paper, the "
        "model of the potential has the linear filter and particles have the nonlinear "
        "one. Distances between pmfs are in total variation. The criteria are jaxsyn's "
        "reading of the paper's words.",
    ]
    for number, (title, found) in enumerate(checks.items(), 1):
        lines += ["", f"## {number}. {title}: {verdict(found)}", ""]
        lines += [
            "| The paper | jaxsyn | Criterion | Met |",
            "| --- | --- | --- | --- |",
        ]
        lines += [
            f"| {' | '.join(c[:3])} | {'yes' if c.holds else '**no**'} |" for c in found
        ]
        for name in CLAIMS[title][1]:
            lines += ["", f"![{title}]({name}.png) ([data]({name}.csv))"]
    lines += ["", "## Why the Gaussian fits less well late", "", late, ""]
    lines += ["![The late misfit](late_misfit.png) ([data](late_misfit.csv))", ""]
    return "\n".join(lines)
