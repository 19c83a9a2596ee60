"""We read what Gmsh, VTK, meshio and openpyxl write, and the advice that we print works."""
import datetime
import json
import subprocess

import gmsh
import meshio
import numpy as np
import openpyxl
import pytest
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkVariantArray
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkFiltersGeneral import vtkDataSetTriangleFilter
from vtkmodules.vtkFiltersSources import vtkCellTypeSource, vtkPlaneSource
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter, vtkXMLUnstructuredGridWriter


def mesh_geometry(folder, text, dimension, name="drawing"):
    (folder / f"{name}.geo").write_text(text + "\n")
    gmsh.open(str(folder / f"{name}.geo"))
    gmsh.model.mesh.generate(dimension)
    return save(folder, name)


def save(folder, name):
    gmsh.write(str(folder / f"{name}.msh"))
    return folder / f"{name}.msh"


def bent(points):
    """A quadratic map that keeps volumes, so that any node out of its place changes the measure."""
    return points + 0.1 * np.outer(points[:, 1] * (1 - points[:, 1]), [1, 0, 0])


SQUARE = "Point(1) = {0, 0, 0}; Extrude {1, 0, 0} { Point{1}; Layers{2}; } Extrude {0, 1, 0} { Curve{1}; Layers{2}; %s }"
SOLID = " Extrude {0, 0, 1} { Surface{5}; Layers{1}; %s }"
SHAPES = {
    "triangles": (SQUARE % "", 2),
    "quadrangles": (SQUARE % "Recombine;", 2),
    "tetrahedra": (SQUARE % "" + SOLID % "", 3),
    "prisms": (SQUARE % "" + SOLID % "Recombine;", 3),
    "hexahedra": (SQUARE % "Recombine;" + SOLID % "Recombine;", 3),
    "pyramids": ('SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Transfinite Curve{:} = 3; Transfinite Surface{1}; Recombine Surface{1};', 3),
}


@pytest.mark.parametrize("incomplete", [0, 1])
@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_element_of_gmsh_has_its_measure(describe, fresh_gmsh, tmp_path, shape, order, incomplete):
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    mesh_geometry(tmp_path, *SHAPES[shape])
    gmsh.model.mesh.setOrder(order)
    tags, points, _ = gmsh.model.mesh.getNodes()
    for tag, point in zip(tags, bent(points.reshape(-1, 3)) if order > 1 else []):
        gmsh.model.mesh.setNode(tag, point, [])
    found = describe(save(tmp_path, "bent"))
    assert found.get("cells") == sum(map(len, gmsh.model.mesh.getElements(SHAPES[shape][1])[1])), found
    assert found["measure"] == pytest.approx(1, rel=1e-10) and (found["curved_cells"] > 0) == (order > 1)


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("extra", ["parametric", "view", "partitions", "point"])
def test_what_else_gmsh_saves_does_not_change_the_mesh(describe, fresh_gmsh, tmp_path, extra, version, binary):
    groups = 'Physical Surface("plate") = {5}; Physical Curve("edge") = {1};' + ('Physical Point("pin") = {1};' if extra == "point" else "")
    expected = describe(mesh_geometry(tmp_path, SQUARE % "" + groups, 2))
    for option, value in [("Binary", binary), ("MshFileVersion", version), ("SaveParametric", extra == "parametric")]:
        gmsh.option.setNumber(f"Mesh.{option}", value)
    if extra == "partitions":
        gmsh.model.mesh.partition(2)
    file = save(tmp_path, "extra")
    if extra == "view":
        view, tags = gmsh.view.add("heat"), gmsh.model.mesh.getNodes()[0]
        gmsh.view.addHomogeneousModelData(view, 0, gmsh.model.getCurrent(), "NodeData", tags, np.ones(len(tags)))
        gmsh.view.write(view, str(file), append=True)
    found = describe(file)
    assert [found.get(key) for key in ("cells", "regions", "boundaries")] == [expected[key] for key in ("cells", "regions", "boundaries")], found
    assert {"view": "`heat`", "point": "`pin`"}.get(extra, "") in str(found["notes"]) and "warning" not in str(found["notes"])


@pytest.mark.parametrize(
    "kind, dimension, parts",
    [
        ("Surface", 2, "Rectangle(1) = {0, 0, 0, 1, 1}; Disk(2) = {0.5, 0.5, 0, 0.05};"),
        ("Surface", 2, "Rectangle(1) = {0, 0.4, 0, 1, 0.01}; Rectangle(2) = {0.4, 0, 0, 0.01, 1};"),
        ("Surface", 2, "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0.13, 0, 1, 0.5};"),
        ("Volume", 3, "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {0.41, 0.42, 0.43, 0.02, 0.02, 0.02};"),
        ("Volume", 3, "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {0.99, 0.9, 0.8, 1, 1, 1};"),
        ("Volume", 3, "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0.13, 0.2, 1, 0.5, 0.5};"),
    ],
)
def test_parts_that_were_never_joined_are_refused_and_the_advice_joins_them(describe, fresh_gmsh, tmp_path, kind, dimension, parts):
    drawing = 'SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 0.4;' + parts
    error = describe(mesh_geometry(tmp_path, drawing, dimension))["error"]
    advice = error.split("`")[-4].replace("Surface", kind)
    assert "not conforming" in error and describe(mesh_geometry(tmp_path, drawing + advice, dimension, "joined"))["parts"] == 1


def test_an_old_msh_file_is_converted_as_advised(describe, fresh_gmsh, tmp_path):
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.0)
    old = mesh_geometry(tmp_path, SQUARE % "", 2)
    assert "-format msh41" in describe(old)["error"]
    gmsh.open(str(old))
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    assert describe(save(tmp_path, "new"))["cells"] == 8


def vtk_cells(name, order=1):
    source = vtkCellTypeSource()
    source.SetCellType(getattr(model, f"VTK_{name}"))
    source.SetCellOrder(order)
    source.SetOutputPrecision(1)
    source.SetBlocksDimensions(2, 1, 1)
    source.Update()
    return source.GetOutput()


def write(writer, grid, file, *settings):
    writer.SetInputData(grid)
    writer.SetFileName(str(file))
    for setting, *values in settings:
        getattr(writer, setting)(*values)
    assert writer.Write()
    return file


QUADRATIC = [f"QUADRATIC_{name}" for name in ["TRIANGLE", "QUAD", "TETRA", "HEXAHEDRON", "WEDGE", "PYRAMID"]]
LAGRANGE = [f"LAGRANGE_{name}" for name in ["TRIANGLE", "QUADRILATERAL", "TETRAHEDRON", "HEXAHEDRON", "WEDGE"]]


@pytest.mark.parametrize(
    "name, order",
    [(name, 1) for name in ["TRIANGLE", "QUAD", "TETRA", "HEXAHEDRON", "WEDGE", "PYRAMID"]]
    + [(name, 2) for name in QUADRATIC + ["TRIQUADRATIC_HEXAHEDRON"]]
    + [(name, order) for name in LAGRANGE for order in [2, 3, 4]],
)
def test_every_cell_of_vtk_has_its_measure(describe, tmp_path, name, order):
    grid = vtk_cells(name, order)
    points = vtk_to_numpy(grid.GetPoints().GetData())
    points[:] = bent(points) if order > 1 else points
    for writer, file in [(vtkXMLUnstructuredGridWriter(), "cells.vtu"), (vtkUnstructuredGridWriter(), "cells.vtk")]:
        found = describe(write(writer, grid, tmp_path / file))
        assert found.get("cells") == grid.GetNumberOfCells() and found["measure"] == pytest.approx(2, rel=1e-9), found
        assert (found["curved_cells"] > 0) == (order > 1)


XML_SETTINGS = [
    [("SetDataModeToAscii",)],
    [("SetDataModeToBinary",), ("SetCompressorTypeToNone",), ("SetByteOrderToBigEndian",)],
    [("SetDataModeToBinary",), ("SetCompressorTypeToLZ4",), ("SetHeaderTypeToUInt64",)],
    [("SetDataModeToAppended",), ("SetCompressorTypeToLZMA",), ("SetIdTypeToInt32",)],
    [("SetDataModeToAppended",), ("EncodeAppendedDataOff",), ("SetBlockSize", 64)],
]
LEGACY_SETTINGS = [[("SetFileVersion", version), (f"SetFileTypeTo{mode}",)] for version in [42, 51] for mode in ["ASCII", "Binary"]]


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_regions_come_through_every_type_and_encoding(describe, tmp_path, dtype):
    grid, other = vtk_cells("TRIANGLE"), 200 if dtype[0] == "u" else -3
    tags = numpy_to_vtk(np.array([0, 0, 0, other], dtype), deep=True)
    tags.SetName("MaterialIDs")
    grid.GetCellData().AddArray(tags)
    files = [write(vtkXMLUnstructuredGridWriter(), grid, tmp_path / f"{index}.vtu", *settings) for index, settings in enumerate(XML_SETTINGS)]
    files += [write(vtkUnstructuredGridWriter(), grid, tmp_path / f"{index}.vtk", *settings) for index, settings in enumerate(LEGACY_SETTINGS)]
    mesh = meshio.read(files[0])
    for extension, binary in [("vtu", True), ("vtu", False), ("vtk", True), ("vtk", False)]:
        files.append(tmp_path / f"meshio-{binary}.{extension}")
        meshio.write(files[-1], mesh, binary=binary)
    for file in files:
        found = describe(file)
        assert found.get("regions") == {"0": 3, str(other): 1}, (file, found)


def test_what_vtk_holds_otherwise_is_converted_as_advised(describe, tmp_path):
    plane = vtkPlaneSource()
    plane.Update()
    prisms = vtk_cells("HEXAGONAL_PRISM")
    points = vtk_to_numpy(prisms.GetPoints().GetData())
    points[:, 1] += (points[:, 1] - 0.5) * (points[:, 0] % 1)
    cases = [
        (write(vtkXMLPolyDataWriter(), plane.GetOutput(), tmp_path / "plane.vtp"), plane.GetOutput(), vtkAppendFilter()),
        (write(vtkXMLUnstructuredGridWriter(), prisms, tmp_path / "six.vtu"), prisms, vtkDataSetTriangleFilter()),
    ]
    for file, data, converter in cases:
        assert converter.GetClassName() in describe(file)["error"]
        converter.SetInputData(data)
        converter.Update()
        assert describe(write(vtkXMLUnstructuredGridWriter(), converter.GetOutput(), tmp_path / "new.vtu")).get("parts") == 1


def test_a_workbook_is_fitted_and_clock_times_are_refused(run, tmp_path, capfd):
    book = openpyxl.Workbook()
    for title, rate in [("Cell 1", 2), ("Cell 2", 3), ("Clock", 0)]:
        sheet = book.create_sheet(title)
        sheet.append(["Uptake, 25 °C"])
        sheet.append(["Time (s)", "Mass", "SEM"])
        for time in [1, 2, 3]:
            sheet.append([time if rate else datetime.time(second=time), rate * time, 0.1])
    book.save(tmp_path / "uptake.xlsx")
    steps = '''"mesh": Grid(cells: [1]), "problem": Problem(source: "f", initial: 0, boundary: {"*": Neumann(0)}),
        "run": Evolve(mesh: "mesh", problem: "problem", dt: 1, end: 3, observe: {"mass": Integral}),
        "fit": Fit(step: "run", data: "uptake.xlsx", sheet: "%s", unknowns: {"f": ()})}, params: {"f": 1'''
    fit = json.loads((run(steps % "Cell 2") / "results.json").read_text())["steps"]["fit"]["values"]
    assert [fit["f"], fit["f_sd"]] == pytest.approx([3, 0.1 / 14**0.5], rel=1e-5)
    with pytest.raises(subprocess.CalledProcessError):
        run(steps % "Clock")
    assert "sheet `Clock`: row 3" in capfd.readouterr().err


def seam(edges, dimension, inner_radius=1):
    """A quarter of a disk inside a quarter of a ring, each with an arc of its own."""
    return f"""SetFactory("OpenCASCADE");
        Point(1) = {{0, 0, 0}}; Point(2) = {{1, 0, 0}}; Point(3) = {{0, 1, 0}}; Point(4) = {{2, 0, 0}}; Point(5) = {{0, 2, 0}};
        Point(6) = {{{inner_radius}, 0, 0}}; Point(7) = {{0, {inner_radius}, 0}};
        Circle(1) = {{6, 1, 7}}; Line(2) = {{7, 1}}; Line(3) = {{1, 6}};
        Circle(4) = {{3, 1, 2}}; Line(5) = {{2, 4}}; Circle(6) = {{4, 1, 5}}; Line(7) = {{5, 3}};
        Curve Loop(1) = {{1, 2, 3}}; Plane Surface(1) = {{1}}; Curve Loop(2) = {{4, 5, 6, 7}}; Plane Surface(2) = {{2}};
        {"Extrude {0, 0, 1} { Surface{1, 2}; }" * (dimension == 3)}
        Transfinite Curve{{1}} = {edges[0] + 1}; Transfinite Curve{{4}} = {edges[1] + 1}; Mesh.MeshSizeMax = 0.5;"""


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("edges", [(4, 8), (8, 4), (5, 7), (3, 12)])
def test_a_curved_seam_that_does_not_match_never_passes_in_silence(describe, fresh_gmsh, tmp_path, edges, order, dimension):
    gmsh.option.setNumber("Mesh.ElementOrder", order)
    found = describe(mesh_geometry(tmp_path, seam(edges, dimension), dimension))
    assert "not conforming" in str(found) or order == 1 and "warning: nothing flows across a gap" in str(found), found
    gmsh.clear()
    apart = describe(mesh_geometry(tmp_path, seam(edges, dimension, 0.8), dimension, "apart"))
    assert apart.get("parts") == 2 and "warning" not in str(apart), apart


@pytest.mark.parametrize("encoding", ["SetFileTypeToASCII", "SetFileTypeToBinary"])
def test_regions_are_found_among_the_other_arrays_of_a_legacy_file(describe, tmp_path, encoding):
    grid = vtk_cells("TRIANGLE")
    count = grid.GetNumberOfCells()
    arrays = {"velocity": np.ones((count, 3)), "region": np.zeros(count, "i4"), "material": (np.arange(count) % 2 * 200 + 1).astype("u1")}
    for name, values in arrays.items():
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        grid.GetCellData().AddArray(array)
    grid.GetCellData().SetActiveScalars("material")
    grid.GetCellData().GetArray("velocity").SetComponentName(1, "north")
    grid.GetCellData().GetArray("velocity").GetRange(-1)
    remarks = vtkVariantArray()
    remarks.SetName("remarks")
    for cell in range(count):
        remarks.InsertNextValue("two words" if cell % 2 else 1.5)
    grid.GetCellData().AddArray(remarks)
    found = describe(write(vtkUnstructuredGridWriter(), grid, tmp_path / "grid.vtk", [encoding]))
    assert set(found.get("regions", ())) == {"1", "201"}, found


def test_one_piece_of_a_parallel_file_gets_a_warning(describe, tmp_path):
    meshio.write_points_cells(tmp_path / "part_0.vtu", np.diag([1.0, 1.0, 0.0]), [("triangle", [[0, 1, 2]])])
    assert "warning" not in str(describe(tmp_path / "part_0.vtu"))
    (tmp_path / "part.pvtu").write_text('<VTKFile><Piece Source="part_0.vtu"/><Piece Source="part_1.vtu"/></VTKFile>')
    assert "one partition of part.pvtu" in str(describe(tmp_path / "part_0.vtu"))
