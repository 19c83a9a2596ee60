//! Solutions as VTK files: each cell, or each simplex of it, is a Lagrange cell of the solution's degree.

use base64::engine::general_purpose::STANDARD;
use base64::write::EncoderWriter;
use std::collections::HashMap;
use std::io::{self, Write};

use crate::algebra::dense::{Matrix, dot};
use crate::algebra::vector::{self, Point};
use crate::mesh::lattice::{Ordering, node_key};
use crate::observe::Snapshot;
use crate::space::{Field, PerDegree, dubiner};

/// Curved cells are drawn with at most this order, unless the solution has more.
const CURVE_ORDER: usize = 4;

#[derive(Default)]
struct Grid {
    points: Vec<Point>,
    values: Vec<f64>,
    /// For each point, the sum of the fluxes of the cells that share it, and their number.
    fluxes: Vec<(Point, f64)>,
    connectivity: Vec<i64>,
    ends: Vec<i64>,
    types: Vec<u8>,
    /// The mesh's cell for each of the file's.
    cells: Vec<usize>,
}

/// The nodes of a Lagrange cell, as they are and mirrored, each with the basis there.
fn nodes(dimension: usize, order: usize) -> &'static [(Vec<[usize; 4]>, Matrix); 2] {
    static ALL: PerDegree<[(Vec<[usize; 4]>, Matrix); 2]> = PerDegree::new();
    ALL.get(dimension, order, || {
        [0, 1].map(|mirror| {
            let mut indices = Ordering::VTK.indices(dimension, order);
            let mut basis = Matrix::default();
            indices.iter_mut().for_each(|index| index.swap(0, mirror));
            let points: Vec<_> = indices.iter().map(|index| index.map(|part| part as f64 / order as f64)).collect();
            dubiner::tabulate(dimension, order, &points, &mut basis);
            (indices, basis)
        })
    })
}

impl Grid {
    fn new(solution: &Snapshot, is_continuous: bool) -> Self {
        let field = &solution.field;
        let mut fluxes_at = solution.fluxes();
        let mesh = field.mesh();
        let dimension = field.mesh().dimension();
        let mut grid = Self::default();
        let mut shared = HashMap::new();
        let mut general = Matrix::default();
        for (cell, piece) in mesh.own_cells().flat_map(|cell| mesh.cell_pieces(cell).map(move |piece| (cell, piece))) {
            let map = mesh.map(cell);
            let order = field.space.degree(cell).max(piece.order().max(map.order()).min(CURVE_ORDER));
            let (indices, reference) = &nodes(dimension, order)[usize::from(piece.is_mirrored())];
            let position = |index: &[usize; 4]| piece.point(&index.map(|part| part as f64 / order as f64));
            let points: Vec<Point> = indices.iter().map(position).collect();
            if !mesh.is_plain(cell) {
                field.space.basis(cell).tabulate(&points, &mut general);
            }
            let functions = if mesh.is_plain(cell) { reference } else { &general };
            let mut values: Vec<f64> =
                (0..points.len()).map(|node| dot(functions.column(node), field.cell(cell))).collect();
            solution.complete(cell, &points, &mut values);
            for ((node, index), flux) in indices.iter().enumerate().zip(fluxes_at(cell, &points, functions)) {
                let next = grid.points.len();
                let point = if is_continuous && mesh.is_plain(cell) {
                    *shared.entry(node_key(&piece.vertices, index)).or_insert(next)
                } else {
                    next
                };
                if point == next {
                    grid.points.push(map.image(points[node]));
                    grid.values.push(values[node]);
                    grid.fluxes.push(Default::default());
                }
                grid.fluxes[point] = (vector::add(grid.fluxes[point].0, 1.0, flux), grid.fluxes[point].1 + 1.0);
                grid.connectivity.push(point as i64);
            }
            grid.ends.push(grid.connectivity.len() as i64);
            grid.types.push(if order == 1 { [3, 5, 10] } else { [68, 69, 71] }[dimension - 1]);
            grid.cells.push(cell);
        }
        grid
    }
}

fn write_array<const N: usize>(
    writer: &mut dyn Write,
    attributes: &str,
    items: impl ExactSizeIterator<Item = [u8; N]>,
) -> io::Result<()> {
    write!(writer, "<DataArray {attributes} format=\"binary\">")?;
    let mut bytes = ((items.len() * N) as u64).to_le_bytes().to_vec();
    let mut encoder = EncoderWriter::new(&mut *writer, &STANDARD);
    for item in items {
        bytes.extend_from_slice(&item);
        if bytes.len() > 1 << 16 {
            encoder.write_all(&bytes)?;
            bytes.clear();
        }
    }
    encoder.write_all(&bytes)?;
    writeln!(encoder.finish()?, "</DataArray>")
}

/// A continuous field shares its points between cells; any other has points of its own in each.
pub(crate) fn write_vtu(
    writer: &mut dyn Write,
    solution: &Snapshot,
    is_continuous: bool,
    squared_indicators: Option<&[f64]>,
) -> io::Result<()> {
    let grid = Grid::new(solution, is_continuous);
    let field = &solution.field;
    writeln!(writer, "<?xml version=\"1.0\"?>")?;
    writeln!(
        writer,
        "<VTKFile type=\"UnstructuredGrid\" version=\"1.0\" byte_order=\"LittleEndian\" header_type=\"UInt64\">"
    )?;
    writeln!(
        writer,
        "<UnstructuredGrid>\n<Piece NumberOfPoints=\"{}\" NumberOfCells=\"{}\">\n<Points>",
        grid.points.len(),
        grid.cells.len()
    )?;
    write_array(
        writer,
        "type=\"Float64\" NumberOfComponents=\"3\"",
        grid.points.as_flattened().iter().map(|value| value.to_le_bytes()),
    )?;
    writeln!(writer, "</Points>\n<Cells>")?;
    write_array(
        writer,
        "type=\"Int64\" Name=\"connectivity\"",
        grid.connectivity.iter().map(|point| point.to_le_bytes()),
    )?;
    write_array(writer, "type=\"Int64\" Name=\"offsets\"", grid.ends.iter().map(|end| end.to_le_bytes()))?;
    write_array(writer, "type=\"UInt8\" Name=\"types\"", grid.types.iter().map(|&code| [code]))?;
    let [first, flux] = array_names(solution);
    writeln!(writer, "</Cells>\n<PointData Scalars=\"{first}\" Vectors=\"{flux}\">")?;
    write_point_data(writer, &grid, solution)?;
    for other in solution.species().skip(1) {
        write_point_data(writer, &Grid::new(other, is_continuous), other)?;
    }
    write_cell_data(writer, &grid, field, squared_indicators)
}

/// Of one species, and of its flux.
fn array_names(solution: &Snapshot) -> [String; 2] {
    solution.name().map_or_else(|| ["u", "flux"].map(str::to_owned), |name| [name.to_owned(), format!("{name}_flux")])
}

fn write_point_data(writer: &mut dyn Write, grid: &Grid, solution: &Snapshot) -> io::Result<()> {
    let [name, flux] = array_names(solution);
    write_array(
        writer,
        &format!("type=\"Float64\" Name=\"{name}\""),
        grid.values.iter().map(|value| value.to_le_bytes()),
    )?;
    let fluxes: Vec<Point> = grid.fluxes.iter().map(|&(sum, count)| vector::scale(count.recip(), sum)).collect();
    let components = fluxes.as_flattened().iter().map(|value| value.to_le_bytes());
    write_array(writer, &format!("type=\"Float64\" Name=\"{flux}\" NumberOfComponents=\"3\""), components)
}

fn write_cell_data(
    writer: &mut dyn Write,
    grid: &Grid,
    field: &Field,
    squared_indicators: Option<&[f64]>,
) -> io::Result<()> {
    let mesh = field.mesh();
    let regions = &mesh.names().regions;
    let tag =
        |cell: usize| regions.members(mesh.cell_label(cell)).last().map_or(0, |&group| regions.groups()[group].tag);
    writeln!(writer, "</PointData>\n<CellData>")?;
    if let Some(squares) = squared_indicators {
        write_array(
            writer,
            "type=\"Float64\" Name=\"indicator\"",
            grid.cells.iter().map(|&cell| squares[cell].sqrt().to_le_bytes()),
        )?;
    }
    write_array(
        writer,
        "type=\"Int32\" Name=\"region\"",
        grid.cells.iter().map(|&cell| (tag(cell) as i32).to_le_bytes()),
    )?;
    write_array(
        writer,
        "type=\"UInt8\" Name=\"degree\"",
        grid.cells.iter().map(|&cell| [field.space.degrees()[cell]]),
    )?;
    writeln!(writer, "</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>")
}

/// The index of the files that the ranks have written, whose names we chose.
pub(crate) fn write_pvtu(
    writer: &mut dyn Write,
    solution: &Snapshot,
    pieces: &[String],
    has_indicators: bool,
) -> io::Result<()> {
    let array = |kind: &str, name: &str, components: usize| {
        format!("<PDataArray type=\"{kind}\" Name=\"{name}\" NumberOfComponents=\"{components}\"/>\n")
    };
    writeln!(writer, "<?xml version=\"1.0\"?>")?;
    writeln!(
        writer,
        "<VTKFile type=\"PUnstructuredGrid\" version=\"1.0\" byte_order=\"LittleEndian\" header_type=\"UInt64\">"
    )?;
    writeln!(writer, "<PUnstructuredGrid GhostLevel=\"0\">\n<PPoints>\n{}</PPoints>", array("Float64", "Points", 3))?;
    let both = |[name, flux]: [String; 2]| array("Float64", &name, 1) + &array("Float64", &flux, 3);
    let of_points: String = solution.species().map(array_names).map(both).collect();
    let [first, flux] = array_names(solution);
    writeln!(writer, "<PPointData Scalars=\"{first}\" Vectors=\"{flux}\">\n{of_points}</PPointData>")?;
    let indicator = if has_indicators { array("Float64", "indicator", 1) } else { String::new() };
    writeln!(
        writer,
        "<PCellData>\n{indicator}{}{}</PCellData>",
        array("Int32", "region", 1),
        array("UInt8", "degree", 1)
    )?;
    pieces.iter().try_for_each(|piece| writeln!(writer, "<Piece Source=\"{piece}\"/>"))?;
    writeln!(writer, "</PUnstructuredGrid>\n</VTKFile>")
}

/// The index of a series: each time or cycle with the name of its file, which we chose and which needs no escaping.
pub(crate) fn write_pvd(writer: &mut dyn Write, series: &[(f64, String)]) -> io::Result<()> {
    writeln!(writer, "<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"1.0\">\n<Collection>")?;
    series.iter().try_for_each(|(time, file)| writeln!(writer, "<DataSet timestep=\"{time:?}\" file=\"{file}\"/>"))?;
    writeln!(writer, "</Collection>\n</VTKFile>")
}
