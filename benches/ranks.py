#!/usr/bin/env python3
"""Runs benches/ranks.ron on several numbers of ranks of one thread each, and prints the table of docs/ranks.md.

    benches/ranks.py [--unknowns N] [--turns N] [--program PATH] [RANKS ...]
"""
import argparse
import json
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Callable

from running import CORES, MPI_SETTINGS, PROJECT, build, measure

PAIR: str = "two jobs of one rank at once"


@dataclass
class Scaling:
    ranks: int
    seconds: float
    megabytes: float
    last_row: dict[str, Any]
    # For each rank, what it has sent; empty on one.
    totals: list[dict[str, Any]]


def run(program: str, workflow: Path, unknowns: float, ranks: int) -> Scaling:
    with tempfile.TemporaryDirectory() as out:
        launcher = ["mpirun", "--oversubscribe", "--bind-to", "none", "-np", str(ranks)]
        options = ["--quiet", "--out", out, "--threads", "1", f"--set=unknowns={unknowns}"]
        process = measure([*launcher, program, "run", str(workflow), *options], MPI_SETTINGS)
        if process.status != 0:
            sys.exit(f"failed on {ranks} ranks")
        rows = json.loads((Path(out) / "results.json").read_text())["steps"]["adaptive"]["history"]
        events = json.loads((Path(out) / "trace.perfetto.json").read_text())
    totals = [event["args"] for event in events if "peak_bytes" in event.get("args", {})]
    return Scaling(ranks, process.seconds, process.megabytes, rows[-1], totals)


def side_by_side(job: Callable[[], Scaling]) -> Scaling:
    """The slower of two that run at once. They share nothing but the machine, so two ranks can hardly do better."""
    with ThreadPoolExecutor(2) as pool:
        return max(pool.map(lambda _: job(), range(2)), key=lambda own: own.seconds)


def in_turns(jobs: dict[str, Callable[[], Scaling]], turns: int) -> dict[str, list[Scaling]]:
    """So a change in the machine's speed meets all alike."""
    rounds = [{name: job() for name, job in jobs.items()} for _ in range(turns)]
    return {name: [own[name] for own in rounds] for name in jobs}


def fastest(runs: list[Scaling]) -> Scaling:
    return min(runs, key=lambda own: own.seconds)


def line(name: str, own: Scaling, one: Scaling) -> str:
    def most(key: str) -> float:
        return max((float(total[key]) for total in own.totals), default=0.0)

    cells = [
        name,
        f"{own.last_row['dofs']:,}",
        f"{own.seconds:.1f}",
        f"{one.seconds / own.seconds:.2f}",
        f"{own.megabytes:,.0f} ({own.megabytes / one.megabytes:.0%})",
        f"{own.last_row.get('load_imbalance', 1):.2f}",
        f"{own.last_row['solver_iterations']}",
        f"{most('meetings'):.0f}",
        f"{most('exchanges'):.0f}",
        f"{most('gathered_bytes') / 1e6:.2f}",
        f"{most('exchanged_bytes') / 1e6:.0f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ranks", nargs="*", type=int, default=[2, 4, 8])
    parser.add_argument("--unknowns", type=float, default=2e6)
    parser.add_argument("--program", help="a build with the feature `mpi`")
    parser.add_argument("--turns", type=int, default=5, help="for as many ranks as have a core each")
    arguments = parser.parse_args()
    program = arguments.program or build(features=["mpi"])
    workflow = PROJECT / "benches" / "ranks.ron"
    on = partial(run, program, workflow, arguments.unknowns)
    jobs: dict[str, Callable[[], Scaling]] = {str(ranks): partial(on, ranks) for ranks in [1, *arguments.ranks] if ranks <= CORES}
    runs = in_turns(jobs | {PAIR: partial(side_by_side, jobs["1"])}, arguments.turns)
    pairs = runs.pop(PAIR)
    runs |= in_turns({str(ranks): partial(on, ranks) for ranks in arguments.ranks if ranks > CORES}, 1)
    with tempfile.TemporaryDirectory() as folder:
        own = Path(folder) / "own.ron"
        own.write_text(workflow.read_text().replace("solver: Petsc,", "").replace("../meshes", (PROJECT / "meshes").as_posix()))
        runs |= in_turns({"1, our own solver": partial(run, program, own, arguments.unknowns, 1)}, 2)
    print("| ranks | unknowns | seconds | speed-up | MB of the largest | load | iterations | meetings | exchanges | MB to all | MB to single ranks |")
    print("|---" * 11 + "|")
    for name, all_runs in runs.items():
        print(line(name, fastest(all_runs), fastest(runs["1"])))
    print("\nSeconds, turn by turn:\n")
    for name, all_runs in ({name: runs[name] for name in jobs} | {PAIR: pairs}).items():
        print(f"- {name}: {', '.join(f'{own.seconds:.1f}' for own in all_runs)}")


if __name__ == "__main__":
    main()
