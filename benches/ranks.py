#!/usr/bin/env python3
"""Runs benches/ranks.ron on several numbers of ranks of one thread each, and prints the table of docs/ranks.md.

    benches/ranks.py [--unknowns N] [--program PATH] [RANKS ...]
"""
import argparse
import json
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from running import CORES, MPI_SETTINGS, PROJECT, build, measure

TURNS: int = 3


@dataclass
class Scaling:
    ranks: int
    seconds: float
    megabytes: float
    last_row: dict[str, Any]
    # For each rank, what it has sent; empty on one.
    totals: list[dict[str, Any]]


def run(program: str, workflow: Path, ranks: int, unknowns: float) -> Scaling:
    with tempfile.TemporaryDirectory() as out:
        launcher = ["mpirun", "--oversubscribe", "-np", str(ranks)]
        options = ["--quiet", "--out", out, "--threads", "1", f"--set=unknowns={unknowns}"]
        process = measure([*launcher, program, "run", str(workflow), *options], MPI_SETTINGS)
        if process.status != 0:
            sys.exit(f"failed on {ranks} ranks")
        rows = json.loads((Path(out) / "results.json").read_text())["steps"]["adaptive"]["history"]
        events = json.loads((Path(out) / "trace.perfetto.json").read_text())
    totals = [event["args"] for event in events if "peak_bytes" in event.get("args", {})]
    return Scaling(ranks, process.seconds, process.megabytes, rows[-1], totals)


def best(program: str, workflow: Path, ranks: int, unknowns: float) -> Scaling:
    """Of several runs, as long as each rank has a core."""
    return min((run(program, workflow, ranks, unknowns) for _ in range(TURNS if ranks <= CORES else 1)), key=lambda own: own.seconds)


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
    arguments = parser.parse_args()
    program = arguments.program or build(features=["mpi"])
    workflow = PROJECT / "benches" / "ranks.ron"
    print("| ranks | unknowns | seconds | speed-up | MB of the largest | load | iterations | meetings | exchanges | MB to all | MB to single ranks |")
    print("|---" * 11 + "|")
    one = best(program, workflow, 1, arguments.unknowns)
    print(line("1", one, one), flush=True)
    for ranks in arguments.ranks:
        print(line(str(ranks), best(program, workflow, ranks, arguments.unknowns), one), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        own = Path(folder) / "own.ron"
        own.write_text(workflow.read_text().replace("solver: Petsc,", "").replace("../meshes", (PROJECT / "meshes").as_posix()))
        print(line("1, our own solver", best(program, own, 1, arguments.unknowns), one))


if __name__ == "__main__":
    main()
