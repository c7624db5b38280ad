"""A progress bar that stays alive through one long step."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from agecr import progress

_BEAT_SECONDS = 0.25


@contextmanager
def steps(total: int, *, show: bool) -> Iterator[Callable[[str], None]]:
    """Give a function to call with the name of each step as it begins.

    The bar appears once the steps together have been slow, and its clock runs within a step.
    """
    from tqdm import tqdm

    look = "{desc}step {n} of {total} [{elapsed}]"
    delay, done = progress.DELAY_SECONDS, threading.Event()
    bar = tqdm(total=total, leave=False, delay=delay, disable=not show, miniters=0, bar_format=look)

    def begin(name: str) -> None:
        bar.set_description(name, refresh=False)
        bar.update()

    def beat() -> None:
        while not done.wait(_BEAT_SECONDS):
            bar.update(0)

    clock = threading.Thread(target=beat, daemon=True)
    clock.start()
    try:
        yield begin
    finally:
        done.set()
        clock.join()
        bar.close()
