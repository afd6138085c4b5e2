"""The limits on a simulation's size, which are checked before it starts."""

from ..model._errors import InputError

# Round numbers that are far beyond any useful run, and mostly catch wrong units.
MAX_STEPS_PER_RUN = 1e10
MAX_STEPS = 1e13
MOST_COUNTED = 2**31 - 1  # the counts of a run have 32 bits
#: Where each call brings other trains, sizes grow by this factor, so that they hardly ever change.
COARSE = 16


def capacity(count: int, least: int, growth: int = 2) -> int:
    """Round a count up to `least` times a power, so that like counts share a compiled program."""
    while least < count:
        least *= growth
    return least


def disc_slots(receptors: int) -> int:
    """The length of the tables of discs, which begin with the bare wall."""
    return capacity(receptors + 1, 1024)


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
