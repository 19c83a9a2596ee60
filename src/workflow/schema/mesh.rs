//! The steps that make meshes.

use std::path::PathBuf;
use std::sync::Arc;

use crate::algebra::vector::Point;
use crate::formula::Expr;
use crate::mesh::{Array, Circle, GridShape, Mesh, Outline};
use crate::support::error::{Error, Result};
use crate::workflow::StepId;
use crate::workflow::diagnostic::Checked;
use crate::workflow::scope::{Context, Scope};
use crate::workflow::syntax::Node;

pub(in crate::workflow) enum MeshStep {
    /// `arrays` are the keys of those that formulas use.
    Read {
        file: PathBuf,
        merge: bool,
        arrays: Vec<String>,
    },
    Grid {
        from: Vec<f64>,
        to: Vec<f64>,
        cells: Vec<usize>,
        shape: Option<GridShape>,
    },
    Polygon {
        outline: Outline,
        size: f64,
    },
    Disk {
        centre: Point,
        radius: f64,
        size: f64,
        layer: bool,
    },
    Label {
        mesh: StepId,
        regions: Vec<(String, Expr)>,
        boundaries: Vec<(String, Expr)>,
        arrays: Vec<Arc<Array>>,
    },
}

fn point(scope: &Scope, node: &Node) -> Checked<Point> {
    match scope.numbers(node)?[..] {
        [x, y] => Ok([x, y, 0.0]),
        _ => Err(node.fault("a point needs two coordinates", "write [x, y]")),
    }
}

fn circle(scope: &Scope, node: &Node) -> Checked<Circle> {
    let options = node.options(&["center", "radius", "hole"])?;
    Ok(Circle {
        centre: options.read("center", |node| point(scope, node))?.unwrap_or_default(),
        radius: options.read("radius", |node| scope.positive(node))?.unwrap_or(1.0),
        is_hole: options.read("hole", |node| scope.flag(node))?.unwrap_or(true),
    })
}

pub(super) fn read(scope: &Scope, step: StepId, kind: &str, node: &Node) -> Checked<MeshStep> {
    match kind {
        "ReadMesh" => file(scope, step, node),
        "Grid" => grid(scope, node),
        "Polygon" => polygon(scope, node),
        "Disk" => disk(scope, node),
        _ => label(scope, step, node),
    }
}

fn file(scope: &Scope, step: StepId, node: &Node) -> Checked<MeshStep> {
    let options = node.options(&["file", "merge"])?;
    let merge = options.read("merge", |node| scope.flag(node))?.unwrap_or(false);
    Ok(MeshStep::Read { file: scope.file(options.need("file")?)?, merge, arrays: scope.workflow.array_keys(step) })
}

fn grid(scope: &Scope, node: &Node) -> Checked<MeshStep> {
    let options = node.options(&["from", "to", "cells", "shape"])?;
    let counts = |node: &Node| node.list()?.iter().map(|count| scope.whole(count, 1)).collect::<Checked<Vec<_>>>();
    let from = options.read("from", |node| scope.numbers(node))?;
    let to = options.read("to", |node| scope.numbers(node))?;
    let cells = options.read("cells", counts)?;
    let dimension = from.as_ref().or(to.as_ref()).map(Vec::len).or(cells.as_ref().map(Vec::len)).unwrap_or(2);
    Ok(MeshStep::Grid {
        from: from.unwrap_or(vec![0.0; dimension]),
        to: to.unwrap_or(vec![1.0; dimension]),
        cells: cells.unwrap_or(vec![8; dimension]),
        shape: options.read("shape", |node| node.choice("shape", &GridShape::NAMED))?,
    })
}

fn polygon(scope: &Scope, node: &Node) -> Checked<MeshStep> {
    let path = |node: &Node| node.list()?.iter().map(|node| point(scope, node)).collect::<Checked<Vec<_>>>();
    let paths = |node: &Node| node.list()?.iter().map(path).collect::<Checked<Vec<_>>>();
    let circles = |node: &Node| node.list()?.iter().map(|node| circle(scope, node)).collect::<Checked<Vec<_>>>();
    let options = node.options(&["points", "holes", "lines", "circles", "size"])?;
    let outline = Outline {
        holes: options.read("holes", paths)?.unwrap_or_default(),
        lines: options.read("lines", paths)?.unwrap_or_default(),
        circles: options.read("circles", circles)?.unwrap_or_default(),
        points: path(options.need("points")?)?,
    };
    Ok(MeshStep::Polygon { outline, size: scope.positive(options.need("size")?)? })
}

fn disk(scope: &Scope, node: &Node) -> Checked<MeshStep> {
    let options = node.options(&["center", "radius", "size", "layer"])?;
    Ok(MeshStep::Disk {
        centre: options.read("center", |node| point(scope, node))?.unwrap_or_default(),
        radius: options.read("radius", |node| scope.positive(node))?.unwrap_or(1.0),
        size: scope.positive(options.need("size")?)?,
        layer: options.read("layer", |node| scope.flag(node))?.unwrap_or(false),
    })
}

fn label(scope: &Scope, step: StepId, node: &Node) -> Checked<MeshStep> {
    let options = node.options(&["mesh", "regions", "boundaries"])?;
    let conditions = |key: &str, context: Context| {
        options.entries(key, |name, node| match name.text.as_str() {
            "*" | "" => Err(node.fault(
                format!("\"{}\" cannot be a name", name.text),
                "to name all the rest, give the last name the condition 1",
            )),
            _ => scope.formula(node, context),
        })
    };
    Ok(MeshStep::Label {
        mesh: scope.mesh(options.need("mesh")?)?,
        regions: conditions("regions", Context::Region)?,
        boundaries: conditions("boundaries", Context::Boundary)?,
        arrays: scope.workflow.arrays_of(&[step]),
    })
}

impl MeshStep {
    /// `None` if `mesh_of` lacks the mesh that this step starts from.
    pub fn build(&self, mesh_of: impl Fn(StepId) -> Option<Arc<Mesh>>) -> Option<Result<Arc<Mesh>>> {
        Some(match self {
            Self::Read { file, merge, arrays } => {
                Mesh::read_merging(file, *merge, arrays).map_err(|error: Error| error.about("file"))
            }
            Self::Grid { from, to, cells, shape } => Mesh::shaped_grid(from, to, cells, *shape),
            Self::Polygon { outline, size } => outline.mesh(*size),
            Self::Disk { centre, radius, size, layer } => Mesh::disk([centre[0], centre[1]], *radius, *size, *layer),
            Self::Label { mesh, regions, boundaries, arrays } => mesh_of(*mesh)?.labelled(regions, boundaries, arrays),
        })
    }
}
