"""The command that reproduces the paper."""

import importlib
import itertools
import textwrap
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from jaxate.cli import output
from jaxate.core import atomic
from jaxate.research import claims, paper
from jaxate.research.paper import AB_TEST, AUTHOR, PRINTED
from jaxate.tables.files import write_csv


def run_reproduce(args: Namespace) -> None:
    out = Path(args.out or "reproduction")
    atomic.check_writable(out / "results.csv")
    folder = out / "checkpoint" if args.out else None
    work = args.runs, args.seed, folder
    # Drawing needs Python and simulating hardly does, so they can go on at the same time.
    with ThreadPoolExecutor(1) as background:
        for module in "jaxate.plot.paper", "matplotlib.backends.backend_pdf":
            background.submit(importlib.import_module, module)
        table = paper.main_table(*work, chunk_size=args.chunk_size)
        drawn = background.submit(_save_figures, table, out, with_clip_ogd=False)
        table = paper.with_clip_ogd(table, *work, chunk_size=args.chunk_size)
        verdicts = claims.judge(table)
        write_csv(table, out / "results.csv")
        write_csv(pd.DataFrame(verdicts), out / "claims.csv")
        drawn.result()
    _save_figures(table, out, with_clip_ogd=True)

    widest = (table["nmse_se"] / table["nmse"]).max()
    atomic.write(out / "report.txt", _report(verdicts, table, args.runs, widest).encode())
    if args.json:
        output.note(f"The figures and numbers are in {out}.")
    fields = {"runs": args.runs, "seed": args.seed, "out": str(out), "widest_relative_se": widest}
    text = summary(verdicts, table, args.runs, out)
    output.answer(args, text, fields | {"claims": [verdict._asdict() for verdict in verdicts]})


def _save_figures(table: pd.DataFrame, out: Path, with_clip_ogd: bool) -> None:
    from jaxate.plot import paper as figures
    from jaxate.plot import style

    for name in [figures.WITH_CLIP_OGD] if with_clip_ogd else figures.WITHOUT_CLIP_OGD:
        figure = figures.figure(name, table)
        for kind in ("png", "pdf"):
            style.save(figure, out / f"{name}.{kind}")


def summary(verdicts: list[claims.Verdict], table: pd.DataFrame, runs: int, out: Path) -> str:
    """Return the verdict in at most 24 lines of 80 columns."""
    found = {(verdict.claim, verdict.design): verdict.verdict for verdict in verdicts}
    rows = [f"{'The paper claims that OPTrack...':49}{'Printed widths':16}Author's widths"]
    for brief, (claim, _) in claims.OF_OPTRACK.items():
        rows.append(f"  {brief:47}{found[claim, PRINTED]:16}{found[claim, AUTHOR]}")
    smt, ogd = (found[claims.LINEAR, design] for design in ("ClipSMT", "ClipOGD"))
    rows.append("It also claims that two other designs never approach the least possible error:")
    rows.append(f"  ClipSMT: {smt}. ClipOGD: {ogd}.")
    nmse = table.pivot_table("nmse", "round", "design")
    early, late = (nmse[AB_TEST] / nmse[AUTHOR]).iloc[[0, -1]]
    report = out / "report.txt" if len(str(out)) < 50 else "report.txt, in the --out folder."
    intro = (
        "OPTrack adapts how an experiment splits its units between treatment and control, to lower "
        "the estimate's (mean squared) error. It steers by confidence intervals. Its paper prints "
        "wide ones and its first author's code has narrow ones, so both were tried, with "
        f"{runs:,} run{'s' * (runs > 1)} on each of the paper's six problems."
    )
    remarks = (
        f"The oracle is told the best split. {_stayed(table)}A plain A/B test, which the paper "
        f"leaves out, has on average {early:.0%} of OPTrack's error at 100 units and {late:.0%} at "
        "2,000, if OPTrack has the author's widths."
    )
    ending = [f"The evidence is in {report}", "The figures and all the numbers are beside it."]
    if claims.UNDECIDED in "".join(rows):
        ending.insert(0, "More --runs may settle what is undecided.")
    return "\n".join([_fill(intro), "", *rows, "", _fill(remarks), "", *ending])


def _report(verdicts: list[claims.Verdict], table: pd.DataFrame, runs: int, widest: float) -> str:
    """Return the text of report.txt, which has the evidence for every verdict."""
    text = (
        f"These verdicts on the paper's claims come from {runs:,} runs of each case, which is one "
        f"problem at one length T. A lead is a lower MSE, and counts only beyond {claims.SURE:g} "
        "standard errors. "
        + (f"No nmse (T·MSE) has a standard error above {widest:.2%}. " if runs > 1 else "")
        + f"{_stayed(table)}The author's widths are those of the first author's public code. Like "
        "any narrower widths they keep the estimate unbiased, but the paper's theorem does not "
        "cover them.\n"
    )
    for claim, group in itertools.groupby(verdicts, lambda verdict: verdict.claim):
        text += f"\n{claim}.\n"
        text += "".join(f"  {v.design}: {v.verdict.upper()}\n      {v.evidence}\n" for v in group)
    text += "\nThe paper leaves out the plain A/B test: 50/50 with the difference in means."
    for t, plain, printed, author in claims.mean_regrets(table).itertuples():
        text += (
            f" At T = {t:,} its mean regret over the six problems is {plain:.2f}, against OPTrack's"
            f" {printed:.2f} with the printed widths and {author:.2f} with the author's."
        )
    return f"{_fill(text)}\n"


def _stayed(table: pd.DataFrame) -> str:
    """Return a sentence that OPTrack kept an even split, or nothing if it did not."""
    printed = table[table["design"] == PRINTED]
    moved = (printed["allocation"] - 0.5).abs().max() + printed["allocation_sd"].max()
    return "" if moved else "With the printed widths, OPTrack never left a 50/50 split. "


def _fill(text: str) -> str:
    """Return `text` with each line wrapped at 80 columns, keeping its indent."""
    lines = ((line, " " * (len(line) - len(line.lstrip()))) for line in text.splitlines())
    return "\n".join(textwrap.fill(line, 80, subsequent_indent=indent) for line, indent in lines)
