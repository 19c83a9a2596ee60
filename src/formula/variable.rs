//! What a formula may depend on.

use super::site::ArrayId;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Variable {
    X,
    Y,
    Z,
    Time,
    NormalX,
    NormalY,
    NormalZ,
    Solution,
    /// The solution's derivative along an axis of the straight cell.
    Slope(u8),
    /// The value of one species, and the `∂u/∂t` of the one whose equation it is.
    Species(u8),
    Rate,
    /// A coordinate on the straight cell, whatever its chart makes of the position.
    Straight(u8),
    /// One of the numbers that stand for an array on a cell.
    Array {
        id: ArrayId,
        part: u8,
    },
    Exact,
    ExactSource,
    ExactFlux,
    /// A result of a step that has not run yet.
    Pending,
    /// `∂Φ_row / ∂x_column` for the map `Φ` of a program's chart.
    Jacobian {
        row: u8,
        column: u8,
    },
    /// Of that matrix, in three dimensions.
    Cofactor {
        row: u8,
        column: u8,
    },
    Determinant {
        dimension: u8,
    },
}

/// The bit of all arrays in a set of variables.
pub(super) const ARRAYS: u16 = 1 << 12;

impl Variable {
    pub const POSITION: [Self; 3] = [Self::X, Self::Y, Self::Z];
    pub const NORMAL: [Self; 3] = [Self::NormalX, Self::NormalY, Self::NormalZ];
    pub const SLOPE: [Self; 3] = [Self::Slope(0), Self::Slope(1), Self::Slope(2)];
    /// The [slot](Self::slot) of the first species.
    pub const FIRST_SPECIES: usize = 4;
    /// These are not reserved: a param or a define of such a name wins.
    pub const SLOPE_NAMES: [&str; 3] = ["ux", "uy", "uz"];
    pub const NAMED: [(&str, Self); 11] = [
        ("x", Self::X),
        ("y", Self::Y),
        ("z", Self::Z),
        ("t", Self::Time),
        ("nx", Self::NormalX),
        ("ny", Self::NormalY),
        ("nz", Self::NormalZ),
        ("u", Self::Solution),
        ("exact", Self::Exact),
        ("exact_source", Self::ExactSource),
        ("exact_flux", Self::ExactFlux),
    ];

    pub fn jacobian(row: usize, column: usize) -> Self {
        Self::Jacobian { row: row as u8, column: column as u8 }
    }

    pub fn cofactor(row: usize, column: usize) -> Self {
        Self::Cofactor { row: row as u8, column: column as u8 }
    }

    pub fn determinant(dimension: usize) -> Self {
        Self::Determinant { dimension: dimension as u8 }
    }

    pub fn species(index: usize) -> Self {
        Self::Species(index as u8)
    }

    /// Its place among the lists of [`Inputs::solution`](super::Inputs), if it stands for a part of the solution.
    #[inline]
    pub fn slot(self) -> Option<usize> {
        match self {
            Self::Solution | Self::Rate => Some(0),
            Self::Slope(axis) => Some(1 + usize::from(axis)),
            Self::Species(index) => Some(Self::FIRST_SPECIES + usize::from(index)),
            _ => None,
        }
    }

    /// As a polynomial in the position and the entries of the Jacobian.
    pub(super) fn degree(self) -> Option<u32> {
        match self {
            Self::Solution | Self::Slope(_) | Self::Species(_) | Self::Rate => None,
            Self::Straight(_) => Some(1),
            Self::Cofactor { .. } => Some(2),
            Self::Determinant { dimension } => Some(dimension.into()),
            _ => Some(self.chart_output().is_some().into()),
        }
    }

    /// Of a coordinate or of a component of the normal.
    #[inline]
    pub(super) fn axis(self) -> usize {
        match self {
            Self::X | Self::NormalX => 0,
            Self::Y | Self::NormalY => 1,
            Self::Slope(axis) | Self::Straight(axis) => axis.into(),
            _ => 2,
        }
    }

    /// The output of a chart that it stands for.
    #[inline]
    pub(super) fn chart_output(self) -> Option<usize> {
        match self {
            Self::X | Self::Y | Self::Z => Some(self.axis()),
            Self::Determinant { .. } => Some(3),
            Self::Jacobian { row, column } => Some(usize::from(4 + 3 * row + column)),
            Self::Cofactor { row, column } => Some(usize::from(13 + 3 * row + column)),
            _ => None,
        }
    }

    /// Its member of a set of variables. The derivatives of a chart share one, as do all slopes and all arrays. The
    /// species and the rate share that of the solution.
    pub(super) fn bit(self) -> u16 {
        match self {
            Self::Jacobian { .. } | Self::Cofactor { .. } | Self::Determinant { .. } => 1 << 15,
            Self::Pending => 1 << 14,
            Self::Array { .. } => ARRAYS,
            Self::Slope(_) => 1 << 11,
            Self::Species(_) | Self::Rate => Self::Solution.bit(),
            _ => 1 << Self::NAMED.iter().position(|&(_, named)| named == self).unwrap_or(13),
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::NAMED.iter().find(|(known, _)| *known == name).map(|&(_, variable)| variable)
    }
}
