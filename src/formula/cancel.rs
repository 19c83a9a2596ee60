//! Finds formulas that vanish identically, such as the Laplacian of a harmonic function. No enclosure can, as it sees
//! the terms one at a time.
//!
//! A formula is multiplied out into a sum of products of powers of atoms. An atom is a variable, a function's value,
//! or a sum that stands under a root or in a denominator.

use std::collections::{BTreeMap, HashMap};

use super::expr::{Expr, Kind};
use super::operations::{Binary, Unary};
use super::variable::Variable;

/// Products are given up on beyond so many terms.
const MOST_TERMS: usize = 4000;
/// A coefficient this far below its terms is their round-off.
const CANCELLED: f64 = 1e-13;
/// Exponents are counted in these fractions of 1. Thirds, sevenths and the like are then whole numbers.
const ONE: i64 = 27_720 << 26;
/// How many sums and products of a solution are taken apart in search of a harmonic factor.
const LEVELS: usize = 6;

/// The exponent of each atom.
type Product = BTreeMap<usize, i64>;

#[derive(Debug, Clone, Copy, Default)]
struct Coefficient {
    value: f64,
    /// The sum of the sizes of what was added up.
    terms: f64,
}

#[derive(Debug, Clone, Default)]
struct Sum(BTreeMap<Product, Coefficient>);

impl Sum {
    fn term(value: f64, product: Product) -> Self {
        Self((value != 0.0).then_some((product, Coefficient { value, terms: value.abs() })).into_iter().collect())
    }

    fn add(&mut self, factor: f64, other: &Self) {
        for (product, coefficient) in &other.0 {
            self.add_term(product.clone(), factor * coefficient.value, factor.abs() * coefficient.terms);
        }
    }

    fn add_term(&mut self, product: Product, value: f64, terms: f64) {
        let entry = self.0.entry(product).or_default();
        *entry = Coefficient { value: entry.value + value, terms: entry.terms + terms };
    }

    fn pruned(mut self) -> Option<Self> {
        let is_finite = self.0.values().all(|coefficient| coefficient.terms.is_normal());
        self.0.retain(|_, coefficient| coefficient.value.abs() > CANCELLED * coefficient.terms);
        (is_finite && self.0.len() <= MOST_TERMS).then_some(self)
    }

    fn times(&self, other: &Self) -> Option<Self> {
        (self.0.len() * other.0.len() <= MOST_TERMS).then_some(())?;
        let mut result = Self::default();
        for ((left, a), (right, b)) in self.0.iter().flat_map(|left| other.0.iter().map(move |right| (left, right))) {
            let mut product = left.clone();
            for (&atom, &exponent) in right {
                let entry = product.entry(atom).or_default();
                *entry = entry.checked_add(exponent)?;
            }
            product.retain(|_, exponent| *exponent != 0);
            result.add_term(product, a.value * b.value, (a.value * b.value).abs());
        }
        result.pruned()
    }

    fn whole_power(&self, exponent: i64) -> Option<Self> {
        (exponent <= 16).then_some(())?;
        (0..exponent).try_fold(Self::term(1.0, Product::new()), |power, _| power.times(self))
    }

    fn equals(&self, other: &Self) -> bool {
        let is_same = |((left, a), (right, b)): ((&Product, &Coefficient), (&Product, &Coefficient))| {
            left == right && (a.value - b.value).abs() <= 8.0 * f64::EPSILON * a.value.abs()
        };
        self.0.len() == other.0.len() && self.0.iter().zip(&other.0).all(is_same)
    }
}

enum Atom {
    Base(Sum),
    Opaque(Expr),
}

#[derive(Default)]
struct Algebra {
    atoms: Vec<Atom>,
    done: HashMap<u64, Option<Sum>>,
    /// Whether `|a|` is taken as `a` times its sign.
    opens_magnitudes: bool,
}

impl Algebra {
    fn atom(&mut self, atom: Atom) -> usize {
        let is_same = |known: &Atom| match (known, &atom) {
            (Atom::Base(a), Atom::Base(b)) => a.equals(b),
            (Atom::Opaque(a), Atom::Opaque(b)) => a == b,
            _ => false,
        };
        self.atoms.iter().position(is_same).unwrap_or_else(|| {
            self.atoms.push(atom);
            self.atoms.len() - 1
        })
    }

    fn power(&mut self, base: &Sum, exponent: f64) -> Option<Sum> {
        let is_whole = exponent.fract() == 0.0;
        let (first, leading) = base.0.first_key_value()?;
        let scaled =
            |own: i64| Some((own as f64 * exponent).round()).filter(|new| new.abs() < 9e15).map(|new| new as i64);
        // A root can be taken factor by factor if each is a root already, and so not negative.
        if base.0.len() == 1 && (is_whole || leading.value > 0.0 && first.values().all(|own| own % ONE != 0)) {
            let product = first.iter().map(|(&atom, &own)| Some((atom, scaled(own)?))).collect::<Option<_>>()?;
            return Some(Sum::term(Some(leading.value.powf(exponent)).filter(|value| value.is_normal())?, product));
        } else if is_whole && (0.0..=4.0).contains(&exponent) {
            return base.whole_power(exponent as i64);
        }
        let mut unit = Sum::default();
        let size = leading.value.abs();
        unit.add(size.recip(), base);
        let product = Product::from([(self.atom(Atom::Base(unit)), scaled(ONE)?)]);
        Some(Sum::term(Some(size.powf(exponent)).filter(|value| value.is_normal())?, product))
    }

    fn expand(&mut self, expr: &Expr) -> Option<Sum> {
        if let Some(known) = self.done.get(&expr.fingerprint()) {
            return known.clone();
        }
        let sum = self.expand_anew(expr);
        self.done.insert(expr.fingerprint(), sum.clone());
        sum
    }

    fn expand_anew(&mut self, expr: &Expr) -> Option<Sum> {
        let raised = |algebra: &mut Self, base: &Expr, exponent: f64| {
            let base = algebra.expand(base)?;
            algebra.power(&base, exponent)
        };
        match expr.kind() {
            Kind::Constant(value) => Sum::term(*value, Product::new()).pruned(),
            Kind::Unary(Unary::Negate, a) => self.expand(a)?.times(&Sum::term(-1.0, Product::new())),
            Kind::Unary(Unary::Power(exponent), a) => raised(self, a, (*exponent).into()),
            Kind::Unary(Unary::Sqrt, a) => raised(self, a, 0.5),
            Kind::Binary(Binary::Power, a, b) if b.constant().is_some() => raised(self, a, b.constant()?),
            Kind::Binary(Binary::Hypot, a, b) => raised(self, &(a.clone() * a.clone() + b.clone() * b.clone()), 0.5),
            Kind::Binary(Binary::Flush, a, _) => self.expand(a),
            Kind::Unary(Unary::Abs, a) if self.opens_magnitudes => {
                self.expand(a)?.times(&self.opaque(&a.clone().unary(Unary::Sign)))
            }
            Kind::Binary(Binary::Multiply, a, b) => self.expand(a)?.times(&self.expand(b)?),
            Kind::Binary(Binary::Divide, a, b) => self.expand(a)?.times(&raised(self, b, -1.0)?),
            Kind::Binary(operation @ (Binary::Add | Binary::Subtract), a, b) => {
                let mut sum = self.expand(a)?;
                sum.add(if *operation == Binary::Add { 1.0 } else { -1.0 }, &self.expand(b)?);
                sum.pruned()
            }
            Kind::Select(condition, a, b) => {
                let holds = self.opaque(&condition.clone().select(1.0.into(), 0.0.into()));
                let mut change = self.expand(a)?;
                let mut sum = self.expand(b)?;
                change.add(-1.0, &sum);
                sum.add(1.0, &holds.times(&change.pruned()?)?);
                sum.pruned()
            }
            _ => Some(self.opaque(expr)),
        }
    }

    fn opaque(&mut self, expr: &Expr) -> Sum {
        Sum::term(1.0, Product::from([(self.atom(Atom::Opaque(expr.clone())), ONE)]))
    }

    /// Divides `sum` by the lowest power of each base, and multiplies out the whole powers that are left. Returns
    /// the divisor too.
    fn cleared(&self, mut sum: Sum) -> Option<(Sum, Product)> {
        let mut divisor = Product::new();
        for (index, atom) in self.atoms.iter().enumerate().rev() {
            let Atom::Base(base) = atom else { continue };
            let exponent = |product: &Product| product.get(&index).copied().unwrap_or(0);
            let lowest = sum.0.keys().map(exponent).min().unwrap_or(0);
            divisor.insert(index, lowest);
            let mut cleared = Sum::default();
            for (mut product, coefficient) in sum.0 {
                // Exponents that were rounded apart differ in the last few units.
                let above = exponent(&product) - lowest + 8;
                product.insert(index, above % ONE / 16 * 16);
                product.retain(|_, exponent| *exponent != 0);
                cleared.add(1.0, &Sum::term(coefficient.value, product).times(&base.whole_power(above / ONE)?)?);
            }
            sum = cleared.pruned()?;
        }
        Some((sum, divisor))
    }

    fn formula_of(&self, sum: &Sum) -> Expr {
        sum.0.iter().map(|(product, coefficient)| self.times(coefficient.value.into(), product)).sum()
    }

    fn times(&self, factor: Expr, product: &Product) -> Expr {
        let power = |(&atom, &exponent): (&usize, &i64)| {
            let base = match &self.atoms[atom] {
                Atom::Base(sum) => self.formula_of(sum),
                Atom::Opaque(formula) => formula.clone(),
            };
            base.binary(Binary::Power, (exponent as f64 / ONE as f64).into())
        };
        product.iter().map(power).fold(factor, |all, power| all * power)
    }
}

impl Expr {
    /// Whether multiplying out leaves nothing.
    pub fn cancels(&self) -> bool {
        let mut algebra = Algebra::default();
        algebra.expand(self).and_then(|sum| algebra.cleared(sum)).is_some_and(|(sum, _)| sum.0.is_empty())
    }

    /// With its numerator multiplied out, where what cancels no longer widens an enclosure.
    pub fn over_one_denominator(&self) -> Option<Expr> {
        let mut algebra = Algebra { opens_magnitudes: true, ..Algebra::default() };
        let (numerator, divisor) = algebra.expand(self).and_then(|sum| algebra.cleared(sum))?;
        Some(algebra.times(algebra.formula_of(&numerator), &divisor))
    }

    /// `div field`. What vanishes identically is zero, and so is a value that is only the round-off of its terms.
    pub fn divergence(field: &[Expr]) -> Expr {
        let sum: Expr = field.iter().zip(Variable::POSITION).map(|(entry, axis)| entry.derivative(axis)).sum();
        if sum.constant().is_none() && sum.cancels() {
            return 0.0.into();
        }
        // The mixed derivatives only set the scale of the round-off.
        sum.flushed(field.iter().flat_map(|entry| entry.gradient(field.len())))
    }

    /// `tensor · ∇self`
    pub fn flux(&self, tensor: &[Vec<Expr>]) -> Vec<Expr> {
        let gradient = self.gradient(tensor.len());
        tensor
            .iter()
            .map(|row| row.iter().zip(&gradient).map(|(entry, slope)| entry.clone() * slope.clone()).sum())
            .collect()
    }

    /// `div (tensor · ∇self)`, without the terms of the parts for which that vanishes. Next to a singularity they
    /// would hide that the rest is square integrable.
    pub fn diffused(&self, tensor: &[Vec<Expr>]) -> Expr {
        self.without_harmonic_parts(tensor, LEVELS).unwrap_or_else(|| Self::divergence(&self.flux(tensor)))
    }

    /// `None` if no such part is found.
    fn without_harmonic_parts(&self, tensor: &[Vec<Expr>], levels: usize) -> Option<Expr> {
        let whole = |expr: &Expr| Self::divergence(&expr.flux(tensor));
        if levels == 0 || super::Program::new(std::slice::from_ref(self)).polynomial_degree().is_some() {
            return None;
        } else if whole(self).is_zero() {
            return Some(0.0.into());
        }
        let of = |part: &Expr| part.without_harmonic_parts(tensor, levels - 1);
        let both = |a: &Expr, b: &Expr| match (of(a), of(b)) {
            (None, None) => None,
            (first, second) => Some([first.unwrap_or_else(|| whole(a)), second.unwrap_or_else(|| whole(b))]),
        };
        match self.kind() {
            Kind::Unary(Unary::Negate, a) => Some(-of(a)?),
            Kind::Binary(Binary::Divide, a, b) if b.constant().is_some() => Some(of(a)? / b.clone()),
            Kind::Binary(operation @ (Binary::Add | Binary::Subtract), a, b) => {
                both(a, b).map(|[first, second]| first.binary(*operation, second))
            }
            Kind::Select(condition, a, b) => both(a, b).map(|[first, second]| condition.clone().select(first, second)),
            Kind::Binary(Binary::Multiply, a, b) => {
                let [first, second] = both(a, b)?;
                let mixed = |a: &Expr, b: &Expr| -> Expr {
                    a.flux(tensor).into_iter().zip(b.gradient(tensor.len())).map(|(flux, slope)| flux * slope).sum()
                };
                Some(first * b.clone() + mixed(a, b) + mixed(b, a) + a.clone() * second)
            }
            _ => None,
        }
    }
}
