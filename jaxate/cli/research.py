"""The commands that simulate: reproduce, simulate and tune."""

import functools
import importlib
import itertools
import textwrap
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

import jaxate as jx
from jaxate.cli import output, specs
from jaxate.core.atomic import check_writable
from jaxate.engine.experiment import check_match
from jaxate.research import claims, paper
from jaxate.results.result import columns, comparison_columns
from jaxate.tables.files import write_csv


def run_reproduce(args: Namespace) -> None:
    out = Path(args.out or "reproduction")
    check_writable(out / "results.csv")
    folder = out / "checkpoint" if args.out else None
    work = args.runs, args.seed, folder
    # Drawing needs Python and simulating hardly does, so they can go on at the same time.
    with ThreadPoolExecutor(1) as background:
        background.submit(importlib.import_module, "jaxate.plot.paper")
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


def _claims_text(verdicts: list[claims.Verdict], table: Any, runs: int, widest: float) -> str:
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
    return "\n".join([*lines, "", *textwrap.wrap(claims.beside_ab_test(table), 100)])


def run_simulate(args: Namespace) -> None:
    arms = _arms(args.control, args.treatment, args.compare)
    designs = [specs.design(text) for text in args.design or ["PooledNeyman"]]
    for design in designs:
        check_match(design, arms)
    if args.save and len(designs) > 1:
        raise ValueError("`save` stores one result, so give one `design`, or use `csv`")
    names = "horizon", "runs", "seed", "at", "batch", "delay", "intervals", "alpha", "chunk_size"
    options = {name: getattr(args, name) for name in names}
    results = [jx.simulate(design, arms, **options) for design in designs]

    fields = {"arms": arms} | {name: options[name] for name in names[:3] + names[4:6]}
    fields["results"] = list(map(_fields, results))
    fields["notes"] = list(dict.fromkeys(note for result in results for note in result.notes))
    output.answer(args, "\n\n".join(map(repr, results)), fields)
    if args.save:
        jx.save(results[0], args.save)
    table = pd.concat(pd.DataFrame({"design": repr(r.design)} | columns(r)) for r in results)
    panels = (functools.partial(_draw, name, results) for name in ("nmse", "regret", "allocation"))
    output.files(args, table, *panels)


def _draw(name: str, results: list[jx.Result], ax: Any) -> None:
    getattr(jx.plot, name)(results, ax=ax)


def run_tune(args: Namespace) -> None:
    controls = args.control or [str(mean) for mean in paper.CONTROL_MEANS]
    treatments = args.treatment or ["0.5"]
    if len(treatments) not in (1, len(controls)):
        raise ValueError(
            f"`treatment` needs one value, or one for each `control` ({len(controls)})"
        )
    problems = [_arms(c, [t], args.compare) for c, t in zip(controls, itertools.cycle(treatments))]
    names = "horizon", "params", "seed", "goal", "steps", "runs", "batch", "delay"
    options = {name: getattr(args, name) for name in names}
    tuning = jx.tune(specs.design(args.design), problems, **options)
    output.answer(args, repr(tuning), vars(tuning))
    if args.save:
        jx.save(tuning, args.save)
    output.files(args, tuning.history, lambda ax: jx.plot.tuning(tuning, ax=ax))


def _fields(result: jx.Result) -> dict[str, Any]:
    comparisons = [
        {"comparison": name} | comparison_columns(result, name) for name in result.comparisons
    ]
    return {"design": result.design} | columns(result) | {"comparisons": comparisons}


def _arms(control: str, treatments: list[str], compare: str) -> jx.Arms:
    listed = [
        specs.outcomes(text, "treatment") for entry in treatments for text in specs.items(entry)
    ]
    return jx.Arms(
        specs.outcomes(control, "control"),
        listed if len(listed) > 1 else listed[0],
        compare=compare,
    )
