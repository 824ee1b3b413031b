"""The command line. JAX is imported only by a command that needs it, so that help is instant."""

import argparse
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from jaxate.cli import flags
from jaxate.version import __version__


def run() -> NoReturn:
    """Run `main` as a process of its own, which need not spend its time on collecting garbage.

    Importing and tracing make millions of objects that live until the end.
    """
    gc.set_threshold(200_000, 50, 1000)
    code = main()
    gc.freeze()
    sys.exit(code)


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    try:
        flags.find_file(args)
        from jaxate.cli import output

        if args.command != "analyze":  # It uses one core at most, and on a fixed split no JAX.
            from jaxate.cli import processes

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
    return flags.as_flags(" ".join(text.split()))


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Without abbreviations, which a later flag could make ambiguous.
        plain = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, allow_abbrev=False, formatter_class=plain)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="jaxate",
        description="Adaptive experiments that estimate an average treatment effect.",
        epilog="example:\n  jaxate simulate --control 0.1 --treatment 0.5",
    )
    parser.add_argument("--version", action="version", version=f"jaxate {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (module, add_flags, summary, *examples) in flags.COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog="\n  ".join(["example:", *examples]),
        )
        command.set_defaults(module=module)
        add_flags(command)
        command.add_argument("--json", action="store_true", help="print one JSON object")
    return parser
