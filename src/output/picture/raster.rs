//! Finds the cell and the solution's value under each pixel of a view.

use crate::algebra::dense::{Matrix, dot};
use crate::algebra::vector::{self, Point, inner};
use crate::mesh::Mesh;
use crate::observe::Snapshot;
use crate::ranks::{Entry, Team};

/// The longer side of a picture.
const PIXELS: f64 = 400.0;
/// Across so many pixels the solution is taken as linear, and an edge as straight.
const LINEAR_PIXELS: f64 = 7.0;
pub(super) const EMPTY: u32 = u32::MAX;

/// A parallel projection.
#[derive(Clone, Copy)]
pub(super) struct View {
    /// Right, up, and towards the eye.
    pub axes: [Point; 3],
    /// The corners of what is shown, along the axes.
    pub window: [Point; 2],
    /// In three dimensions, the depth of a slice; `None` shows the surface.
    pub slice: Option<f64>,
    pub is_zoom: bool,
}

pub(super) struct Raster {
    pub width: usize,
    pub cells: Vec<u32>,
    pub values: Vec<f64>,
    depths: Vec<f64>,
    view: View,
    scale: f64,
    points: Vec<Point>,
    basis: Matrix,
    /// The pixel coordinates, depth and value at each of `points`.
    nodes: Vec<[f64; 4]>,
}

/// One that a rank has painted.
#[derive(serde::Serialize, serde::Deserialize)]
struct Pixel {
    place: usize,
    cell: usize,
    depth: f64,
    value: f64,
}

impl View {
    pub fn whole(mesh: &Mesh, axes: [Point; 3], slice: Option<f64>) -> Self {
        // A curved face may reach beyond all vertices.
        let sides = mesh.faces().iter().filter(|face| face.is_boundary()).map(|face| face.first());
        let middles = sides.map(|side| mesh.image(side.cell, mesh.centre_of(&mesh.face_vertices(side))));
        let points = mesh.vertices().iter().copied().chain(middles);
        let window = vector::bounding_box(points.map(|point| axes.map(|axis| inner(axis, point))));
        let window = mesh.team().reduce(window, |a, b| vector::bounding_box(a.into_iter().chain(b)));
        let margin = 0.02 * vector::distance(window[0], window[1]);
        Self {
            axes,
            window: [vector::add(window[0], -margin, [1.0; 3]), vector::add(window[1], margin, [1.0; 3])],
            slice,
            is_zoom: false,
        }
    }

    pub fn around(self, point: Point, width: f64) -> Self {
        let window = [-0.5, 0.5].map(|side| self.axes.map(|axis| inner(axis, point) + side * width));
        Self { window, slice: self.slice.map(|_| inner(self.axes[2], point)), is_zoom: true, ..self }
    }
}

impl Raster {
    pub fn new(solution: &Snapshot, view: View) -> Self {
        let mesh = solution.field.mesh();
        let extent = vector::sub(view.window[1], view.window[0]);
        let scale = PIXELS / extent[0].max(extent[1]);
        let [width, height] = [0, 1].map(|axis| ((extent[axis] * scale).round() as usize).clamp(1, PIXELS as usize));
        let mut raster = Self {
            width,
            cells: vec![EMPTY; width * height],
            values: vec![0.0; width * height],
            depths: vec![f64::NEG_INFINITY; width * height],
            view,
            scale,
            points: Vec::new(),
            basis: Matrix::default(),
            nodes: Vec::new(),
        };
        for cell in mesh.own_cells() {
            if !raster.may_show(mesh, cell) {
                continue;
            }
            if mesh.dimension() == 2 {
                mesh.cell_pieces(cell)
                    .for_each(|piece| raster.paint(solution, cell, |[a, b, c]| piece.point(&[a, b, c, 0.0])));
            } else if let Some(depth) = view.slice {
                mesh.cell_pieces(cell)
                    .for_each(|piece| raster.paint_slice(solution, cell, piece.simplex.vertices(), depth));
            } else {
                for piece in mesh
                    .sides(cell)
                    .filter(|(.., face)| face.is_boundary())
                    .flat_map(|(side, ..)| mesh.face_pieces(side))
                {
                    raster.paint(solution, cell, |[a, b, c]| piece.point(&[a, b, c, 0.0]));
                }
            }
        }
        raster
    }

    /// Lays all ranks' pixels over each other, on the leader. Given what is known of each cell, it returns that for the
    /// numbers which the pixels then have.
    pub fn composed<T: Entry>(mut self, team: &Team, known: &[T]) -> (Self, Vec<T>) {
        let mut shown: Vec<u32> = self.cells.iter().copied().filter(|&cell| cell != EMPTY).collect();
        shown.sort_unstable();
        shown.dedup();
        let pixel = |place: usize| {
            let cell = shown.binary_search(&self.cells[place]).ok()?;
            Some(Pixel { place, cell, depth: self.depths[place], value: self.values[place] })
        };
        let pixels: Vec<Pixel> = (0..self.cells.len()).filter_map(pixel).collect();
        let mut all = Vec::new();
        self.cells.fill(EMPTY);
        self.depths.fill(f64::NEG_INFINITY);
        for (pixels, known) in team.collect((pixels, Vec::from_iter(shown.iter().map(|&cell| known[cell as usize])))) {
            for Pixel { place, cell, depth, value } in pixels {
                if depth > self.depths[place] {
                    (self.cells[place], self.depths[place], self.values[place]) =
                        ((all.len() + cell) as u32, depth, value);
                }
            }
            all.extend::<Vec<T>>(known);
        }
        (self, all)
    }

    /// How brightly a surface is lit at a pixel, from 0 to 1.
    pub fn light(&self, pixel: usize) -> f64 {
        let slope = |step: usize| {
            let others = [(pixel + step, 1.0), (pixel.wrapping_sub(step), -1.0)].into_iter();
            let slopes = others.filter_map(|(other, sign)| Some(sign * (self.depths.get(other)? - self.depths[pixel])));
            slopes.filter(|slope| slope.is_finite()).min_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0)
        };
        let normal = [-slope(1), slope(self.width), 1.0];
        (inner(normal, [-0.35, 0.5, 0.79]) / vector::norm(normal)).clamp(0.0, 1.0)
    }

    fn project(&self, point: Point) -> Point {
        let [right, up, depth] = self.view.axes.map(|axis| inner(axis, point));
        let [low, high] = self.view.window;
        vector::scale(self.scale, [right - low[0], high[1] - up, depth])
    }

    /// The columns and rows of the pixels whose centres lie in a box.
    fn covered(&self, [low, high]: [Point; 2]) -> [std::ops::Range<usize>; 2] {
        let counts = [self.width, self.cells.len() / self.width];
        [0, 1].map(|axis| (low[axis] + 0.499) as usize..((high[axis] + 0.501) as usize).min(counts[axis]))
    }

    fn may_show(&self, mesh: &Mesh, cell: usize) -> bool {
        let map = mesh.map(cell);
        let corners = mesh.cell(cell).iter().map(|&vertex| map.image(mesh.vertices()[vertex as usize]));
        let bounds = vector::bounding_box(corners.map(|corner| self.project(corner)));
        let is_cut = self.view.slice.is_none_or(|depth| (bounds[0][2]..=bounds[1][2]).contains(&(depth * self.scale)));
        is_cut
            && (mesh.is_curved(cell) || map.order() > 1 || self.covered(bounds).iter().all(|range| !range.is_empty()))
    }

    fn paint_slice(&mut self, solution: &Snapshot, cell: usize, corners: &[Point], depth: f64) {
        let map = solution.field.mesh().map(cell);
        let height = |point: Point| inner(self.view.axes[2], map.image(point)) - depth;
        let (front, back): (Vec<Point>, Vec<Point>) = corners.iter().partition(|&&point| height(point) > 0.0);
        let crossing = |a: Point, b: Point| vector::add(a, height(a) / (height(a) - height(b)), vector::sub(b, a));
        // In this order the three or four crossings form a strip.
        let section: Vec<Point> = front.iter().flat_map(|&a| back.iter().map(move |&b| crossing(a, b))).collect();
        for corners in section.windows(3) {
            let combine =
                |weights: [f64; 3]| (0..3).fold([0.0; 3], |sum, at| vector::add(sum, weights[at], corners[at]));
            self.paint(solution, cell, combine);
        }
    }

    /// Draws a triangle, given by its map from barycentric coordinates, as a lattice of flat ones.
    fn paint(&mut self, solution: &Snapshot, cell: usize, map: impl Fn([f64; 3]) -> Point) {
        let into_space = solution.field.mesh().map(cell);
        let [low, high] = vector::bounding_box((0..3).map(|corner| self.project(map(vector::unit(corner)))));
        let parts = ((vector::distance(low, high) / LINEAR_PIXELS) as usize).clamp(1, 40);
        let lattice = (0..=parts).flat_map(|row| (0..=row).map(move |column| [parts - row, row - column, column]));
        self.points.clear();
        self.points.extend(lattice.map(|index| map(index.map(|part| part as f64 / parts as f64))));
        solution.field.space.basis(cell).tabulate(&self.points, &mut self.basis);
        self.nodes.clear();
        let value = |node: usize| dot(self.basis.column(node), solution.field.cell(cell));
        let mut values: Vec<f64> = (0..self.points.len()).map(value).collect();
        solution.complete(cell, &self.points, &mut values);
        for (&point, value) in self.points.iter().zip(values) {
            let [x, y, depth] = self.project(into_space.image(point));
            self.nodes.push([x, y, depth, value]);
        }
        for (row, column) in (0..parts).flat_map(|row| (0..=row).map(move |column| (row, column))) {
            let top = row * (row + 1) / 2 + column;
            let below = (row + 1) * (row + 2) / 2 + column;
            self.fill(cell, [top, below, below + 1].map(|node| self.nodes[node]));
            if column < row {
                self.fill(cell, [top, top + 1, below + 1].map(|node| self.nodes[node]));
            }
        }
    }

    fn fill(&mut self, cell: usize, [a, b, c]: [[f64; 4]; 3]) {
        let [columns, rows] = self.covered(vector::bounding_box([a, b, c].map(|node| [node[0], node[1], 0.0])));
        let scale = ((b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1])).recip();
        for row in rows {
            for column in columns.clone() {
                let x = column as f64 + 0.5 - a[0];
                let y = row as f64 + 0.5 - a[1];
                let pixel = row * self.width + column;
                let s = scale * (x * (c[1] - a[1]) - y * (c[0] - a[0]));
                let t = scale * (y * (b[0] - a[0]) - x * (b[1] - a[1]));
                let blend = |at: usize| a[at] + s * (b[at] - a[at]) + t * (c[at] - a[at]);
                if s >= -1e-6 && t >= -1e-6 && s + t <= 1.0 + 1e-6 && blend(2) > self.depths[pixel] {
                    (self.cells[pixel], self.depths[pixel], self.values[pixel]) = (cell as u32, blend(2), blend(3));
                }
            }
        }
    }
}
