//! Chooses the plots that a step's history deserves.

use crate::output::plot::{Plot, Series, Style};
use crate::output::{PROFILE_KEY, StepReport, file_name};
use crate::support::key::Key;
use crate::support::record::{Row, Value};

const ERRORS: [(&str, &str, Style); 4] = [
    ("estimate", "estimate", Style::Solid),
    ("energy_error", "true energy error", Style::Dashed),
    ("l2_error", "true L2 error", Style::Dashed),
    ("energy_estimate", "energy estimate", Style::Solid),
];
const IN_TIME: [(&str, &str, Style); 6] = [
    ("space_time_estimate", "estimate", Style::Solid),
    ("space_time_error", "true error", Style::Dashed),
    ("space_time_of_space", "part: space", Style::Model),
    ("space_time_of_time", "part: time", Style::Model),
    ("space_time_of_data", "part: data", Style::Model),
    ("space_time_of_mesh", "part: mesh changes", Style::Model),
];
const PARTS: [&str; 4] = ["flux", "nonconforming", "data", "algebraic"];

pub(super) struct Chart {
    /// Of its file.
    pub stem: String,
    pub title: String,
    pub plot: Plot,
}

/// Rows that belong on one line, each set with its label, and the key that runs along them.
struct Runs<'a> {
    along: &'a str,
    sets: Vec<(String, Vec<&'a Row>)>,
}

pub(super) fn series(rows: &[&Row], [x, y]: [&str; 2], label: String, colour: usize, style: Style) -> Series {
    let spread = |row: &Row| ["sd", "sem"].iter().find_map(|kind| row.number(format!("{y}_{kind}")));
    let bar = |row: &Row| spread(row).filter(|_| style == Style::Measured).unwrap_or(0.0);
    let points = rows.iter().filter_map(|row| Some([row.number(x)?, row.number(y)?, bar(row)])).collect();
    Series { label, colour, style, points }
}

impl<'a> Runs<'a> {
    fn of(step: &'a StepReport) -> Self {
        let rows: Vec<&Row> = step.history.iter().collect();
        let distinct = |name: &&String| {
            rows.iter()
                .filter_map(|row| row.number(name))
                .map(f64::to_bits)
                .collect::<std::collections::HashSet<_>>()
                .len()
        };
        let Some(varied) = step.swept.iter().max_by_key(distinct) else {
            let along = match step.kind.as_str() {
                "Evolve" => "t",
                "Fit" => "iterations",
                _ => "dofs",
            };
            return Self { along, sets: vec![(String::new(), rows)] };
        };
        let mut sets: Vec<(String, Vec<&Row>)> = Vec::new();
        for row in rows {
            let others = step.swept.iter().filter(|name| *name != varied);
            let label =
                others.filter_map(|name| Some(format!("{name} = {}", row.get(name)?))).collect::<Vec<_>>().join(", ");
            match sets.iter_mut().find(|set| set.0 == label) {
                Some(set) => set.1.push(row),
                None => sets.push((label, vec![row])),
            }
        }
        let grows = sets.iter().all(|set| set.1.is_sorted_by(|a, b| a.number(Key::Dofs) < b.number(Key::Dofs)));
        Self { along: if grows { "dofs" } else { varied }, sets }
    }

    /// One line for each set and key. The colour tells the sets apart if there are several, and else the keys.
    fn chart(&self, stem: &str, title: &str, keys: &[(&str, &str, Style)], is_logarithmic: bool) -> Chart {
        let mut all = Vec::new();
        for (set, (name, rows)) in self.sets.iter().enumerate() {
            for (index, &(key, label, style)) in keys.iter().enumerate() {
                let label =
                    [name.as_str(), label].into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(": ");
                all.push(series(rows, [self.along, key], label, if self.sets.len() > 1 { set } else { index }, style));
            }
        }
        all.retain(|series| series.points.len() > 1);
        let xs = || all.iter().flat_map(|series| &series.points).map(|point| point[0]);
        let least = xs().fold(f64::INFINITY, f64::min);
        let spans_decades = !["t", "iterations"].contains(&self.along) && least > 0.0 && xs().any(|x| x > 8.0 * least);
        let x = if self.along == "dofs" { "unknowns" } else { self.along };
        let plot = Plot {
            labels: [x.to_owned(), title.to_owned()],
            is_logarithmic: [spans_decades, is_logarithmic],
            series: all,
        };
        Chart { stem: stem.to_owned(), title: title.to_owned(), plot }
    }

    fn convergence(&self, dimension: Option<usize>) -> Chart {
        let mut chart = self.chart("convergence", "error", &ERRORS[..if self.sets.len() > 1 { 2 } else { 4 }], true);
        let last = self.sets.first().and_then(|set| set.1.last());
        let degree = last
            .and_then(|row| row.number(Key::Degree))
            .filter(|_| self.along == "dofs" && chart.plot.is_logarithmic[0]);
        chart
            .plot
            .series
            .extend(degree.zip(dimension).and_then(|(degree, dimension)| slope(&chart.plot, degree, dimension)));
        chart
    }
}

/// The line `N^(−order/dimension)`, over the last decades of the first series and a little above it.
fn slope(plot: &Plot, order: f64, dimension: usize) -> Option<Series> {
    let points = &plot.series.first()?.points;
    let [x, y, _] = *points.last()?;
    let start = points[0][0].max(x / 30.0);
    Some(Series {
        label: format!("order {order}, slope −{order}/{dimension}"),
        colour: 0,
        style: Style::Reference,
        points: [start, x].map(|at| [at, 2.5 * y * (x / at).powf(order / dimension as f64), 0.0]).to_vec(),
    })
}

/// The errors of several steps that solve one problem. `None` unless two of them have a line to show.
pub(super) fn comparison(steps: &[&StepReport]) -> Option<Chart> {
    let mut sets = Vec::new();
    for (step, runs) in steps.iter().map(|step| (step, Runs::of(step))).filter(|(_, runs)| runs.along == "dofs") {
        let lines = runs.sets.into_iter().filter(|set| set.1.len() > 1);
        sets.extend(lines.map(|(label, rows)| (format!("{} {label}", step.name).trim_end().to_owned(), rows)));
    }
    let mut chart = (sets.len() > 1).then(|| Runs { along: "dofs", sets }.convergence(None))?;
    let first = steps.iter().find(|step| step.history.len() > 1)?;
    chart.plot.series.extend(optimal_order(first).and_then(|order| slope(&chart.plot, order, first.dimension?)));
    Some(chart)
}

/// Of the energy error of an adaptive run with one degree.
fn optimal_order(step: &StepReport) -> Option<f64> {
    let is = |key: &str, name: &str| matches!(step.values.get(key), Some(Value::Text(text)) if text == name);
    let degree = step.values.number(Key::Degree).filter(|_| step.kind == "Adapt" && !is("refine", "Hp"))?;
    Some(if is("estimator", "Goal") { 2.0 * degree } else { degree - f64::from(is("method", "StabilizerFreeWg")) })
}

pub(super) fn of_step(step: &StepReport) -> Vec<Chart> {
    let runs = Runs::of(step);
    let mut charts = vec![runs.convergence(step.dimension.filter(|_| step.kind == "Sweep"))];
    let reference = optimal_order(step).and_then(|order| slope(&charts[0].plot, order, step.dimension?));
    charts[0].plot.series.extend(reference);
    charts.push(runs.chart("effectivity", "estimate / true error", &[("effectivity", "", Style::Solid)], false));
    if runs.sets.len() == 1 {
        let keys = PARTS.map(|part| format!("estimate_{part}"));
        let parts: Vec<_> = keys.iter().zip(PARTS).map(|(key, part)| (key.as_str(), part, Style::Solid)).collect();
        charts.push(runs.chart("parts", "parts of the estimate", &parts, true));
    }
    for name in &step.observables {
        let lower = format!("{name}_lower");
        let upper = format!("{name}_upper");
        let is_proved = |row: &Row| row.get(&lower).is_none() || crate::output::table::is_proved(row, name);
        let [below, above] = match step.history.iter().all(is_proved) {
            true => ["lower bound", "upper bound"],
            false => ["lower estimate", "upper estimate"],
        };
        let keys = [(name.as_str(), "", Style::Solid), (&lower, below, Style::Dashed), (&upper, above, Style::Dashed)];
        let stem = format!("observe_{}", file_name(name).chars().take(50).collect::<String>());
        charts.push(runs.chart(&stem, name, &keys, false));
    }
    charts.extend(step.curves.chunk_by(|a, b| a.get(PROFILE_KEY) == b.get(PROFILE_KEY)).filter_map(profile));
    if step.kind == "Evolve" {
        charts.splice(0..0, [runs.chart("space_time", "error of the whole run so far", &IN_TIME, true)]);
        let keys: Vec<String> = step.observables.iter().map(|name| format!("{name}_error")).collect();
        let errors: Vec<_> =
            keys.iter().zip(&step.observables).map(|(key, name)| (key.as_str(), name.as_str(), Style::Solid)).collect();
        charts.push(runs.chart("observables", "estimated error", &errors, true));
        for (key, title) in [("dofs", "unknowns"), ("dt", "time step")] {
            let varies = step.history.iter().skip(1).any(|row| row.get(key) != step.values.get(key));
            charts.extend(varies.then(|| runs.chart(key, title, &[(key, "", Style::Solid)], false)));
        }
    } else if step.kind == "Fit" {
        charts.extend(super::fit::charts(step));
        charts.push(runs.chart("cost", "cost", &[("cost", "", Style::Solid)], true));
    }
    charts
}

/// Of one line, with a gap where that leaves the mesh.
fn profile(rows: &[Row]) -> Option<Chart> {
    let name = rows[0].get(PROFILE_KEY)?.to_string();
    let rows: Vec<&Row> = rows.iter().collect();
    let stretches = rows.split(|row| row.number("value").is_none());
    let series = stretches.map(|rows| series(rows, ["distance", "value"], String::new(), 0, Style::Model)).collect();
    let plot =
        Plot { labels: ["distance along the line".to_owned(), name.clone()], is_logarithmic: [false; 2], series };
    Some(Chart {
        stem: format!("profile_{}", file_name(&name).chars().take(50).collect::<String>()),
        title: name,
        plot,
    })
}
