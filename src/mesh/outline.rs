//! A polygon with holes, inner lines and circles, and the points in which these meet.

use super::circle::{Circle, Touch};
use crate::algebra::vector::{self, Point, add, cross, distance, inner, sub};
use crate::support::error::{Error, Result};

/// Each is compared with all others.
const MAX_SEGMENTS: usize = 20_000;
const MAX_CIRCLES: usize = 2_000;

#[derive(Debug, Clone, Default)]
pub(crate) struct Outline {
    pub points: Vec<Point>,
    pub holes: Vec<Vec<Point>>,
    pub lines: Vec<Vec<Point>>,
    pub circles: Vec<Circle>,
}

pub(super) struct Segment {
    pub ends: [Point; 2],
    pub name: String,
    /// Whether it belongs to the outline or a hole, not to an inner line.
    bounds: bool,
}

/// The point of a segment that is nearest to another.
pub(super) struct Nearest {
    /// From 0 to 1.
    pub along: f64,
    pub gap: f64,
}

impl Segment {
    pub fn nearest(&self, point: Point) -> Nearest {
        let along = sub(self.ends[1], self.ends[0]);
        let t = (inner(sub(point, self.ends[0]), along) / inner(along, along)).clamp(0.0, 1.0);
        Nearest { along: t, gap: distance(point, add(self.ends[0], t, along)) }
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
    /// Whether a point lies inside the outline and outside the polygonal holes, whatever the circles take away.
    pub(super) fn contains(&self, point: Point) -> bool {
        encloses(&self.points, point) && !self.holes.iter().any(|hole| encloses(hole, point))
    }

    pub(super) fn segments(&self, tolerance: f64) -> Result<Vec<Segment>> {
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
    pub(super) fn corners(&self, segments: &[Segment], tolerance: f64) -> Result<Vec<Point>> {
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
                || segments.iter().any(|side| side.name.starts_with("side") && side.nearest(point).gap <= tolerance)
        };
        match corners.iter().find(|point| !is_inside(point)) {
            Some(&point) => {
                Err(Error::input(format!("the point {} lies outside the outline", vector::describe(point, 2)))
                    .remedy("keep holes and lines inside `points`"))
            }
            None => Ok(corners),
        }
    }

    /// Adds the points in which the circles cross the segments and each other.
    pub(super) fn add_crossings(&self, segments: &[Segment], tolerance: f64, corners: &mut Vec<Point>) -> Result<()> {
        if self.circles.len() > MAX_CIRCLES {
            return Err(
                Error::input(format!("the polygon has more than {MAX_CIRCLES} circles")).remedy("mesh it with Gmsh")
            );
        }
        for (index, circle) in self.circles.iter().enumerate() {
            let with_segments = segments.iter().map(|segment| circle.crossings_with(segment.ends, tolerance));
            let with_circles = self.circles[..index].iter().map(|other| circle.crossings_with_circle(other, tolerance));
            for crossings in with_segments.chain(with_circles) {
                let touches = |Touch(point): Touch| {
                    let place = vector::describe(point, 2);
                    Error::input(format!(
                        "circle{index} touches another curve at {place}, where no cell fits between them"
                    ))
                    .remedy("let them cross, or move them apart")
                };
                for point in crossings.map_err(touches)? {
                    if corners.iter().all(|&known| distance(known, point) > tolerance) {
                        corners.push(point);
                    }
                }
            }
        }
        Ok(())
    }
}
