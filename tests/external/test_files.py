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


MESH_STEPS = {
    "line": "Grid(cells: [3])",
    "one": "Grid(cells: [1])",
    "triangles": "Grid(cells: [2, 2])",
    "quads": "Grid(cells: [1, 1], shape: Quad)",
    "zigzag": "Grid(cells: [2, 2], shape: Zigzag)",
    "tetrahedra": "Grid(cells: [1, 2, 1])",
    "prisms": "Grid(cells: [1, 2, 1], shape: Prism)",
    "hexahedra": "Grid(cells: [1, 1, 1], shape: Hexahedron)",
    "polygon": "Polygon(points: [[0, 0], [3, 0], [0, 3]], holes: [[[1, 1], [0.5, 1], [1, 0.5]]], lines: [[[2, 0.2], [2, 0.6]]], size: 1)",
    "disk": "Disk(size: 0.7)",
    "layer": "Disk(size: 0.7, layer: true)",
    "partly_named": 'Label(mesh: "triangles", regions: {"left side": "x < 0.5"})',
    "signed": 'Label(mesh: "read")',
}


@pytest.mark.parametrize("step", MESH_STEPS)
def test_gmsh_and_meshio_save_the_mesh_of_a_step_with_all_its_cells_and_names(run, describe, fresh_gmsh, tmp_path, step):
    steps = "".join(f'"{name}": {text}, ' for name, text in MESH_STEPS.items())
    ours = run(steps + '"read": ReadMesh(file: "MESHES/../tests/data/files/negative-tag.vtu")', "--only", step) / step / "mesh.msh"
    gmsh.open(str(ours))
    for version in [2.2, 4.1]:
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.write(str(tmp_path / f"gmsh-{version}.msh"))
    for format in ["gmsh22", "gmsh"]:
        meshio.write(tmp_path / f"meshio-{format}.msh", meshio.read(ours, "gmsh"), format, binary=True)
    expected = describe(ours)
    for file in tmp_path.glob("*.msh"):
        found = describe(file)
        assert [found.get(key) for key in ("cells", "regions", "boundaries")] == [expected[key] for key in ("cells", "regions", "boundaries")], (file, found)
        assert found["measure"] == pytest.approx(expected["measure"], rel=1e-12)
