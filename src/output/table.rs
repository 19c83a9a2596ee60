//! Rows as a table for people to read.

use crate::algebra::vector::{brief, rounded_up};
use crate::observe::AXES;
use crate::support::key::Key;
use crate::support::record::{Row, Value, columns};

/// Details that are left to `history.csv`.
const HIDDEN: [&str; 20] = [
    "ranks",
    "load_imbalance",
    "space_time_of_space",
    "space_time_of_time",
    "space_time_of_data",
    "space_time_of_mesh",
    "estimate_flux",
    "estimate_nonconforming",
    "estimate_data",
    "estimate_algebraic",
    "solver_iterations",
    "effectivity_min",
    "effectivity_max",
    "not_guaranteed_because",
    "stopped_because",
    "estimator",
    "solver",
    "mark",
    "refine",
    "scheme",
];

/// The value with as many digits as its kind deserves. A bound is rounded up, so that what is shown is one too.
pub(crate) fn cell(key: &str, value: &Value) -> String {
    match (key, value) {
        (_, Value::Flag(flag)) => if *flag { "yes" } else { "no" }.to_owned(),
        ("estimate" | "energy_estimate" | "space_time_estimate", Value::Number(number)) if *number > 0.0 => {
            format!("{:.3e}", rounded_up(*number, 4))
        }
        ("seconds", Value::Number(number)) => format!("{number:.2}"),
        (_, Value::Number(number))
            if key.starts_with("effectivity")
                || key == "space_time_effectivity"
                || key.starts_with("correlation_")
                || key.ends_with("_order") =>
        {
            format!("{number:.3}")
        }
        (_, Value::Number(number)) if key.ends_with("_error") || key.ends_with("_sd") || key == "cost" => {
            format!("{number:.3e}")
        }
        (_, Value::Number(number)) if !key.ends_with("_lower") && !key.ends_with("_upper") => {
            Value::Number(format!("{number:.9e}").parse().unwrap_or(*number)).to_string()
        }
        _ => value.to_string(),
    }
}

/// A row's value as [`cell`] shows it. The ends of an interval are rounded outward, by at most a hundredth of its
/// width, and marked with `~` if they are only estimates.
pub(crate) fn entry(row: &Row, key: &str) -> Option<String> {
    let end = |suffix: &str, outward: f64| {
        let name = key.strip_suffix(suffix)?;
        let width = row.number(format!("{name}_upper"))? - row.number(format!("{name}_lower"))?;
        let value = row.number(key)?;
        let digits = ((value / width).abs().log10().ceil() + 3.0).clamp(4.0, 17.0) as usize;
        let mark = if is_proved(row, name) { "" } else { "~" };
        Some(format!("{mark}{}", Value::Number(outward * rounded_up(outward * value, digits.max(4)))))
    };
    end("_lower", -1.0).or_else(|| end("_upper", 1.0)).or_else(|| Some(cell(key, row.get(key)?)))
}

/// Whether an observable's interval is guaranteed. Of several goals, some may be and others not.
pub(crate) fn is_proved(row: &Row, name: &str) -> bool {
    let own = row.get(format!("{name}_guaranteed")).filter(|own| matches!(own, Value::Flag(_)));
    own.or(row.get(Key::Guaranteed)) == Some(&Value::Flag(true))
}

pub(crate) fn interval(row: &Row, name: &str) -> Option<String> {
    Some(format!("[{}, {}]", entry(row, &format!("{name}_lower"))?, entry(row, &format!("{name}_upper"))?))
}

/// An observable's value and, for an extreme, its place.
pub(crate) fn observed(row: &Row, name: &str) -> Option<String> {
    let value = entry(row, name)?;
    let value = row.number(format!("{name}_error")).map_or(value.clone(), |error| format!("{value} ± ~{error:.1e}"));
    let place: Vec<String> = AXES.iter().map_while(|axis| row.number(format!("{name}_{axis}"))).map(brief).collect();
    Some(if place.is_empty() { value } else { format!("{value} at ({})", place.join(", ")) })
}

/// Of the bound of a whole run, if it has one.
pub(crate) fn parts_in_time(values: &Row) -> Option<String> {
    let keys = [Key::SpaceTimeOfSpace, Key::SpaceTimeOfTime, Key::SpaceTimeOfData, Key::SpaceTimeOfMesh];
    let [space, time, data, mesh] = keys.map(|key| values.number(key).map(|part| format!("{part:.1e}")));
    Some(format!("its parts: space {}, time {}, data {}, mesh changes {}", space?, time?, data?, mesh?))
}

/// Whether a column belongs to one of these observables.
fn is_observed(key: &str, observables: &[String]) -> bool {
    let suffixes = ["", "_lower", "_upper", "_guaranteed", "_x", "_y", "_z", "_min", "_max", "_error"];
    observables.iter().any(|name| key.strip_prefix(name.as_str()).is_some_and(|rest| suffixes.contains(&rest)))
}

/// Each fitted param with its standard deviation, to the deviation's second digit, and with the simulation's effect.
pub(crate) fn fitted(values: &Row) -> impl Iterator<Item = String> {
    values.iter().filter_map(|(key, deviation)| {
        let name = key.strip_suffix("_sd")?;
        let (mean, Some(spread)) = (values.number(name)?, values.number(key).filter(|spread| spread.is_normal()))
        else {
            return Some(format!("{name} = {} ± {deviation}", cell(name, values.get(name)?)));
        };
        let digits = (2.0 + mean.abs().log10().floor() - spread.log10().floor()).clamp(2.0, 12.0) as usize;
        let rounded =
            |number: f64, digits: usize| Value::Number(format!("{number:.*e}", digits - 1).parse().unwrap_or(number));
        let error = values.number(format!("{name}_error")).filter(|error| error.is_finite());
        let effect = error.map(|error| format!("; the simulation's own error adds about {}", rounded(error, 2)));
        Some(format!("{name} = {} ± {}{}", rounded(mean, digits), rounded(spread, 2), effect.unwrap_or_default()))
    })
}

/// The header and the rows as text; of more than `most` rows, some evenly spaced ones. The columns of the observables
/// that are `left_out` are missing.
pub(crate) fn cells(rows: &[Row], most: usize, left_out: &[String]) -> Vec<Vec<String>> {
    // Beside the bound of a whole run, the figures of one step would only confuse.
    let is_bounded_in_time =
        rows.last().is_some_and(|row| row.get(Key::SpaceTimeGuaranteed).is_some() && row.get(Key::Time).is_some());
    let is_of_one_step = |key: &str| {
        is_bounded_in_time && ["estimate", "guaranteed", "effectivity", "energy_error", "l2_error"].contains(&key)
    };
    let is_idle =
        |key: &str| key == Key::NewtonIterations.name() && rows.iter().all(|row| row.number(key) == Some(0.0));
    let is_shown = |key: &&str| {
        !HIDDEN.contains(key)
            && !is_idle(key)
            && !is_of_one_step(key)
            && !is_observed(key, left_out)
            && (*key != "guaranteed" || rows.iter().any(|row| row.get(Key::Estimate).is_some()))
    };
    let mut keys: Vec<&str> = columns(rows).into_iter().filter(is_shown).collect();
    keys.sort_by_key(|&key| key == "seconds");
    // An odd stride shows a zigzag as one.
    let stride = rows.len().div_ceil(most) | 1;
    let shown = rows.iter().enumerate().filter(|(index, _)| index % stride == 0 || index + 1 == rows.len());
    let line = |(_, row): (usize, &Row)| keys.iter().map(|key| entry(row, key).unwrap_or_default()).collect();
    std::iter::once(keys.iter().map(|&key| key.to_owned()).collect()).chain(shown.map(line)).collect()
}

/// [`cells`] in right-aligned columns. If the `observables` make them too wide, those follow one to a line instead.
pub(crate) fn text(rows: &[Row], most: usize, observables: &[String]) -> Vec<String> {
    /// A terminal across a laptop's screen.
    const WIDTH: usize = 140;
    let whole = aligned(&cells(rows, most, &[]));
    let Some(last) = rows.last().filter(|_| whole[0].chars().count() > WIDTH && observables.len() > 1) else {
        return whole;
    };
    let name_width = observables.iter().map(|name| name.chars().count()).max().unwrap_or(0);
    let values: Vec<String> = observables.iter().map(|name| observed(last, name).unwrap_or_default()).collect();
    let width = values.iter().map(|value| value.chars().count()).max().unwrap_or(0);
    let line = |(name, value): (&String, String)| {
        format!("  {name:<name_width$}  {value:<width$}  {}", interval(last, name).unwrap_or_default())
            .trim_end()
            .to_owned()
    };
    let mut lines = aligned(&cells(rows, most, observables));
    lines.push("the observables in the last row; history.csv has all rows:".to_owned());
    lines.extend(observables.iter().zip(values).map(line));
    lines
}

fn aligned(lines: &[Vec<String>]) -> Vec<String> {
    let widths: Vec<usize> = (0..lines[0].len())
        .map(|column| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0))
        .collect();
    let align = |line: &Vec<String>| {
        line.iter().zip(&widths).map(|(cell, width)| format!("{cell:>width$}")).collect::<Vec<_>>().join("  ")
    };
    lines.iter().map(align).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounds_and_intervals_are_rounded_outward() {
        let mut rng = fastrand::Rng::with_seed(5);
        for _ in 0..2000 {
            let centre = (rng.f64() - 0.5) * 10f64.powi(rng.i32(-20..20));
            let width = centre.abs() * 10f64.powf(2.0 - 17.0 * rng.f64());
            let mut row = Row::default();
            row.set(Key::Guaranteed, true);
            [("estimate", width), ("q_lower", centre - width), ("q_upper", centre + width)]
                .into_iter()
                .for_each(|(key, value)| row.set(key, value));
            let shown = |key: &str| entry(&row, key).unwrap().parse::<f64>().unwrap();
            assert!((width..1.002 * width).contains(&shown("estimate")));
            assert!((centre - 1.1 * width..=centre - width).contains(&shown("q_lower")), "{centre} {width}");
            assert!((centre + width..=centre + 1.1 * width).contains(&shown("q_upper")), "{centre} {width}");
            row.set(Key::Guaranteed, false);
            assert!(entry(&row, "q_lower").unwrap().starts_with('~'));
        }
    }
}
