//! Meshes a polygon with holes and inner lines by constrained Delaunay refinement.

use spade::{AngleLimit, ConstrainedDelaunayTriangulation, Point2, RefinementParameters, Triangulation};
use std::sync::Arc;

use super::draft::check_cell_count;
use super::{Draft, Mesh, Shape};
use crate::algebra::vector::{self, Point, add, cross, distance, inner, sub};
use crate::support::error::{Error, Result};

const LEAST_ANGLE: f64 = 28.0;
const MAX_SEGMENTS: usize = 20_000;

#[derive(Debug, Clone, Default)]
pub(crate) struct Outline {
    pub points: Vec<Point>,
    pub holes: Vec<Vec<Point>>,
    pub lines: Vec<Vec<Point>>,
}

struct Segment {
    ends: [Point; 2],
    name: String,
    /// Whether it belongs to the outline or a hole, not to an inner line.
    bounds: bool,
}

impl Segment {
    /// The parameter of the nearest point, and the distance to it.
    fn nearest(&self, point: Point) -> (f64, f64) {
        let along = sub(self.ends[1], self.ends[0]);
        let t = (inner(sub(point, self.ends[0]), along) / inner(along, along)).clamp(0.0, 1.0);
        (t, distance(point, add(self.ends[0], t, along)))
    }

    /// Where two segments cross, away from the ends of both.
    fn crossing(&self, other: &Self, tolerance: f64) -> Option<Point> {
        let sides = |line: &Self, ends: [Point; 2]| {
            let along = sub(line.ends[1], line.ends[0]);
            ends.map(|end| cross(along, sub(end, line.ends[0]))[2] / vector::norm(along))
        };
        let straddles = |[a, b]: [f64; 2]| a.min(b) < -tolerance && a.max(b) > tolerance;
        let [a, b] = sides(other, self.ends);
        (straddles([a, b]) && straddles(sides(self, other.ends)))
            .then(|| add(self.ends[0], a / (a - b), sub(self.ends[1], self.ends[0])))
    }
}

/// The even-odd rule.
fn encloses(ring: &[Point], [x, y, _]: Point) -> bool {
    let edges = ring.iter().zip(ring.iter().cycle().skip(1));
    edges.filter(|(a, b)| (a[1] > y) != (b[1] > y) && x < a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0])).count() % 2
        == 1
}

impl Outline {
    fn contains(&self, point: Point) -> bool {
        encloses(&self.points, point) && !self.holes.iter().any(|hole| encloses(hole, point))
    }

    fn segments(&self, tolerance: f64) -> Result<Vec<Segment>> {
        let mut segments = Vec::new();
        let mut add = |key: &str, path: &[Point], name: &dyn Fn(usize) -> String| {
            let bounds = key != "lines";
            let edges =
                path.iter().zip(path.iter().cycle().skip(1)).take(path.len().saturating_sub(usize::from(!bounds)));
            let edges = edges.enumerate().filter(|(_, (a, b))| distance(**a, **b) > tolerance);
            let before = segments.len();
            segments.extend(edges.map(|(index, (&a, &b))| Segment { ends: [a, b], name: name(index), bounds }));
            match segments.len() - before >= if bounds { 3 } else { 1 } {
                true => Ok(()),
                false => Err(Error::input(format!("`{key}` has too few distinct points"))
                    .remedy("an outline needs three, a line two")
                    .about(key)),
            }
        };
        add("points", &self.points, &|side| format!("side{side}"))?;
        self.holes.iter().enumerate().try_for_each(|(index, hole)| add("holes", hole, &|_| format!("hole{index}")))?;
        self.lines.iter().enumerate().try_for_each(|(index, line)| add("lines", line, &|_| format!("line{index}")))?;
        if segments.len() > MAX_SEGMENTS {
            return Err(
                Error::input(format!("the polygon has more than {MAX_SEGMENTS} segments")).remedy("mesh it with Gmsh")
            );
        }
        Ok(segments)
    }

    /// The ends and crossings of the segments, merged where they agree to `tolerance`.
    fn corners(&self, segments: &[Segment], tolerance: f64) -> Result<Vec<Point>> {
        let mut corners: Vec<Point> = Vec::new();
        for (index, segment) in segments.iter().enumerate() {
            let mut found = segment.ends.to_vec();
            for (other, point) in
                segments[..index].iter().filter_map(|other| Some((other, segment.crossing(other, tolerance)?)))
            {
                if segment.bounds && other.bounds {
                    let message =
                        format!("{} and {} cross at {}", other.name, segment.name, vector::describe(point, 2));
                    return Err(Error::input(message)
                        .remedy("list the points in order around the outline, and keep holes inside it"));
                }
                found.push(point);
            }
            for point in found {
                if corners.iter().all(|&known| distance(known, point) > tolerance) {
                    corners.push(point);
                }
            }
        }
        let is_inside = |&point: &Point| {
            encloses(&self.points, point)
                || segments.iter().any(|side| side.name.starts_with("side") && side.nearest(point).1 <= tolerance)
        };
        match corners.iter().find(|point| !is_inside(point)) {
            Some(&point) => {
                Err(Error::input(format!("the point {} lies outside the outline", vector::describe(point, 2)))
                    .remedy("keep holes and lines inside `points`"))
            }
            None => Ok(corners),
        }
    }

    /// Triangles with edges of about `size` or less.
    pub fn mesh(&self, size: f64) -> Result<Arc<Mesh>> {
        let [low, high] = vector::bounding_box(self.points.iter().copied());
        let extent = vector::magnitude(sub(high, low));
        let tolerance = 1e-9 * extent;
        let segments = self.segments(tolerance)?;
        let corners = self.corners(&segments, tolerance)?;
        let steps = [(high[0] - low[0]) / size, (high[1] - low[1]) / (size * 0.75f64.sqrt())]
            .map(|steps| steps.ceil().max(1.0));
        check_cell_count(2.0 * steps[0] * steps[1]).map_err(|error| error.about("size"))?;

        let mut cdt = ConstrainedDelaunayTriangulation::<Point2<f64>>::new();
        let insert = |cdt: &mut ConstrainedDelaunayTriangulation<Point2<f64>>, point: Point| {
            let point = spade::mitigate_underflow(Point2::new(point[0], point[1]));
            cdt.insert(point).map_err(|error| Error::input(format!("a point of the polygon cannot be meshed: {error}")))
        };
        // A frame keeps the convex hull, and the slivers that round-off makes along it, away from the outline.
        for [x, y] in [
            [low[0] - extent, low[1] - extent],
            [high[0] + extent, low[1] - extent],
            [high[0] + extent, high[1] + extent],
            [low[0] - extent, high[1] + extent],
        ] {
            insert(&mut cdt, [x, y, 0.0])?;
        }
        let mut joined = std::collections::HashSet::new();
        for segment in &segments {
            let on_it = corners.iter().enumerate().map(|(corner, &point)| (segment.nearest(point), corner));
            let mut stops: Vec<_> =
                on_it.filter(|((_, gap), _)| *gap <= tolerance).map(|((t, _), corner)| (t, corner)).collect();
            stops.sort_by(|a, b| a.0.total_cmp(&b.0));
            for pair in
                stops.windows(2).filter(|pair| joined.insert([pair[0].1.min(pair[1].1), pair[0].1.max(pair[1].1)]))
            {
                let (from, to) = (corners[pair[0].1], corners[pair[1].1]);
                let parts = (distance(from, to) / size - 1e-9).ceil().max(1.0);
                let mut last = insert(&mut cdt, from)?;
                for part in 1..=parts as usize {
                    let next = insert(
                        &mut cdt,
                        if part == parts as usize { to } else { add(from, part as f64 / parts, sub(to, from)) },
                    )?;
                    if cdt.try_add_constraint(last, next).is_empty() {
                        return Err(Error::input(format!("{} almost touches another line", segment.name))
                            .remedy("join them, or move them apart"));
                    }
                    last = next;
                }
            }
        }
        for (row, column) in
            (1..steps[1] as usize).flat_map(|row| (0..=steps[0] as usize).map(move |column| (row, column)))
        {
            let shift = column as f64 + 0.5 * (row % 2) as f64;
            let point = [
                low[0] + (high[0] - low[0]) * shift / steps[0],
                low[1] + (high[1] - low[1]) * row as f64 / steps[1],
                0.0,
            ];
            if self.contains(point) && segments.iter().all(|segment| segment.nearest(point).1 > 0.55 * size) {
                insert(&mut cdt, point)?;
            }
        }
        let budget = 10 * cdt.num_vertices() + 10_000;
        let parameters = RefinementParameters::new().with_angle_limit(AngleLimit::from_deg(LEAST_ANGLE));
        cdt.refine(parameters.with_min_required_area((1e-6 * extent).powi(2)).with_max_additional_vertices(budget));

        let mut draft =
            Draft::new(2, cdt.vertices().map(|vertex| [vertex.position().x, vertex.position().y, 0.0]).collect());
        let labels: Vec<u32> = segments.iter().map(|segment| draft.names.boundaries.named(&segment.name)).collect();
        let inside = cdt.inner_faces().filter(|face| self.contains([face.center().x, face.center().y, 0.0]));
        let mut is_empty = true;
        for face in inside {
            is_empty = false;
            draft.add_cell(Shape::Simplex, &face.vertices().map(|vertex| vertex.index() as u32), 0);
            for edge in face.adjacent_edges().into_iter().filter(|edge| edge.is_constraint_edge()) {
                let middle = [edge.center().x, edge.center().y, 0.0];
                if let Some(segment) = segments.iter().position(|segment| segment.nearest(middle).1 <= 2.0 * tolerance)
                {
                    draft.add_face(&edge.vertices().map(|vertex| vertex.index() as u32), labels[segment]);
                }
            }
        }
        if is_empty {
            return Err(Error::input("the polygon encloses no area")
                .remedy("list the corners in order around it")
                .about("points"));
        }
        draft.finish()
    }
}
