//! Pictures of a solution, its mesh and its indicators. Their size does not grow with the mesh.

mod raster;

use serde::{Deserialize, Serialize};

use super::plot::{Plot, Series, Style};
use crate::algebra::vector::{self, brief, unit};
use crate::mesh::Mesh;
use crate::observe::Snapshot;
use crate::space::Field;
use crate::support::parallel;
use raster::{EMPTY, Raster, View};

/// Points along the colour map viridis (van der Walt and Smith, 2015).
pub(super) const COLOUR_MAP: [[u8; 3]; 5] = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const LEVELS: usize = 50;
const SHADES: usize = 5;
/// The palette has the levels in each shade, then the shades of plain cells, and last the background.
const PLAIN: usize = LEVELS * SHADES;
const BACKGROUND: u8 = 255;
/// The zoom shows so many of the finest cells side by side.
const ZOOM_CELLS: f64 = 16.0;

/// The pictures of one row of a history.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Frame {
    pub row: usize,
    /// What each view shows, with its pictures.
    pub(super) views: Vec<(String, Vec<Picture>)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Picture {
    pub title: String,
    /// The values at the ends of the colour map.
    pub range: Option<[f64; 2]>,
    pub media_type: String,
    pub bytes: Vec<u8>,
}

impl Frame {
    pub fn new(row: usize, solution: &Snapshot, squared_indicators: Option<&[f64]>) -> Self {
        let field = &solution.field;
        if field.mesh().dimension() == 1 {
            return Self {
                row,
                views: vec![("along the interval".to_owned(), profiles(solution, squared_indicators))],
            };
        }
        let range = solution.range();
        let draw = |(title, view, is_lit): (String, View, bool)| {
            // A zoom would have one colour on the scale of the whole.
            let range = (!view.is_zoom).then_some(range);
            (title, Canvas { raster: Raster::new(solution, view), is_lit, range }.pictures(field, squared_indicators))
        };
        Self { row, views: parallel::map(views(field.mesh()), draw) }
    }

    pub(super) fn size(&self) -> usize {
        self.views.iter().flat_map(|view| &view.1).map(|picture| picture.bytes.len()).sum()
    }
}

/// Each with its title, and whether it is of a surface in space.
fn views(mesh: &Mesh) -> Vec<(String, View, bool)> {
    let sizes: Vec<f64> = parallel::tabulate(mesh.cell_count(), |cell| mesh.diameter(cell));
    let finest = (0..sizes.len()).min_by(|&a, &b| sizes[a].total_cmp(&sizes[b])).unwrap_or(0);
    let spot = mesh.image(finest, mesh.centre_of(mesh.cell(finest)));
    let width = ZOOM_CELLS * sizes[finest];
    let is_graded = width < 0.5 * mesh.extent() && sizes.iter().any(|&size| size > 5.0 * sizes[finest]);
    let mut views = Vec::new();
    if mesh.dimension() == 2 {
        views.push(("the domain".to_owned(), View::whole(mesh, [0, 1, 2].map(unit), None), false));
    } else {
        let [low, high] = vector::bounding_box(mesh.vertices().iter().copied());
        let across =
            (0..3).rev().min_by(|&a, &b| (high[a] - low[a]).total_cmp(&(1.01 * (high[b] - low[b])))).unwrap_or(2);
        let axes = [[1, 2, 0], [0, 2, 1], [0, 1, 2]][across].map(unit);
        let depth = 0.5001 * low[across] + 0.4999 * high[across];
        let right = [-0.8, 0.6, 0.0];
        let eye = [0.528, 0.704, 0.475];
        views.push(("the surface".to_owned(), View::whole(mesh, [right, vector::cross(eye, right), eye], None), true));
        let title = format!("the slice {} = {}", ["x", "y", "z"][across], brief(depth));
        views.push((title, View::whole(mesh, axes, Some(depth)), false));
    }
    let zoom = views.last().filter(|_| is_graded).map(|(_, view, _)| view.around(spot, width));
    let title = format!("the finest spot, {width:.1e} wide, at {}", vector::describe(spot, mesh.dimension()));
    views.extend(zoom.map(|view| (title, view, false)));
    views
}

struct Canvas {
    raster: Raster,
    is_lit: bool,
    /// Of the solution in the whole body, unless the view has a scale of its own.
    range: Option<[f64; 2]>,
}

impl Canvas {
    fn pictures(&self, field: &Field, squared_indicators: Option<&[f64]>) -> Vec<Picture> {
        let cells = &self.raster.cells;
        let degrees = field.space.degrees();
        let is_mixed = degrees.iter().any(|&degree| degree != degrees[0]);
        let degree = |pixel: usize| f64::from(degrees[cells[pixel] as usize]);
        let shown = || (1..cells.len()).filter(|&pixel| cells[pixel] != EMPTY);
        let edges_hide_cells = 3 * shown().filter(|&pixel| cells[pixel] != cells[pixel - 1]).count() > shown().count();
        let mut pictures = vec![
            self.picture("solution", Some(&|pixel| self.raster.values[pixel]), self.range, false),
            if is_mixed {
                self.picture(
                    "mesh and degree",
                    Some(&degree),
                    self.range_of(degrees.iter().map(|&degree| degree.into())),
                    !edges_hide_cells,
                )
            } else if edges_hide_cells {
                let sizes = parallel::tabulate(degrees.len(), |cell| field.mesh().diameter(cell).log10());
                self.logarithmic("cell size", &sizes)
            } else {
                self.picture("mesh", None, None, true)
            },
        ];
        if let Some(squares) = squared_indicators {
            let floor = 1e-8 * squares.iter().copied().fold(1e-290, f64::max);
            let logarithms: Vec<f64> = squares.iter().map(|square| 0.5 * square.max(floor).log10()).collect();
            pictures.push(self.logarithmic("indicator", &logarithms));
        }
        pictures
    }

    /// Of some values on all cells, unless the view has a scale of its own.
    fn range_of(&self, values: impl Iterator<Item = f64>) -> Option<[f64; 2]> {
        self.range.map(|_| values.fold(NO_RANGE, widened))
    }

    /// `logarithms` has one for each cell.
    fn logarithmic(&self, title: &str, logarithms: &[f64]) -> Picture {
        let logarithm = |pixel: usize| logarithms[self.raster.cells[pixel] as usize];
        let range = self.range_of(logarithms.iter().copied());
        let picture = self.picture(&format!("{title} (log scale)"), Some(&logarithm), range, false);
        Picture { range: picture.range.map(|range| range.map(|end| 10f64.powf(end))), ..picture }
    }

    fn picture(
        &self,
        title: &str,
        value: Option<&dyn Fn(usize) -> f64>,
        range: Option<[f64; 2]>,
        has_edges: bool,
    ) -> Picture {
        let Raster { cells, width, .. } = &self.raster;
        let range = value.map(|value| {
            let shown = (0..cells.len()).filter(|&pixel| cells[pixel] != EMPTY).map(value);
            shown.fold(range.unwrap_or(NO_RANGE), widened)
        });
        let colour = |pixel: usize| {
            let differs = |step: usize| cells.get(pixel + step).is_some_and(|&other| other != cells[pixel]);
            let is_edge = has_edges && (!(pixel + 1).is_multiple_of(*width) && differs(1) || differs(*width));
            if cells[pixel] == EMPTY {
                return if is_edge { PLAIN as u8 } else { BACKGROUND };
            }
            // Dithering blends the few shades that the palette has room for.
            let dither = [0.125, 0.625, 0.875, 0.375][pixel % width % 2 + 2 * (pixel / width % 2)];
            let lit = if self.is_lit { 1 + (self.raster.light(pixel) * 3.0 + dither) as usize } else { SHADES - 1 };
            let level = |(value, [low, high]): (&dyn Fn(usize) -> f64, [f64; 2])| {
                (((value(pixel) - low) / (high - low) * LEVELS as f64) as usize).min(LEVELS - 1) * SHADES
            };
            (value.zip(range).map_or(PLAIN, level) + if is_edge { 0 } else { lit }) as u8
        };
        let bytes = png(*width, &(0..cells.len()).map(colour).collect::<Vec<_>>()).unwrap_or_default();
        Picture {
            title: title.to_owned(),
            range: range.filter(|range| range[0] <= range[1]),
            media_type: "image/png".to_owned(),
            bytes,
        }
    }
}

const NO_RANGE: [f64; 2] = [f64::INFINITY, f64::NEG_INFINITY];

fn widened([low, high]: [f64; 2], value: f64) -> [f64; 2] {
    [low.min(value), high.max(value)]
}

fn palette() -> Vec<u8> {
    let level = |level: usize| -> [f64; 3] {
        let place = (level as f64 + 0.5) / LEVELS as f64 * (COLOUR_MAP.len() - 1) as f64;
        let from = COLOUR_MAP[place as usize].map(f64::from);
        let to = COLOUR_MAP[place as usize + 1].map(f64::from);
        vector::add(from, place.fract(), vector::sub(to, from))
    };
    let shades = |colour: [f64; 3]| [0.25, 0.6, 0.74, 0.87, 1.0].map(|shade| colour.map(|part| (shade * part) as u8));
    (0..LEVELS).map(level).chain([[236.0, 241.0, 247.0]]).flat_map(shades).flatten().chain([255; 3]).collect()
}

fn png(width: usize, pixels: &[u8]) -> Result<Vec<u8>, png::EncodingError> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, (pixels.len() / width) as u32);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette(palette());
    encoder.set_deflate_compression(png::DeflateCompression::Level(1));
    encoder.set_filter(png::Filter::NoFilter);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(pixels)?;
    writer.finish()?;
    Ok(bytes)
}

/// The plots that stand for pictures in one dimension.
fn profiles(solution: &Snapshot, squared_indicators: Option<&[f64]>) -> Vec<Picture> {
    let field = &solution.field;
    let mesh = field.mesh();
    let mut basis = crate::algebra::dense::Matrix::default();
    let samples = (400 / mesh.cell_count()).clamp(2, 40);
    let mut points = Vec::new();
    for cell in 0..mesh.cell_count() {
        for share in (0..samples).map(|sample| (sample as f64 + 1e-3) / (samples as f64 - 1.0 + 2e-3)) {
            let point = mesh.simplex(cell).point(&[share, 1.0 - share, 0.0, 0.0]);
            field.space.basis(cell).tabulate(&[point], &mut basis);
            let mut value = [crate::algebra::dense::dot(basis.data(), field.cell(cell))];
            solution.complete(cell, &[point], &mut value);
            points.push((point[0], cell, value[0]));
        }
    }
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let profile = |title: &str, is_logarithmic: bool, height: &dyn Fn(usize, f64) -> f64| {
        let points = points.iter().map(|&(x, cell, value)| [x, height(cell, value), 0.0]).collect();
        let series = vec![Series { label: String::new(), colour: 0, style: Style::Model, points }];
        let plot = Plot { labels: ["x".to_owned(), title.to_owned()], is_logarithmic: [false, is_logarithmic], series };
        Some(Picture {
            title: title.to_owned(),
            range: None,
            media_type: "image/svg+xml".to_owned(),
            bytes: plot.svg()?.into_bytes(),
        })
    };
    let indicator = squared_indicators.and_then(|squares| profile("indicator", true, &|cell, _| squares[cell].sqrt()));
    let size = profile("cell size", true, &|cell, _| mesh.diameter(cell));
    [profile("solution", false, &|_, value| value), size, indicator].into_iter().flatten().collect()
}
