"""Flags that several commands share. Each has the name of the Python argument that it sets."""

import argparse

DESIGN = "a design as in Python, such as 'OPTrack(width_scale=0.07)', or a saved file"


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


def sampling(
    command: argparse.ArgumentParser, runs: int | None, what: str = "simulated experiments"
) -> None:
    default = runs or "up to 20000"
    command.add_argument("--runs", type=count, default=runs, help=f"{what} (default: {default})")
    command.add_argument("--seed", type=count, default=0, help="random seed (default: 0)")


def timing(command: argparse.ArgumentParser, delay: bool = True) -> None:
    command.add_argument("--batch", type=count, default=1, help="units per change of probability")
    if delay:
        command.add_argument(
            "--delay", type=count, default=0, help="units until an outcome is seen"
        )


def alpha(command: argparse.ArgumentParser) -> None:
    command.add_argument("--alpha", type=float, default=0.05, help="error level (default: 0.05)")


def files(command: argparse.ArgumentParser, what: str) -> None:
    command.add_argument("--plot", metavar="FILE", help=f"draw {what} to a .png, .pdf or .svg")
    command.add_argument("--csv", metavar="FILE", help="write the numbers as CSV")
