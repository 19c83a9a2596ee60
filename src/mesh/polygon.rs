//! Meshes an [`Outline`] by constrained Delaunay refinement.

use spade::handles::FixedVertexHandle;
use spade::{AngleLimit, ConstrainedDelaunayTriangulation, Point2, RefinementParameters, Triangulation};
use std::collections::HashSet;
use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use super::circle::{Ring, Stop, parts_of};
use super::draft::check_cell_count;
use super::outline::{Outline, Segment};
use super::{Draft, Mesh, Shape};
use crate::algebra::vector::{self, Point, add, distance, sub};
use crate::support::error::{Error, Result};

/// In degrees. Refinement is not sure to end for much more.
const LEAST_ANGLE: f64 = 28.0;
/// As shares of the outline's extent: points that are closer are one, and no cell is made smaller.
const SAME_POINT: f64 = 1e-9;
const SMALLEST_CELL: f64 = 1e-6;
/// The lattice of inner points keeps this many edge lengths from all lines, so that it makes no slivers with them.
const CLEARANCE: f64 = 0.55;
/// Refinement splits the chords of a circle, not its arcs. So it is repeated with the new points moved onto the circle.
const MOST_ROUNDS: usize = 12;
/// Of the arcs, to get past a line. Then a chord is within 1e-8 of the radius from its circle.
const MOST_HALVINGS: usize = 11;

type Cdt = ConstrainedDelaunayTriangulation<Point2<f64>>;

fn position(point: Point2<f64>) -> Point {
    [point.x, point.y, 0.0]
}

fn insert(cdt: &mut Cdt, point: Point) -> Result<FixedVertexHandle> {
    let point = spade::mitigate_underflow(Point2::new(point[0], point[1]));
    cdt.insert(point).map_err(|error| Error::input(format!("a point of the polygon cannot be meshed: {error}")))
}

/// False if the edge would cross another.
fn join(cdt: &mut Cdt, from: Point, to: Point) -> Result<bool> {
    let from = insert(cdt, from)?;
    let to = insert(cdt, to)?;
    Ok(!cdt.try_add_constraint(from, to).is_empty())
}

fn almost_touches(name: &str) -> Error {
    Error::input(format!("{name} almost touches another line")).remedy("join them, or move them apart")
}

struct Mesher<'a> {
    outline: &'a Outline,
    size: f64,
    bounds: [Point; 2],
    extent: f64,
    tolerance: f64,
    segments: Vec<Segment>,
    corners: Vec<Point>,
    rings: Vec<Ring>,
}

impl Outline {
    /// Triangles with edges of about `size` or less.
    pub fn mesh(&self, size: f64) -> Result<Arc<Mesh>> {
        let mut mesher = Mesher::new(self, size)?;
        let mut cdt = mesher.triangulate()?;
        for _ in 0..MOST_ROUNDS {
            if !mesher.adopt_splits(&cdt) {
                break;
            }
            cdt = mesher.triangulate()?;
        }
        mesher.draft(&cdt)?.finish()?.separated()
    }
}

impl<'a> Mesher<'a> {
    fn new(outline: &'a Outline, size: f64) -> Result<Self> {
        let bounds = vector::bounding_box(outline.points.iter().copied());
        let extent = vector::magnitude(sub(bounds[1], bounds[0]));
        let tolerance = SAME_POINT * extent;
        let segments = outline.segments(tolerance)?;
        let mut corners = outline.corners(&segments, tolerance)?;
        outline.add_crossings(&segments, tolerance, &mut corners).map_err(|error| error.about("circles"))?;
        let mut mesher = Self { outline, size, bounds, extent, tolerance, segments, corners, rings: Vec::new() };
        let [columns, rows] = mesher.lattice_steps();
        let on_circles: f64 = outline.circles.iter().map(|circle| TAU * circle.radius / size).sum();
        check_cell_count(2.0 * columns * rows + on_circles).map_err(|error| error.about("size"))?;
        for &circle in &outline.circles {
            let on_it = mesher.corners.iter().copied().filter(|&corner| circle.gap_to(corner) <= tolerance);
            mesher.rings.push(Ring::new(circle, on_it, size));
        }
        Ok(mesher)
    }

    fn lattice_steps(&self) -> [f64; 2] {
        let [width, height, _] = sub(self.bounds[1], self.bounds[0]);
        // The rows of equilateral triangles are √3/2 of an edge apart.
        [width / self.size, height / (self.size * 0.75f64.sqrt())].map(|steps| steps.ceil().max(1.0))
    }

    /// The smallest circle around a point, which decides what is there.
    fn ring_around(&self, point: Point) -> Option<usize> {
        let is_near = |ring: &Ring| distance(point, ring.circle.centre) < ring.circle.radius;
        let around =
            (0..self.rings.len()).filter(|&ring| is_near(&self.rings[ring]) && self.rings[ring].depth(point) > 0.0);
        around.min_by(|&a, &b| self.rings[a].circle.radius.total_cmp(&self.rings[b].circle.radius))
    }

    fn contains(&self, point: Point) -> bool {
        self.outline.contains(point) && self.ring_around(point).is_none_or(|ring| !self.rings[ring].circle.is_hole)
    }

    /// Those that lie within the outline.
    fn arcs(&self, ring: &'a Ring) -> impl Iterator<Item = [Stop; 2]> {
        ring.arcs().filter(|[from, to]| self.outline.contains(ring.circle.at((from.angle + to.angle) / 2.0)))
    }

    fn triangulate(&mut self) -> Result<Cdt> {
        let mut cdt = self.constrain()?;
        self.add_lattice(&mut cdt)?;
        // Far more than any sound outline needs; it only ends a refinement that would not.
        let budget = 10 * cdt.num_vertices() + 10_000;
        let parameters = RefinementParameters::new().with_angle_limit(AngleLimit::from_deg(LEAST_ANGLE));
        let least_area = (SMALLEST_CELL * self.extent).powi(2);
        cdt.refine(parameters.with_min_required_area(least_area).with_max_additional_vertices(budget));
        Ok(cdt)
    }

    /// All lines and chords. If a chord crosses something, the circles get twice as many.
    fn constrain(&mut self) -> Result<Cdt> {
        let mut round = 0;
        loop {
            let mut cdt = self.frame()?;
            self.add_segments(&mut cdt)?;
            match self.add_rings(&mut cdt)? {
                None => return Ok(cdt),
                Some(blocked) if round == MOST_HALVINGS => return Err(almost_touches(&format!("circle{blocked}"))),
                Some(_) => self.rings.iter_mut().for_each(Ring::halve_arcs),
            }
            let chords: usize = self.rings.iter().map(|ring| ring.arcs().count()).sum();
            check_cell_count(chords as f64).map_err(|error| error.about("circles"))?;
            round += 1;
        }
    }

    /// A frame keeps the convex hull, and the slivers that round-off makes along it, away from the outline.
    fn frame(&self) -> Result<Cdt> {
        let low = add(self.bounds[0], -self.extent, [1.0; 3]);
        let high = add(self.bounds[1], self.extent, [1.0; 3]);
        let mut cdt = Cdt::new();
        for [x, y] in [[low[0], low[1]], [high[0], low[1]], [high[0], high[1]], [low[0], high[1]]] {
            insert(&mut cdt, [x, y, 0.0])?;
        }
        Ok(cdt)
    }

    /// The corners on a segment, in its direction.
    fn stops(&self, segment: &Segment) -> Vec<usize> {
        let nearest = |corner: usize| segment.nearest(self.corners[corner]);
        let mut stops: Vec<usize> =
            (0..self.corners.len()).filter(|&corner| nearest(corner).gap <= self.tolerance).collect();
        stops.sort_by(|&a, &b| nearest(a).along.total_cmp(&nearest(b).along));
        stops
    }

    fn add_segments(&self, cdt: &mut Cdt) -> Result<()> {
        let mut joined = HashSet::new();
        for segment in &self.segments {
            for pair in self
                .stops(segment)
                .windows(2)
                .filter(|pair| joined.insert([pair[0].min(pair[1]), pair[0].max(pair[1])]))
            {
                let from = self.corners[pair[0]];
                let to = self.corners[pair[1]];
                let parts = parts_of(distance(from, to), self.size) as usize;
                let at =
                    |part: usize| if part == parts { to } else { add(from, part as f64 / parts as f64, sub(to, from)) };
                for part in 0..parts {
                    if !join(cdt, at(part), at(part + 1))? {
                        return Err(almost_touches(&segment.name));
                    }
                }
            }
        }
        Ok(())
    }

    /// Returns a circle with a chord that crosses something.
    fn add_rings(&self, cdt: &mut Cdt) -> Result<Option<usize>> {
        for (index, ring) in self.rings.iter().enumerate() {
            for [from, to] in self.arcs(ring) {
                if !join(cdt, from.point, to.point)? {
                    return Ok(Some(index));
                }
            }
        }
        Ok(None)
    }

    fn add_lattice(&self, cdt: &mut Cdt) -> Result<()> {
        let [low, high] = self.bounds;
        let [columns, rows] = self.lattice_steps();
        let is_clear = |point: Point| {
            let to_segments = self.segments.iter().map(|segment| segment.nearest(point).gap);
            to_segments
                .chain(self.rings.iter().map(|ring| ring.circle.gap_to(point)))
                .all(|gap| gap > CLEARANCE * self.size)
        };
        for row in 1..rows as usize {
            for column in 0..=columns as usize {
                let shift = column as f64 + 0.5 * (row % 2) as f64;
                let point = [
                    low[0] + (high[0] - low[0]) * shift / columns,
                    low[1] + (high[1] - low[1]) * row as f64 / rows,
                    0.0,
                ];
                if self.contains(point) && is_clear(point) {
                    insert(cdt, point)?;
                }
            }
        }
        Ok(())
    }

    /// The circle that has a chord with this middle.
    fn ring_through(&self, middle: Point) -> Option<usize> {
        let is_near = |ring: &Ring| ring.circle.gap_to(middle) < ring.circle.radius / 2.0;
        self.rings.iter().position(|ring| is_near(ring) && ring.depth(middle).abs() <= 2.0 * self.tolerance)
    }

    /// Gives the circles a vertex wherever refinement has split a chord. Returns whether it has.
    fn adopt_splits(&mut self, cdt: &Cdt) -> bool {
        let mut angles = vec![Vec::new(); self.rings.len()];
        let mut seen = HashSet::new();
        for edge in cdt.directed_edges().filter(|edge| !self.rings.is_empty() && edge.is_constraint_edge()) {
            let Some(ring) = self.ring_through(position(edge.center())) else { continue };
            let circle = self.rings[ring].circle;
            let point = position(edge.from().position());
            if circle.gap_to(point) > 2.0 * self.tolerance && seen.insert(edge.from().index()) {
                angles[ring].push(circle.angle_of(point));
            }
        }
        self.rings.iter_mut().zip(angles).for_each(|(ring, angles)| ring.add(angles));
        !seen.is_empty()
    }

    fn draft(&self, cdt: &Cdt) -> Result<Draft> {
        let mut draft = Draft::new(2, cdt.vertices().map(|vertex| position(vertex.position())).collect());
        let labels = Labels::new(self, &mut draft);
        draft.names.set_origin(super::names::Origin { is_polygon: true, ..Default::default() });
        let mut arcs = Vec::new();
        let mut is_empty = true;
        for face in cdt.inner_faces().filter(|face| self.contains(position(face.center()))) {
            let region = self.ring_around(position(face.center())).map_or(0, |ring| labels.disks[ring]);
            draft.add_cell(Shape::Simplex, &face.vertices().map(|vertex| vertex.index() as u32), region);
            is_empty = false;
            for edge in face.adjacent_edges().into_iter().filter(|edge| edge.is_constraint_edge()) {
                let middle = position(edge.center());
                let ends = edge.vertices().map(|vertex| vertex.index() as u32);
                let is_on = |segment: &Segment| segment.nearest(middle).gap <= 2.0 * self.tolerance;
                if let Some(segment) = self.segments.iter().position(is_on) {
                    draft.add_face(&ends, labels.segments[segment]);
                } else if let Some(ring) = self.ring_through(middle) {
                    draft.add_face(&ends, labels.circles[ring]);
                    arcs.push(ArcEdge { ring, ends });
                }
            }
        }
        if is_empty {
            return Err(Error::input("the polygon encloses no area")
                .remedy("list the corners in order around it")
                .about("points"));
        }
        self.bend(&mut draft, &arcs).map(|()| draft)
    }

    /// Points are left on chords by the last round, and on chords too short to tell from their arcs. Corners stay.
    fn move_onto_circle(&self, arc: &ArcEdge, vertices: &mut [Point]) {
        let circle = self.rings[arc.ring].circle;
        let round_off = 4.0 * f64::EPSILON * (vector::magnitude(circle.centre) + circle.radius);
        let is_corner = |point: Point| self.corners.iter().any(|&corner| distance(corner, point) <= self.tolerance);
        for end in arc.ends {
            let point = &mut vertices[end as usize];
            if circle.gap_to(*point) > round_off && !is_corner(*point) {
                *point = circle.at(circle.angle_of(*point));
            }
        }
    }

    fn bend(&self, draft: &mut Draft, arcs: &[ArcEdge]) -> Result<()> {
        let meshed: HashSet<usize> = arcs.iter().map(|arc| arc.ring).collect();
        if let Some(index) = (0..self.rings.len()).find(|ring| !meshed.contains(ring)) {
            let error = Error::input(format!("circle{index} bounds no cell"));
            return Err(error.remedy("let some of it lie inside the outline, and outside the holes").about("circles"));
        }
        arcs.iter().for_each(|arc| self.move_onto_circle(arc, &mut draft.vertices));
        for &ArcEdge { ring, ends: [a, b] } in arcs {
            let circle = self.rings[ring].circle;
            let [from, to] = [a, b].map(|end| circle.angle_of(draft.vertices[end as usize]));
            let half = ((to - from + PI).rem_euclid(TAU) - PI) / 2.0;
            let ends = if half > 0.0 { [a, b] } else { [b, a] };
            draft.curves.bend_arc(&draft.vertices, ends, circle.radius, from + half, half.abs());
        }
        Ok(())
    }
}

struct ArcEdge {
    ring: usize,
    ends: [u32; 2],
}

/// Of the faces on each segment and circle, and of the cells in each circle.
struct Labels {
    segments: Vec<u32>,
    circles: Vec<u32>,
    disks: Vec<u32>,
}

impl Labels {
    fn new(mesher: &Mesher, draft: &mut Draft) -> Self {
        let names = &mut draft.names;
        let rings = || mesher.rings.iter().enumerate();
        let disk = |(index, ring): (usize, &Ring)| {
            if ring.circle.is_hole { 0 } else { names.regions.named(&format!("disk{index}")) }
        };
        Self {
            disks: rings().map(disk).collect(),
            segments: mesher.segments.iter().map(|segment| names.boundaries.named(&segment.name)).collect(),
            circles: rings().map(|(index, _)| names.boundaries.named(&format!("circle{index}"))).collect(),
        }
    }
}
