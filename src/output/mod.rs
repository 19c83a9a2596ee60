//! Everything that a run writes or prints.

mod folder;
mod msh;
mod picture;
mod plot;
mod report;
mod step;
mod summary;
pub(crate) mod table;
mod vtu;

use std::io::{self, Write};

pub(crate) use folder::{Folder, RESULTS_FILE, escaped_name, file_name, unreserved};
pub(crate) use msh::write_msh;
pub(crate) use picture::Frame;
pub(crate) use report::Report;
pub use step::Status;
pub(crate) use step::{PROFILE_KEY, StepReport};
pub(crate) use summary::MeshSummary;
pub(crate) use vtu::{write_pvd, write_pvtu, write_vtu};

use crate::support::record::{Row, Value, columns};

/// A number that JSON cannot hold becomes `null`.
pub(crate) fn row_json(row: &Row) -> serde_json::Value {
    let json = |value: &Value| match value {
        Value::Number(number) => serde_json::json!(number),
        Value::Count(count) => serde_json::json!(count),
        Value::Flag(flag) => serde_json::json!(flag),
        Value::Text(text) => serde_json::json!(text),
    };
    row.iter().map(|(key, value)| (key.to_owned(), json(value))).collect::<serde_json::Map<_, _>>().into()
}

/// Text that a spreadsheet would run as a formula gets a leading apostrophe.
pub(crate) fn write_csv(writer: &mut dyn Write, rows: &[Row]) -> io::Result<()> {
    let inert = |text: &str| {
        if text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']) {
            format!("'{text}")
        } else {
            text.to_owned()
        }
    };
    let mut csv = csv::Writer::from_writer(writer);
    let keys = columns(rows);
    csv.write_record(keys.iter().map(|key| inert(key)))?;
    for row in rows {
        csv.write_record(keys.iter().map(|key| match row.get(key) {
            Some(Value::Text(text)) => inert(text),
            value => value.map_or(String::new(), Value::to_string),
        }))?;
    }
    csv.flush()
}

/// Text without the control characters that could steer a terminal or break a file's syntax.
pub(crate) fn printable(text: &str) -> String {
    text.chars()
        .map(|character| if character.is_control() && character != '\n' { '\u{fffd}' } else { character })
        .collect()
}

/// Text that stays text in HTML and SVG.
fn escaped(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
