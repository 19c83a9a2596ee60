//! Rows of text below a header, from any kind of file, and the numbers in them.

use super::heading::{Heading, is_curve};
use crate::support::error::{Error, Result};

/// The header must be among the first so many rows.
const TITLE_ROWS: usize = 100;
const MISSING: [&str; 10] = ["", "na", "n/a", "nan", "null", "none", "-", "–", "—", "#n/a"];
/// Stands for a formula that a workbook holds without its value.
pub(super) const UNCOMPUTED: &str = "=…";

pub(super) struct Line {
    /// In the file or the sheet.
    pub number: usize,
    pub cells: Vec<String>,
}

impl Line {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| cell.trim())
    }
}

/// The columns that are looked for.
#[derive(Clone, Copy)]
pub(super) struct Sought<'a> {
    /// The one that the others are functions of, unless that is the time.
    pub along: Option<&'a str>,
    pub curves: &'a [String],
}

impl Sought<'_> {
    fn runs_along(&self, heading: &Heading) -> bool {
        self.along.map_or_else(|| heading.is_time(), |along| heading.name == Heading::new(along).name)
    }
}

/// How well a row serves as the header; the better one is less.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fitness {
    HasCurve,
    HasOnlyTime,
}

pub(super) struct Table {
    pub header: Line,
    pub headings: Vec<Heading>,
    pub fitness: Fitness,
    pub lines: Vec<Line>,
    /// `None` in a workbook.
    pub delimiter: Option<u8>,
}

impl Table {
    /// The header is the first row with a time and one of the `names`, or else with a time and anything else. Without
    /// one, the lines come back.
    pub fn below_header(mut lines: Vec<Line>, names: Sought, delimiter: Option<u8>) -> Result<Self, Vec<Line>> {
        let wanted: Vec<String> = names.curves.iter().map(|name| Heading::new(name).name).collect();
        let headings = |line: &Line| line.cells.iter().map(|cell| Heading::new(cell)).collect::<Vec<_>>();
        let fitness = |line: &Line| {
            let headings = Some(headings(line))
                .filter(|all| all.len() > 1 && all.iter().any(|heading| names.runs_along(heading)))?;
            let is_wanted = |heading: &Heading| wanted.iter().any(|name| is_curve(&heading.name, name));
            Some(if headings.iter().any(is_wanted) { Fitness::HasCurve } else { Fitness::HasOnlyTime })
        };
        let candidates = lines.iter().take(TITLE_ROWS).enumerate().filter_map(|(at, line)| Some((fitness(line)?, at)));
        let Some((fitness, at)) = candidates.min() else { return Err(lines) };
        let below = lines.split_off(at + 1);
        let header = lines.swap_remove(at);
        let mut table = Self { headings: headings(&header), header, fitness, lines: below, delimiter };
        table.take_second_header();
        Ok(table)
    }

    /// A row without numbers right below the header has units, or words such as `mean` and `SD`.
    fn take_second_header(&mut self) {
        let is_value = |cell: &str| cell == UNCOMPUTED || cell.starts_with('#') || is_numeral(cell);
        // A line break may come from a stray quote.
        let is_header = |line: &&Line| !line.cells.iter().any(|cell| cell.contains('\n') || is_value(cell.trim()));
        let Some(second) = self.lines.first().filter(is_header) else { return };
        self.headings.resize(self.headings.len().max(second.cells.len()), Heading::default());
        let mut above = Heading::default();
        for (column, heading) in self.headings.iter_mut().enumerate() {
            if !heading.name.is_empty() {
                above = heading.clone();
            }
            if !is_missing(second.cell(column)) {
                *heading = heading.continued(&above, second.cell(column));
            }
        }
        self.lines.remove(0);
    }

    pub fn no_header(names: Sought) -> Error {
        let column = names.along.map_or("`t` or `time`".to_owned(), |along| format!("`{along}`"));
        let header = format!("{},{}", names.along.unwrap_or("t"), names.curves.join(","));
        Error::input(format!("no header row has a column {column}"))
            .remedy(format!("save the table as CSV text or as .xlsx, with a header like {header}"))
    }

    pub fn place(&self, line: &Line) -> String {
        format!("{} {}", if self.delimiter.is_some() { "line" } else { "row" }, line.number)
    }

    pub fn fault(&self, line: &Line, message: &str, remedy: &str) -> Error {
        Error::input(message).remedy(remedy).within(self.place(line))
    }

    /// Refuses a line of text whose cells cannot be matched to the headings.
    pub fn check_width(&self, line: &Line) -> Result<()> {
        let cells = line.cells.len();
        let headings = self.headings.len();
        let is_too_wide = (headings..cells).any(|column| !line.cell(column).is_empty());
        if self.delimiter.is_some() && is_too_wide || self.delimiter == Some(b' ') && cells < headings {
            let remedy = "with decimal commas or empty cells, separate the columns by semicolons or tabs";
            return Err(self.fault(line, &format!("there are {cells} cells, but {headings} headings"), remedy));
        }
        Ok(())
    }
}

/// Reads the cells of some of a table's columns.
pub(super) struct Numbers<'a> {
    table: &'a Table,
    has_decimal_commas: bool,
}

/// Whether the mark stands before exactly three digits, where it could also group thousands.
fn could_group(cell: &str, mark: char) -> bool {
    let (whole, fraction) = cell.trim_start_matches(['-', '+', '−']).split_once(mark).unwrap_or_default();
    let has_three_digits = fraction.len() == 3 && fraction.bytes().all(|byte| byte.is_ascii_digit());
    (1..=3).contains(&whole.len()) && !whole.starts_with('0') && has_three_digits
}

pub(super) fn has_digits(cell: &str) -> bool {
    cell.contains(|next: char| next.is_ascii_digit())
}

/// Whether it begins like a number or a date, and not like the unit `1/s`.
fn is_numeral(cell: &str) -> bool {
    let unsigned = cell.trim_start_matches(['-', '+', '−', '.', ',']);
    let is_reciprocal =
        cell.strip_prefix("1/").is_some_and(|unit| !unit.starts_with(|next: char| next.is_ascii_digit()));
    unsigned.starts_with(|next: char| next.is_ascii_digit()) && !is_reciprocal
}

pub(super) fn is_missing(cell: &str) -> bool {
    MISSING.contains(&cell.to_lowercase().as_str())
}

impl<'a> Numbers<'a> {
    /// Finds the decimal mark of these lines and columns.
    pub fn new(table: &'a Table, lines: &[&Line], columns: &[usize]) -> Result<Self> {
        let cells = || lines.iter().flat_map(|&line| columns.iter().map(move |&column| (line, line.cell(column))));
        let marked = |mark: char| cells().filter(move |(_, cell)| cell.contains(mark) && has_digits(cell));
        let is_decimal = |mark: char| marked(mark).any(|(_, cell)| !could_group(cell, mark));
        let remedy = "save the numbers with one decimal mark and no thousands separators";
        let ambiguous = |line: &Line, cell: &str, mark: &str| {
            Err(table.fault(line, &format!("the {mark} in `{cell}` could mark decimals or thousands"), remedy))
        };
        match (marked(',').next(), marked('.').next()) {
            (Some((line, comma)), Some((other, point))) => {
                let line = table.place(line);
                let other = table.place(other);
                Err(Error::input(format!("{line} has `{comma}` with a comma, and {other} has `{point}` with a point"))
                    .remedy(remedy))
            }
            (Some((line, cell)), None) if !is_decimal(',') && table.delimiter != Some(b';') => {
                ambiguous(line, cell, "comma")
            }
            (None, Some((line, cell))) if !is_decimal('.') && table.delimiter == Some(b';') => {
                ambiguous(line, cell, "point")
            }
            (comma, _) => Ok(Self { table, has_decimal_commas: comma.is_some() }),
        }
    }

    /// `None` for a value that is missing.
    pub fn read(&self, line: &Line, column: usize) -> Result<Option<f64>> {
        let cell = line.cell(column);
        let name = &self.table.headings[column].name;
        let plain = cell.replace(['−', '–'], "-").replace(',', if self.has_decimal_commas { "." } else { "," });
        match plain.parse::<f64>() {
            _ if is_missing(cell) => Ok(None),
            Ok(number) if number.is_finite() => Ok(Some(number + 0.0)),
            _ if cell == UNCOMPUTED => Err(self.table.fault(
                line,
                &format!("the formula in the column `{name}` has never been computed"),
                "open the workbook in a spreadsheet program, recalculate it and save it",
            )),
            _ => Err(self.table.fault(
                line,
                &format!("`{cell:.40}` in the column `{name}` is not a number"),
                "correct it, or leave the cell empty if the value is missing",
            )),
        }
    }
}
