"""Arrays and periodic sides as other programs write them, and the flux as they read it."""
import json

import gmsh
import meshio
import numpy as np
import pytest


def values(out):
    return json.loads((out / "results.json").read_text())["steps"]["run"]["values"]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("suffix, kind", [("vtu", "vtu"), ("vtk", "vtk"), ("msh", "gmsh22"), ("msh", "gmsh")])
def test_two_layers_conduct_in_series_and_the_flux_is_written(run, tmp_path, suffix, kind, binary):
    points = np.array([[x, y, 0.0] for y in (0, 1) for x in (0, 0.5, 1)])
    triangles = np.array([[0, 1, 4], [1, 2, 5], [0, 4, 3], [1, 5, 4]])
    mesh = meshio.Mesh(points, [("triangle", triangles)], {"head": 1 - points[:, 0]}, {"k": [np.array([1.0, 3, 1, 3])]})
    # meshio prints the `repr` of numbers, which is no number since NumPy 2.
    with np.printoptions(legacy="1.25"):
        meshio.write(tmp_path / f"rock.{suffix}", mesh, kind, binary=binary)
    out = run(f'''"rock": ReadMesh(file: "rock.{suffix}"), "mesh": Label(mesh: "rock", boundaries: {{"ends": "abs(nx) > 0.5"}}),
        "problem": Problem(diffusion: "rock.k", boundary: {{"ends": Dirichlet("rock.head"), "*": Neumann(0)}}),
        "run": Solve(mesh: "mesh", problem: "problem", observe: {{"joint": Point([0.5, 0.3])}})''')
    assert values(out)["joint"] == pytest.approx(0.25) and values(out)["guaranteed"]
    flux = meshio.read(out / "run" / "solution.vtu").point_data["flux"]
    assert flux == pytest.approx(np.tile([1.5, 0, 0], (len(flux), 1)), abs=1e-6)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_the_sides_of_a_sector_are_joined_by_gmshs_rotation(run, tmp_path, fresh_gmsh, version):
    (tmp_path / "sector.geo").write_text("""
        Point(1) = {1, 0, 0, 0.4}; Point(2) = {2, 0, 0, 0.4}; Point(3) = {0, 2, 0, 0.4}; Point(4) = {0, 1, 0, 0.4};
        Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 3}; Line(4) = {4, 1};
        Curve Loop(1) = {1, 2, -3, 4}; Plane Surface(1) = {1};
        Periodic Curve{3} = {1} Rotate{{0, 0, 1}, {0, 0, 0}, Pi / 2};
        Physical Curve("first") = {1}; Physical Curve("second") = {3}; Physical Curve("rim") = {2, 4}; Physical Surface(1) = {1};
    """)
    gmsh.open(str(tmp_path / "sector.geo"))
    gmsh.model.mesh.generate(2)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.write(str(tmp_path / "sector.msh"))
    out = run('''"mesh": ReadMesh(file: "sector.msh"),
        "problem": Problem(exact: "x^3 * y - x * y^3", boundary: {"first": Periodic(with: "second"), "rim": Dirichlet("exact")}),
        "run": Adapt(mesh: "mesh", problem: "problem", method: Cg(degree: 2), until: (estimate: 1e-2))''')
    assert values(out)["guaranteed"] and 1 <= values(out)["effectivity_min"] <= values(out)["effectivity_max"] < 3
