//! What the words at the top of a column mean.

use super::ErrorBar;

/// Without separators.
const DEVIATIONS: &str = "sd std stdev stddev stdeviation stddeviation standarddev standarddeviation stdevs stdevp";
const STANDARD_ERRORS: &str = "sem se stderr sterr stderror sterror standarderr standarderror";
const RELATIVE_UNITS: [&str; 6] = ["%", "percent", "rel", "rel.", "relative", "cv"];

/// The error bar that some words of a heading stand for.
pub(super) fn error_bar_called(words: &str) -> Option<ErrorBar> {
    let words = words.replace(['±', '_'], "");
    let words = words.strip_prefix("mean").unwrap_or(&words);
    let of_mean = words.strip_suffix("ofthemean").or(words.strip_suffix("ofmean"));
    let is_among = |list: &str| list.split(' ').any(|known| known == of_mean.unwrap_or(words));
    if is_among(DEVIATIONS) && of_mean.is_none() {
        return Some(ErrorBar::Deviation);
    }
    (is_among(DEVIATIONS) || is_among(STANDARD_ERRORS)).then_some(ErrorBar::StandardError)
}

pub(super) fn is_curve(heading: &str, name: &str) -> bool {
    heading.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest == "_mean")
}

/// The error bar that a heading gives for the curve `name`, as `name_sd` and `sd_name` do.
pub(super) fn error_bar_of(heading: &str, name: &str) -> Option<ErrorBar> {
    let after = heading.strip_prefix(name).and_then(|rest| rest.strip_prefix('_'));
    let before = heading.strip_suffix(name).and_then(|rest| rest.strip_suffix('_'));
    after.and_then(error_bar_called).or(before.and_then(error_bar_called))
}

/// In lower case, with `_` between the words.
fn joined_words(text: &str) -> String {
    let words = text.split(|next: char| next.is_whitespace() || "_-.".contains(next)).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_").to_lowercase()
}

#[derive(Clone, Default)]
pub(super) struct Heading {
    /// In lower case, with `_` between its words.
    pub name: String,
    /// What stands after it in brackets, or after a slash.
    pub unit: Option<String>,
    pub has_slash: bool,
}

fn unit_in(text: &str) -> String {
    let text = text.trim();
    let inside = |open: char, close: char| text.strip_prefix(open)?.strip_suffix(close);
    inside('[', ']').or(inside('(', ')')).unwrap_or(text.trim_start_matches(['/', '[', '('])).trim().to_lowercase()
}

impl Heading {
    pub fn new(cell: &str) -> Self {
        let cell = cell.trim_matches(|next: char| next.is_whitespace() || "#\"'\u{feff}".contains(next));
        let cell = cell.replace("+/-", "±").replace("+-", "±");
        let (name, rest) = cell.split_at(cell.find(['[', '(', '/']).unwrap_or(cell.len()));
        let name = joined_words(name);
        let unit = (!rest.is_empty()).then(|| unit_in(rest));
        match (name.split_once('_'), unit.as_deref().map(joined_words)) {
            (Some((time @ ("t" | "time"), unit @ ("s" | "sec" | "ms" | "min" | "h"))), _) => {
                Self { name: time.to_owned(), unit: Some(unit.to_owned()), has_slash: false }
            }
            (_, Some(word)) if error_bar_called(&word).is_some() && !name.is_empty() => {
                Self { name: format!("{name}_{word}"), ..Self::default() }
            }
            _ => Self { name, unit, has_slash: rest.starts_with('/') },
        }
    }

    /// With the cell `below` it in a second row of headings. A merged cell leaves its name in the heading `above`.
    pub fn continued(&self, above: &Self, below: &str) -> Self {
        let word = Self::new(below);
        if word.name == "mean" || word.name == "average" {
            Self { name: format!("{}_mean", above.name), ..above.clone() }
        } else if error_bar_called(&word.name).is_some() {
            Self { name: format!("{}_{}", above.name, word.name), ..word }
        } else if self.unit.is_some() {
            self.clone()
        } else {
            Self { unit: Some(unit_in(below)), ..self.clone() }
        }
    }

    pub fn label(&self) -> String {
        self.unit.as_ref().map_or(self.name.clone(), |unit| format!("{} ({unit})", self.name))
    }

    pub fn is_time(&self) -> bool {
        self.name == "t" || self.name == "time"
    }

    /// As programs rename the second `time` of a table.
    pub fn is_numbered_time(&self) -> bool {
        self.name.trim_end_matches(|next: char| next.is_ascii_digit() || next == '_') == "time"
    }

    /// Whether it is an error bar such as `SD (%)` or `SD/mean`, which does not have the unit of its `curve`.
    pub fn is_relative_to(&self, curve: &Self) -> bool {
        let is_relative = |unit: &String| self.has_slash || RELATIVE_UNITS.contains(&unit.as_str());
        self.unit != curve.unit && self.unit.as_ref().is_some_and(is_relative)
    }
}
