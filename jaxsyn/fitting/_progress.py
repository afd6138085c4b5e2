"""Shows what a fit is doing."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from tqdm import tqdm


@contextlib.contextmanager
def stage(text: str, shown: bool) -> Iterator[Callable[[], object]]:
    """Gives a function to call at each step.

    A terminal gets a running count of the steps, and a log or a notebook one line.
    """
    with tqdm(
        desc=text, unit=" steps", leave=False, disable=None if shown else True
    ) as bar:
        if shown and bar.disable:
            print(f"{text} ...", file=sys.stderr, flush=True)
        yield bar.update
