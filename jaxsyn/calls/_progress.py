"""A progress bar for any call that turns out to take more than a few seconds."""

import contextlib
import contextvars
import dataclasses
import functools
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import ParamSpec, TypeVar

from tqdm import tqdm

P = ParamSpec("P")
T = TypeVar("T")

PATIENCE = 3.0  # seconds before the bar appears, so that a quick call shows nothing
_REFRESH = 0.5  # seconds
_LAYOUT = "{desc} {percentage:3.0f}%|{bar}| {postfix}"


@dataclasses.dataclass
class _Work:
    """How far the outermost tracked loop of a call has come."""

    share: float = 0.0
    is_tracked: bool = False


_work: contextvars.ContextVar[_Work | None] = contextvars.ContextVar(
    "work", default=None
)


def shows_progress(function: Callable[P, T]) -> Callable[P, T]:
    """Give a public function a bar, on a terminal or in a notebook."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with progress(function.__name__):
            return function(*args, **kwargs)

    return wrapped


@contextlib.contextmanager
def progress(name: str) -> Iterator[None]:
    """Show a bar if this block takes long. A block inside another shares the outer bar."""
    if _work.get() is not None or not _is_watched():
        yield
        return
    work, ended = _Work(), threading.Event()
    # A thread draws the bar, so its clock runs while a program compiles or takes one long leg.
    drawing = threading.Thread(target=_draw, args=(name, work, ended), daemon=True)
    token = _work.set(work)
    drawing.start()
    try:
        yield
    finally:
        _work.reset(token)
        ended.set()
        drawing.join()


def track(items: Sequence[T]) -> Iterator[T]:
    """Go through the items, and move the bar, unless a loop further out does that."""
    work = _work.get()
    if work is None or work.is_tracked:
        yield from items
        return
    work.is_tracked = True
    try:
        for done, item in enumerate(items):
            work.share = done / len(items)
            yield item
    finally:
        work.is_tracked = False


def _is_watched() -> bool:
    """Whether somebody sees the standard error. A notebook's does not pass for a terminal."""
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def _draw(name: str, work: _Work, ended: threading.Event) -> None:
    start = time.monotonic()
    if ended.wait(PATIENCE):
        return
    with tqdm(total=1.0, desc=name, bar_format=_LAYOUT, leave=False) as bar:
        while True:
            bar.n = work.share
            bar.set_postfix_str(tqdm.format_interval(time.monotonic() - start))
            if ended.wait(_REFRESH):
                return
