"""Every command's flags. Each has the name of the Python argument that it sets."""

import argparse
import ast
import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

_DESIGN = "a design as in Python, such as 'OPTrack(width_scale=0.07)', module:Name or a file"
_STOP = "a rule that ends a run early, such as 'GroupSequential(looks=5)' or AnytimeTest"
_OUTCOMES = "a rate of success, or a distribution such as 'Normal(120, 10)'"
_STRATA = "the blocks or pairs that arms are assigned within"
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
_ARGUMENT = re.compile(r"""`([a-z_]+)(?:=(['"]?)(.*?)\2)?`""")


def _count(text: str) -> int:
    """A whole number, also as 20,000 or 1e6."""
    try:
        return int(text)
    except ValueError:
        groups = text.split(",")
        number = float("".join(groups) if all(len(g) == 3 for g in groups[1:]) else text)
    if not number.is_integer():
        raise argparse.ArgumentTypeError(f"must be a whole number, got {text}")
    return int(number)


def _sampling(
    command: argparse.ArgumentParser, runs: int | None, what: str = "simulated experiments"
) -> None:
    default = runs or "up to 20000"
    command.add_argument("--runs", type=_count, default=runs, help=f"{what} (default: {default})")
    command.add_argument("--seed", type=_count, default=0, help="random seed (default: 0)")


def _timing(command: argparse.ArgumentParser, delay: bool = True) -> None:
    add = command.add_argument
    add("--batch", type=_count, default=1, help="units per change of probability")
    if delay:
        add("--delay", type=_count, default=0, help="units until an outcome is seen")


def _alpha(command: argparse.ArgumentParser) -> None:
    command.add_argument("--alpha", type=float, default=0.05, help="error level (default: 0.05)")


def _files(command: argparse.ArgumentParser, what: str) -> None:
    command.add_argument("--plot", metavar="FILE", help=f"draw {what} to a .png, .pdf or .svg")
    command.add_argument("--csv", metavar="FILE", help="write the numbers as CSV")


def _reproduce(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--out",
        metavar="DIR",
        help="a folder for the figures and numbers, from which the work also resumes "
        "(default: write to ./reproduction, and start afresh)",
    )
    _sampling(command, 32_768)
    _machines(command)


def _simulate(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--design", **_SEVERAL, help=f"{_DESIGN} (default: PooledNeyman)")
    add("--control", required=True, help=_OUTCOMES)
    add("--treatment", required=True, **_SEVERAL, help="likewise, for each treatment")
    _compare(command)
    add("--horizon", type=_count, default=2000, help="units per run (default: 2000)")
    add("--at", type=_count, **_SEVERAL, metavar="T", help="rounds to report (default: twenty)")
    _sampling(command, 20_000)
    _timing(command)
    add("--stop", metavar="RULE", help=_STOP)
    add("--intervals", action="store_true", help="measure coverage, power and width too")
    _alpha(command)
    _files(command, "nmse, regret and allocation")
    add("--save", metavar="FILE", help="store the result of a single design, for jaxate.load")
    _machines(command)


def _tune(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--design", default="OPTrack", help=f"{_DESIGN} (default: OPTrack)")
    add("--params", **_SEVERAL, required=True, metavar="NAME", help="the constants to tune")
    add("--control", **_SEVERAL, help=f"one per problem: {_OUTCOMES} (default: the paper's six)")
    add(
        "--treatment",
        **_SEVERAL,
        help="one for all problems, or one each (default: 0.5); write several arms as '[0.1, 0.3]'",
    )
    _compare(command)
    add("--horizon", type=_count, default=100, help="units per run (default: 100)")
    add("--goal", choices=["mean", "worst"], default="mean", help="which regret (default: mean)")
    add("--steps", type=_count, default=100, help="steps of descent (default: 100)")
    _sampling(command, 2048, "runs per problem and step")
    _timing(command)
    _files(command, "the history")
    add("--save", metavar="FILE", help="store the tuning, which any --design accepts")
    _machines(command, chunked=False)


def _compare(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--compare",
        choices=["control", "pairs"],
        default="control",
        help="with several treatments: each with the control (the default), or all pairs of arms",
    )


def _machines(command: argparse.ArgumentParser, chunked: bool = True) -> None:
    add = command.add_argument_group("devices and hosts").add_argument
    if chunked:
        add("--chunk-size", type=_count, metavar="N", help="runs per device at a time")
    add("--distributed", action="store_true", help="share the runs under Slurm or on a TPU pod")
    add("--coordinator", metavar="HOST:PORT", help="or share them by hand: process 0's address,")
    add("--processes", type=_count, metavar="N", help="the number of processes,")
    add("--process-id", type=_count, metavar="I", help="and this one's number, from 0")


def _plan(command: argparse.ArgumentParser) -> None:
    command.usage = "%(prog)s (FILE | --means X X ...) [options]"
    command.add_argument("file", nargs="?", metavar="FILE", help="a pilot or an earlier experiment")
    _table(command)
    _rows(command)
    add = command.add_argument_group("instead of a file: each arm, control first").add_argument
    add("--means", type=float, nargs="+", metavar="X", help="without --sds, rates of success")
    add("--sds", type=float, nargs="+", metavar="X", help="standard deviations of normal outcomes")

    add = command.add_argument_group("the target").add_argument
    add(
        "--effect",
        type=_amount,
        metavar="X",
        help="to detect, like 2 or 5%% (default: the pilot's)",
    )
    add("--units", type=_count, metavar="N", help="or find the effect that so many can detect")
    add("--dropout", type=_amount, metavar="X", help="the share of units that give no outcome")
    add("--power", type=float, metavar="P", help="for each treatment (default: 0.8)")
    add("--precision", type=float, metavar="X", help="or the interval's half-width to reach")
    add = command.add_argument_group("the analysis to plan for").add_argument
    add("--strata", **_SEVERAL, metavar="COL", help=_STRATA)
    add("--stop", metavar="RULE", help=_STOP)
    _test(add)
    _alpha(command)
    command.add_argument("--design", **_SEVERAL, help=f"a further one to list: {_DESIGN}")
    _timing(command)
    _sampling(command, None)
    _files(command, "the units needed")


def _analyze(command: argparse.ArgumentParser) -> None:
    _log(command, "the table of units, or - for standard input")
    _table(command, several=True)
    add = command.add_argument_group("how arms were assigned (default: a fixed split)").add_argument
    _probability(add)
    add("--strata", **_SEVERAL, metavar="COL", help=_STRATA)
    _rows(command)

    add = command.add_argument_group("the estimate and its test").add_argument
    _test(add)
    add("--by", metavar="COL", help="analyse each of these segments, and test whether they differ")
    add("--estimator", metavar="NAME", help="PooledA2IPW, WeightedA2IPW, LeastSquares, ...")
    add(
        "--horizon",
        type=_count,
        default=1000,
        metavar="N",
        help="anytime interval's target size (default: 1000)",
    )
    add("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help="limits of any outcome")
    _alpha(command)
    _files(command, "the effects")


def _next(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    _log(command, "the units so far, which is never changed and may be empty")
    add("--design", help=f"{_DESIGN} (default: PooledNeyman)")
    add("--horizon", type=_count, help="the planned number of units, for designs that need it")
    _timing(command, delay=False)
    _probability(add)
    _table(command)
    _rows(command, summaries=False)
    add = command.add_argument_group("what is known of a unit before it is assigned").add_argument
    add(
        "--strata",
        **_SEVERAL,
        metavar="COL",
        help="run the design within each value of these columns",
    )
    add("--covariates", **_SEVERAL, metavar="COL", help="columns that predict the outcome")
    add("--upcoming", **_SEVERAL, metavar="COL=X", help="the next unit's stratum and covariates")


def _log(command: argparse.ArgumentParser, what: str) -> None:
    command.usage = "%(prog)s LOG [options]"
    command.add_argument("file", metavar="LOG", help=what).required = False  # See `find_file`.


def find_file(args: argparse.Namespace) -> None:
    """In `analyze --probability 0.5 log.csv`, take the file back from the flag before it."""
    if args.module != "field" or args.file is not None or getattr(args, "means", None):
        return
    lists = [x for x in vars(args).values() if isinstance(x, list) and isinstance(x[-1], str)]
    if words := [(entries, word) for entries in lists for word in entries[:0:-1]]:
        entries, args.file = max(words, key=lambda pair: pair[1] == "-" or Path(pair[1]).exists())
        entries.remove(args.file)
    elif args.command != "plan":
        raise ValueError(f"give the LOG file (see jaxate {args.command} --help)")


def _probability(add: Callable[..., Any]) -> None:
    add(
        "--probability",
        **_SEVERAL,
        metavar="P",
        help="that of treatment, as a column or a number like 1/3; or each arm's, control first "
        "(default: the column probability, if there is one)",
    )
    add("--propensity", metavar="COL", help="or the probability of the arm received")


def _rows(command: argparse.ArgumentParser, summaries: bool = True) -> None:
    add = command.add_argument_group("what the rows mean (default: one unit each)").add_argument
    add("--unit", **_SEVERAL, metavar="COL", help="the user or cluster, if it has several rows")
    add(
        "--combine",
        choices=["mean", "sum", "last", "any"],
        help="how a unit's rows become its outcome (default: mean)",
    )
    add("--count", metavar="COL", help="how many units had the row's outcome")
    if summaries:
        add("--sd", metavar="COL", help="their standard deviation, if the outcome is their mean")
        add("--per", metavar="COL", help="for a ratio, such as clicks per view: what to divide by")
    add("--trials", metavar="COL", help="how many units the row's successes are out of")
    add("--time", metavar="COL", help="puts the rows in order of assignment")
    add("--missing", choices=["zero", "drop"], help="whether a blank outcome is 0 or unknown")


def _test(add: Callable[..., Any]) -> None:
    add("--covariates", **_SEVERAL, metavar="COL", help="adjust for these columns")
    add("--cap", type=_amount, metavar="X", help="lower outliers to this value or percentile: 99%%")
    add(
        "--alternative",
        choices=["two-sided", "greater", "less"],
        default="two-sided",
        metavar="SIDE",
        help="greater or less, for a one-sided test",
    )
    add("--margin", type=_amount, metavar="X", help="for non-inferiority: how much worse is fine")


def _amount(text: str) -> float | str:
    """A number, or a percentage, which is left as text."""
    try:
        return text if text.endswith("%") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number or a percentage, got {text}") from None


def _table(command: argparse.ArgumentParser, several: bool = False) -> None:
    add = command.add_argument_group("reading the file").add_argument
    add("--arm", default="arm", metavar="COL", help="the column of arms (default: arm)")
    outcome = _SEVERAL if several else {"default": "outcome"}
    add("--outcome", **outcome, metavar="COL", help="that of outcomes (default: outcome)")
    add("--control", metavar="LABEL", help="the control's label, where that is not plain")
    add("--treatment", **_SEVERAL, metavar="LABEL", help="the treatments', to leave out any others")
    add("--success", metavar="LABEL", help="the outcome that counts as 1, if outcomes are labels")
    add("--sheet", help="a workbook's sheet")
    add("--decimal", metavar="MARK", help="'.' or ',', where 1,234 could be read either way")
    add("--encoding", help="for text that is not UTF-8, UTF-16 or Windows-1252")


# By name: the module that runs it, the function that adds the flags, a summary, and examples.
COMMANDS: dict[str, tuple[Any, ...]] = {
    "reproduce": (
        "reproduce",
        _reproduce,
        "reproduce the OPTrack paper's figures, and judge its claims",
        "jaxate reproduce --out paper",
    ),
    "simulate": (
        "research",
        _simulate,
        "simulate designs on one problem",
        "jaxate simulate --design 'OPTrack(width_scale=0.07)' --control 0.1 --treatment 0.5",
        "jaxate simulate --design ClipSDT Fixed --control 0.1 --treatment 0.5 --plot curves.png",
        "jaxate simulate --design BayesNeyman Thompson --control 0.5 --treatment 0.1 0.3",
        "jaxate simulate --design mine:Smoothed --control 0.4 --treatment 0.5 --stop AnytimeTest",
    ),
    "tune": (
        "research",
        _tune,
        "tune a design's constants by gradient",
        "jaxate tune --design OPTrack --params width_scale --horizon 100 --save tuned.json",
    ),
    "plan": (
        "field",
        _plan,
        "say how many units are needed, and whether adjusting or adapting is worth it",
        "jaxate plan pilot.csv --arm group --outcome spend --effect 2",
        "jaxate plan pilot.csv --effect 5% --covariates last_month",
        "jaxate plan --means 10 11 --sds 4 12",
        "jaxate plan --means 0.1 0.15 --stop 'GroupSequential(looks=3)'",
    ),
    "analyze": (
        "field",
        _analyze,
        "estimate each treatment's effect, with intervals",
        "jaxate analyze log.csv --arm group --outcome spend",
        "jaxate analyze visits.csv --unit user_id --covariates last_month country",
        "jaxate analyze users.csv --outcome clicks --per views",
        "jaxate analyze shop.csv --outcome spend returned --by device --plot forest.png",
        "jaxate analyze trial.csv --alternative greater --margin 0.5",
    ),
    "next": (
        "field",
        _next,
        "give the probabilities with which to assign the next unit or batch",
        "jaxate next log.csv --arm group --outcome spend",
        "jaxate next log.csv --treatment coupon email --strata site",
    ),
}


def as_flags(text: str) -> str:
    """The message, with each Python `argument` that it names spelled as its flag.

    >>> as_flags("give `process_id` or `unit='User ID'`")
    "give --process-id or --unit 'User ID'"
    >>> as_flags("give `unit=['city', 'hour']`")
    'give --unit city hour'
    """

    def flag(match: re.Match[str]) -> str:
        name, quote, value = match.groups()
        words = [] if value is None else [value]
        if words and not quote and value.startswith("["):
            words = ast.literal_eval(value)
        return shlex.join([f"--{name.replace('_', '-')}", *map(str, words)])

    return _ARGUMENT.sub(flag, text)
