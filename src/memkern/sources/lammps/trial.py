"""A few seconds of LAMMPS before any replica: the input with its runs skipped, then Colvars for no steps.

It has a process of its own, which an input may end or hang without harm.
"""

import json
import re
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from memkern.base import scratch
from memkern.base.errors import InputError
from memkern.base.settings import SimulationSettings

PATIENCE = 20  # seconds for each of the two tries
# Errors that no skipped run can have caused.
SURE = re.compile(r"Unknown|Unrecognized|Illegal|Invalid|Expected|illegal variable|(?m:^Error)")


def tried(simulation: SimulationSettings, shown: SimulationSettings) -> dict[str, Any] | None:
    """The `Facts`, as a document, or None if they cannot be had here and now. A bad input is refused."""
    answer = _ask(simulation, shown, skip_runs=True)
    if answer.get("doubtful"):
        answer = _ask(simulation, shown, skip_runs=False) if simulation.ranks == 1 else {}
    if "error" in answer:
        raise InputError(answer["error"])
    return answer or None


def _ask(simulation: SimulationSettings, shown: SimulationSettings, skip_runs: bool) -> dict[str, Any]:
    with scratch.folder() as folder:
        request = json.dumps([simulation.document(), shown.document(), skip_runs])
        command = [sys.executable, "-m", __name__, str(reply := folder / "reply.json")]
        try:
            ended = subprocess.run(command, input=request, text=True, capture_output=True, timeout=PATIENCE)
        except subprocess.TimeoutExpired:
            return {}
        answer: dict[str, Any] = json.loads(reply.read_text()) if reply.exists() else {}
        return {} if ended.returncode < 0 else answer  # killed, as on a login node that allows no such work


def _main(reply: Path) -> None:
    from memkern.sources.lammps import engine, replica, session, system, umbrella

    documents = json.load(sys.stdin)
    simulation, shown = map(SimulationSettings.of, documents[:2])
    reply.write_text(json.dumps({"error": session.QUITS.format(shown.input), "doubtful": True}))
    answer: dict[str, Any] = {}
    try:
        seed = system.replica_seed(simulation.seed, simulation.numbers[0])
        with session.opened(simulation, shown, seed, None, documents[2]) as running, running.blaming(shown.input):
            replica.recorded(running)
            if simulation.windows:
                umbrella.held_variable(running, simulation)
            running.lammps.command(f"run {-running.lammps.extract_global('ntimestep') % simulation.every} post no")
            facts = running.finish(simulation.every)
            answer = asdict(facts) if facts else {}
    except engine.Unavailable:
        pass
    except InputError as error:
        answer = {"error": str(error), "doubtful": isinstance(error, session.Stopped) and not SURE.search(str(error))}
    finally:
        reply.write_text(json.dumps(answer))


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
