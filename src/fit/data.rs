//! Measured curves, from tables as laboratories save them. What could be read in two ways is refused.

use std::path::Path;

use crate::error::{Error, Result, suggest};
use crate::text;
use crate::vector::brief;

const MAX_FILE_BYTES: u64 = 64 << 20;
/// The header must be among the first so many rows.
const TITLE_ROWS: usize = 100;
const MISSING: [&str; 10] = ["", "na", "n/a", "nan", "null", "none", "-", "–", "—", "#n/a"];

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Measurement {
    pub time: f64,
    pub value: f64,
    pub deviation: Option<f64>,
    pub line: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Curve {
    /// The observable's.
    pub name: String,
    /// By ascending time.
    pub points: Vec<Measurement>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Measurements {
    pub curves: Vec<Curve>,
    pub notes: Vec<String>,
}

/// A column's heading in lower case with `_` between its words, and the unit in brackets after it.
fn heading(cell: &str) -> (String, Option<String>) {
    let cell = cell.trim_matches(|next: char| next.is_whitespace() || "#\"'\u{feff}".contains(next));
    let (name, unit) = cell
        .split_once(['[', '(', '/'])
        .map_or((cell, None), |(name, unit)| (name, Some(unit.trim_end_matches([']', ')']).trim().to_lowercase())));
    let words: Vec<&str> =
        name.split(|next: char| next.is_whitespace() || "_-.".contains(next)).filter(|word| !word.is_empty()).collect();
    let name = words.join("_").to_lowercase();
    match name.split_once('_') {
        Some((time @ ("t" | "time"), unit @ ("s" | "sec" | "ms" | "min" | "h"))) => {
            (time.to_owned(), Some(unit.to_owned()))
        }
        _ if unit.as_deref() == Some("sd") => (name + "_sd", None),
        _ => (name, unit),
    }
}

struct Table {
    headings: Vec<(String, Option<String>)>,
    /// Each with its line.
    rows: Vec<(usize, csv::StringRecord)>,
    delimiter: u8,
}

impl Table {
    /// Finds the delimiter and the header together: the first row that has a time and something else.
    fn find(text: &str, names: &[String]) -> Result<Self> {
        let with = |delimiter: u8| {
            let mut reader = csv::ReaderBuilder::new()
                .delimiter(delimiter)
                .has_headers(false)
                .flexible(true)
                .from_reader(text.as_bytes());
            // The reader's own count leaves out empty lines before a row.
            let line = |record: &csv::StringRecord| {
                record.position().map_or(0, |at| {
                    at.line() as usize + text[at.byte() as usize..].bytes().take_while(|&byte| byte == b'\n').count()
                })
            };
            let mut rows: Vec<_> =
                reader.records().map_while(Result::ok).map(|record| (line(&record), record)).collect();
            if delimiter == b' ' {
                rows.iter_mut()
                    .for_each(|(_, row)| *row = row.iter().filter(|cell| !cell.is_empty() && *cell != "#").collect());
            }
            let headings = |row: &csv::StringRecord| row.iter().map(heading).collect::<Vec<_>>();
            let has = |row: &csv::StringRecord, wanted: &dyn Fn(&str) -> bool| {
                headings(row).iter().any(|(name, _)| wanted(name))
            };
            let is_timed = |row: &csv::StringRecord| row.len() > 1 && has(row, &|name| name == "t" || name == "time");
            let is_named =
                |row: &csv::StringRecord| has(row, &|name| names.iter().any(|known| heading(known).0 == name));
            let first =
                |fits: &dyn Fn(&csv::StringRecord) -> bool| rows.iter().take(TITLE_ROWS).position(|(_, row)| fits(row));
            let (rank, at) =
                first(&|row| is_timed(row) && is_named(row)).map(|at| (0, at)).or(first(&is_timed).map(|at| (1, at)))?;
            Some((rank, Self { headings: headings(&rows[at].1), rows: rows.split_off(at + 1), delimiter }))
        };
        let tables = [b'\t', b';', b',', b'|', b' '].into_iter().filter_map(with);
        tables.min_by_key(|(rank, _)| *rank).map(|(_, table)| table).ok_or_else(|| {
            Error::input("no header row has a column `t` or `time`")
                .remedy(format!("save the table as CSV text, with a header like t,{}", names.join(",")))
        })
    }

    /// The column with one of these headings. Of several, the one with a unit wins: the other counts frames.
    fn column(&self, names: &[&str]) -> Result<Option<usize>> {
        let all: Vec<usize> =
            (0..self.headings.len()).filter(|&column| names.contains(&self.headings[column].0.as_str())).collect();
        match (
            &all[..],
            &all.iter().copied().filter(|&column| self.headings[column].1.is_some()).collect::<Vec<_>>()[..],
        ) {
            ([], _) => Ok(None),
            ([only], _) => Ok(Some(*only)),
            (_, [only]) if names.contains(&"t") => Ok(Some(*only)),
            _ => Err(Error::input(format!("columns {} and {} could both be `{}`", all[0] + 1, all[1] + 1, names[0]))
                .remedy("rename or remove one of them")),
        }
    }

    /// Whether these columns use decimal commas. A comma or point before exactly three digits could also group
    /// thousands, so it decides nothing by itself.
    fn has_decimal_commas(&self, columns: &[usize]) -> Result<bool> {
        let cells = || {
            self.rows.iter().flat_map(|(line, row)| {
                columns.iter().filter_map(move |&column| Some((*line, row.get(column)?.trim())))
            })
        };
        let could_group = |cell: &str, mark: char| {
            let (whole, fraction) = cell.trim_start_matches(['-', '+', '−']).split_once(mark).unwrap_or_default();
            (1..=3).contains(&whole.len())
                && !whole.starts_with('0')
                && fraction.len() == 3
                && fraction.bytes().all(|byte| byte.is_ascii_digit())
        };
        let first = |mark: char| {
            cells().find(|(_, cell)| cell.contains(mark) && cell.contains(|next: char| next.is_ascii_digit()))
        };
        let is_decimal = |mark: char| cells().any(|(_, cell)| cell.contains(mark) && !could_group(cell, mark));
        let remedy = "save the numbers with one decimal mark and no thousands separators";
        match (first(','), first('.')) {
            (Some((line, comma)), Some((other, point))) => Err(Error::input(format!(
                "line {line} has `{comma}` with a comma, and line {other} has `{point}` with a point"
            ))
            .remedy(remedy)),
            (Some((line, cell)), None) if !is_decimal(',') && self.delimiter != b';' => {
                Err(Error::input(format!("line {line}: the comma in `{cell}` could mark decimals or thousands"))
                    .remedy(remedy))
            }
            (None, Some((line, cell))) if !is_decimal('.') && self.delimiter == b';' => {
                Err(Error::input(format!("line {line}: the point in `{cell}` could mark decimals or thousands"))
                    .remedy(remedy))
            }
            (comma, _) => Ok(comma.is_some()),
        }
    }
}

impl Measurements {
    /// Reads the curves of those `names` that the file has, between time zero and `end`.
    pub fn read(path: &Path, names: &[String], end: f64) -> Result<Self> {
        Self::from_bytes(&text::read_file(path, MAX_FILE_BYTES)?, names, end)
            .map_err(|error| error.within(path.display()))
    }

    pub fn from_bytes(bytes: &[u8], names: &[String], end: f64) -> Result<Self> {
        let (table, mut result) = (Table::find(&text::decode(bytes), names)?, Self::default());
        let time = table.column(&["t", "time"])?.unwrap_or(0);
        let mut columns = Vec::new();
        for name in names {
            let key = heading(name).0;
            let deviations = ["sd", "std", "stdev", "stddev"].map(|suffix| format!("{key}_{suffix}"));
            match table.column(&[&key, &format!("{key}_mean")])? {
                Some(column) => columns.push((name, column, table.column(&deviations.each_ref().map(String::as_str))?)),
                None => result.notes.push(format!("the data has no column `{name}`, so that observable is not fitted")),
            }
        }
        if columns.is_empty() {
            let remedy = suggest(
                names.first().map_or("", String::as_str),
                "columns",
                table.headings.iter().map(|(name, _)| name),
            );
            return Err(
                Error::input(format!("no column is named after an observable ({})", names.join(", "))).remedy(remedy)
            );
        }
        if let Some((bare, ..)) =
            columns.iter().find(|column| column.2.is_none()).filter(|_| columns.iter().any(|column| column.2.is_some()))
        {
            return Err(Error::input(format!("`{bare}` has no column `{bare}_sd`, but another curve has one"))
                .remedy("give every curve its SD, or none, so that their weights compare"));
        }
        let used: Vec<usize> = columns
            .iter()
            .flat_map(|&(_, value, deviation)| [Some(value), deviation])
            .flatten()
            .chain([time])
            .collect();
        let unused: Vec<&str> = (0..table.headings.len())
            .filter(|column| !used.contains(column))
            .map(|column| table.headings[column].0.as_str())
            .filter(|name| !name.is_empty())
            .collect();
        result.notes.extend((!unused.is_empty()).then(|| format!("ignored the data's columns {}", unused.join(", "))));
        if let Some(unit) =
            table.headings[time].1.as_ref().filter(|unit| !["s", "sec", "second", "seconds"].contains(&unit.as_str()))
        {
            result.notes.push(format!(
                "warning: the data's times are in `{unit}` and are not converted; the workflow must use the same unit"
            ));
        }

        let has_commas = table.has_decimal_commas(&used)?;
        result.curves = columns.iter().map(|(name, ..)| Curve { name: (*name).clone(), points: Vec::new() }).collect();
        let (mut early, mut late) = (0, 0);
        for (index, (line, row)) in table.rows.iter().enumerate() {
            let cell = |column: usize| row.get(column).unwrap_or("").trim();
            let fault = |message: String, remedy: &str| Error::input(format!("line {line}: {message}")).remedy(remedy);
            let number = |column: usize| match cell(column)
                .replace(['−', '–'], "-")
                .replace(',', if has_commas { "." } else { "," })
                .parse::<f64>()
            {
                _ if MISSING.contains(&cell(column).to_lowercase().as_str()) => Ok(None),
                Ok(number) if number.is_finite() => Ok(Some(number + 0.0)),
                _ => Err(fault(
                    format!("`{:.40}` in the column `{}` is not a number", cell(column), table.headings[column].0),
                    "correct it, or leave the cell empty if the value is missing",
                )),
            };
            // A comment, an empty row, or a row of units below the header.
            let has_digits = |column: &usize| cell(*column).contains(|next: char| next.is_ascii_digit());
            let is_spreadsheet_error = cell(0).ends_with(['!', '?']) && !cell(0).contains(' ')
                || cell(0) == "#N/A"
                || cell(0).len() > 2 && cell(0).ends_with("###");
            if cell(0).starts_with('#') && !(is_spreadsheet_error && used.iter().any(has_digits))
                || !used.iter().any(has_digits) && (index == 0 || used.iter().all(|&column| number(column).is_ok()))
            {
                continue;
            }
            if row.iter().skip(table.headings.len()).any(|extra| !extra.trim().is_empty())
                || table.delimiter == b' ' && row.len() < table.headings.len()
            {
                return Err(fault(
                    format!("there are {} cells, but {} headings", row.len(), table.headings.len()),
                    "with decimal commas or empty cells, separate the columns by semicolons or tabs",
                ));
            }
            let time = number(time)?
                .ok_or_else(|| fault("the time is missing".to_owned(), "fill it in, or remove the row"))?;
            if !(0.0..=end * (1.0 + 1e-9)).contains(&time) {
                *(if time < 0.0 { &mut early } else { &mut late }) += 1;
                continue;
            }
            for (curve, &(name, value, deviation)) in result.curves.iter_mut().zip(&columns) {
                let Some(value) = number(value)? else { continue };
                match deviation.map(number).transpose()? {
                    // Curves normalised to their first value have no scatter there, and the model none either.
                    Some(None | Some(0.0)) if time == 0.0 => {}
                    Some(None | Some(..=0.0)) => {
                        return Err(fault(
                            format!("`{name}_sd` is missing or not positive"),
                            "each value is weighted by its SD; give it, or empty the value too",
                        ));
                    }
                    deviation => {
                        curve.points.push(Measurement { time, value, deviation: deviation.flatten(), line: *line })
                    }
                }
            }
        }
        result.notes.extend((early > 0).then(|| format!("left out {early} rows of data before t = 0")));
        result.notes.extend(
            (late > 0).then(|| format!("warning: left out {late} rows of data after `end`, t = {}", brief(end))),
        );
        for curve in &mut result.curves {
            curve.points.sort_by(|a, b| a.time.total_cmp(&b.time));
            if curve.points.is_empty() {
                return Err(Error::input(format!(
                    "the column `{}` has no values between t = 0 and t = {}",
                    curve.name,
                    brief(end)
                ))
                .remedy("check the times' unit and `end`"));
            }
        }
        Ok(result)
    }
}
