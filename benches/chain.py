"""Writes a workflow with a ring of species, each of which decays into the next."""
from pathlib import Path


def write(folder: Path, count: int, power: int) -> Path:
    """The rates are this `power` of the concentrations. One species is a plain problem that only decays."""

    def problem(index: int, loss: str) -> str:
        initial = f"1 + cos(pi * x) * cos({index + 1} * pi * y)"
        return f'Problem(diffusion: {1 / (index + 1):.3f}, source: "{loss}", initial: "{initial}", boundary: {{"*": Neumann(0)}})'

    species = (f'"c{own}": ' + problem(own, f"c{(own - 1) % count}^{power} - c{own}^{power}") for own in range(count))
    stated = f"Coupled(species: {{{', '.join(species)}}})" if count > 1 else problem(0, f"-u^{power}")
    path = folder / f"chain{count}.ron"
    path.write_text(
        f"""Workflow(steps: {{
    "square": Grid(cells: [64, 64]),
    "chain": {stated},
    "steps": Evolve(mesh: "square", problem: "chain", method: Cg(degree: 2), dt: 0.005, end: 0.25, fields: Off),
}})"""
    )
    return path
