"""The commands simulate and tune."""

import itertools
from argparse import Namespace
from typing import Any

import pandas as pd

import jaxate as jx
from jaxate.cli import output, specs
from jaxate.research import paper
from jaxate.results.result import columns, comparison_columns
from jaxate.simulation import check_match


def run_simulate(args: Namespace) -> None:
    arms = _arms(args.control, args.treatment, args.compare)
    designs = [specs.design(text) for text in args.design or ["PooledNeyman"]]
    for design in designs:
        check_match(design, arms)
    if args.save and len(designs) > 1:
        raise ValueError("`save` stores one result, so give one `design`, or use `csv`")
    names = "horizon", "runs", "seed", "at", "batch", "delay", "intervals", "alpha", "chunk_size"
    options = {name: getattr(args, name) for name in names}
    stop = specs.stopping(args.stop)
    results = [jx.simulate(design, arms, stop=stop, **options) for design in designs]

    fields = {"arms": arms} | {name: options[name] for name in names[:3] + names[4:6]}
    fields |= {"stop": stop} if stop else {}
    fields["results"] = list(map(_fields, results))
    fields["notes"] = list(dict.fromkeys(note for result in results for note in result.notes))
    output.answer(args, "\n\n".join(map(repr, results)), fields)
    if args.save:
        jx.save(results[0], args.save)
    table = pd.concat(pd.DataFrame({"design": repr(r.design)} | columns(r)) for r in results)
    output.files(args, table, results, "nmse", "stopping" if stop else "regret", "allocation")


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
    output.files(args, tuning.history, tuning, "tuning")


def _fields(result: jx.Result) -> dict[str, Any]:
    comparisons = [
        {"comparison": name} | comparison_columns(result, name) for name in result.comparisons
    ]
    return {"design": result.design} | columns(result) | {"comparisons": comparisons}


def _arms(control: str, treatments: list[str], compare: str) -> jx.Arms:
    texts = (text for entry in treatments for text in specs.items(entry))
    listed = [specs.outcomes(text, "treatment") for text in texts]
    treatment = listed if len(listed) > 1 else listed[0]
    return jx.Arms(specs.outcomes(control, "control"), treatment, compare=compare)
