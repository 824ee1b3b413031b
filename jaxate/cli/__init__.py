"""The command line. JAX is imported only once a command runs, so that help is instant."""

import importlib
import os
import re
import sys
from collections.abc import Sequence

from jaxate.cli.parser import build


def main(argv: Sequence[str] | None = None) -> int:
    args = build().parse_args(argv)
    try:
        from jaxate.cli import output, processes

        processes.start(args)
        output.check_destinations(args)
        getattr(importlib.import_module(f"jaxate.cli.{args.module}"), f"run_{args.command}")(args)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or exit would flush again.
        return 1
    except (ValueError, TypeError, OSError) as error:
        print(f"jaxate {args.command}: error: {_one_line(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"jaxate {args.command}: interrupted", file=sys.stderr)
        return 130
    return 0


def _one_line(error: Exception) -> str:
    """The message, with each `argument` that it names spelled as its flag."""
    text = str(error)
    if isinstance(error, OSError) and error.filename:
        text = f"{error.filename}: {error.strerror}"
    return re.sub(r"`([a-z_]+)`", lambda m: "--" + m[1].replace("_", "-"), " ".join(text.split()))
