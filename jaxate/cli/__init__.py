"""The command line. JAX is imported only by a command that needs it, so that help is instant."""

import argparse
import gc
import importlib
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from jaxate.cli import flags
from jaxate.version import __version__

_HEARTBEAT = 30  # Seconds of silence after which a process counts as dead.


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
            _start_devices(args)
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


def _start_devices(args: argparse.Namespace) -> None:
    """Put every core, and every host that was asked for, to work."""
    import jax

    from jaxate.engine.cache import use_compilation_cache
    from jaxate.engine.devices import use_cpu_cores

    chosen = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.getenv("XLA_FLAGS", "")
    if not chosen:
        use_cpu_cores()
    use_compilation_cache()
    address, count, number = (
        getattr(args, name, None) for name in ("coordinator", "processes", "process_id")
    )
    if (address, count, number) != (None, None, None):
        if address is None or count is None or number is None:
            raise ValueError("`coordinator`, `processes` and `process_id` go together")
        if not address.rpartition(":")[2].isdigit() or ":" not in address:
            raise ValueError(f"`coordinator` must be HOST:PORT, got {address!r}")
        if not 0 <= number < count:
            raise ValueError(f"`process_id` must be from 0 to {count - 1}, got {number}")
        jax.distributed.initialize(
            address,
            count,
            number,
            coordinator_bind_address=address,  # Or it would listen on every interface.
            heartbeat_timeout_seconds=_HEARTBEAT,
        )
    elif getattr(args, "distributed", False):
        try:
            jax.distributed.initialize(heartbeat_timeout_seconds=_HEARTBEAT)
        except ValueError as error:
            raise ValueError(
                "`distributed` found no cluster; give `coordinator`, `processes` and `process_id`"
            ) from error
    if jax.distributed.is_initialized():
        # Gloo announces its connections on descriptor 1, so the answer gets one of its own.
        sys.stdout = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding)
        os.dup2(2, 1)


def _one_line(error: Exception) -> str:
    """The message, with each `argument` that it names spelled as its flag."""
    text = str(error)
    if isinstance(error, OSError) and error.filename:
        text = f"{error.filename}: {error.strerror}"
    return flags.as_flags(" ".join(text.split()))


class _Once(argparse.Action):
    """A flag that refuses a second value, which would silently replace the first."""

    earlier: tuple[argparse.Namespace, Any] | None = None

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        if self.earlier and self.earlier[0] is namespace and self.earlier[1] != values:
            parser.error(
                f"{flag} is given twice, as {self.earlier[1]} and as {values}; give it once"
            )
        self.earlier = namespace, values
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Without abbreviations, which a later flag could make ambiguous.
        plain = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, allow_abbrev=False, formatter_class=plain)
        self.register("action", None, _Once)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # So that -5% is a value too.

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
