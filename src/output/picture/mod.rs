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
        let mesh = field.mesh();
        let traits = Traits::of_cells(field, squared_indicators);
        let extremes = Traits::extremes(mesh, &traits);
        let views = views(mesh, &traits, extremes);
        let mut pictures = vec![Vec::new(); views.len()];
        let mut of_mesh = Vec::new();
        for (index, own) in solution.species().enumerate() {
            let range = own.range();
            let rasters = parallel::map(&views, |(_, view, _)| Raster::new(own, *view));
            let composed: Vec<_> = rasters.into_iter().map(|raster| raster.composed(mesh.team(), &traits)).collect();
            let draw = |((_, view, is_lit), (raster, traits)): (&(String, View, bool), (Raster, Vec<Traits>))| {
                // A zoom would have one colour on the scale of the whole.
                let canvas =
                    Canvas { raster, traits, extremes, is_lit: *is_lit, range: (!view.is_zoom).then_some(range) };
                let picture =
                    canvas.picture(title(own), Some(&|pixel| canvas.raster.values[pixel]), canvas.range, false);
                (picture, (index == 0).then(|| canvas.of_mesh(squared_indicators.is_some())))
            };
            let drawn = parallel::map(views.iter().zip(composed).filter(|_| mesh.team().is_leader()), draw);
            for (pictures, (picture, more)) in pictures.iter_mut().zip(drawn) {
                pictures.push(picture);
                of_mesh.extend(more);
            }
        }
        let all = views.into_iter().zip(pictures).zip(of_mesh);
        Self { row, views: all.map(|(((title, ..), pictures), more)| (title, [pictures, more].concat())).collect() }
    }

    pub(super) fn size(&self) -> usize {
        self.views.iter().flat_map(|view| &view.1).map(|picture| picture.bytes.len()).sum()
    }
}

fn title(solution: &Snapshot) -> &str {
    solution.name().unwrap_or("solution")
}

/// What pictures show of a cell.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Traits {
    degree: u8,
    size: f64,
    /// Of its indicator.
    square: f64,
}

impl Traits {
    fn of_cells(field: &Field, squares: Option<&[f64]>) -> Vec<Self> {
        parallel::tabulate(field.mesh().cell_count(), |cell| Self {
            degree: field.space.degrees()[cell],
            size: field.mesh().diameter(cell),
            square: squares.map_or(0.0, |squares| squares[cell]),
        })
    }

    /// The least and the greatest of each, over all ranks.
    fn extremes(mesh: &Mesh, all: &[Self]) -> [Self; 2] {
        let hull = |[low, high]: [Self; 2], [least, most]: [Self; 2]| {
            [
                Self {
                    degree: low.degree.min(least.degree),
                    size: low.size.min(least.size),
                    square: low.square.min(least.square),
                },
                Self {
                    degree: high.degree.max(most.degree),
                    size: high.size.max(most.size),
                    square: high.square.max(most.square),
                },
            ]
        };
        let none = [Self { degree: u8::MAX, size: f64::INFINITY, square: f64::INFINITY }, Self::default()];
        mesh.team().reduce(mesh.own_of(all).iter().map(|&own| [own; 2]).fold(none, hull), hull)
    }
}

/// Each with its title, and whether it is of a surface in space.
fn views(mesh: &Mesh, traits: &[Traits], [least, most]: [Traits; 2]) -> Vec<(String, View, bool)> {
    let finest = mesh.own_cells().find(|&cell| traits[cell].size == least.size);
    let spot =
        mesh.team().first(finest.map(|cell| mesh.image(cell, mesh.centre_of(mesh.cell(cell))))).unwrap_or_default();
    let width = ZOOM_CELLS * least.size;
    let is_graded = width < 0.5 * mesh.extent() && most.size > 5.0 * least.size;
    let mut views = Vec::new();
    if mesh.dimension() == 2 {
        views.push(("the domain".to_owned(), View::whole(mesh, [0, 1, 2].map(unit), None), false));
    } else {
        let [low, high] =
            vector::bounding_box(if mesh.is_shared() { mesh.root() } else { mesh }.vertices().iter().copied());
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
    /// Of the cells that it shows, and the extremes of all cells.
    traits: Vec<Traits>,
    extremes: [Traits; 2],
    is_lit: bool,
    /// Of the solution in the whole body, unless the view has a scale of its own.
    range: Option<[f64; 2]>,
}

impl Canvas {
    fn of_mesh(&self, has_indicators: bool) -> Vec<Picture> {
        let cells = &self.raster.cells;
        let [least, most] = self.extremes;
        let shown = || (1..cells.len()).filter(|&pixel| cells[pixel] != EMPTY);
        let edges_hide_cells = 3 * shown().filter(|&pixel| cells[pixel] != cells[pixel - 1]).count() > shown().count();
        let mut pictures = vec![if least.degree < most.degree {
            self.of_trait("mesh and degree", |cell| cell.degree.into(), !edges_hide_cells)
        } else if edges_hide_cells {
            self.logarithmic("cell size", |cell| cell.size.log10())
        } else {
            self.picture("mesh", None, None, true)
        }];
        let floor = 1e-8 * most.square.max(1e-290);
        pictures
            .extend(has_indicators.then(|| self.logarithmic("indicator", |cell| 0.5 * cell.square.max(floor).log10())));
        pictures
    }

    /// Of a `value` that rises with one trait. Its scale is that of all cells, unless the view has its own.
    fn of_trait(&self, title: &str, value: impl Fn(Traits) -> f64, has_edges: bool) -> Picture {
        let values: Vec<f64> = self.traits.iter().copied().map(&value).collect();
        let range = self.range.map(|_| self.extremes.map(value));
        self.picture(title, Some(&|pixel| values[self.raster.cells[pixel] as usize]), range, has_edges)
    }

    fn logarithmic(&self, title: &str, logarithm: impl Fn(Traits) -> f64) -> Picture {
        let picture = self.of_trait(&format!("{title} (log scale)"), logarithm, false);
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

/// A point of an interval.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Station {
    x: f64,
    cell: Traits,
    value: f64,
}

/// Ascending, on the leader.
fn stations(solution: &Snapshot, traits: &[Traits]) -> Vec<Station> {
    let field = &solution.field;
    let mesh = field.mesh();
    let mut basis = crate::algebra::dense::Matrix::default();
    let samples = (400 / mesh.total_cells()).clamp(2, 40);
    let mut stations = Vec::new();
    for cell in mesh.own_cells() {
        for share in (0..samples).map(|sample| (sample as f64 + 1e-3) / (samples as f64 - 1.0 + 2e-3)) {
            let point = mesh.simplex(cell).point(&[share, 1.0 - share, 0.0, 0.0]);
            field.space.basis(cell).tabulate(&[point], &mut basis);
            let mut value = [crate::algebra::dense::dot(basis.data(), field.cell(cell))];
            solution.complete(cell, &[point], &mut value);
            stations.push(Station { x: point[0], cell: traits[cell], value: value[0] });
        }
    }
    let mut stations = mesh.team().collect(stations).concat();
    stations.sort_by(|a, b| a.x.total_cmp(&b.x));
    stations
}

/// The plots that stand for pictures in one dimension.
fn profiles(solution: &Snapshot, squared_indicators: Option<&[f64]>) -> Vec<Picture> {
    let traits = Traits::of_cells(&solution.field, squared_indicators);
    let all: Vec<Vec<Station>> = solution.species().map(|own| stations(own, &traits)).collect();
    let profile = |stations: &[Station], title: &str, is_logarithmic: bool, height: fn(&Station) -> f64| {
        let points = stations.iter().map(|station| [station.x, height(station), 0.0]).collect();
        let series = vec![Series { label: String::new(), colour: 0, style: Style::Model, points }];
        let plot = Plot { labels: ["x".to_owned(), title.to_owned()], is_logarithmic: [false, is_logarithmic], series };
        let bytes = plot.svg()?.into_bytes();
        Some(Picture { title: title.to_owned(), range: None, media_type: "image/svg+xml".to_owned(), bytes })
    };
    let values =
        solution.species().zip(&all).map(|(own, stations)| profile(stations, title(own), false, |at| at.value));
    let indicator = squared_indicators.and_then(|_| profile(&all[0], "indicator", true, |at| at.cell.square.sqrt()));
    values.chain([profile(&all[0], "cell size", true, |at| at.cell.size), indicator]).flatten().collect()
}
