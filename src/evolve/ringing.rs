//! Crank-Nicolson does not damp what decays within a step, but lets it change its sign. This finds that in the rows.

use crate::algebra::vector::{brief, rounded_up};
use crate::study::Study;
use crate::support::key::Key;
use crate::support::record::Row;

/// So many rows in turn must lie above and below the chord of their neighbours; in a short run, all but that many.
const ZIGZAGS: usize = 8;
const LEFT_OUT: usize = 4;
/// Of the value. A smaller zigzag is not reported.
const NOTICEABLE: f64 = 1e-3;
/// From one zigzag to the next. Round-off has no such rule.
const DECAY: std::ops::RangeInclusive<f64> = 0.4..=1.2;

/// `in_field` is the time at which the solution as a whole was seen to ring.
pub(super) fn warning(study: &Study, rows: &[Row], in_field: Option<f64>) -> Option<String> {
    let of_observable = |(name, _): &(String, _)| {
        let curve: Vec<_> = rows.iter().filter_map(|row| Some([row.number(Key::Time)?, row.number(name)?])).collect();
        last_zigzag(&curve).map(|[time, size]| {
            format!("`{name}` still swings by {} at t = {}", brief(rounded_up(size, 2)), brief(time))
        })
    };
    let of_field = || in_field.map(|time| format!("the solution swings from step to step at t = {}", brief(time)));
    let what = study.observables.iter().find_map(of_observable).or_else(of_field)?;
    Some(format!("warning: `CrankNicolson` rings: {what}. Use `Bdf2`, or leave `scheme` and `dt` out"))
}

/// Its time and its size.
fn last_zigzag(curve: &[[f64; 2]]) -> Option<[f64; 2]> {
    let off_chord = |points: &[[f64; 2]]| {
        let share = (points[1][0] - points[0][0]) / (points[2][0] - points[0][0]);
        points[1][1] - (points[0][1] + share * (points[2][1] - points[0][1]))
    };
    let offsets: Vec<f64> = curve.windows(3).map(off_chord).collect();
    let count = ZIGZAGS.min(curve.len().saturating_sub(LEFT_OUT)).max(3);
    let rings = |(first, own): &(usize, &[f64])| {
        let size = curve[first + count - 1..=first + count].iter().map(|point| point[1].abs()).fold(0.0, f64::max);
        own.windows(2).all(|pair| DECAY.contains(&(-pair[1] / pair[0]))) && own[count - 1].abs() > NOTICEABLE * size
    };
    let (first, own) = offsets.windows(count).enumerate().rfind(rings)?;
    Some([curve[first + count][0], own[count - 1].abs()])
}
