#!/usr/bin/env python3
"""Times Estimark beside NGSolve, one after the other, and prints the tables of docs/performance.md.

    pip install ngsolve && python3 benches/compare.py [speed] [heat] [gradient] [scaling] [arrays]

Estimark's time is that of the whole process, with its report. NGSolve's leaves out start-up and the first mesh.
Each is the least of `--repeat` runs; memory is the process's peak resident size.
"""
import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable, Sequence

import rock

PROJECT: Path = Path(__file__).resolve().parent.parent
PHASES: list[str] = ["assemble", "solve", "estimate", "mark", "refine"]


@dataclass
class Run:
    seconds: float
    megabytes: float
    result: dict[str, Any]


@dataclass
class Job:
    title: str
    workflow: str
    settings: list[str]
    peers: list[str]
    per_unknown: bool = False


JOBS: list[Job] = [
    Job("SWIP, degree 2, to 5e5 unknowns", "benches/torsion.ron", [], ["lshape sip 2 5e5"], per_unknown=True),
    Job("degree 1 to 2e-3", "workflows/torsion.ron", ["k=1", "tolerance=2e-3"], ["lshape h1mg 1 2e-3", "lshape h1 1 2e-3"]),
    Job("degree 2 to 2e-5", "workflows/torsion.ron", ["k=2", "tolerance=2e-5"], ["lshape h1mg 2 2e-5", "lshape h1 2 2e-5"]),
    Job("degree 4 to 1e-6", "workflows/torsion.ron", ["k=4", "tolerance=1e-6"], ["lshape h1mg 4 1e-6", "lshape h1 4 1e-6"]),
    Job("hp to 1e-6", "benches/hp.ron", [], [f"lshape h1 {degree} 1e-6" for degree in range(4, 9)]),
    Job("Fichera, degree 2 to 1e-2", "benches/fichera.ron", [], ["fichera h1mg 2 1e-2", "fichera h1 2 1e-2"]),
]


def measure(command: Sequence[str], allowed: Sequence[int] = (0,)) -> tuple[float, float, str]:
    """Wall seconds, peak megabytes and standard output."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in allowed:
        sys.exit(f"failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output


@dataclass
class Bench:
    program: str
    repeat: int

    def best(self, run: Callable[[], Run]) -> Run:
        return min((run() for _ in range(self.repeat)), key=lambda result: result.seconds)

    def ours(self, workflow: str, settings: Sequence[str] = (), flags: Sequence[str] = (), allowed: Sequence[int] = (0,)) -> Run:
        """The result has the steps, and the trace's events under `trace`."""
        with tempfile.TemporaryDirectory() as out:
            command = [self.program, "run", str(PROJECT / workflow), "--quiet", "--out", out, *flags]
            seconds, megabytes, _ = measure(command + [f"--set={setting}" for setting in settings], allowed)
            steps = json.loads((Path(out) / "results.json").read_text())["steps"]
            return Run(seconds, megabytes, steps | {"trace": json.loads((Path(out) / "trace.perfetto.json").read_text())})

    def peer(self, script: str, arguments: str = "") -> Run:
        _, megabytes, output = measure([sys.executable, str(PROJECT / "benches" / script), *arguments.split()])
        result = json.loads(output.splitlines()[-1])
        return Run(result["seconds"], megabytes, result)

    def speed(self) -> None:
        table(["job", "Estimark", "unknowns", "memory", "NGSolve's fastest", "time", "unknowns", "memory", "times faster"])
        profiles = []
        for job in JOBS:
            ours = self.best(lambda: self.ours(job.workflow, job.settings))
            first = {arguments: self.peer("ngsolve_adapt.py", arguments) for arguments in job.peers}
            fastest = min(first, key=lambda arguments: first[arguments].seconds)
            again = [self.peer("ngsolve_adapt.py", fastest) for _ in range(self.repeat - 1)]
            peer = min([first[fastest], *again], key=lambda run: run.seconds)
            dofs, phases = ours.result["adaptive"]["values"]["dofs"], ours.result["adaptive"]["phases"]
            ratio = peer.seconds / ours.seconds * (dofs / peer.result["dofs"] if job.per_unknown else 1)
            row([job.title, *describe(ours, dofs), f"`{fastest}`", *describe(peer, peer.result["dofs"]), f"**{ratio:.1f}**"])
            shares = [phases.get(phase, 0) / ours.seconds for phase in PHASES]
            profiles.append([job.title, *(f"{share:.0%}" for share in [*shares, 1 - sum(shares)])])
        table(["job", *PHASES, "other"])
        for profile in profiles:
            row(profile)

    def heat(self) -> None:
        def step() -> Run:
            run = self.ours("benches/heat.ron")
            rows = run.result["steps"]["history"]
            return Run((rows[-2]["seconds"] - rows[1]["seconds"]) / (len(rows) - 3), run.megabytes, rows[-1])

        ours, peer = self.best(step), self.best(lambda: self.peer("ngsolve_heat.py"))
        table(["heat equation", "one step", "unknowns", "memory", "final integral", "times faster"])
        for name, run in [("Estimark", ours), ("NGSolve", peer)]:
            sizes = describe(run, run.result["dofs"])[1:]
            row([name, f"{1e3 * run.seconds:.1f} ms", *sizes, f"{run.result['total']:.8f}", f"{peer.seconds / run.seconds:.1f}"])

    def gradient(self) -> None:
        # The fit is cut short on purpose, which is exit status 3.
        run = self.ours("benches/gradient.ron", allowed=(0, 3))
        forward, adjoint = (first_duration(run.result["trace"], name) for name in ("forward_sweep", "adjoint_sweep"))
        sizes = run.result["flip"]["values"]
        table(["tetrahedra", "unknowns", "forward", "adjoint", "gradient in forward runs", "memory"])
        row([f"{sizes['cells']:,}", f"{sizes['dofs']:,}", f"{forward:.1f} s", f"{adjoint:.1f} s", f"{1 + adjoint / forward:.2f}", f"{run.megabytes:,.0f} MB"])

    def scaling(self) -> None:
        table(["threads", "time", "unknowns", "memory", "µs per unknown", "bytes per unknown"])
        for threads, unknowns in [(1, "1e6"), (2, "1e6"), (2, "1e7")]:
            run = self.ours("benches/torsion.ron", [f"unknowns={unknowns}"], ["--threads", str(threads)])
            dofs = run.result["adaptive"]["values"]["dofs"]
            row([str(threads), *describe(run, dofs), f"{1e6 * run.seconds / dofs:.1f}", f"{2**20 * run.megabytes / dofs:.0f}"])

    def arrays(self) -> None:
        table(["cells", "half-width", "time", "unknowns", "memory", "time ratio", "memory ratio"])
        runs: list[Run] = []
        for columns, rows in [(60, 220), (190, 696)]:
            with tempfile.TemporaryDirectory() as folder:
                workflow = str(rock.write(Path(folder), columns, rows))
                runs.append(run := self.best(lambda: self.ours(workflow)))
            values = run.result["adaptive"]["values"]
            ratios = [f"{run.seconds / runs[0].seconds:.1f}", f"{run.megabytes / runs[0].megabytes:.1f}"]
            row([f"{columns * rows:,}", f"{values['estimate'] / values['rate']:.2%}", *describe(run, values["dofs"]), *ratios])


def first_duration(events: list[dict[str, Any]], name: str) -> float:
    begin, end = (next(event["ts"] for event in events if event["name"] == name and event["ph"] == kind) for kind in "BE")
    return (end - begin) / 1e6


def describe(run: Run, dofs: int) -> list[str]:
    return [f"{run.seconds:.3g} s", f"{dofs:,}", f"{run.megabytes:,.0f} MB"]


def row(cells: Sequence[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def table(headings: Sequence[str]) -> None:
    print()
    row(headings)
    print("|" + "---|" * len(headings))


def build() -> str:
    command = ["cargo", "build", "--release", "--bin", "estimark", "--message-format=json-render-diagnostics"]
    lines = subprocess.run(command, cwd=PROJECT, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    return next(path for line in lines if (path := json.loads(line).get("executable")))


def main() -> None:
    parts = ["speed", "heat", "gradient", "scaling", "arrays"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)} [default: all]")
    parser.add_argument("--repeat", type=int, default=3)
    parser.add_argument("--program", help="the estimark binary [default: build it]")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    bench = Bench(arguments.program or build(), max(arguments.repeat, 1))
    for part in arguments.parts or parts:
        getattr(bench, part)()


if __name__ == "__main__":
    main()
