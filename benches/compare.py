#!/usr/bin/env python3
"""Times Estimark beside deal.II, NGSolve and its own first release, and prints the tables of docs/performance.md.

    apt-get install libdeal.ii-dev cmake openmpi-bin && pip install ngsolve
    python3 benches/compare.py [speed] [release] [scaling] [arrays] [heat] [gradient] [yeast] [nonlinear] [species]

Estimark's time is that of the whole process, with its report. A peer's leaves out start-up and the first mesh.
The programs take `--repeat` turns of two runs each, and the least time counts. Memory is the peak resident size.
"""
import argparse
import sys
import tempfile
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Callable, Optional, Sequence

import chain
import rock
from running import BUILDS, Run, build, build_commit, dealii, estimark, ngsolve

PHASES: list[str] = ["assemble", "solve", "estimate", "mark", "refine"]
SHARES: list[float] = [0.5, 0.7, 0.85, 0.95]
PEERS: dict[str, Callable[[str], Optional[Run]]] = {"deal.II": dealii, "NGSolve": ngsolve}
RELEASE: str = "64ba0e3"


@dataclass
class Job:
    title: str
    workflow: str
    settings: list[str] = field(default_factory=list)
    # The peer's arguments to choose from, without the share.
    choices: list[str] = field(default_factory=list)
    peer: str = "deal.II"
    per_unknown: bool = False


JOBS: list[Job] = [
    *(
        Job(f"L-shape, degree {k}, {tolerance}", "workflows/torsion.ron", [f"k={k}", f"tolerance={tolerance}"], [f"lshape {k} {tolerance}"])
        for k, tolerance in [(1, "2e-3"), (2, "2e-5"), (4, "1e-6")]
    ),
    Job("L-shape, defaults, 1e-6", "benches/hp.ron", [], [f"lshape {k} 1e-6" for k in (4, 6)]),
    Job("Fichera, degree 2, 1e-2", "benches/fichera.ron", [], ["fichera 2 1e-2"]),
    *(
        Job(f"Fichera, defaults, {tolerance}", "benches/fichera-defaults.ron", [f"tolerance={tolerance}"], [f"fichera {k} {tolerance}" for k in (2, 3, 4)])
        for tolerance in ("1e-2", "3e-3")
    ),
    Job("SWIP, degree 2, for each of 5e5 unknowns", "benches/torsion.ron", [], ["lshape sipmg 2 5e5"], "NGSolve", per_unknown=True),
]

GENERAL_JOBS: list[Job] = [
    Job("variable diffusion and source, degree 2, 3e-5", "benches/variable.ron"),
    Job("ISO 10211 case 4, flow to ±4e-5", "benches/bridge.ron"),
    Job("NIST boundary layer, defaults, 5e-2", "benches/layer.ron"),
]


@dataclass
class Growth:
    """A job with two settings, the second of which needs about ten times the unknowns."""

    title: str
    workflow: str
    small: str
    large: str


GROWTHS: list[Growth] = [
    Growth("L-shape, degree 2", "workflows/torsion.ron", "tolerance=2e-5", "tolerance=2e-6"),
    Growth("Fichera, degree 2", "benches/fichera.ron", "tolerance=1e-2", "tolerance=2.6e-3"),
    Growth("L-shape, SWIP", "benches/torsion.ron", "unknowns=3e5", "unknowns=3e6"),
]


@dataclass
class Twin:
    """Two steps of nonlinear.ron."""

    title: str
    step: str
    linear: str


TWINS: list[Twin] = [
    Twin("cubic absorption", "cubic_run", "absorbing_run"),
    Twin("Poisson-Boltzmann", "ionic_run", "absorbing_run"),
    Twin("radiation", "radiating_run", "cooled_run"),
    Twin("conductivity 1 + u", "warming_run", "conducting_run"),
]


def cost(job: Job, run: Run) -> float:
    return run.seconds / (run.dofs if job.per_unknown else 1)


def fastest_choice(job: Job) -> str:
    runs = {f"{choice} {share}": PEERS[job.peer](f"{choice} {share}") for choice in job.choices for share in SHARES}
    costs = {arguments: cost(job, run) for arguments, run in runs.items() if run}
    return min(costs, key=costs.__getitem__) if costs else sys.exit(f"{job.peer} failed: {job.title}")


@dataclass
class Bench:
    program: str
    repeat: int

    def in_turns(self, *runners: Callable[[], Optional[Run]]) -> list[Run]:
        """The fastest run of each. A turn has two, because a virtual machine may have to fetch the memory for the first."""
        runs: list[list[Run]] = [[] for _ in runners]
        for _ in range(self.repeat):
            for own, runner in zip(runs, runners):
                own += [runner() or sys.exit("a peer failed") for _ in range(2)]
        return [min(own, key=lambda run: run.seconds) for own in runs]

    def speed(self) -> None:
        table(["job", "Estimark", *SIZES, "the peer's fastest", "time", *SIZES, "times faster"])
        profiles = []
        for job in JOBS:
            choice = fastest_choice(job)
            ours, peer = self.in_turns(partial(estimark, self.program, job.workflow, job.settings), partial(PEERS[job.peer], choice))
            row([job.title, *describe(ours), f"{job.peer} `{choice}`", *describe(peer), f"**{cost(job, peer) / cost(job, ours):.2g}**"])
            shares = [ours.result["adaptive"]["phases"].get(phase, 0) / ours.seconds for phase in PHASES]
            profiles.append([job.title, *(f"{share:.0%}" for share in [*shares, 1 - sum(shares)])])
        table(["job", *PHASES, "other"])
        for profile in profiles:
            row(profile)

    def release(self) -> None:
        released = build_commit(RELEASE)
        table(["job", "now", *SIZES, RELEASE, *SIZES, "times faster"])
        for job in GENERAL_JOBS:
            now, then = self.in_turns(*(partial(estimark, program, job.workflow) for program in (self.program, released)))
            row([job.title, *describe(now), *describe(then), f"**{then.seconds / now.seconds:.1f}**"])

    def scaling(self) -> None:
        table(["job", "time", *SIZES, "for ten times the unknowns: time", "memory", "two threads against one"])
        for job in GROWTHS:
            run = partial(estimark, self.program, job.workflow)
            small, large, single = self.in_turns(partial(run, [job.small]), partial(run, [job.large]), partial(run, [job.large], 1))
            per_tenfold = 10 * small.dofs / large.dofs
            growths = [per_tenfold * large.seconds / small.seconds, per_tenfold * large.megabytes / small.megabytes]
            row([job.title, *describe(large), *(f"{growth:.1f}" for growth in growths), f"{single.seconds / large.seconds:.2f}"])

    def arrays(self) -> None:
        table(["cells", "half-width", "time", *SIZES, "time ratio", "memory ratio"])
        runs: list[Run] = []
        for columns, rows in [(60, 220), (190, 696)]:
            with tempfile.TemporaryDirectory() as folder:
                runs += self.in_turns(partial(estimark, self.program, str(rock.write(Path(folder), columns, rows))))
            run = runs[-1]
            values = run.result["adaptive"]["values"]
            ratios = [f"{run.seconds / runs[0].seconds:.1f}", f"{run.megabytes / runs[0].megabytes:.1f}"]
            row([f"{columns * rows:,}", f"{values['estimate'] / values['rate']:.2%}", *describe(run), *ratios])

    def heat(self) -> None:
        def step() -> Run:
            run = estimark(self.program, "benches/heat.ron")
            rows = run.result["steps"]["history"]
            return replace(run, seconds=(rows[-2]["seconds"] - rows[1]["seconds"]) / (len(rows) - 3), result=rows[-1])

        ours, peer = self.in_turns(step, partial(ngsolve, "", "ngsolve_heat.py"))
        table(["heat equation", "one step", "unknowns", "memory", "final integral", "times faster"])
        for name, run in [("Estimark", ours), ("NGSolve", peer)]:
            sizes = [f"{run.result['dofs']:,}", f"{run.megabytes:,.0f} MB"]
            row([name, f"{1e3 * run.seconds:.1f} ms", *sizes, f"{run.result['total']:.8f}", f"{peer.seconds / run.seconds:.1f}"])

    def gradient(self) -> None:
        # The fit is cut short on purpose, which is exit status 3.
        run = estimark(self.program, "benches/gradient.ron", allowed=(0, 3))
        forward, adjoint = (first_duration(run.result["trace"], name) for name in ("forward_sweep", "adjoint_sweep"))
        sizes = run.result["flip"]["values"]
        table(["tetrahedra", "unknowns", "forward", "adjoint", "gradient in forward runs", "memory"])
        row([f"{sizes['cells']:,}", f"{sizes['dofs']:,}", f"{forward:.1f} s", f"{adjoint:.1f} s", f"{1 + adjoint / forward:.2f}", f"{run.megabytes:,.0f} MB"])

    def yeast(self) -> None:
        """Each program runs the workflow that it ships."""
        released = build_commit(RELEASE)
        workflows = [(self.program, "workflows/yeast-cell.ron"), (released, str(BUILDS / RELEASE / "workflows" / "yeast-cell.ron"))]
        now, then = self.in_turns(*(partial(estimark, *pair) for pair in workflows))
        table(["yeast fit", "time", "memory", "mother and bud", "neck", "times faster"])
        for name, run in [("now", now), (RELEASE, then)]:
            values = [f"{run.result['fit']['values'][key]:.4f}" for key in ("w_mother", "w_neck")]
            row([name, f"{run.seconds:.3g} s", f"{run.megabytes:,.0f} MB", *values, f"{then.seconds / run.seconds:.1f}"])

    def nonlinear(self) -> None:
        table(["nonlinear problem", "time", *SIZES, "linear twin", *SIZES, "cost", "for each unknown"])
        for twin in TWINS:
            own, linear = self.in_turns(*(partial(estimark, self.program, "benches/nonlinear.ron", only=step) for step in (twin.step, twin.linear)))
            ratio = own.seconds / linear.seconds
            row([twin.title, *describe(own), *describe(linear), f"**{ratio:.1f}**", f"{ratio * linear.dofs / own.dofs:.1f}"])

    def species(self) -> None:
        table(["kinetics", "ten species", "memory", "one", "memory", "cost"])
        for title, power in [("linear", 1), ("quadratic", 2)]:
            with tempfile.TemporaryDirectory() as folder:
                ten, one = self.in_turns(*(partial(estimark, self.program, str(chain.write(Path(folder), count, power))) for count in (10, 1)))
            costs = [text for run in (ten, one) for text in (f"{run.seconds:.3g} s", f"{run.megabytes:,.0f} MB")]
            row([title, *costs, f"**{ten.seconds / one.seconds:.1f}**"])


def first_duration(events: list[dict[str, Any]], name: str) -> float:
    begin, end = (next(event["ts"] for event in events if event["name"] == name and event["ph"] == kind) for kind in "BE")
    return (end - begin) / 1e6


SIZES: list[str] = ["unknowns", "cycles", "memory"]


def describe(run: Run) -> list[str]:
    return [f"{run.seconds:.3g} s", f"{run.dofs:,}", str(run.cycles), f"{run.megabytes:,.0f} MB"]


def row(cells: Sequence[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def table(headings: Sequence[str]) -> None:
    print()
    row(headings)
    print("|" + "---|" * len(headings))


def main() -> None:
    parts = ["speed", "release", "scaling", "arrays", "heat", "gradient", "yeast", "nonlinear", "species"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)} [default: all]")
    parser.add_argument("--repeat", type=int, default=2)
    parser.add_argument("--program", help="the estimark binary [default: build it]")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    bench = Bench(arguments.program or build(), max(arguments.repeat, 1))
    for part in arguments.parts or parts:
        getattr(bench, part)()


if __name__ == "__main__":
    main()
