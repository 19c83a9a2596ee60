//! `report.html`: one page that needs no other file and no network.

mod charts;
mod fit;
mod graph;
mod verdict;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use std::collections::BTreeMap;

use super::picture::{COLOUR_MAP, Frame, Picture};
use super::{Folder, Status, StepReport, escaped, file_name, table};
use crate::algebra::vector::brief;
use crate::support::error::Result;
use charts::Chart;

/// The bytes of pictures and of plots that a page may hold. In base64 they stay under 9 MB.
const PICTURE_BYTES: usize = 4_500_000;
const PLOT_BYTES: usize = 1_800_000;
const TABLE_ROWS: usize = 40;

pub(crate) struct Report<'a> {
    /// The workflow's file name and text.
    pub file: &'a str,
    pub text: &'a str,
    pub params: &'a BTreeMap<String, f64>,
    pub status: Status,
    pub steps: &'a [StepReport],
    /// From a step to one that needs it, in an order in which the steps can run.
    pub edges: Vec<(usize, usize)>,
}

/// Writes each plot as a file, and shows as many as the page has room for.
struct Figures<'a> {
    folder: &'a Folder,
    room: usize,
}

impl Figures<'_> {
    fn add(&mut self, path: &str, chart: &Chart) -> Result<String> {
        let Some(svg) = chart.plot.svg() else { return Ok(String::new()) };
        self.folder.write(path, |writer| writer.write_all(svg.as_bytes()))?;
        self.room = self.room.saturating_sub(svg.len());
        let plot = if self.room > 0 { image("image/svg+xml", svg.as_bytes(), &chart.title) } else { String::new() };
        let (title, path, link) = (escaped(&chart.title), escaped(path), escaped(&path.replace('%', "%25")));
        Ok(format!(
            "<figure class=\"plot\">{plot}<figcaption>{title} · <a href=\"./{link}\">{path}</a></figcaption></figure>"
        ))
    }
}

impl Report<'_> {
    pub fn write(&self, folder: &Folder) -> Result<()> {
        let _writing = tracing::info_span!("report").entered();
        let mut figures = Figures { folder, room: PLOT_BYTES };
        let mut body = format!("{}<h2>Steps</h2>{}", self.verdict(), graph::svg(self.steps, &self.edges));
        body += &self.comparisons(&mut figures)?;
        let pictured = self.steps.iter().filter(|step| !step.frames.is_empty()).count();
        for (index, step) in self.steps.iter().enumerate() {
            body += &section(index, step, &mut figures, PICTURE_BYTES / pictured.max(1))?;
        }
        let params: Vec<String> = self.params.iter().map(|(name, value)| format!("{name} = {value}")).collect();
        let stops = COLOUR_MAP.map(|[red, green, blue]| format!("rgb({red},{green},{blue})")).join(",");
        let page = format!(
            "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\
             <link rel=\"icon\" href=\"data:,\"><title>{file}</title><style>:root{{--colour-map:{stops}}}\n{}</style></head>\n\
             <body><h1>{file}</h1>\n{body}<h2>Workflow</h2><p>{}</p><pre>{}</pre>\n\
             <footer>Estimark {}</footer><script>{}</script></body></html>\n",
            include_str!("page.css"),
            escaped(&params.join(", ")),
            escaped(&self.text.replace('\t', "    ").replace('\r', "")),
            env!("CARGO_PKG_VERSION"),
            include_str!("page.js"),
            file = escaped(self.file),
        );
        folder.write(super::folder::REPORT_FILE, |writer| writer.write_all(page.as_bytes())).map(drop)
    }

    fn verdict(&self) -> String {
        let row = |(index, step): (usize, &StepReport)| {
            let line = |(is_good, text): &(bool, String)| {
                format!("<div class=\"{}\">{}</div>", if *is_good { "good" } else { "doubt" }, escaped(text))
            };
            let lines: String = verdict::sentences(step).iter().map(line).collect();
            let name = escaped(&step.name);
            (!lines.is_empty())
                .then(|| format!("<tr><th><a href=\"#step{index}\">{name}</a></th><td>{lines}</td></tr>"))
        };
        format!(
            "<section id=\"verdict\" class=\"{}\"><h2>{}</h2><table>{}</table></section>\n",
            self.status.name(),
            self.status.summary(),
            self.steps.iter().enumerate().filter_map(row).collect::<String>()
        )
    }

    /// The `Problem` step that a step solves, itself or through the step that it sweeps.
    fn problem_of(&self, step: usize) -> Option<usize> {
        let mut needed = self.edges.iter().filter(|edge| edge.1 == step).map(|edge| edge.0);
        let direct = needed.clone().find(|&other| ["Problem", "Coupled"].contains(&self.steps[other].kind.as_str()));
        direct
            .or_else(|| (self.steps[step].kind == "Sweep").then(|| needed.find_map(|other| self.problem_of(other)))?)
    }

    fn comparisons(&self, figures: &mut Figures) -> Result<String> {
        let mut groups = BTreeMap::<usize, Vec<&StepReport>>::new();
        for (index, step) in self.steps.iter().enumerate() {
            self.problem_of(index).into_iter().for_each(|problem| groups.entry(problem).or_default().push(step));
        }
        let mut html = String::new();
        for (problem, steps) in
            groups.into_iter().filter(|(_, steps)| steps.iter().filter(|step| step.history.len() > 1).count() > 1)
        {
            if let Some(chart) = charts::comparison(&steps) {
                let name = &self.steps[problem].name;
                html += &figures.add(
                    &format!("{}/convergence.svg", file_name(name)),
                    &Chart { title: format!("runs of {name}"), ..chart },
                )?;
            }
        }
        Ok(if html.is_empty() { html } else { format!("<h2>Convergence</h2><div class=\"plots\">{html}</div>\n") })
    }
}

fn section(index: usize, step: &StepReport, figures: &mut Figures, picture_bytes: usize) -> Result<String> {
    let facts =
        ["method", "degree", "estimator", "solver", "mark", "refine", "scheme", "dimension", "cells", "measure"]
            .iter()
            .chain(step.orders())
            .filter_map(|key| Some(format!("{key} {}", table::cell(key, step.values.get(key)?))));
    let facts = std::iter::once(step.kind.clone()).chain(facts).chain(step.cached.then(|| "from the cache".to_owned()));
    let mut html = format!(
        "<section id=\"step{index}\"><h2>{} <small>{}</small></h2>",
        escaped(&step.name),
        escaped(&facts.collect::<Vec<_>>().join(" · "))
    );
    html.extend(step.error.iter().map(|error| format!("<pre class=\"doubt\">{}</pre>", escaped(error))));
    html.extend(step.notes.iter().take(TABLE_ROWS).map(|note| format!("<p>{}</p>", escaped(note))));
    html += "<div class=\"plots\">";
    for chart in charts::of_step(step) {
        html += &figures.add(&format!("{}/{}.svg", file_name(&step.name), chart.stem), &chart)?;
    }
    Ok(format!("{html}</div>{}{}{}</section>\n", stepper(step, picture_bytes), phases(&step.phases), history(step)))
}

fn image(media_type: &str, bytes: &[u8], description: &str) -> String {
    format!(
        "<img alt=\"{}\" src=\"data:{};base64,{}\">",
        escaped(description),
        escaped(media_type),
        STANDARD.encode(bytes)
    )
}

/// The ends of a colour scale, with three digits, or with more if they need them to differ.
fn legend(range: [f64; 2]) -> [String; 2] {
    let rounded = |decimals: usize| range.map(|end| brief(format!("{end:.decimals$e}").parse().unwrap_or(end)));
    (2..=5).map(rounded).find(|[low, high]| low != high).unwrap_or_else(|| rounded(2))
}

/// The frames with a slider, thinned evenly from the last one back until they fit.
fn stepper(step: &StepReport, room: usize) -> String {
    let every = |stride: usize| step.frames.iter().rev().step_by(stride).rev();
    let fits = |&stride: &usize| every(stride).map(Frame::size).sum::<usize>() <= room;
    let Some(stride) = (1..=step.frames.len()).find(fits) else { return String::new() };
    let figure = |picture: &Picture| {
        let legend = picture.range.map(legend);
        format!(
            "<figure>{}<figcaption>{}{}</figcaption></figure>",
            image(&picture.media_type, &picture.bytes, &picture.title),
            escaped(&picture.title),
            legend.map_or(String::new(), |[low, high]| format!("<span class=\"legend\">{low}<i></i>{high}</span>"))
        )
    };
    let frame = |frame: &Frame| {
        let shown = |key: &&str| Some(format!("{key} {}", table::cell(key, step.history.get(frame.row)?.get(key)?)));
        let caption =
            ["cycle", "t", "cells", "dofs", "estimate"].iter().filter_map(shown).collect::<Vec<_>>().join(", ");
        let view = |(title, pictures): &(String, Vec<Picture>)| {
            format!(
                "<h3>{}</h3><div class=\"view\">{}</div>",
                escaped(title),
                pictures.iter().map(figure).collect::<String>()
            )
        };
        format!(
            "<div class=\"frame\" data-caption=\"{caption}\">{}</div>",
            frame.views.iter().map(view).collect::<String>()
        )
    };
    format!(
        "<div class=\"stepper\"><label><input type=\"range\" min=\"0\" max=\"{last}\" value=\"{last}\"> <output></output></label>{}</div>",
        every(stride).map(frame).collect::<String>(),
        last = every(stride).count() - 1,
    )
}

fn phases(phases: &[(String, f64)]) -> String {
    let total: f64 = phases.iter().map(|phase| phase.1).sum();
    let bar = |(name, seconds): &(String, f64)| {
        let share = 100.0 * seconds / total;
        format!(
            "<tr><th>{}</th><td>{seconds:.3} s</td><td><i style=\"width:{share:.1}%\"></i></td></tr>",
            escaped(name)
        )
    };
    let bars: String = phases.iter().map(bar).collect();
    if total > 0.0 { format!("<h3>time by phase</h3><table class=\"phases\">{bars}</table>") } else { String::new() }
}

fn history(step: &StepReport) -> String {
    if step.history.is_empty() {
        return String::new();
    }
    let line = |cells: &Vec<String>| {
        format!("<tr>{}", cells.iter().map(|cell| format!("<td>{}", escaped(cell))).collect::<String>())
    };
    let lines = table::cells(&step.history, TABLE_ROWS, &[]);
    format!(
        "<details{}><summary>history: {} of {} rows</summary><div class=\"wide\"><table class=\"history\">{}</table></div></details>",
        if matches!(step.kind.as_str(), "Check" | "Sweep") { " open" } else { "" },
        lines.len() - 1,
        step.history.len(),
        lines.iter().map(line).collect::<String>()
    )
}
