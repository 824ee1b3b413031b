"""The parser of all the commands."""

import argparse
from typing import Any, NoReturn

from jaxate.cli import field_flags, research_flags
from jaxate.version import __version__


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Without abbreviations, which a later flag could make ambiguous.
        plain = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, allow_abbrev=False, formatter_class=plain)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def build() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="jaxate",
        description="Adaptive experiments that estimate an average treatment effect.",
        epilog="example:\n  jaxate simulate --control 0.1 --treatment 0.5",
    )
    parser.add_argument("--version", action="version", version=f"jaxate {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for module, flags in ("research", research_flags), ("field", field_flags):
        for name, (add_flags, summary, *examples) in flags.COMMANDS.items():
            command = commands.add_parser(
                name,
                help=summary,
                description=f"{summary[0].upper()}{summary[1:]}.",
                epilog="\n  ".join(["example:", *examples]),
            )
            command.set_defaults(module=name if name == "reproduce" else module)
            add_flags(command)
            command.add_argument("--json", action="store_true", help="print one JSON object")
    return parser
