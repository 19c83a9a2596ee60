//! The plots of a fit.

use super::charts::{Chart, series};
use crate::output::plot::{Plot, Series, Style};
use crate::output::{StepReport, file_name};
use crate::support::key::Key;
use crate::support::record::{Row, columns};

pub(super) fn charts(step: &StepReport) -> Vec<Chart> {
    let rows: Vec<&Row> = step.curves.iter().collect();
    let names: Vec<&str> = columns(&step.curves).into_iter().filter_map(|key| key.strip_suffix("_fit")).collect();
    let params = step.values.iter().filter_map(|(key, _)| key.strip_suffix("_sd"));
    [curves(&rows, &names), residuals(&rows, &names)]
        .into_iter()
        .chain(params.filter_map(|name| levels(step, name)))
        .collect()
}

fn chart(stem: &str, title: &str, labels: [&str; 2], series: Vec<Series>) -> Chart {
    let plot = Plot { labels: labels.map(str::to_owned), is_logarithmic: [labels[0] == "unknowns", false], series };
    Chart { stem: stem.to_owned(), title: title.to_owned(), plot }
}

fn curves(rows: &[&Row], names: &[&str]) -> Chart {
    let mut all = Vec::new();
    for (colour, &name) in names.iter().enumerate() {
        all.push(series(rows, ["t", name], format!("{name}: data"), colour, Style::Measured));
        all.push(series(rows, ["t", &format!("{name}_fit")], format!("{name}: fit"), colour, Style::Model));
    }
    chart("fit", "the fit and its data", ["t", "value"], all)
}

fn residuals(rows: &[&Row], names: &[&str]) -> Chart {
    let of_curve = |(colour, &name): (usize, &&str)| {
        let mut own = series(rows, ["t", name], name.to_owned(), colour, Style::Measured);
        let fitted = rows.iter().filter_map(|row| row.number(format!("{name}_fit")));
        own.points.iter_mut().zip(fitted).for_each(|(point, fitted)| point[1] -= fitted);
        own
    };
    let mut all: Vec<Series> = names.iter().enumerate().map(of_curve).collect();
    let ends =
        [rows.first(), rows.last()].into_iter().flatten().filter_map(|row| Some([row.number(Key::Time)?, 0.0, 0.0]));
    all.push(Series { label: String::new(), colour: 0, style: Style::Reference, points: ends.collect() });
    chart("residuals", "residuals", ["t", "data − fit"], all)
}

/// A param at each level of a fit that refines, with its deviation and the simulation's estimated effect.
fn levels(step: &StepReport, name: &str) -> Option<Chart> {
    let error = format!("{name}_error");
    let rows: Vec<&Row> =
        step.history.iter().filter(|row| row.get(&error).is_some() && row.get(Key::Degree).is_some()).collect();
    let grows = rows.is_sorted_by(|a, b| a.number(Key::Dofs) < b.number(Key::Dofs));
    let mut values = series(&rows, ["dofs", name], "± deviation".to_owned(), 0, Style::Measured);
    values.points.iter_mut().zip(1..).filter(|_| !grows).for_each(|(point, level)| point[0] = f64::from(level));
    let edge = |sign: f64, label: &str| {
        let moved =
            |(point, row): (&[f64; 3], &&Row)| [point[0], point[1] + sign * row.number(&error).unwrap_or(0.0), 0.0];
        Series {
            label: label.to_owned(),
            colour: 1,
            style: Style::Dashed,
            points: values.points.iter().zip(&rows).map(moved).collect(),
        }
    };
    let all = vec![edge(1.0, "± estimated error"), edge(-1.0, ""), values];
    let stem = format!("levels_{}", file_name(name).chars().take(50).collect::<String>());
    let labels = [if grows { "unknowns" } else { "level" }, name];
    (rows.len() > 1).then(|| chart(&stem, &format!("{name} as the simulation is refined"), labels, all))
}
