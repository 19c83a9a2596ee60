//! The Krylov space of one leg. After a step `x` of backward Euler from `u₀`, the rest `y = u − x` has no Dirichlet data,
//! and solves `M y′ + A y = σM r` from `y = −r`, where `r = x − u₀`. So the one space that `r` starts serves all times.

use super::{Member, Stages, projected};
use crate::algebra::dense::{Matrix, add_scaled, dot};
use crate::evolve::{Operator, rate_of};
use crate::space::Field;
use crate::support::error::Result;
use crate::support::{memory, parallel};

/// In the inner product. Derivatives that weigh less keep the projected system stable.
const DERIVATIVE_WEIGHT: f64 = 0.05;
/// Of a vector's length. What is left below it is round-off.
const ROUND_OFF: f64 = 1e-13;
/// One round of Gram and Schmidt leaves angles of round-off over the square of the error. Down to this error they are small.
const ONE_ROUND_DOWN_TO: f64 = 1e-5;

/// Each vector is a list with an entry for each member.
pub(super) struct Basis {
    shift: f64,
    start: Vec<Field>,
    /// The unknowns of `x`, its length, and that of `r`.
    first: Vec<Vec<f64>>,
    scale: f64,
    length: f64,
    /// Orthonormal; one more than there are `images`, unless the space is complete.
    vectors: Vec<Vec<Field>>,
    /// The unknowns of `S` times each.
    images: Vec<Vec<Vec<f64>>>,
    /// Of the Hessenberg matrix.
    columns: Vec<Vec<f64>>,
}

fn fields(operator: &Operator, unknowns: &[Vec<f64>]) -> Result<Vec<Field>> {
    unknowns.iter().map(|own| operator.system.polynomials(own)).collect()
}

fn weight(member: usize) -> f64 {
    if member == 0 { 1.0 } else { DERIVATIVE_WEIGHT }
}

/// The lists whose plain products with another vector add up to the inner product with this one.
fn weighted(operator: &Operator, vector: &[Field]) -> Result<Vec<Field>> {
    let weigh = |(member, field): (usize, &Field)| {
        let dense = operator.system.times_capacity(field)?;
        let of_species = |species: usize| {
            Field::build(&field.space, |(), cell, own| {
                add_scaled(own, weight(member) * field.space.measures()[cell], dense.cell_of(species, cell));
                Ok(())
            })
        };
        Field::of_each(field.species, of_species)
    };
    vector.iter().enumerate().map(weigh).collect()
}

/// This rank's part of it.
fn product(weighted: &[Field], other: &[Field]) -> f64 {
    let of_species =
        |a: &Field, b: &Field, own: usize| dot(&a.of(own)[a.space.own_range()], &b.of(own)[a.space.own_range()]);
    weighted.iter().zip(other).flat_map(|(a, b)| (0..a.species).map(move |own| of_species(a, b, own))).sum()
}

fn length(operator: &Operator, vector: &[Field]) -> Result<f64> {
    let square =
        |(member, field): (usize, &Field)| Ok(weight(member) * operator.system.times_capacity(field)?.inner(field));
    Ok(vector.iter().enumerate().map(square).sum::<Result<f64>>()?.abs().sqrt())
}

/// `sum += Σ weight · term`, a part at a time so that it stays in the cache.
fn add_combination<'a>(sum: &mut [f64], weights: &[f64], term: impl Fn(usize) -> &'a [f64] + Sync) {
    const PART: usize = 4096;
    parallel::for_each(sum.chunks_mut(PART).enumerate(), |(part, sum)| {
        weights.iter().enumerate().for_each(|(index, &weight)| add_scaled(sum, weight, &term(index)[part * PART..]));
    });
}

impl Basis {
    pub fn new(stages: &mut dyn Stages, shift: f64, start: &[Field]) -> Result<Self> {
        let scaled: Vec<Field> = start.iter().map(|field| Field::combination(&[(shift, field)])).collect();
        let first = stages.solve(shift, &scaled, true)?;
        let mut change = fields(stages.operator(), &first)?;
        let scale = length(stages.operator(), &change)?;
        change.iter_mut().zip(start).for_each(|(own, start)| own.add_scaled(-1.0, start));
        let length = length(stages.operator(), &change)?;
        let (vectors, images, columns) = Default::default();
        let mut basis = Self { shift, start: start.to_vec(), first, scale, length, vectors, images, columns };
        basis.push(change, length, scale);
        Ok(basis)
    }

    /// Adds a `vector` of this `length`, unless that is the round-off of a `whole`.
    fn push(&mut self, mut vector: Vec<Field>, length: f64, whole: f64) {
        if length > ROUND_OFF * whole {
            vector.iter_mut().flat_map(|field| &mut field.coefficients).for_each(|entry| *entry /= length);
            self.vectors.push(vector);
        }
    }

    pub fn size(&self) -> usize {
        self.images.len()
    }

    /// Whether the solution stays in it for good.
    pub fn is_complete(&self) -> bool {
        self.vectors.len() == self.size()
    }

    /// By one solve, on the way to an error of `tolerance`.
    pub fn extend(&mut self, stages: &mut dyn Stages, tolerance: f64) -> Result<()> {
        let Some(last) = self.vectors.get(self.size()) else { return Ok(()) };
        let coefficients = last.len() * last[0].coefficients.len();
        memory::reserve(32.0 * coefficients as f64, self.first[0].len(), "unknowns")?;
        let image = stages.solve(self.shift, last, false)?;
        let mut next = fields(stages.operator(), &image)?;
        let mut column = vec![0.0; self.vectors.len()];
        let mut left = 0.0;
        for round in 0..2 {
            // A vector that has all but vanished is mostly round-off, which a second round takes away.
            let is_enough = |left: f64| left > ONE_ROUND_DOWN_TO * dot(&column, &column).sqrt();
            if round == 1 && tolerance >= ONE_ROUND_DOWN_TO && is_enough(left) {
                break;
            }
            let weighted = weighted(stages.operator(), &next)?;
            let corrections =
                next[0].mesh().team().sums(parallel::map(&self.vectors, |earlier| -product(&weighted, earlier)));
            for (member, own) in next.iter_mut().enumerate() {
                add_combination(&mut own.coefficients, &corrections, |index| &self.vectors[index][member].coefficients);
            }
            add_scaled(&mut column, -1.0, &corrections);
            left = length(stages.operator(), &next)?;
        }
        column.push(left);
        self.push(next, left, self.shift.recip().max(dot(&column, &column).sqrt()));
        self.images.push(image);
        self.columns.push(column);
        Ok(())
    }

    /// Of the first `size` images in `y`, at this `time` of the leg.
    fn weights(&self, size: usize, time: f64) -> Vec<f64> {
        let entry = |row: usize, column: usize| self.columns[column].get(row).copied().unwrap_or(0.0);
        let weights = if size == 0 {
            Vec::new()
        } else {
            projected::weights(&Matrix::from_fn(size, size, entry), self.shift, time)
        };
        weights.into_iter().map(|weight| self.length * weight).collect()
    }

    /// Of `y` among the vectors.
    fn coordinates(&self, size: usize, time: f64) -> Vec<f64> {
        let mut coordinates = vec![0.0; self.size() + 1];
        let terms = self.weights(size, time).into_iter().zip(&self.columns);
        terms.for_each(|(weight, column)| add_scaled(&mut coordinates, weight, column));
        coordinates
    }

    /// Whether the last `fewer` vectors change the solution at a `time` by less than this `share` of its change, or by
    /// round-off.
    pub fn has_settled(&self, time: f64, fewer: usize, share: f64) -> bool {
        let mut coordinates = self.coordinates(self.size(), time);
        let change = dot(&coordinates, &coordinates).sqrt().max(self.length);
        if self.is_complete() {
            return change.is_finite();
        }
        add_scaled(&mut coordinates, -1.0, &self.coordinates(self.size() - fewer, time));
        change.is_finite() && dot(&coordinates, &coordinates).sqrt() <= share * change + ROUND_OFF * self.scale
    }

    fn unknowns(&self, member: usize, weights: &[f64]) -> Vec<f64> {
        let mut unknowns = self.first[member].clone();
        add_combination(&mut unknowns, weights, |index| &self.images[index][member]);
        unknowns
    }

    /// Of each member, at a `time` of the leg.
    pub fn unknowns_at(&self, time: f64) -> Vec<Vec<f64>> {
        let weights = self.weights(self.size(), time);
        (0..self.first.len()).map(|member| self.unknowns(member, &weights)).collect()
    }

    /// Each member at a `time` of the leg. That is the stage whose history is `σu₀` and these weights of the vectors.
    pub fn at(&self, operator: &Operator, time: f64, with_rates: bool) -> Result<Vec<Member>> {
        let weights = self.weights(self.size(), time);
        let member = |member: usize| {
            let unknowns = self.unknowns(member, &weights);
            let field = operator.system.polynomials(&unknowns)?;
            let rate = with_rates.then(|| {
                let mut combined = Field::combination(&[(self.shift, &self.start[member])]);
                add_combination(&mut combined.coefficients, &weights, |index| {
                    &self.vectors[index][member].coefficients
                });
                rate_of(self.shift, &field, combined)
            });
            Ok(Member { unknowns, field, rate })
        };
        (0..self.first.len()).map(member).collect()
    }
}
