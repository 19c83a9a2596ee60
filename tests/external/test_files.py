"""Other programs read the solutions and meshes that we write, and find the right values in them."""
import json

import gmsh
import meshio
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader


def exact(points, degree):
    return (0.3 + points @ [1, -2, 0.5]) ** degree


@pytest.mark.parametrize("method", ["Swip", "Cg"])
@pytest.mark.parametrize("degree", [1, 2, 3, 5])
@pytest.mark.parametrize("cells", ["[3]", "[2, 2]", "[2, 2], shape: Zigzag", "[1, 2, 1]", "[1, 1, 2], shape: Hexahedron"])
def test_a_polynomial_solution_is_right_at_the_nodes_and_between_them(run, cells, degree, method):
    file = run(f'''"mesh": Grid(cells: {cells}),
        "problem": Problem(exact: "(0.3 + x - 2*y + z/2)^{degree}", source: "exact_source", boundary: {{"*": Dirichlet("exact")}}),
        "run": Solve(mesh: "mesh", problem: "problem", method: {method}(degree: {degree}))''') / "run" / "solution.vtu"
    mesh = meshio.read(file)
    assert mesh.point_data["u"] == pytest.approx(exact(mesh.points, degree), abs=1e-9)
    assert {"indicator", "region", "degree"} <= set(mesh.cell_data)

    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(file))
    reader.Update()
    grid = reader.GetOutput()
    values = vtk_to_numpy(grid.GetPointData().GetArray("u"))
    assert grid.GetNumberOfCells() == sum(len(block) for block in mesh.cells)
    for cell in map(grid.GetCell, range(grid.GetNumberOfCells())):
        # VTK's own shape functions, which agree only if the nodes are in its order.
        point, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), [0.17, 0.31, 0.11], point, weights)
        nodes = [cell.GetPointId(node) for node in range(len(weights))]
        assert values[nodes] @ weights == pytest.approx(exact(np.array(point), degree), abs=1e-9)


@pytest.mark.parametrize("name", ["lshape", "fichera", "annulus"])
def test_gmsh_reads_a_refined_mesh_with_its_names_and_measure(run, name):
    out = run(f'''"mesh": ReadMesh(file: "MESHES/{name}.msh"), "problem": Problem(source: 1, boundary: {{"*": Dirichlet(0)}}),
        "run": Adapt(mesh: "mesh", problem: "problem", method: Swip, until: (cycles: 3))''')
    steps = json.loads((out / "results.json").read_text())["steps"]
    start, dimension = steps["mesh"]["values"], steps["mesh"]["values"]["dimension"]
    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.open(str(out / "run" / "mesh.msh"))
        (kind,), (tags,), _ = gmsh.model.mesh.getElements(dimension)
        points, weights = gmsh.model.mesh.getIntegrationPoints(kind, "Gauss8")
        determinants = gmsh.model.mesh.getJacobians(kind, points)[1].reshape(len(tags), -1)
        groups = gmsh.model.getPhysicalGroups()
        assert len(tags) == steps["run"]["values"]["cells"] > start["cells"]
        assert determinants.min() > 0 and (determinants @ weights).sum() == pytest.approx(start["measure"], rel=1e-9)
        assert {group[0] for group in groups} == {dimension - 1, dimension}
        assert all(gmsh.model.getPhysicalName(*group) for group in groups)
    finally:
        gmsh.finalize()
