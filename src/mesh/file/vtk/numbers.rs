//! The numbers of an array, from words or bytes of any of VTK's types.

use crate::algebra::vector::Point;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Class {
    Real,
    Signed,
    Unsigned,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct NumberType {
    class: Class,
    pub bytes: usize,
}

/// Whole numbers are kept apart, as a float holds only 53 bits of one.
#[derive(Clone)]
pub(super) enum Numbers {
    Reals(Vec<f64>),
    Whole(Vec<i64>),
}

pub(super) fn unsigned(bytes: &[u8], is_big_endian: bool) -> u64 {
    let append = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
    if is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) }
}

impl NumberType {
    pub const INT: Self = Self { class: Class::Signed, bytes: 4 };
    pub const BYTE: Self = Self { class: Class::Unsigned, bytes: 1 };
    pub const DOUBLE: Self = Self { class: Class::Real, bytes: 8 };

    /// By its name in the XML or in the legacy format.
    pub fn named(name: &str) -> Option<Self> {
        let (class, bytes) = match name.to_ascii_lowercase().trim_start_matches("vtktype") {
            "float64" | "double" => (Class::Real, 8),
            "float32" | "float" => (Class::Real, 4),
            "int64" | "long" => (Class::Signed, 8),
            "int32" | "int" | "vtkidtype" => (Class::Signed, 4),
            "int16" | "short" => (Class::Signed, 2),
            "int8" | "char" | "signed_char" => (Class::Signed, 1),
            "uint64" | "unsigned_long" => (Class::Unsigned, 8),
            "uint32" | "unsigned_int" => (Class::Unsigned, 4),
            "uint16" | "unsigned_short" => (Class::Unsigned, 2),
            "uint8" | "unsigned_char" => (Class::Unsigned, 1),
            _ => return None,
        };
        Some(Self { class, bytes })
    }

    pub fn is_single(self) -> bool {
        self == Self { class: Class::Real, bytes: 4 }
    }

    pub fn decode(self, bytes: &[u8], is_big_endian: bool) -> Numbers {
        let items = bytes.chunks_exact(self.bytes).map(|item| unsigned(item, is_big_endian));
        let spare = 64 - 8 * self.bytes;
        match self.class {
            Class::Real if self.is_single() => {
                Numbers::Reals(items.map(|bits| f32::from_bits(bits as u32).into()).collect())
            }
            Class::Real => Numbers::Reals(items.map(f64::from_bits).collect()),
            Class::Signed => Numbers::Whole(items.map(|bits| (bits << spare) as i64 >> spare).collect()),
            Class::Unsigned if items.clone().any(|bits| bits >> 63 == 1) => {
                Numbers::Reals(items.map(|bits| bits as f64).collect())
            }
            Class::Unsigned => Numbers::Whole(items.map(|bits| bits as i64).collect()),
        }
    }

    /// The error is the first word that is no number.
    pub fn parse<'a>(self, words: impl Iterator<Item = &'a str> + Clone) -> Result<Numbers, &'a str> {
        let whole = (self.class != Class::Real).then(|| words.clone().map(|word| word.parse().ok()).collect());
        match whole.flatten() {
            Some(whole) => Ok(Numbers::Whole(whole)),
            None => words.map(|word| word.parse().map_err(|_| word)).collect::<Result<_, _>>().map(Numbers::Reals),
        }
    }
}

impl Numbers {
    pub fn into_reals(self) -> Vec<f64> {
        match self {
            Self::Reals(reals) => reals,
            Self::Whole(whole) => whole.into_iter().map(|number| number as f64).collect(),
        }
    }

    /// `None` if one of them has a fraction.
    pub fn into_whole(self) -> Option<Vec<i64>> {
        let whole = |value: f64| (value.fract() == 0.0 && value.abs() < 9e15).then_some(value as i64);
        match self {
            Self::Whole(values) => Some(values),
            Self::Reals(values) => values.into_iter().map(whole).collect(),
        }
    }

    /// `None` unless they make whole points of two or three `components`.
    pub fn into_points(self, components: usize) -> Option<Vec<Point>> {
        let values = match self {
            Self::Whole(values) => values.into_iter().map(|value| value as f64).collect(),
            Self::Reals(values) => values,
        };
        let point = |given: &[f64]| std::array::from_fn(|axis| given.get(axis).copied().unwrap_or(0.0));
        ((2..=3).contains(&components) && values.len().is_multiple_of(components))
            .then(|| values.chunks(components).map(point).collect())
    }
}
