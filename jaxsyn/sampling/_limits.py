"""How large a simulation is, known before it starts."""

from ..model._errors import InputError

MAX_STEPS_PER_RUN = 1e10
MAX_STEPS = 1e13


def capacity(count: int, least: int) -> int:
    """A power of two, so that few counts need a compiled program of their own."""
    return max(least, 1 << (count - 1).bit_length())


def check_molecules(molecules: int, limit: int) -> None:
    if molecules > limit:
        raise InputError(
            f"a run would release {molecules:,} molecules, and this method's limit is "
            f"{limit:,}; lower transmitters, or simulate fewer releases"
        )


def check_steps(per_run: float, realisations: int) -> None:
    """Refuse work that would not end in any useful time."""
    if per_run > MAX_STEPS_PER_RUN or per_run * realisations > MAX_STEPS:
        raise InputError(
            f"{realisations:,} runs would take about {per_run:.1e} steps each, and the "
            f"limits are {MAX_STEPS_PER_RUN:.0e} for one and {MAX_STEPS:.0e} for all; "
            "end earlier, ask for fewer realisations, or use solve"
        )
