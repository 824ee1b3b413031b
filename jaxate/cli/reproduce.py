"""The command that reproduces the paper."""

import importlib
import itertools
import textwrap
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from jaxate.cli import output
from jaxate.core.atomic import check_writable
from jaxate.research import claims, paper
from jaxate.tables.files import write_csv


def run_reproduce(args: Namespace) -> None:
    out = Path(args.out or "reproduction")
    check_writable(out / "results.csv")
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
    output.note(f"The figures and numbers are in {out}.")

    widest = (table["nmse_se"] / table["nmse"]).max()
    fields = {"runs": args.runs, "seed": args.seed, "out": str(out), "widest_relative_se": widest}
    text = _claims_text(verdicts, table, args.runs, widest)
    output.answer(args, text, fields | {"claims": [verdict._asdict() for verdict in verdicts]})


def _save_figures(table: pd.DataFrame, out: Path, with_clip_ogd: bool) -> None:
    from jaxate.plot import paper as figures
    from jaxate.plot import style

    for name in [figures.WITH_CLIP_OGD] if with_clip_ogd else figures.WITHOUT_CLIP_OGD:
        figure = figures.figure(name, table)
        for kind in ("png", "pdf"):
            style.save(figure, out / f"{name}.{kind}")


def _claims_text(
    verdicts: list[claims.Verdict], table: pd.DataFrame, runs: int, widest: float
) -> str:
    printed = table[table["design"] == paper.PRINTED]
    moved = (printed["allocation"] - 0.5).abs().max() + printed["allocation_sd"].max()
    intro = (
        f"These verdicts on the paper's claims come from {runs:,} runs of each case, which is one "
        f"problem at one length T. A lead is a lower MSE, and counts only beyond {claims.SURE:g} "
        "standard errors."
        + (f" No nmse has a standard error above {widest:.2%}." if runs > 1 else "")
        + (" With its printed constants OPTrack stayed at 1/2 throughout." if not moved else "")
        + " The author's widths are those of the first author's public code. Like any narrower "
        "widths they keep the estimate unbiased, but the paper's theorem does not cover them."
    )
    lines = textwrap.wrap(intro, 100)
    for claim, group in itertools.groupby(verdicts, lambda verdict: verdict.claim):
        lines += ["", *textwrap.wrap(f"{claim}.", 100)]
        for _, design, verdict, evidence in group:
            lines.append(f"  {design}: {verdict.upper()}")
            lines += textwrap.wrap(evidence, 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
    ab_test = "The paper leaves out the plain A/B test, "
    ab_test += "which is 50/50 with the difference in means."
    for t, plain, paper_widths, author in claims.mean_regrets(table).itertuples():
        ab_test += (
            f" At T = {t:,} its mean regret over the six problems is {plain:.2f}, against OPTrack's"
            f" {paper_widths:.2f} with the printed widths and {author:.2f} with the author's."
        )
    return "\n".join([*lines, "", *textwrap.wrap(ab_test, 100)])
