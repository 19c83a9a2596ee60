//! The measure of `{u < level}`. A cut cell is divided into small simplices, and on each the field is replaced by the
//! linear function with its differences between the corners and its mean, whose share below the level is known.

use std::sync::OnceLock;

use crate::algebra::dense::{Matrix, zeroed};
use crate::algebra::simplex::Barycentric;
use crate::mesh::Mesh;
use crate::space::{Field, PerDegree, dubiner};
use crate::support::error::Result;
use crate::support::parallel;

/// Small simplices of equal measure that fill the reference simplex.
struct Division {
    /// Their vertices, then their centres.
    points: Vec<Barycentric>,
    parts: Vec<Vec<usize>>,
}

fn division(dimension: usize) -> &'static Division {
    static ALL: [OnceLock<Division>; 4] = [const { OnceLock::new() }; 4];
    ALL[dimension].get_or_init(|| {
        // Freudenthal's division: the paths of unit steps through the lattice points with n ≥ i₁ ≥ i₂ ≥ i₃ ≥ 0.
        let n = [0, 64, 16, 8][dimension];
        let lattice: Vec<[usize; 3]> = (0..(n + 1usize).pow(dimension as u32))
            .map(|code| [code % (n + 1), code / (n + 1) % (n + 1), code / (n + 1) / (n + 1)])
            .filter(|[a, b, c]| a >= b && b >= c)
            .collect();
        let mut parts = Vec::new();
        for (&start, order) in lattice.iter().flat_map(|start| {
            [[0, 1, 2], [1, 0, 2], [0, 2, 1], [1, 2, 0], [2, 0, 1], [2, 1, 0]].map(|order| (start, order))
        }) {
            let mut at = start;
            let path = (0..=dimension).map(|step| {
                if step > 0 {
                    at[order[step - 1]] += 1;
                }
                lattice.iter().position(|&point| point == at)
            });
            parts.extend(path.collect::<Option<Vec<_>>>().filter(|_| (dimension..3).all(|axis| order[axis] == axis)));
        }
        let mut points: Vec<Barycentric> =
            lattice.iter().map(|&[a, b, c]| [n - a, a - b, b - c, c].map(|steps| steps as f64 / n as f64)).collect();
        for part in &parts {
            points.push(std::array::from_fn(|i| {
                part.iter().map(|&corner| points[corner][i]).sum::<f64>() / part.len() as f64
            }));
        }
        Division { points, parts }
    })
}

/// The share of a simplex on which the linear function with these corner values is negative.
fn negative_share(values: &mut [f64]) -> f64 {
    let (Some(low), Some(high)) =
        (values.iter().position(|&value| value < 0.0), values.iter().position(|&value| value > 0.0))
    else {
        return f64::from(values.iter().any(|&value| value < 0.0));
    };
    // Cut the edge between the two at the zero.
    let cut = values[low] / (values[low] - values[high]);
    let shares = [(high, cut), (low, 1.0 - cut)].map(|(moved, weight)| {
        let kept = std::mem::replace(&mut values[moved], 0.0);
        let share = weight * negative_share(values);
        values[moved] = kept;
        share
    });
    shares[0] + shares[1]
}

/// The sum over the parts of `weight(part)` times their share below the level, given the values at the points.
fn sum_below(dimension: usize, value: &[f64], level: f64, weight: impl Fn(&Barycentric) -> f64) -> f64 {
    let Division { points, parts } = division(dimension);
    let centres = points.len() - parts.len();
    let of_part = |(index, part): (usize, &Vec<usize>)| {
        // For a quadratic the mean lies (d + 1) / (d + 2) of the way from the corners' mean to the centre's value.
        let bulge = value[centres + index] - part.iter().map(|&corner| value[corner]).sum::<f64>() / part.len() as f64;
        let shift = bulge * (dimension + 1) as f64 / (dimension + 2) as f64 - level;
        let mut corners: [f64; 4] =
            std::array::from_fn(|corner| part.get(corner).map_or(0.0, |&point| value[point] + shift));
        weight(&points[centres + index]) * negative_share(&mut corners[..=dimension])
    };
    parts.iter().enumerate().map(of_part).sum::<f64>() / parts.len() as f64
}

/// For each cell.
pub(super) fn below(field: &Field, level: f64) -> Result<Vec<f64>> {
    static TABLES: PerDegree<(Matrix, Vec<f64>)> = PerDegree::new();
    let (mesh, dimension): (&Mesh, _) = (field.mesh(), field.mesh().dimension());
    parallel::map_items(mesh.cell_count(), |(functions, values): &mut (Matrix, Vec<f64>), cell| {
        let polynomial = field.cell(cell);
        let degree = field.space.degree(cell);
        let measure = field.space.measures()[cell];
        let map = mesh.map(cell);
        let mut sum_over = |functions: &Matrix, weight: &dyn Fn(&Barycentric) -> f64| {
            functions.t().apply(1.0, polynomial, zeroed(values, functions.columns()));
            sum_below(dimension, values, level, weight)
        };
        if !mesh.is_plain(cell) {
            let of_piece = |piece: crate::mesh::Piece| {
                field.space.basis(cell).tabulate(
                    &division(dimension).points.iter().map(|at| piece.point(at)).collect::<Vec<_>>(),
                    functions,
                );
                sum_over(functions, &|at| piece.volume_sample(at).measure * map.density(piece.point(at)))
            };
            return Ok(mesh.cell_pieces(cell).map(of_piece).sum());
        }
        let (table, peaks) = TABLES.get(dimension, degree, || {
            let mut table = Matrix::default();
            dubiner::tabulate(dimension, degree, &division(dimension).points, &mut table);
            let peaks = (0..table.rows())
                .map(|row| (0..table.columns()).map(|point| table[(row, point)].abs()).fold(0.0, f64::max))
                .collect();
            (table, peaks)
        });
        let swing: f64 = polynomial.iter().zip(peaks).skip(1).map(|(coefficient, peak)| coefficient.abs() * peak).sum();
        Ok(match (polynomial[0] - level).abs() >= swing {
            true => field.space.body_measures()[cell] * f64::from(polynomial[0] < level),
            false if map.density_degree() == 0 => sum_over(table, &|_| measure),
            false => sum_over(table, &|at| measure * map.density(mesh.simplex(cell).point(at))),
        })
    })
}

/// Of the measure, by the field. The level set's own density is smeared over a hundredth of the solution's range.
pub(super) fn derivative(field: &Field, level: f64) -> Result<Field> {
    let space = &field.space;
    let means = space.mesh().own_cells().map(|cell| (field.cell(cell)[0] - level).abs());
    let reach = 0.01 * space.mesh().team().max(means.fold(f64::MIN_POSITIVE, f64::max));
    let less = below(field, level - reach)?;
    let more = below(field, level + reach)?;
    Field::build(space, |(), cell, density| {
        density[0] = (less[cell] - more[cell]) / (2.0 * reach * space.measures()[cell]);
        Ok(())
    })
}
