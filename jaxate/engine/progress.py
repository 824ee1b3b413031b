"""The progress bar."""

import sys
from typing import Any

from tqdm import tqdm

from jaxate.engine.devices import is_writer


def progress_bar(total: float, shown: bool | None, unit: str = " rounds") -> "tqdm[Any]":
    """A bar on standard error, once work has lasted a second.

    With `shown=None` it appears in terminals and notebooks, and stays out of logs.
    """
    if shown is None:
        shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        unit=unit,
        unit_scale=total > 10_000,
        delay=1,
        leave=False,
        position=0,  # An inner bar takes the place of the outer: a notebook cannot stack them.
        disable=not (shown and is_writer()),
    )
