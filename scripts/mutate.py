"""Break each core formula in turn, in a copy of the project, and check that a test then fails."""

import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
REPLAY = "tests/designs/test_contract.py -k 'replay and {}'"
EXACT = "tests/research/test_exact.py -k enumerated"
INTERVALS = "tests/field/analysis/test_analyze.py -k formulas"
SUMMARY = "tests/results/test_summary.py"
GRADIENT = "tests/engine/test_gradient.py -k reference"

# File, the right text, a wrong one, and the tests that should notice.
MUTANTS = [
    (
        "core/neyman.py",
        "/ len(pairs)) ** 0.5",
        "/ len(pairs))",
        "tests/designs/test_many_arms.py -k outside",
    ),
    (
        "designs/shares.py",
        "_pull(arms, x) >= 0",
        "_pull(arms, x) <= 0",
        "tests/designs/test_many_arms.py -k projection",
    ),
    (
        "estimators/ridge.py",
        "self.cross - times",
        "self.cross + times",
        "tests/estimators/test_regression.py -k useful",
    ),
    (
        "estimators/a2ipw.py",
        "recent_move - plain_move",
        "recent_move",
        "tests/estimators/test_regression.py -k discounted",
    ),
    (
        "estimators/weighted_a2ipw.py",
        "- b * self.first",
        "+ b * self.first",
        "tests/estimators/test_intervals.py -k weighted",
    ),
    ("core/neyman.py", "treatment_sd))[1]", "treatment_sd))[0]", "tests/core/test_formulas.py"),
    (
        "core/neyman.py",
        "(self.weighted(sds)) ** 2",
        "(self.weighted(sds))",
        "tests/core/test_formulas.py",
    ),
    ("core/neyman.py", "errors[1] + p", "errors[1] - p", EXACT),
    ("core/bits.py", "+ block)", "+ 1)", "tests/core/test_formulas.py"),
    ("core/moments.py", "move**2 * self.n", "move**2 * (self.n + 1)", REPLAY.format("ClipSDT")),
    ("estimators/state.py", "[b] - corrections[a]", "[b] + corrections[a]", REPLAY.format("Fixed")),
    ("core/stats.py", ": pooled - level", ": level - pooled", EXACT),
    ("core/moments.py", "jnp.maximum(self.n - 1, 1)", "self.n", INTERVALS),
    (
        "estimators/intervals.py",
        "cdf(alpha / 2)",
        "cdf(alpha)",
        "tests/estimators/test_intervals.py -k 'not weighted'",
    ),
    ("estimators/sequences.py", "jnp.sqrt(tr + 1) / alpha", "(tr + 1) / alpha", INTERVALS),
    ("estimators/sequences.py", "-jnp.log1p(-bet) - bet", "bet**2 / 2", INTERVALS),
    (
        "problems/table.py",
        "(sizes) - shared",
        "(sizes) + shared",
        "tests/engine/test_simulate.py -k units",
    ),
    ("designs/optrack.py", "0.72 *", "0.7 *", REPLAY.format("OPTrack")),
    ("designs/optrack.py", "+ upper * width", "+ lower * width", REPLAY.format("OPTrack")),
    ("designs/optrack.py", "(up0 + low1)", "(low0 + up1)", REPLAY.format("OPTrack")),
    ("designs/clipped.py", "exponent / 2", "exponent / 3", REPLAY.format("ClipSDT")),
    ("designs/clipped.py", " + arm.mean**2", "", REPLAY.format("ClipSMT")),
    ("designs/clip_ogd.py", "** 3", "** 2", REPLAY.format("ClipOGD")),
    ("designs/clip_ogd.py", "(stats.count + 1)", "(stats.count + 2)", REPLAY.format("ClipOGD")),
    ("designs/two_stage.py", "count <= self", "count < self", REPLAY.format("TwoStage")),
    ("designs/mixed_neyman.py", "(1 - g) *", "(1 - g / 2) *", REPLAY.format("MixedNeyman")),
    ("designs/dbcd.py", "(w - f)", "(f - w)", REPLAY.format("DBCD")),
    ("designs/bayes_neyman.py", "(failures + self.b)", "(failures + 2)", EXACT),
    ("designs/pooled_neyman.py", "(1 - part) ** 2", "(1 - part)", REPLAY.format("PooledNeyman")),
    (
        "simulation.py",
        "now >= self.delay",
        "now > self.delay",
        "tests/engine/test_simulate.py -k delay",
    ),
    (
        "simulation.py",
        "slots[t % self",
        "slots[(t + 1) % self",
        "tests/engine/test_simulate.py -k delay",
    ),
    ("results/summary.py", "squares + between", "squares", SUMMARY),
    ("results/summary.py", " + (means - mean) ** 2", "", SUMMARY),
    ("engine/chunk.py", "(t + 1).astype", "t.astype", "tests/storage/test_formats.py -k extends"),
    ("core/gradients.py", "weight * tangents[0]", "0 * tangents[0]", GRADIENT),
    ("problems/source.py", "+ rounds * bias", "+ 0 * bias", EXACT),
    ("research/exact.py", "success * y", "success * (1 - y)", EXACT),
    (
        "research/limit.py",
        "after1 - after0",
        "after0 - after1",
        "tests/research/test_exact.py -k limit -m slow",
    ),
    (
        "field/planning/forecast.py",
        "(distance - radius)",
        "(distance - radius / 2)",
        "tests/field/test_plan.py -k textbook",
    ),
]


def exit_code(copy: Path, tests: str) -> int:
    command = [sys.executable, "-B", "-m", "pytest", "-x", "-n0", *shlex.split(tests)]
    return subprocess.run(command, cwd=copy, capture_output=True).returncode


def is_caught(copy: Path, file: str, right: str, wrong: str, tests: str) -> bool:
    path = copy / "jaxate" / file
    source = path.read_text("utf-8")
    if source.count(right) != 1:
        sys.exit(f"{file} has {right!r} {source.count(right)} times; update the list of mutants")
    path.write_text(source.replace(right, wrong), "utf-8")
    code = exit_code(copy, tests)
    path.write_text(source, "utf-8")
    return code == 1  # Other codes mean that the tests did not run.


if __name__ == "__main__":
    survivors = 0
    with tempfile.TemporaryDirectory() as folder:
        ignored = shutil.ignore_patterns(".*", "__pycache__")
        copy = Path(shutil.copytree(ROOT, Path(folder) / "copy", ignore=ignored))
        for tests in dict.fromkeys(mutant[-1] for mutant in MUTANTS):
            if exit_code(copy, tests):
                sys.exit(f"{tests} do not pass even without a mutant")
        for mutant in MUTANTS:
            caught = is_caught(copy, *mutant)
            survivors += not caught
            print("caught  " if caught else "SURVIVED", *mutant[:3], sep="  ", flush=True)
    sys.exit(f"{survivors} of {len(MUTANTS)} survived" if survivors else 0)
