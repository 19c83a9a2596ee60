#!/usr/bin/env python3
"""NGSolve's time for one backward Euler step of heat.ron, with its stored Cholesky factorisation. Prints JSON."""
import json
import math
import time

from ngsolve import (L2, BilinearForm, GridFunction, Integrate, TaskManager, ds, dx, grad, ngsglobals, sin, specialcf,
                     x, y)
from ngsolve.meshes import MakeStructured2DMesh

CELLS: int = 129
STEPS: int = 100
STEP: float = 1e-3


def main() -> None:
    ngsglobals.msg_level = 0
    mesh = MakeStructured2DMesh(quads=False, nx=CELLS, ny=CELLS)
    space = L2(mesh, order=2, dgjumps=True)
    u, v = space.TnT()
    normal, penalty = specialcf.normal(2), 18 / specialcf.mesh_size
    jump_u, jump_v = u - u.Other(), v - v.Other()
    mean_u, mean_v = (0.5 * normal * (grad(w) + grad(w.Other())) for w in (u, v))
    with TaskManager():
        system = BilinearForm(space, symmetric=True)
        system += (u * v / STEP + grad(u) * grad(v)) * dx
        system += (penalty * jump_u * jump_v - mean_u * jump_v - mean_v * jump_u) * dx(skeleton=True)
        system += (2 * penalty * u * v - normal * grad(u) * v - normal * grad(v) * u) * ds(skeleton=True)
        inverse = system.Assemble().mat.Inverse(inverse="sparsecholesky")
        mass, solution = space.Mass(1 / STEP), GridFunction(space)
        solution.Set(sin(math.pi * x) * sin(math.pi * y))
        load = solution.vec.CreateVector()
        start = time.perf_counter()
        for _ in range(STEPS):
            load.data = mass * solution.vec
            solution.vec.data = inverse * load
        seconds = (time.perf_counter() - start) / STEPS
    print(json.dumps({"seconds": seconds, "dofs": space.ndof, "total": Integrate(solution, mesh)}))


if __name__ == "__main__":
    main()
