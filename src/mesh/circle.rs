//! Circles in a polygon: where they meet its lines and each other, and the arcs that become curved edges.

use std::f64::consts::{PI, TAU};

use super::Curves;
use crate::algebra::vector::{self, Point, add, distance, inner, sub};

/// A polynomial of this degree follows an arc of 60 degrees to round-off.
const ARC_ORDER: usize = 13;
/// An arc leaves its chord at half this angle, which is well within the triangles' least.
const WIDEST_ARC: f64 = PI / 6.0;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Circle {
    pub centre: Point,
    pub radius: f64,
    pub is_hole: bool,
}

/// Two curves that meet in one point, and leave a cusp that no cell can fill.
pub(super) struct Touch(pub Point);

impl Circle {
    pub(super) fn at(&self, angle: f64) -> Point {
        add(self.centre, self.radius, [angle.cos(), angle.sin(), 0.0])
    }

    /// From 0 to a full turn.
    pub(super) fn angle_of(&self, point: Point) -> f64 {
        let [x, y, _] = sub(point, self.centre);
        y.atan2(x).rem_euclid(TAU)
    }

    pub(super) fn gap_to(&self, point: Point) -> f64 {
        (distance(point, self.centre) - self.radius).abs()
    }

    /// Where it crosses a segment, away from the segment's ends.
    pub(super) fn crossings_with(&self, [from, to]: [Point; 2], tolerance: f64) -> Result<Vec<Point>, Touch> {
        let length = distance(from, to);
        let edge = sub(to, from);
        let foot = inner(sub(self.centre, from), edge) / length;
        let point = |along: f64| add(from, along / length, edge);
        let height = distance(point(foot), self.centre);
        if (height - self.radius).abs() <= tolerance {
            return if (-tolerance..=length + tolerance).contains(&foot) {
                Err(Touch(point(foot)))
            } else {
                Ok(Vec::new())
            };
        }
        let half_chord = ((self.radius - height) * (self.radius + height)).sqrt();
        let inside = [foot - half_chord, foot + half_chord]
            .into_iter()
            .filter(|along| (tolerance..length - tolerance).contains(along));
        Ok(inside.map(point).collect())
    }

    pub(super) fn crossings_with_circle(&self, other: &Self, tolerance: f64) -> Result<Vec<Point>, Touch> {
        let apart = distance(self.centre, other.centre);
        let direction = self.angle_of(other.centre);
        let [least, most] = [(self.radius - other.radius).abs(), self.radius + other.radius];
        if (apart - least).abs().min((apart - most).abs()) <= tolerance {
            let is_behind = other.gap_to(self.at(direction)) > 2.0 * tolerance;
            return Err(Touch(self.at(direction + if is_behind { PI } else { 0.0 })));
        } else if !(least..most).contains(&apart) {
            return Ok(Vec::new());
        }
        let opening =
            ((apart.powi(2) + self.radius.powi(2) - other.radius.powi(2)) / (2.0 * apart * self.radius)).acos();
        Ok(vec![self.at(direction - opening), self.at(direction + opening)])
    }
}

/// The least number of parts that are no longer than `longest`, but for round-off.
pub(super) fn parts_of(length: f64, longest: f64) -> f64 {
    (length / longest - 1e-9).ceil().max(1.0)
}

/// A vertex on a circle.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stop {
    pub angle: f64,
    pub point: Point,
}

/// A circle as the polygon that is triangulated.
pub(super) struct Ring {
    pub circle: Circle,
    /// By ascending angle.
    stops: Vec<Stop>,
}

impl Ring {
    /// It has the `corners` that lie on the circle, and sides no longer than `size`.
    pub fn new(circle: Circle, corners: impl Iterator<Item = Point>, size: f64) -> Self {
        let mut ring = Self { circle, stops: Vec::new() };
        ring.stops.extend(corners.map(|point| Stop { angle: circle.angle_of(point), point }));
        ring.add(ring.stops.is_empty().then_some(0.0));
        let widest = WIDEST_ARC.min(size / circle.radius);
        let between = |[from, to]: [Stop; 2]| {
            // At least two, so that no chord is also a line or another circle's chord.
            let parts = parts_of(to.angle - from.angle, widest).max(2.0);
            (1..parts as usize).map(move |part| from.angle + (to.angle - from.angle) * part as f64 / parts)
        };
        ring.add(ring.arcs().flat_map(between).collect::<Vec<_>>());
        ring
    }

    pub fn add(&mut self, angles: impl IntoIterator<Item = f64>) {
        let stop = |angle: f64| Stop { angle: angle.rem_euclid(TAU), point: self.circle.at(angle) };
        self.stops.extend(angles.into_iter().map(stop));
        self.stops.sort_by(|a, b| a.angle.total_cmp(&b.angle));
    }

    pub fn halve_arcs(&mut self) {
        self.add(self.arcs().map(|[from, to]| (from.angle + to.angle) / 2.0).collect::<Vec<_>>());
    }

    fn arc(&self, first: usize) -> [Stop; 2] {
        let around = Stop { angle: self.stops[0].angle + TAU, ..self.stops[0] };
        [self.stops[first], self.stops.get(first + 1).copied().unwrap_or(around)]
    }

    /// Anticlockwise.
    pub fn arcs(&self) -> impl Iterator<Item = [Stop; 2]> {
        (0..self.stops.len()).map(|first| self.arc(first))
    }

    /// How far a point lies inside the side that faces it.
    pub fn depth(&self, point: Point) -> f64 {
        let angle = self.circle.angle_of(point);
        let before = self.stops.partition_point(|stop| stop.angle <= angle).checked_sub(1);
        let [from, to] = self.arc(before.unwrap_or(self.stops.len() - 1)).map(|stop| stop.point);
        vector::cross(sub(to, from), sub(point, from))[2] / distance(from, to)
    }
}

impl Curves {
    /// Bends an edge into the arc of a circle that runs anticlockwise from its first end to its second, `half_angle` to
    /// either side of the direction `middle`.
    pub(super) fn bend_arc(&mut self, points: &[Point], ends: [u32; 2], radius: f64, middle: f64, half_angle: f64) {
        let (sine, cosine) = middle.sin_cos();
        self.bend_edge(points, ends, ARC_ORDER, |t| {
            // The arc less its chord, along the radius through the arc's middle and across it.
            let outward = 2.0 * (t * half_angle).sin() * ((1.0 - t) * half_angle).sin();
            let along = ((2.0 * t - 1.0) * half_angle).sin() - (2.0 * t - 1.0) * half_angle.sin();
            [radius * (outward * cosine - along * sine), radius * (outward * sine + along * cosine), 0.0]
        });
    }
}
