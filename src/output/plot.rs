//! Line plots as SVG.

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::prelude::*;
use std::ops::Range;

use super::printable;
use crate::algebra::vector::brief;

const SIZE: (u32, u32) = (560, 400);
const FONT: (&str, u32) = ("sans-serif", 17);
const MOST_POINTS: usize = 600;
const MOST_MARKERS: usize = 60;
const MOST_LABELS: usize = 10;
/// Those of Okabe and Ito, which the colour-blind can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Style {
    /// With markers, if the points are few.
    Solid,
    Dashed,
    /// A line without markers.
    Model,
    /// Markers with error bars.
    Measured,
    /// Thin and grey.
    Reference,
}

#[derive(Debug, Clone)]
pub(super) struct Series {
    pub label: String,
    pub colour: usize,
    pub style: Style,
    /// `x`, `y` and the half-length of an error bar.
    pub points: Vec<[f64; 3]>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Plot {
    pub labels: [String; 2],
    pub is_logarithmic: [bool; 2],
    pub series: Vec<Series>,
}

/// The range is one of decimal logarithms if `is_logarithmic`.
#[derive(Clone)]
struct Axis {
    range: Range<f64>,
    is_logarithmic: bool,
}

impl Axis {
    fn around(values: impl Iterator<Item = f64> + Clone, is_logarithmic: bool) -> Self {
        let low = values.clone().fold(f64::INFINITY, f64::min);
        let high = values.fold(f64::NEG_INFINITY, f64::max);
        let least = if is_logarithmic { (1.1 - (high - low)) / 2.0 } else { 1e-9 * high.abs().max(low.abs()) };
        let margin = (0.05 * (high - low)).max(least);
        let margin = if margin > 0.0 { margin } else { 1.0 };
        Self { range: low - margin..high + margin, is_logarithmic }
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        let share = (value - self.range.start) / (self.range.end - self.range.start);
        first + (share * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let least = (self.range.end - self.range.start) / hint.max_num_points() as f64;
        let steps = [1.0, 2.0, 5.0, 10.0].map(|digit| digit * 10f64.powf(least.log10().floor()));
        let step = steps.into_iter().find(|&step| step >= least).unwrap_or(least);
        let step = if self.is_logarithmic { step.max(1.0) } else { step };
        let ticks = (0..hint.max_num_points() + 1).map(|tick| ((self.range.start / step).ceil() + tick as f64) * step);
        ticks.filter(|tick| self.range.contains(tick) && hint.max_num_points() > 0).collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        if self.is_logarithmic {
            let raised = |digit: char| digit.to_digit(10).and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize));
            format!(
                "10{}",
                (value.round() as i32)
                    .to_string()
                    .chars()
                    .map(|digit| raised(digit).unwrap_or('⁻'))
                    .collect::<String>()
            )
        } else if self.range.end - self.range.start > 1e-3 * value.abs() {
            brief(*value + 0.0)
        } else {
            format!("{value:.11e}").parse().map_or(String::new(), |value: f64| format!("{value:?}"))
        }
    }
}

impl Plot {
    /// `None` if no point can be shown.
    pub fn svg(&self) -> Option<String> {
        let scaled = |axis: usize, value: f64| if self.is_logarithmic[axis] { value.log10() } else { value };
        let mut all = self.series.clone();
        for series in &mut all {
            let count = series.points.len();
            let points = std::mem::take(&mut series.points).into_iter().enumerate();
            let kept = points.filter(|(index, _)| index % (count.div_ceil(MOST_POINTS) | 1) == 0 || index + 1 == count);
            series.points.extend(kept.map(|(_, [x, y, bar])| [scaled(0, x), scaled(1, y), bar]));
            series.points.retain(|point| point.iter().all(|value| value.abs() < 1e300));
        }
        all.retain(|series| !series.points.is_empty());
        let mut text = String::new();
        (!all.is_empty()).then(|| self.draw(&all, &mut text).ok())??;
        Some(text)
    }

    fn draw(&self, all: &[Series], text: &mut String) -> Result<(), Box<dyn std::error::Error>> {
        let points = all.iter().flat_map(|series| &series.points);
        let x = Axis::around(points.clone().map(|point| point[0]), self.is_logarithmic[0]);
        let y = Axis::around(points.flat_map(|[_, y, bar]| [y - bar, y + bar]), self.is_logarithmic[1]);
        let widest = y.key_points(8).iter().map(|tick| y.format_ext(tick).chars().count()).max().unwrap_or(0);
        let labelled: Vec<&Series> = all.iter().filter(|series| !series.label.is_empty()).take(MOST_LABELS).collect();
        let columns = if labelled.iter().any(|series| series.label.chars().count() > 28) { 1 } else { 2 };
        let height = SIZE.1 + 20 * labelled.len().div_ceil(columns) as u32;
        let page = SVGBackend::with_string(text, (SIZE.0, height)).into_drawing_area();
        page.fill(&WHITE)?;
        let (above, legend) = page.split_vertically(SIZE.1 - 6);
        let mut chart = ChartBuilder::on(&above)
            .margin(14)
            .x_label_area_size(44)
            .y_label_area_size(36 + 8 * widest as u32)
            .build_cartesian_2d(x, y)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .x_labels(8)
            .y_labels(8)
            .label_style(FONT)
            .x_desc(printable(&self.labels[0]))
            .y_desc(printable(&self.labels[1]))
            .draw()?;
        for series in all {
            let line = series.points.iter().map(|&[x, y, _]| (x, y));
            let stroke = series.stroke();
            match series.style {
                Style::Dashed => chart.draw_series(DashedLineSeries::new(line.clone(), 7, 4, stroke))?,
                Style::Measured => chart.draw_series(
                    series.points.iter().map(|&[x, y, bar]| PathElement::new([(x, y - bar), (x, y + bar)], stroke)),
                )?,
                _ => chart.draw_series([PathElement::new(line.clone().collect::<Vec<_>>(), stroke)])?,
            };
            chart.draw_series(line.filter(|_| series.has_markers()).map(|at| Circle::new(at, 3, stroke.filled())))?;
        }
        for (index, series) in labelled.into_iter().enumerate() {
            let x = 30 + 265 * (index % columns) as i32;
            let y = 8 + 20 * (index / columns) as i32;
            let strokes: &[[i32; 2]] = match series.style {
                Style::Dashed => &[[0, 7], [11, 18], [22, 29]],
                Style::Measured => &[],
                _ => &[[0, 29]],
            };
            for stroke in strokes {
                legend.draw(&PathElement::new(stroke.map(|end| (x + end, y)), series.stroke()))?;
            }
            if series.has_markers() {
                legend.draw(&Circle::new((x + 14, y), 3, series.stroke().filled()))?;
            }
            legend.draw(&Text::new(printable(&series.label), (x + 36, y - 6), FONT))?;
        }
        Ok(page.present()?)
    }
}

impl Series {
    fn stroke(&self) -> ShapeStyle {
        match self.style {
            Style::Reference => RGBColor(120, 120, 120).stroke_width(1),
            Style::Measured => COLOURS[self.colour % COLOURS.len()].stroke_width(1),
            _ => COLOURS[self.colour % COLOURS.len()].stroke_width(2),
        }
    }

    fn has_markers(&self) -> bool {
        self.style == Style::Measured || self.style == Style::Solid && self.points.len() <= MOST_MARKERS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_values_give_well_formed_svg_or_nothing() {
        let values = [0.0, -1.0, 1.0, 1.0 + 1e-15, 1e-320, 1e299, f64::MAX, f64::NAN, f64::INFINITY];
        let mut rng = fastrand::Rng::with_seed(3);
        let mut drawn = 0;
        for _ in 0..300 {
            let points =
                (0..rng.usize(..4)).map(|_| [rng.choice(values).unwrap(), rng.choice(values).unwrap(), 0.0]).collect();
            let series = vec![Series { label: "</text>&\u{1}".into(), colour: 9, style: Style::Dashed, points }];
            let plot = Plot { labels: ["<".into(), "\"".into()], is_logarithmic: [rng.bool(), rng.bool()], series };
            drawn += plot.svg().map_or(0, |svg| roxmltree::Document::parse(&svg).map(|_| 1).unwrap());
        }
        assert!(drawn > 50);
    }
}
