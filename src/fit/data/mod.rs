//! Measured curves, from tables as laboratories save them. What could be read in two ways is refused.

mod columns;
mod delimited;
mod function;
mod heading;
mod table;
#[cfg(test)]
mod tests;
mod workbook;

use std::path::Path;

use crate::algebra::vector::brief;
use crate::support::error::{Error, Result};
use crate::support::text;
use columns::{Columns, CurveColumns};
pub(crate) use function::read_function;
use table::{Line, Numbers, Sought, Table, has_digits, is_missing};

const MAX_FILE_BYTES: u64 = 64 << 20;
/// An error bar below this share of its column's greatest is the round-off of a zero.
const ROUND_OFF: f64 = 1e-11;

/// What the numbers beside a curve's values are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ErrorBar {
    /// The standard deviation of one measurement.
    Deviation,
    /// That of their mean.
    StandardError,
}

impl ErrorBar {
    pub fn suffix(self) -> &'static str {
        if self == Self::Deviation { "sd" } else { "sem" }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Measurement {
    pub time: f64,
    pub value: f64,
    pub error_bar: Option<f64>,
    pub line: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Curve {
    /// The observable's.
    pub name: String,
    pub error_bar: Option<ErrorBar>,
    /// By ascending time.
    pub points: Vec<Measurement>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Measurements {
    pub curves: Vec<Curve>,
    pub notes: Vec<String>,
}

impl Measurements {
    /// Reads the curves of those `names` that the file has, between time zero and `end`.
    pub fn read(path: &Path, sheet: Option<&str>, names: &[String], end: f64) -> Result<Self> {
        Self::from_bytes(&text::read_file(path, MAX_FILE_BYTES)?, sheet, names, end)
            .map_err(|error| error.within(path.display()))
    }

    pub fn from_bytes(bytes: &[u8], sheet: Option<&str>, names: &[String], end: f64) -> Result<Self> {
        let sought = Sought { along: None, curves: names };
        if workbook::is_one(bytes) {
            let workbook::Sheet { name, table, note } = workbook::read(bytes, sheet, sought)?;
            let mut data =
                Self::of_table(&table, names, end).map_err(|error| error.within(format!("sheet `{name}`")))?;
            data.notes.splice(..0, note);
            Ok(data)
        } else if sheet.is_some() {
            Err(Error::input("the file is text, and has no sheets").remedy("remove `sheet`"))
        } else {
            Self::of_table(&delimited::read(&text::decode(bytes), sought)?, names, end)
        }
    }

    fn of_table(table: &Table, names: &[String], end: f64) -> Result<Self> {
        let mut columns = Columns::find(table, names)?;
        let notes = std::mem::take(&mut columns.notes);
        let mut reading = Reading { table, columns: &columns, end, notes };
        let lines = reading.data_lines();
        let numbers = Numbers::new(table, &lines, &columns.used())?;
        let rows = reading.timed(&lines, &numbers)?;
        let curves = columns.curves.iter().map(|curve| reading.curve(curve, &rows, &numbers)).collect::<Result<_>>()?;
        Ok(Self { curves, notes: reading.notes })
    }
}

struct Row<'a> {
    time: f64,
    line: &'a Line,
}

struct Reading<'a> {
    table: &'a Table,
    columns: &'a Columns,
    end: f64,
    notes: Vec<String>,
}

/// Whether a cell holds something like `#DIV/0!`, and does not begin a comment.
fn is_spreadsheet_error(cell: &str) -> bool {
    cell.ends_with(['!', '?']) && !cell.contains(' ') || cell == "#N/A" || cell.len() > 2 && cell.ends_with("###")
}

impl<'a> Reading<'a> {
    fn has_numbers(&self, line: &Line, used: &[usize]) -> bool {
        used.iter().map(|&column| line.cell(column)).any(|cell| has_digits(cell) || cell == table::UNCOMPUTED)
    }

    /// A `#` begins a comment, unless the first column just numbers all rows as `#1`, `#2`.
    fn uncommented_lines(&mut self, used: &[usize]) -> Vec<&'a Line> {
        let is_comment = |line: &&Line| {
            line.cell(0).starts_with('#') && !(is_spreadsheet_error(line.cell(0)) && self.has_numbers(line, used))
        };
        let (mut comments, others): (Vec<&Line>, Vec<&Line>) = self.table.lines.iter().partition(is_comment);
        comments
            .retain(|line| used.iter().all(|&column| has_digits(line.cell(column)) || line.cell(column).is_empty()));
        comments.retain(|line| self.has_numbers(line, used));
        if !used.contains(&0) && !others.iter().any(|line| self.has_numbers(line, used)) {
            return comments;
        }
        if let Some(first) = comments.first() {
            let place = self.table.place(first);
            self.notes.push(format!("warning: left out {} rows that begin with `#`, from {place} on", comments.len()));
        }
        others
    }

    /// All but comments, empty rows, a row of words below the header, and rows without a time at the end.
    fn data_lines(&mut self) -> Vec<&'a Line> {
        let used = self.columns.used();
        let mut lines = self.uncommented_lines(&used);
        let first = self.table.lines.first().map(|line| line.number);
        let is_blank = |line: &Line| used.iter().all(|&column| is_missing(line.cell(column)));
        lines.retain(|line| self.has_numbers(line, &used) || Some(line.number) != first && !is_blank(line));
        let is_untimed = |cell: &str| is_missing(cell) || cell.starts_with(char::is_alphabetic);
        let last_timed = lines.iter().rposition(|line| !is_untimed(line.cell(self.columns.time)));
        let trailing = last_timed.map_or(Vec::new(), |last| lines.split_off(last + 1));
        if let Some(first) = trailing.first() {
            self.notes.push(format!("passed over the data from {} on, which has no time", self.table.place(first)));
        }
        lines
    }

    /// The lines from time zero to the end, by ascending time.
    fn timed(&mut self, lines: &[&'a Line], numbers: &Numbers) -> Result<Vec<Row<'a>>> {
        let mut rows = Vec::new();
        let mut early = 0;
        let mut late = 0;
        for &line in lines {
            self.table.check_width(line)?;
            let missing = || self.table.fault(line, "the time is missing", "fill it in, or remove the row");
            match numbers.read(line, self.columns.time)?.ok_or_else(missing)? {
                time if time < 0.0 => early += 1,
                time if time > self.end * (1.0 + 1e-9) => late += 1,
                time => rows.push(Row { time, line }),
            }
        }
        self.notes.extend((early > 0).then(|| format!("left out {early} rows of data before t = 0")));
        self.notes.extend(
            (late > 0).then(|| format!("warning: left out {late} rows of data after `end`, t = {}", brief(self.end))),
        );
        rows.sort_by(|a, b| a.time.total_cmp(&b.time));
        Ok(rows)
    }

    fn curve(&mut self, columns: &CurveColumns, rows: &[Row], numbers: &Numbers) -> Result<Curve> {
        let mut curve = Curve {
            name: columns.name.clone(),
            error_bar: columns.error_bar.map(|error_bar| error_bar.kind),
            points: Vec::new(),
        };
        for &Row { time, line } in rows {
            let Some(value) = numbers.read(line, columns.value)? else { continue };
            let error_bar =
                columns.error_bar.map(|error_bar| numbers.read(line, error_bar.column)).transpose()?.flatten();
            curve.points.push(Measurement { time, value, error_bar, line: line.number });
        }
        if let Some(error_bar) = columns.error_bar {
            self.drop_normalised(&mut curve, error_bar.column)?;
        }
        if curve.points.is_empty() {
            let message =
                format!("the column `{}` has no values between t = 0 and t = {}", curve.name, brief(self.end));
            return Err(Error::input(message).remedy("check the times' unit and `end`"));
        }
        Ok(curve)
    }

    /// Curves that were scaled to agree at one time have no error bar there, and that value is no measurement. Any other
    /// value needs an error bar.
    fn drop_normalised(&mut self, curve: &mut Curve, column: usize) -> Result<()> {
        let greatest = curve.points.iter().filter_map(|point| point.error_bar).fold(0.0, f64::max);
        let all = std::mem::take(&mut curve.points);
        let heading = &self.table.headings[column].name;
        for (index, point) in all.iter().enumerate() {
            let is_zero = point.error_bar.is_some_and(|error_bar| error_bar.abs() <= ROUND_OFF * greatest);
            let is_unit = [0.0, 1.0, 100.0].iter().any(|unit| (point.value - unit).abs() < 1e-9);
            let is_reference = greatest > 0.0 && (is_unit || index == 0 || index + 1 == all.len());
            if is_zero && is_reference || point.time == 0.0 && (is_zero || point.error_bar.is_none()) {
                self.notes.push(format!(
                    "left out `{}` at t = {}, where its spread is zero, as by normalisation",
                    curve.name,
                    brief(point.time)
                ));
            } else if is_zero || point.error_bar.is_none_or(|error_bar| error_bar < 0.0) {
                let line = Line { number: point.line, cells: Vec::new() };
                let remedy = "each value is weighted by its spread; give it, or empty the value too";
                return Err(self.table.fault(&line, &format!("`{heading}` is missing or not positive"), remedy));
            } else {
                curve.points.push(point.clone());
            }
        }
        Ok(())
    }
}
