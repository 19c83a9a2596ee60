//! Named results: one row for each cycle, time step, iteration or sweep point, and summaries over the rows.

use std::fmt;

use super::key::Key;

/// One result.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Value {
    Number(f64),
    Count(u64),
    Flag(bool),
    Text(String),
}

impl Value {
    /// A flag counts as 1 or 0.
    pub fn number(&self) -> Option<f64> {
        match self {
            Self::Number(value) => Some(*value),
            Self::Count(count) => Some(*count as f64),
            Self::Flag(flag) => Some(f64::from(*flag)),
            Self::Text(_) => None,
        }
    }
}

impl From<f64> for Value {
    fn from(value: f64) -> Self {
        Self::Number(value)
    }
}

impl From<usize> for Value {
    fn from(count: usize) -> Self {
        Self::Count(count as u64)
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Flag(flag)
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl fmt::Display for Value {
    /// With every digit.
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Number(value) if value.fract() == 0.0 && value.abs() < 1e15 => write!(formatter, "{value}"),
            Self::Number(value) => write!(formatter, "{value:?}"),
            Self::Count(count) => write!(formatter, "{count}"),
            Self::Flag(flag) => write!(formatter, "{flag}"),
            Self::Text(text) => write!(formatter, "{text}"),
        }
    }
}

/// Values by name, in the order in which they were set.
#[derive(Debug, Clone, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Row(Vec<(String, Value)>);

impl Row {
    pub fn set(&mut self, key: impl AsRef<str>, value: impl Into<Value>) {
        let key = key.as_ref();
        match self.0.iter_mut().find(|(known, _)| known == key) {
            Some((_, old)) => *old = value.into(),
            None => self.0.push((key.to_owned(), value.into())),
        }
    }

    pub fn extend(&mut self, other: &Row) {
        other.iter().for_each(|(key, value)| self.set(key, value.clone()));
    }

    /// Takes over those values of another row whose keys are still free.
    pub fn fill_from(&mut self, other: &Row) {
        let new: Vec<_> = other.0.iter().filter(|(key, _)| self.get(key).is_none()).cloned().collect();
        self.0.extend(new);
    }

    pub fn get(&self, key: impl AsRef<str>) -> Option<&Value> {
        self.0.iter().find(|(known, _)| known == key.as_ref()).map(|(_, value)| value)
    }

    pub fn number(&self, key: impl AsRef<str>) -> Option<f64> {
        self.get(key)?.number()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.0.iter().map(|(key, value)| (key.as_str(), value))
    }
}

/// Every key of any row, in order of appearance.
pub(crate) fn columns(rows: &[Row]) -> Vec<&str> {
    let mut keys = Vec::new();
    for (key, _) in rows.iter().flat_map(Row::iter) {
        if !keys.contains(&key) {
            keys.push(key);
        }
    }
    keys
}

/// `−dimension ×` the least-squares slope of `log key` against `log dofs`, over the rows with at least a twentieth of
/// the last row's unknowns, and two rows at least.
fn order(rows: &[Row], key: Key, dimension: usize) -> Option<f64> {
    let points: Vec<(f64, f64)> = rows
        .iter()
        .filter_map(|row| Some((row.number(Key::Dofs)?, row.number(key).filter(|&value| value > 0.0)?)))
        .collect();
    let least = points.last()?.0 / 20.0;
    let chosen = points.iter().enumerate().filter(|&(index, point)| point.0 >= least || index + 2 >= points.len());
    let logs: Vec<(f64, f64)> = chosen.map(|(_, (dofs, value))| ((dofs / least).ln(), value.ln())).collect();
    let centre = logs.iter().map(|point| point.0).sum::<f64>() / logs.len() as f64;
    let (covariance, variance) =
        logs.iter().fold((0.0, 0.0), |(c, v), (x, y)| (c + (x - centre) * (y - logs[0].1), v + (x - centre).powi(2)));
    (variance > 1e-20).then(|| -(dimension as f64) * covariance / variance)
}

/// The last row, the range of the effectivity and, given the dimension, the orders of convergence.
pub(crate) fn summarise(rows: &[Row], dimension: Option<usize>) -> Row {
    let mut values = rows.last().cloned().unwrap_or_default();
    for (key, extreme) in [(Key::EffectivityMin, f64::min as fn(f64, f64) -> f64), (Key::EffectivityMax, f64::max)] {
        let all = rows.iter().filter_map(|row| row.number(key).or(row.number(Key::Effectivity)));
        all.reduce(extreme).into_iter().for_each(|value| values.set(key, value));
    }
    for (name, key) in Key::ORDERS {
        dimension
            .and_then(|dimension| order(rows, key, dimension))
            .into_iter()
            .for_each(|order| values.set(name, order));
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn orders_come_from_the_last_twentyfold_growth() {
        let row = |(dofs, error): (usize, f64)| {
            Row(vec![("dofs".into(), dofs.into()), ("energy_error".into(), error.into())])
        };
        let order_of = |points: &[(usize, f64)]| {
            summarise(&points.iter().copied().map(row).collect::<Vec<_>>(), Some(2)).number(Key::EnergyOrder)
        };
        assert!((order_of(&[(10, 99.0), (100, 1.0), (400, 0.25), (1600, 0.0625)]).unwrap() - 2.0).abs() < 1e-12);
        assert!((order_of(&[(10, 1.0), (1000, 0.1)]).unwrap() - 1.0).abs() < 1e-12);
        assert_eq!(order_of(&[(10, 1.0), (10, 0.5)]), None);
    }
}
