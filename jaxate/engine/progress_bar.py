"""Long work as its user meets it: a progress bar, and a Ctrl-C that stops it."""

import _thread
import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from jaxate.core.atomic import is_writer


@contextlib.contextmanager
def progress_bar(total: float, shown: bool | None, unit: str = " rounds") -> "Iterator[tqdm[Any]]":
    """A bar on standard error, once work has lasted a second.

    With `shown=None` it appears in terminals and notebooks, and stays out of logs.
    """
    if shown is None:
        shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    bar = tqdm(
        total=total,
        unit=unit,
        unit_scale=total > 10_000,
        delay=1,
        leave=False,
        position=0,  # An inner bar takes the place of the outer: a notebook cannot stack them.
        disable=not (shown and is_writer()),
    )
    with bar, _repeating_lost_interrupts():
        yield bar


@contextlib.contextmanager
def _repeating_lost_interrupts() -> Iterator[None]:
    """Python drops a Ctrl-C that lands in a garbage collector's callback, and JAX has one."""
    usual = sys.unraisablehook

    def repeat(event: Any) -> None:
        if event.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, _thread.interrupt_main).start()  # Once the callback has ended.
        else:
            usual(event)

    on_main_thread = threading.current_thread() is threading.main_thread()
    if on_main_thread:
        sys.unraisablehook = repeat
    try:
        yield
    finally:
        if on_main_thread:
            sys.unraisablehook = usual
