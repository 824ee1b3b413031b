"""Where a command's answer goes: standard output, and the files that were asked for."""

import argparse
import json
import math
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxate.core import atomic
from jaxate.core.atomic import is_writer
from jaxate.tables.files import write_csv


def check_destinations(args: argparse.Namespace) -> None:
    """Refuse files that cannot be written, or would overwrite an input, before any work is done."""
    designs = getattr(args, "design", None) or []
    inputs = [getattr(args, "file", None), *([designs] if isinstance(designs, str) else designs)]
    taken = {Path(os.path.realpath(path)): "the input" for path in inputs if path}
    for flag in ("plot", "csv", "save"):
        if (path := getattr(args, flag, None)) is None:
            continue
        if (place := Path(path).resolve()) in taken:
            raise ValueError(f"`{flag}` {path} would overwrite {taken[place]}")
        taken[place] = f"`{flag}`"
        atomic.check_writable(path)
        if flag == "csv" and Path(path).suffix.lower() in (".xlsx", ".xls", ".ods", ".dta"):
            raise ValueError(f"`csv` writes text, which would not open as {path}; end it in .csv")
        if flag == "plot":
            from jaxate.plot.style import format_of

            format_of(path)


def answer(args: argparse.Namespace, text: str, fields: dict[str, Any]) -> None:
    """Print `text` or, with --json, `fields`. A number that is not finite becomes null."""
    if not is_writer():
        return
    if args.json:
        text = json.dumps(_plain(fields), indent=2, allow_nan=False)
        for remark in (*fields.get("notes", ()), *fields.get("warnings", ())):
            note(remark)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def note(text: str) -> None:
    if is_writer():
        print(text, file=sys.stderr)


def files(args: argparse.Namespace, table: pd.DataFrame, result: Any, *panels: str) -> None:
    """Write --csv, and draw --plot with a panel of `result` by each named function of `plot`."""
    if args.csv:
        write_csv(table, args.csv)
    if args.plot:
        from matplotlib.figure import Figure

        from jaxate import plot
        from jaxate.plot import style

        size = style.SIZE if len(panels) == 1 else (4.8 * len(panels), style.SIZE[1])
        figure = Figure(figsize=size, layout="constrained")
        for name, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
            getattr(plot, name)(result, ax=ax)
        style.save(figure, args.plot)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    # A design, problem or estimator. Naming their class here would import JAX.
    return value if isinstance(value, str | int | float | None) else repr(value)
