//! Which column holds the time, each curve, and each curve's error bar.

use super::ErrorBar;
use super::heading::{Heading, error_bar_called, error_bar_of, is_curve};
use super::table::{Line, Table, has_digits};
use crate::support::error::{Error, Result, suggest};

#[derive(Clone, Copy)]
pub(super) struct ErrorBarColumn {
    pub column: usize,
    pub kind: ErrorBar,
}

pub(super) struct CurveColumns {
    /// The observable's.
    pub name: String,
    pub value: usize,
    pub error_bar: Option<ErrorBarColumn>,
}

pub(super) struct Columns {
    pub time: usize,
    pub curves: Vec<CurveColumns>,
    pub notes: Vec<String>,
}

fn at_most_one(columns: &[usize], name: &str) -> Result<Option<usize>> {
    if let [first, second, ..] = columns {
        let message = format!("columns {} and {} could both be `{name}`", first + 1, second + 1);
        return Err(Error::input(message).remedy("rename or remove one of them"));
    }
    Ok(columns.first().copied())
}

impl Table {
    fn columns_where(&self, fits: impl Fn(usize, &Heading) -> bool) -> Vec<usize> {
        (0..self.headings.len()).filter(|&column| fits(column, &self.headings[column])).collect()
    }

    /// Of several, the one with a unit wins: the other counts frames.
    fn time_column(&self) -> Result<usize> {
        match self.columns_where(|_, heading| heading.is_time() && heading.unit.is_some())[..] {
            [only] => Ok(only),
            _ => Ok(at_most_one(&self.columns_where(|_, heading| heading.is_time()), "t")?.unwrap_or(0)),
        }
    }

    /// Refuses a curve that stands behind other times than those in the column `time`.
    fn check_times(&self, curve: &CurveColumns, time: usize) -> Result<()> {
        let is_time = |column: usize| self.headings[column].is_time() || self.headings[column].is_numbered_time();
        let Some(nearest) = (0..curve.value).rfind(|&column| is_time(column)) else { return Ok(()) };
        let stand_together = (nearest.min(time)..nearest.max(time)).all(is_time);
        let agree = |line: &Line| ["", line.cell(time)].contains(&line.cell(nearest));
        if stand_together || self.lines.iter().all(agree) {
            return Ok(());
        }
        let message =
            format!("`{}` could have its times in column {} or in column {}", curve.name, nearest + 1, time + 1);
        Err(Error::input(message).remedy("put all times in one column, and leave the cells without a value empty"))
    }

    /// Whether the heading is a quotient such as `a/b` of two columns or observables, and not a name with its unit.
    fn is_quotient(&self, heading: &Heading, names: &[String]) -> bool {
        let divisor = heading.unit.as_deref().filter(|_| heading.has_slash).map(|unit| Heading::new(unit).name);
        divisor.is_some_and(|divisor| {
            self.headings.iter().any(|other| other.name == divisor)
                || names.iter().any(|name| Heading::new(name).name == divisor)
        })
    }

    /// The column that an error bar without a name belongs to: the nearest with values on its left, or else the only one.
    fn owner(&self, error_bar: usize) -> Option<usize> {
        let is_auxiliary = |name: &str| ["", "n", "count"].contains(&name) || error_bar_called(name).is_some();
        let values = self.columns_where(|_, heading| !heading.is_time() && !is_auxiliary(&heading.name));
        values.iter().rfind(|&&column| column < error_bar).or(values.first().filter(|_| values.len() == 1)).copied()
    }

    /// One that names the curve comes before one that just stands beside it, and a deviation before a standard error.
    fn error_bar_column(&self, curve: &CurveColumns, taken: &[usize]) -> Result<Option<ErrorBarColumn>> {
        let name = Heading::new(&curve.name).name;
        for is_named in [true, false] {
            for kind in [ErrorBar::Deviation, ErrorBar::StandardError] {
                let columns = self.columns_where(|column, heading| match is_named {
                    _ if heading.is_relative_to(&self.headings[curve.value]) => false,
                    true => error_bar_of(&heading.name, &name) == Some(kind),
                    false => {
                        error_bar_called(&heading.name) == Some(kind)
                            && !taken.contains(&column)
                            && self.owner(column) == Some(curve.value)
                    }
                });
                if let Some(column) = at_most_one(&columns, &format!("{name}_{}", kind.suffix()))? {
                    return Ok(Some(ErrorBarColumn { column, kind }));
                }
            }
        }
        Ok(None)
    }
}

impl Columns {
    pub fn find(table: &Table, names: &[String]) -> Result<Self> {
        let mut found = Self { time: table.time_column()?, curves: Vec::new(), notes: Vec::new() };
        for name in names {
            let key = Heading::new(name).name;
            let fits = |_, heading: &Heading| is_curve(&heading.name, &key) && !table.is_quotient(heading, names);
            match at_most_one(&table.columns_where(fits), &key)? {
                Some(value) => found.curves.push(CurveColumns { name: name.clone(), value, error_bar: None }),
                None => found.notes.push(format!("the data has no column `{name}`, so that observable is not fitted")),
            }
        }
        if found.curves.is_empty() {
            let headings = table.headings.iter().map(|heading| &heading.name);
            let remedy = suggest(names.first().map_or("", String::as_str), "columns", headings);
            return Err(
                Error::input(format!("no column is named after an observable ({})", names.join(", "))).remedy(remedy)
            );
        }
        let taken = found.used();
        for curve in &mut found.curves {
            table.check_times(curve, found.time)?;
            curve.error_bar = table.error_bar_column(curve, &taken)?;
        }
        found.check_error_bars(table)?;
        found.note_choices(table);
        found.note_unused(table);
        Ok(found)
    }

    pub fn used(&self) -> Vec<usize> {
        let of_curves =
            self.curves.iter().flat_map(|curve| [Some(curve.value), curve.error_bar.map(|error_bar| error_bar.column)]);
        of_curves.flatten().chain([self.time]).collect()
    }

    /// Weights compare only if every curve has an error bar. Where just some have, a column that is plainly one curve's
    /// deviation is an error, and others are dropped.
    fn check_error_bars(&mut self, table: &Table) -> Result<()> {
        let Some(bare) = self.curves.iter().find(|curve| curve.error_bar.is_none()).map(|curve| curve.name.clone())
        else {
            return Ok(());
        };
        let is_plain = |curve: &CurveColumns| {
            let name = |error_bar: ErrorBarColumn| &table.headings[error_bar.column].name;
            let word = curve
                .error_bar
                .and_then(|error_bar| name(error_bar).strip_prefix(&Heading::new(&curve.name).name)?.strip_prefix('_'));
            word.is_some_and(|word| ["sd", "std", "stdev", "stddev"].contains(&word))
        };
        if self.curves.iter().any(is_plain) {
            return Err(Error::input(format!("`{bare}` has no column `{bare}_sd`, but another curve has one"))
                .remedy("give every curve its spread, or none, so that their weights compare"));
        } else if self.curves.iter().any(|curve| curve.error_bar.is_some()) {
            self.notes.push(format!(
                "warning: no curve is weighted by its spread, as `{bare}` has none; add `{bare}_sd` or `{bare}_sem`"
            ));
            self.curves.iter_mut().for_each(|curve| curve.error_bar = None);
        }
        Ok(())
    }

    fn note_choices(&mut self, table: &Table) {
        for (curve, error_bar) in self.curves.iter().filter_map(|curve| Some((curve, curve.error_bar?))) {
            if error_bar_called(&table.headings[error_bar.column].name).is_some() {
                self.notes.push(format!(
                    "`{}` is weighted by the column `{}` beside it",
                    curve.name,
                    table.header.cell(error_bar.column)
                ));
            }
        }
        let is_other = |unit: &&String| !["s", "sec", "second", "seconds"].contains(&unit.as_str());
        if let Some(unit) = table.headings[self.time].unit.as_ref().filter(is_other) {
            let note = format!(
                "warning: the data's times are in `{unit}` and are not converted; the workflow must use the same unit"
            );
            self.notes.push(note);
        }
    }

    fn note_unused(&mut self, table: &Table) {
        let used = self.used();
        let unused = table.columns_where(|column, heading| !used.contains(&column) && !heading.name.is_empty());
        let labels: Vec<String> = unused.into_iter().map(|column| table.headings[column].label()).collect();
        self.notes.extend((!labels.is_empty()).then(|| format!("ignored the data's columns {}", labels.join(", "))));
        // Those before the times number the rows.
        let width = table.lines.iter().map(|line| line.cells.len()).max().unwrap_or(0);
        let is_bare = |column: usize| table.headings.get(column).is_none_or(|heading| heading.name.is_empty());
        let has_numbers = |column: usize| table.lines.iter().any(|line| has_digits(line.cell(column)));
        if let Some(column) = (self.time..width).find(|&column| is_bare(column) && has_numbers(column)) {
            self.notes.push(format!(
                "warning: ignored numbers without a heading, as in column {}; of replicates, give the mean and the \
                 deviation, or a row for each",
                column + 1
            ));
        }
    }
}
