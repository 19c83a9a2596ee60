//! Tables in Excel's workbooks (`.xlsx`).

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use std::collections::BTreeMap;
use std::io::{Cursor, Read};

use super::table::{Fitness, Line, Sought, Table, UNCOMPUTED};
use crate::support::error::{Error, Result, listed, suggest};
use crate::support::memory;

const MAX_UNPACKED_BYTES: u64 = 256 << 20;
/// The most that the cells of all sheets may take as text. A few bytes can place a cell far out, or repeat a long text.
const MAX_CELL_BYTES: usize = 256 << 20;
/// The signatures of a ZIP archive, and of Office's older container, which also holds encrypted workbooks.
const ZIP: &[u8] = b"PK\x03\x04";
const COMPOUND: &[u8] = b"\xd0\xcf\x11\xe0";
const SAVE_AS: &str = "in the spreadsheet program, save it as an Excel workbook (.xlsx) without a password, or as CSV";

pub(super) fn is_one(bytes: &[u8]) -> bool {
    bytes.starts_with(ZIP) || bytes.starts_with(COMPOUND)
}

fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::input(format!("it cannot be read as an .xlsx workbook: {cause}")).remedy(SAVE_AS)
}

fn too_large() -> Error {
    Error::input(format!("the workbook unpacks to more than {} MiB", MAX_UNPACKED_BYTES >> 20))
        .remedy("copy the curves to a workbook of their own, or save their sheet as CSV")
}

/// Unpacks the archive once without keeping anything, as the sizes that it states need not be true. Returns whether
/// Excel has computed its formulas.
fn inspect(bytes: &[u8]) -> Result<bool> {
    if bytes.starts_with(COMPOUND) {
        return Err(unreadable("it has the older .xls format, or a password"));
    }
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?;
    if archive.index_for_name("content.xml").is_some() {
        return Err(unreadable("it has the OpenDocument format"));
    }
    let mut unpacked = 0;
    for index in 0..archive.len() {
        let entry = archive.by_index(index).map_err(unreadable)?;
        let room = MAX_UNPACKED_BYTES - unpacked;
        if entry.size() > room {
            return Err(too_large());
        }
        unpacked += std::io::copy(&mut entry.take(room + 1), &mut std::io::sink()).map_err(unreadable)?;
        if unpacked > MAX_UNPACKED_BYTES {
            return Err(too_large());
        }
    }
    // The shortest shared string or style takes up to ten times its text.
    memory::reserve_for(10.0 * unpacked as f64, "the workbook")?;
    Ok(archive.index_for_name("xl/calcChain.xml").is_some())
}

fn cell_text(value: &DataRef) -> String {
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) if number.fract() == 0.0 && number.abs() < 1e15 => number.to_string(),
        DataRef::Float(number) => format!("{number:?}"),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::Bool(truth) => truth.to_string(),
        // Its number counts days, which nobody means.
        DataRef::DateTime(date) => format!("{} as a date or clock time", crate::algebra::vector::brief(date.as_f64())),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

struct Workbook<'a> {
    xlsx: Xlsx<Cursor<&'a [u8]>>,
    is_computed: bool,
    /// The bytes that cells have taken so far.
    spent: usize,
}

impl Workbook<'_> {
    fn lines(&mut self, sheet: &str) -> Result<Vec<Line>> {
        let mut reader = self.xlsx.worksheet_cells_reader(sheet).map_err(unreadable)?;
        let mut rows = BTreeMap::<u32, Vec<String>>::new();
        let mut formulas = Vec::new();
        let mut is_computed = self.is_computed;
        while let Some(cell) = reader.next_cell_with_formula_metadata().map_err(unreadable)? {
            let row = cell.pos.0;
            let column = cell.pos.1 as usize;
            let text = cell_text(&cell.value);
            if cell.formula.is_some() {
                // Libraries that write workbooks leave a formula's value empty, or zero.
                is_computed |= !["", "0"].contains(&text.as_str());
                formulas.push((row, column));
            } else if text.is_empty() {
                continue;
            }
            let cells = rows.entry(row).or_default();
            let before = self.spent;
            self.spent += text.len() + size_of::<String>() * (2 + column.saturating_sub(cells.len()));
            if self.spent > MAX_CELL_BYTES {
                return Err(too_large());
            } else if self.spent.ilog2() > before.max(1).ilog2() {
                memory::reserve_for(2.0 * self.spent as f64, "the workbook")?;
            }
            cells.resize(cells.len().max(column + 1), String::new());
            cells[column] = text;
        }
        for (row, column) in formulas.into_iter().filter(|_| !is_computed) {
            rows.entry(row).and_modify(|cells| cells[column] = UNCOMPUTED.to_owned());
        }
        Ok(rows.into_iter().map(|(row, cells)| Line { number: row as usize + 1, cells }).collect())
    }

    /// The names of the sheets with cells; of the hidden ones too, or not.
    fn sheets(&self, with_hidden: bool) -> Vec<String> {
        let sheets = self.xlsx.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        sheets
            .filter(|sheet| with_hidden || sheet.visible == SheetVisible::Visible)
            .map(|sheet| sheet.name.clone())
            .collect()
    }

    fn named(&mut self, sheet: &str, names: Sought) -> Result<Sheet> {
        let known = self.sheets(true);
        if !known.iter().any(|name| name == sheet) {
            return Err(
                Error::input(format!("the workbook has no sheet `{sheet}`")).remedy(suggest(sheet, "sheets", known))
            );
        }
        let table = Table::below_header(self.lines(sheet)?, names, None);
        let table = table.map_err(|_| Table::no_header(names).within(format!("sheet `{sheet}`")))?;
        Ok(Sheet { name: sheet.to_owned(), table, note: None })
    }

    /// The one sheet that has the curves.
    fn only_fitting(&mut self, names: Sought) -> Result<Sheet> {
        let visible = self.sheets(false);
        let mut found = Vec::new();
        for name in &visible {
            let table = Table::below_header(self.lines(name)?, names, None).ok();
            found.extend(table.map(|table| Sheet { name: name.clone(), table, note: None }));
        }
        let best = found.iter().map(|sheet| sheet.table.fitness).min().unwrap_or(Fitness::HasCurve);
        found.retain(|sheet| sheet.table.fitness == best);
        if found.len() > 1 {
            let message =
                format!("the sheets {} could each hold the curves", listed(found.iter().map(|sheet| &sheet.name)));
            return Err(Error::input(message).remedy(format!("choose one, as in `sheet: {:?}`", found[0].name)));
        }
        let sheet = found.pop().ok_or_else(|| Table::no_header(names))?;
        let others: Vec<String> = self.sheets(true).into_iter().filter(|name| *name != sheet.name).collect();
        let note =
            (!others.is_empty()).then(|| format!("read the sheet `{}`, and left out {}", sheet.name, listed(others)));
        Ok(Sheet { note, ..sheet })
    }
}

pub(super) struct Sheet {
    pub name: String,
    pub table: Table,
    /// Why this one.
    pub note: Option<String>,
}

pub(super) fn read(bytes: &[u8], sheet: Option<&str>, names: Sought) -> Result<Sheet> {
    let is_computed = inspect(bytes)?;
    let mut workbook = Workbook { xlsx: Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?, is_computed, spent: 0 };
    match sheet {
        Some(sheet) => workbook.named(sheet, names),
        None => workbook.only_fitting(names),
    }
}
