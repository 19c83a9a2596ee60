//! One column of a table as a function of another.

use std::path::Path;

use super::heading::Heading;
use super::table::{Line, Numbers, Sought, Table, has_digits};
use super::{MAX_FILE_BYTES, delimited, workbook};
use crate::algebra::vector::brief;
use crate::support::error::{Error, Result, suggest};
use crate::support::text;

/// The rows that have both `columns`, in ascending order of the first. That may also descend in the file.
pub(crate) fn read_function(path: &Path, sheet: Option<&str>, columns: [&str; 2]) -> Result<Vec<[f64; 2]>> {
    let bytes = text::read_file(path, MAX_FILE_BYTES)?;
    let sought = Sought { along: Some(columns[0]), curves: &[columns[1].to_owned()] };
    let table = match (workbook::is_one(&bytes), sheet) {
        (true, _) => workbook::read(&bytes, sheet, sought).map(|sheet| sheet.table),
        (false, None) => delimited::read(&text::decode(&bytes), sought),
        (false, Some(_)) => Err(Error::input("the file is text, and has no sheets").remedy("remove `sheet`")),
    };
    table.and_then(|table| table.function(columns)).map_err(|error| error.within(path.display()))
}

impl Table {
    /// Case and units count only to tell two columns apart.
    fn column(&self, name: &str) -> Result<usize> {
        let wanted = Heading::new(name).name;
        let alike: Vec<usize> =
            (0..self.headings.len()).filter(|&column| self.headings[column].name == wanted).collect();
        let exact: Vec<usize> = alike.iter().copied().filter(|&column| self.header.cell(column) == name).collect();
        match (&alike[..], &exact[..]) {
            ([only], _) | (_, [only]) => Ok(*only),
            ([], _) => Err(self.fault(
                &self.header,
                &format!("there is no column `{name}`"),
                &suggest(name, "columns", &self.header.cells),
            )),
            _ => Err(self.fault(
                &self.header,
                &format!("several columns are called `{name}`"),
                "give its whole heading, or rename one",
            )),
        }
    }

    fn function(&self, names: [&str; 2]) -> Result<Vec<[f64; 2]>> {
        let columns = [self.column(names[0])?, self.column(names[1])?];
        let is_remark =
            |line: &Line| line.cell(0).starts_with('#') || !columns.iter().any(|&column| has_digits(line.cell(column)));
        let lines: Vec<&Line> = self.lines.iter().filter(|line| !is_remark(line)).collect();
        let numbers = Numbers::new(self, &lines, &columns)?;
        let mut points: Vec<[f64; 2]> = Vec::new();
        for line in lines {
            self.check_width(line)?;
            let at = numbers.read(line, columns[0])?;
            let Some(value) = numbers.read(line, columns[1])? else { continue };
            let Some(at) = at else {
                let message = format!("`{}` has a value, but `{}` has none", names[1], names[0]);
                return Err(self.fault(line, &message, "fill it in, or remove the row"));
            };
            let direction = points.get(1).map_or(at, |second| second[0]) - points.first().map_or(at, |first| first[0]);
            if let Some(&[before, _]) = points.last().filter(|last| (at - last[0]) * direction.signum() <= 0.0) {
                let message = format!(
                    "`{}` goes from {} to {}, but must keep rising or falling",
                    names[0],
                    brief(before),
                    brief(at)
                );
                return Err(self.fault(line, &message, "sort the rows, and give each value once"));
            }
            points.push([at, value]);
        }
        points.sort_by(|a, b| a[0].total_cmp(&b[0]));
        if points.is_empty() { Err(Error::input("no row has a number in both columns")) } else { Ok(points) }
    }
}
