//! Tables as text, with tabs, semicolons, commas, bars or spaces between the cells.

use super::heading::Heading;
use super::table::{Line, Sought, Table};
use crate::support::error::{Error, Result};

const DELIMITERS: [u8; 5] = [b'\t', b';', b',', b'|', b' '];
/// What a cell or a line takes beside its text.
const BYTES_PER_CELL: f64 = 90.0;

/// The cells between spaces. A unit in brackets stays with the heading before it.
fn words(record: &csv::StringRecord) -> Vec<String> {
    let mut cells: Vec<String> = Vec::new();
    for word in record.iter().filter(|word| !["", "#"].contains(word)) {
        let is_unit = word.starts_with(['[', '(']) && word.ends_with([']', ')']);
        match cells.last_mut() {
            Some(heading) if is_unit && heading.starts_with(char::is_alphabetic) => *heading += word,
            _ => cells.push(word.to_owned()),
        }
    }
    cells
}

fn lines(text: &str, delimiter: u8) -> Vec<Line> {
    let mut builder = csv::ReaderBuilder::new();
    let reader = builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    // The reader's own count leaves out empty lines before a row.
    let number = |at: &csv::Position| {
        at.line() as usize + text[at.byte() as usize..].bytes().take_while(|&byte| byte == b'\n').count()
    };
    let line = |record: csv::StringRecord| Line {
        number: record.position().map_or(0, number),
        cells: if delimiter == b' ' { words(&record) } else { record.iter().map(str::to_owned).collect() },
    };
    reader.into_records().map_while(Result::ok).map(line).collect()
}

/// Whether a quoted cell that runs over several lines holds rows of the table, and not just a long note.
fn swallows_rows(cell: &str, delimiter: u8) -> bool {
    let is_number = |part: &&str| part.trim().replace(',', ".").parse::<f64>().is_ok();
    let is_row = |(index, line): (usize, &str)| {
        let parts: Vec<&str> = line.split(char::from(delimiter)).collect();
        let numbers = parts.iter().copied().filter(is_number).count();
        // Between spaces, one number is likely to be part of a sentence.
        let is_telling = cell.ends_with('\n') || index > 0 && (delimiter != b' ' || is_number(&parts[0]));
        numbers > 1 || numbers == 1 && parts.len() > 1 && is_telling
    };
    cell.contains('\n') && cell.split('\n').enumerate().any(is_row)
}

fn swallows_header(cell: &str, delimiter: u8) -> bool {
    cell.contains('\n') && cell.split(['\n', char::from(delimiter)]).any(|part| Heading::new(part).is_time())
}

fn check_quotes<'a>(mut lines: impl Iterator<Item = &'a Line>, swallows: impl Fn(&str) -> bool) -> Result<()> {
    lines.find(|line| line.cells.iter().any(|cell| swallows(cell))).map_or(Ok(()), |line| {
        let message = format!("line {}: a quote (\") opens a cell that runs on into other cells and rows", line.number);
        Err(Error::input(message).remedy("remove the quote, or close it within its cell"))
    })
}

/// Finds the delimiter and the header together.
pub(super) fn read(text: &str, names: Sought) -> Result<Table> {
    let breaks = text.bytes().filter(|byte| *byte == b'\n' || DELIMITERS.contains(byte)).count();
    crate::support::memory::reserve_for(2.0 * BYTES_PER_CELL * breaks as f64, "the table")?;
    // With this line break, a quote that is left open in the last row spans lines like any other.
    let text = format!("{text}\n");
    let mut best = None::<Table>;
    let mut failure = Ok(());
    for delimiter in DELIMITERS {
        match Table::below_header(lines(&text, delimiter), names, Some(delimiter)) {
            Ok(table) if best.as_ref().is_none_or(|best| table.fitness < best.fitness) => best = Some(table),
            Ok(_) => {}
            Err(lines) => {
                failure = failure.and_then(|()| check_quotes(lines.iter(), |cell| swallows_header(cell, delimiter)))
            }
        }
    }
    let Some(table) = best else { return failure.and(Err(Table::no_header(names))) };
    let delimiter = table.delimiter.unwrap_or_default();
    check_quotes([&table.header].into_iter().chain(&table.lines), |cell| swallows_rows(cell, delimiter))?;
    Ok(table)
}
