"""Writes a synthetic permeability array with a contrast of 1e6, and the workflow for its effective value."""
import random
from pathlib import Path

# Passes of a three-point mean along each axis, which correlate the field over about three cells.
SMOOTHINGS: int = 6
WORKFLOW: str = """Workflow(steps: {
    "rock": ReadMesh(file: "rock.vtk"),
    "layer": Label(mesh: "rock", boundaries: {"in": "ny < -0.5", "out": "ny > 0.5"}),
    "flow": Problem(diffusion: "rock.permeability", boundary: {"in": Dirichlet(1), "out": Dirichlet(0), "*": Neumann(0)}),
    "adaptive": Adapt(
        mesh: "layer", problem: "flow",
        observe: {"rate": Flux(boundary: "out")}, estimate: Goal(observable: "rate"), until: (relative: 0.01),
    ),
})"""


def field(columns: int, rows: int) -> list[float]:
    generator = random.Random(1)
    count = columns * rows
    heights = [generator.gauss(0, 1) for _ in range(count)]
    for stride in [1, columns] * SMOOTHINGS:
        heights = [heights[at - stride] + heights[at] + heights[(at + stride) % count] for at in range(count)]
    low, high = min(heights), max(heights)
    return [1e6 ** ((height - low) / (high - low)) for height in heights]


def write(folder: Path, columns: int, rows: int) -> Path:
    """Returns the workflow's path."""
    count = columns * rows
    points = [f"{20 * column} {10 * row} 0" for row in range(rows + 1) for column in range(columns + 1)]
    corners = [row * (columns + 1) + column for row in range(rows) for column in range(columns)]
    lines = [
        "# vtk DataFile Version 3.0", "synthetic rock", "ASCII", "DATASET UNSTRUCTURED_GRID",
        f"POINTS {len(points)} double", *points,
        f"CELLS {count} {5 * count}", *(f"4 {at} {at + 1} {at + columns + 2} {at + columns + 1}" for at in corners),
        f"CELL_TYPES {count}", *["9"] * count,
        f"CELL_DATA {count}", "SCALARS permeability double", "LOOKUP_TABLE default", *map(str, field(columns, rows)),
    ]
    (folder / "rock.vtk").write_text("\n".join(lines) + "\n")
    (folder / "rock.ron").write_text(WORKFLOW)
    return folder / "rock.ron"
