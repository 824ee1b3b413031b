"""The folder from which a sweep resumes: its settings, and one file of summaries per problem."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxate.core import atomic
from jaxate.designs.base import Design
from jaxate.engine import devices
from jaxate.engine.driver import Summaries
from jaxate.problems.base import Problem
from jaxate.results.settings import Settings
from jaxate.storage import envelope
from jaxate.storage.codec import decode, encode, encode_probed


class Checkpoint:
    """Anything that would change a run's outcome must be as it was when the folder was begun."""

    def __init__(
        self,
        folder: atomic.PathLike,
        designs: Sequence[Design],
        problems: Sequence[Problem],
        settings: Settings,
        baselines: Sequence[int],
        added: int = 0,
    ) -> None:
        """The last `added` designs may be missing from the folder, as they are newer than it."""
        self.folder = Path(folder).expanduser()
        self.head = self.folder / "checkpoint.json"
        self.shape = len(problems), len(designs)
        self.identity = encode(settings)["settings"] | {
            "designs": [encode_probed(design) for design in designs],
            "problems": encode(problems),
            "baseline": encode(baselines),
            "precision": devices.float_type().name,
        }
        earlier = self.identity | {"designs": self.identity["designs"][: len(designs) - added]}
        self.accepted = {_digest(identity): identity for identity in (self.identity, earlier)}

    def open(self, runs: int) -> list[Summaries]:
        """Each problem's summaries so far. The writer reads for all, so no disk is shared."""
        stored = devices.from_writer(lambda: encode(self._read(runs)))
        return [list(summaries) for summaries in decode(stored)]

    def save(self, problem: int, summaries: Summaries) -> None:
        if not self.head.exists():  # Only now, so that a sweep that fails at once claims nothing.
            envelope.write(self.head, "checkpoint", self.identity)
        body = {"digest": _digest(self.identity), "summaries": encode(summaries)}
        envelope.write(self._part(problem), "checkpoint part", body)

    def _part(self, problem: int) -> Path:
        return self.folder / f"checkpoint-{problem}.json"

    def _read(self, runs: int) -> list[Summaries]:
        head = self.head
        theirs = envelope.read(head, {"checkpoint": dict}) if head.exists() else self.identity
        if theirs not in self.accepted.values():
            changed = [k for k in self.identity | theirs if theirs.get(k) != self.identity.get(k)]
            raise self._mismatch(f"different settings ({', '.join(changed)})")
        parts = [self._read_part(problem) for problem in range(self.shape[0])]
        most = max((summary.runs for part in parts for summary in part if summary), default=0)
        if most > runs:
            raise self._mismatch(f"{most:,} runs, which is more than the {runs:,} asked for")
        if not head.exists():
            atomic.check_writable(head)
        return parts

    def _read_part(self, problem: int) -> Summaries:
        def reader(body: Any) -> tuple[str, Summaries]:
            return body["digest"], list(decode(body["summaries"]))

        if not self._part(problem).exists():
            return [None] * self.shape[1]
        try:
            digest, summaries = envelope.read(self._part(problem), {"checkpoint part": reader})
        except ValueError as error:
            raise ValueError(f"{error}; without that file, its problem is run again") from None
        if digest not in self.accepted:
            raise self._mismatch(f"different settings in {self._part(problem).name}")
        return summaries + [None] * (self.shape[1] - len(summaries))

    def _mismatch(self, what: str) -> ValueError:
        return ValueError(f"folder {self.folder} holds work with {what}; choose another folder")


def _digest(identity: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
