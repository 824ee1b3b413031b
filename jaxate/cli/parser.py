"""The commands and their flags. A flag has the name of the Python argument that it sets."""

import argparse
from typing import Any, NoReturn

from jaxate.version import __version__

_DESIGN = "a design as in Python, such as 'OPTrack(width_scale=0.07)', or a saved file"
_OUTCOMES = "a rate of success, or a distribution such as 'Normal(120, 10)'"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Without abbreviations, which a later flag could make ambiguous.
        plain = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, allow_abbrev=False, formatter_class=plain)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def count(text: str) -> int:
    """A whole number, also as 20,000 or 1e6."""
    try:
        return int(text)
    except ValueError:
        groups = text.split(",")
        number = float("".join(groups) if all(len(g) == 3 for g in groups[1:]) else text)
    if not number.is_integer():
        raise argparse.ArgumentTypeError(f"must be a whole number, got {text}")
    return int(number)


def build() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="jaxate",
        description="Adaptive experiments that estimate an average treatment effect.",
        epilog="example:\n  jaxate simulate --control 0.1 --treatment 0.5",
    )
    parser.add_argument("--version", action="version", version=f"jaxate {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for module, group in (
        ("research", (_reproduce, _simulate, _tune)),
        ("field", (_plan, _analyze, _next)),
    ):
        for add_flags in group:
            summary, *examples = (line.strip() for line in _HELP[add_flags].splitlines())
            command = commands.add_parser(
                add_flags.__name__.lstrip("_"),
                help=summary,
                description=f"{summary[0].upper()}{summary[1:]}.",
                epilog="\n  ".join(["example:", *examples]),
            )
            command.set_defaults(module=module)
            add_flags(command)
            command.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def _reproduce(command: Any) -> None:
    command.add_argument(
        "--out",
        metavar="DIR",
        help="a folder for the figures and numbers, from which the work also resumes "
        "(default: write to ./reproduction, and start afresh)",
    )
    _sampling(command, 32_768)
    _machines(command)


def _simulate(command: Any) -> None:
    add = command.add_argument
    add("--design", nargs="+", action="extend", help=f"{_DESIGN} (default: PooledNeyman)")
    add("--control", required=True, help=_OUTCOMES)
    add("--treatment", required=True, help="likewise")
    add("--horizon", type=count, default=2000, help="units per run (default: 2000)")
    add("--at", type=count, nargs="+", metavar="T", help="rounds to report (default: twenty)")
    _sampling(command, 20_000)
    _timing(command)
    add("--intervals", action="store_true", help="measure coverage, power and width too")
    _alpha(command)
    _files(command, "nmse, regret and allocation")
    add("--save", metavar="FILE", help="store the result of a single design, for jaxate.load")
    _machines(command)


def _tune(command: Any) -> None:
    add = command.add_argument
    add("--design", default="OPTrack", help=f"{_DESIGN} (default: OPTrack)")
    add("--params", nargs="+", required=True, metavar="NAME", help="the constants to tune")
    add("--control", nargs="+", help=f"one per problem: {_OUTCOMES} (default: the paper's six)")
    add("--treatment", nargs="+", help="one for all problems, or one each (default: 0.5)")
    add("--horizon", type=count, default=100, help="units per run (default: 100)")
    add("--goal", choices=["mean", "worst"], default="mean", help="which regret (default: mean)")
    add("--steps", type=count, default=100, help="steps of descent (default: 100)")
    _sampling(command, 2048, "runs per problem and step")
    _files(command, "the history")
    add("--save", metavar="FILE", help="store the tuning, which any --design accepts")
    _machines(command, chunked=False)


def _plan(command: Any) -> None:
    add = command.add_argument
    add("file", nargs="?", metavar="FILE", help="a pilot or an earlier experiment")
    _table(command)
    pair = {"type": float, "nargs": 2, "metavar": ("CONTROL", "TREATMENT")}
    add("--means", **pair, help="instead of a file; without --sds they are rates of success")
    add("--sds", **pair, help="standard deviations of normal outcomes")
    add("--effect", type=float, help="the effect to detect (default: the pilot's)")
    add("--power", type=float, help="the power to reach (default: 0.8)")
    add("--precision", type=float, help="the interval's half-width to reach, instead of a power")
    _alpha(command)
    add("--design", nargs="+", action="extend", help=f"a further one to list: {_DESIGN}")
    _timing(command)
    _sampling(command, None)
    _files(command, "the units needed")


def _analyze(command: Any) -> None:
    add = command.add_argument
    add("file", metavar="LOG", help="one row per unit, in order of assignment")
    add(
        "--probability",
        default="probability",
        help="the probability of treatment: a column or a number (default: probability)",
    )
    _table(command)
    add("--estimator", help="A2IPW, IPW, DifferenceInMeans or PooledA2IPW (the default)")
    _alpha(command)
    add(
        "--horizon", type=count, default=1000, help="anytime interval's target size (default: 1000)"
    )
    add("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help="limits of any outcome")
    _files(command, "the estimate over time")


def _next(command: Any) -> None:
    add = command.add_argument
    add("file", metavar="LOG", help="the units so far, which is never changed and may be empty")
    add("--design", default="PooledNeyman", help=f"{_DESIGN} (default: PooledNeyman)")
    add("--probability", help="a column or a number (default: probability, if the log has it)")
    _table(command)
    add("--horizon", type=count, help="the planned number of units, for designs that need it")
    _timing(command, delay=False)


def _sampling(command: Any, runs: int | None, what: str = "simulated experiments") -> None:
    default = runs or "2000 to 20000"
    command.add_argument("--runs", type=count, default=runs, help=f"{what} (default: {default})")
    command.add_argument("--seed", type=count, default=0, help="random seed (default: 0)")


def _timing(command: Any, delay: bool = True) -> None:
    command.add_argument("--batch", type=count, default=1, help="units per change of probability")
    if delay:
        command.add_argument(
            "--delay", type=count, default=0, help="units until an outcome is seen"
        )


def _alpha(command: Any) -> None:
    command.add_argument("--alpha", type=float, default=0.05, help="error level (default: 0.05)")


def _files(command: Any, what: str) -> None:
    command.add_argument("--plot", metavar="FILE", help=f"draw {what} to a .png, .pdf or .svg")
    command.add_argument("--csv", metavar="FILE", help="write the numbers as CSV")


def _table(command: Any) -> None:
    add = command.add_argument_group("reading the file").add_argument
    add("--arm", default="arm", metavar="COL", help="the column of arms (default: arm)")
    add("--outcome", default="outcome", metavar="COL", help="that of outcomes (default: outcome)")
    add("--control", metavar="LABEL", help="the control's label, where that is not plain")
    add("--treatment", metavar="LABEL", help="the treatment's, where there are more than two")
    add("--success", metavar="LABEL", help="the outcome that counts as 1, if outcomes are labels")
    add("--sheet", help="a workbook's sheet")
    add("--decimal", metavar="MARK", help="'.' or ',', where 1,234 could be read either way")
    add("--encoding", help="for text that is not UTF-8, UTF-16 or Windows-1252")


def _machines(command: Any, chunked: bool = True) -> None:
    add = command.add_argument_group("devices and hosts").add_argument
    if chunked:
        add("--chunk-size", type=count, metavar="N", help="runs per device at a time")
    add("--distributed", action="store_true", help="share the runs under Slurm or on a TPU pod")
    add("--coordinator", metavar="HOST:PORT", help="or share them by hand: process 0's address,")
    add("--processes", type=count, metavar="N", help="the number of processes,")
    add("--process-id", type=count, metavar="I", help="and this one's number, from 0")


_HELP = {
    _reproduce: """reproduce the OPTrack paper's figures, and judge its claims
        jaxate reproduce --out paper""",
    _simulate: """simulate designs on one problem
        jaxate simulate --design 'OPTrack(width_scale=0.07)' --control 0.1 --treatment 0.5
        jaxate simulate --design ClipSDT Fixed --control 0.1 --treatment 0.5 --plot curves.png""",
    _tune: """tune a design's constants by gradient
        jaxate tune --design OPTrack --params width_scale --horizon 100 --save tuned.json""",
    _plan: """say whether adapting is worth it, and how many units are needed
        jaxate plan pilot.csv --arm group --outcome spend --effect 2
        jaxate plan --means 10 11 --sds 4 12""",
    _analyze: """estimate the effect from a log, with intervals
        jaxate analyze log.csv --arm group --outcome spend --probability 0.5""",
    _next: """give the probability of treatment for the next unit or batch
        jaxate next log.csv --arm group --outcome spend""",
}
