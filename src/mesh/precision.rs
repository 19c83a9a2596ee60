//! How far rounding may have moved the nodes of a file. Few formats say so, but the numbers show it.

use crate::algebra::vector::{self, Point};

/// So many nodes are enough to show the longest number that a writer prints.
const SAMPLES: usize = 2000;
/// Numbers with fewer digits were typed, and those with more are as good as exact.
const ROUNDED_DIGITS: std::ops::RangeInclusive<i32> = 4..=14;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Precision {
    relative: f64,
    absolute: f64,
    /// Half a unit in the last decimal place, even if the numbers are so short that they may have been typed.
    last_place: f64,
}

/// The shortest decimal that stands for a number.
struct Decimal {
    digits: i32,
    /// After the point.
    places: i32,
}

impl Decimal {
    fn of(value: f64) -> Self {
        let text = format!("{value:e}");
        let (mantissa, exponent) = text.split_once('e').unwrap_or_default();
        let digits = mantissa.bytes().filter(u8::is_ascii_digit).count() as i32;
        Self { digits, places: digits - 1 - exponent.parse().unwrap_or(0) }
    }
}

impl Precision {
    pub const EXACT: Self = Self { relative: 0.0, absolute: 0.0, last_place: 0.0 };

    /// `is_single` if the file declares that its nodes have 32 bits.
    pub fn of(nodes: &[Point], is_single: bool) -> Self {
        let sampled = nodes.iter().step_by(nodes.len() / SAMPLES + 1).flatten();
        let values: Vec<f64> = sampled.copied().filter(|value| value.is_normal()).collect();
        let fills_single = |value: &f64| (*value as f32).to_bits() & 0b111 != 0;
        let fit_single = values.iter().all(|&value| f64::from(value as f32) == value);
        let is_single = is_single || fit_single && values.iter().any(fills_single);
        let relative = if is_single { f64::from(f32::EPSILON) / 2.0 } else { 0.0 };
        let decimals: Vec<Decimal> = values.into_iter().map(Decimal::of).collect();
        let digits = decimals.iter().map(|decimal| decimal.digits).max().unwrap_or(0);
        let places = decimals.iter().map(|decimal| decimal.places).max().unwrap_or(0);
        let last_place = 0.5 * 10f64.powi(-places.max(0));
        if !ROUNDED_DIGITS.contains(&digits) {
            return Self { relative, absolute: 0.0, last_place: if places >= 2 { last_place } else { 0.0 } };
        }
        // A writer prints so many digits, or so many places; either may be the coarser at a given node.
        Self { relative: relative.max(5.0 * 10f64.powi(-digits)), absolute: last_place, last_place }
    }

    /// The error of a coordinate of a point that lies so far from the origin.
    pub fn blur(self, magnitude: f64) -> f64 {
        (self.relative.max(f64::EPSILON) * magnitude).max(self.absolute)
    }

    /// Rounding a face's corners and a node on it can open a gap up to this, which is 2√3 times their error.
    pub fn least_sure_gap(self, point: Point) -> f64 {
        3.5 * self.blur(vector::magnitude(point)).max(self.last_place)
    }

    /// The distance within which points near `point` count as one, among cells of this `size` and `thickness`.
    pub fn tolerance(self, point: Point, size: f64, thickness: f64) -> f64 {
        // Meshers place a node on a straight line to about 1e-9 of its length; the cap keeps real gaps open.
        let of_mesher = (1e-7 * size).min(1e-3 * thickness);
        let of_file = 4.0 * self.blur(vector::magnitude(point) + size);
        of_mesher.max(of_file.min(0.02 * thickness))
    }
}
