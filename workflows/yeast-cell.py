#!/usr/bin/env python3
"""Makes the synthetic curves of yeast-cell.csv:  python3 yeast-cell.py [ESTIMARK] > yeast-cell.csv

The model runs with the true diffusivities, on a mesh with every edge halved and a quarter of the time step.
Each printed value is the mean or the SD of 20 replicates with seeded Gaussian noise.
"""
import csv
import json
import random
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

NOISE: float = 0.03
REPLICATES: int = 20
TIMES: list[float] = [0.5 * index for index in range(1, 13)] + [float(time) for time in range(8, 61, 2)]
WORKFLOW: str = """Workflow(steps: {
    "cell": ReadMesh(file: MESH),
    "bleaching": Problem(
        diffusion: {"neck": 1.0452, "*": 2.5186}, initial: 1,
        boundary: {"bleached": Dirichlet(0), "*": Neumann(0)},
    ),
    "fine": Adapt(mesh: "cell", problem: "bleaching", estimate: Off, until: (cycles: 2), fields: Off),
    "flip": Evolve(
        mesh: "fine", problem: "bleaching", method: Cg(degree: 2), dt: 0.03125, end: 60, fields: Off,
        observe: {"mother": Mean(region: "mother"), "bud": Mean(region: "bud")},
    ),
})"""


def true_curves(program: str) -> dict[float, dict[str, str]]:
    mesh = Path(__file__).resolve().parent.parent / "meshes" / "yeast.msh"
    with tempfile.TemporaryDirectory() as folder:
        workflow = Path(folder) / "truth.ron"
        workflow.write_text(WORKFLOW.replace("MESH", json.dumps(str(mesh))))
        subprocess.run([program, "run", "--quiet", str(workflow), "--out", folder], check=True)
        with open(Path(folder) / "flip" / "history.csv", newline="") as history:
            return {float(row["t"]): row for row in csv.DictReader(history)}


def main(program: str = "estimark") -> None:
    curves, noise = true_curves(program), random.Random(2025)
    print("# Synthetic curves: mean and SD of 20 noisy replicates of a simulation")
    print("t,mother,mother_sd,bud,bud_sd")
    for time in TIMES:
        cells = [f"{time:g}"]
        for name in ("mother", "bud"):
            replicates = [noise.gauss(float(curves[time][name]), NOISE) for _ in range(REPLICATES)]
            cells += [f"{statistics.mean(replicates):.5f}", f"{statistics.stdev(replicates):.5f}"]
        print(",".join(cells))


if __name__ == "__main__":
    main(*sys.argv[1:])
