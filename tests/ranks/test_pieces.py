"""VTK reads the pieces that several ranks write. ESTIMARK names a binary with the feature `mpi`."""
import json
import os
import subprocess

import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

STEPS = """Workflow(steps: {
    "mesh": Grid(cells: [1, 1]),
    "problem": Problem(exact: "x^2 + y", source: "exact_source", boundary: {"*": Dirichlet("exact")}),
    "run": Adapt(mesh: "mesh", problem: "problem", method: Swip(degree: 2), mark: All, until: (cycles: 3), fields: Every),
})"""


def test_the_pieces_make_up_the_solution(tmp_path):
    (tmp_path / "test.ron").write_text(STEPS)
    launcher = "mpirun --oversubscribe --allow-run-as-root --mca btl self,vader --mca oob_tcp_if_include lo -np 3"
    subprocess.run([*launcher.split(), os.path.abspath(os.environ["ESTIMARK"]), "run", "--out", "out"], cwd=tmp_path, check=True)
    rows = json.loads((tmp_path / "out/results.json").read_text())["steps"]["run"]["history"]
    # In the first, one rank owns nothing.
    for name, row in [("solution_0000", rows[0]), ("solution", rows[-1])]:
        reader = vtkXMLPUnstructuredGridReader()
        reader.SetFileName(str(tmp_path / f"out/run/{name}.pvtu"))
        sizes = vtkCellSizeFilter()
        sizes.SetInputConnection(reader.GetOutputPort())
        sizes.Update()
        grid = sizes.GetOutput()
        x, y, _ = vtk_to_numpy(grid.GetPoints().GetData()).T
        assert grid.GetNumberOfCells() == row["cells"]
        assert vtk_to_numpy(grid.GetCellData().GetArray("Area")).sum() == pytest.approx(1)
        assert vtk_to_numpy(grid.GetPointData().GetArray("u")) == pytest.approx(x**2 + y, abs=1e-9)
        assert grid.GetCellData().GetArray("indicator") and grid.GetPointData().GetArray("flux")
