//! What the data has of the solution. Each species' equation is a linear one, with a *law* added in some cells and on some
//! faces: a loss `N(u)`, which is `μu − f` in a cell and `γu − g` on a face, as far as those depend on the state.

use std::sync::Arc;

use super::floors::with_floors;
use super::peaks::{Profile, profiles};
use super::terms::Terms;
use super::{Datum, Medium, Species};
use crate::formula::{Expr, Extent, Program, Split, Variable};

#[derive(Debug, Clone)]
pub(crate) struct Law {
    /// On the straight cell; and then the capacity, if that depends on the state.
    pub loss: Datum,
    /// Its derivatives by each species that it `reads` and by the rate. Last comes the loss at zero, if it is linear.
    pub slopes: Datum,
    pub reads: Arc<[usize]>,
    pub is_linear: bool,
    /// The loss at some state, which shows what it does in space and time.
    pub(super) sample: Datum,
    /// The loss without the density of the measure.
    pub(super) body: Datum,
    /// Where one of these is negative, a [floor](super::floors) has changed the loss, but not the `body`.
    pub(super) margins: Arc<[Expr]>,
    pub(super) profiles: Arc<[Profile]>,
    /// Its degrees in the position and in the state, if it is a polynomial.
    degrees: Option<[usize; 2]>,
}

/// A law in the body itself.
#[derive(Debug, Clone)]
pub(super) struct LawFormulas {
    /// The option that it comes from.
    pub key: &'static str,
    pub loss: Expr,
    pub capacity: Option<Expr>,
}

/// A medium whose diffusion depends on the state.
#[derive(Debug, Clone)]
pub(crate) struct Varying {
    pub(super) medium: Medium,
    pub(super) unweighted: Option<Medium>,
    /// For each species that it `reads`, the three components of the derivative of `κ∇u` by that.
    pub drift: Datum,
    pub reads: Arc<[usize]>,
}

/// `factor · u − supply`, as a linear part and a law.
pub(super) struct Exchange {
    pub factor: Expr,
    pub supply: Expr,
    pub loss: Expr,
}

/// How much of an [`Exchange`] is left to the law.
#[derive(Clone, Copy)]
pub(super) enum Division {
    /// Only what has the state in it.
    Least,
    /// The whole factor. What one species loses and another gains then has one quadrature.
    WholeFactor,
    /// The whole factor, unless the law plainly increases without it, for a positive state within this extent.
    Increasing(Extent),
}

impl Exchange {
    pub fn new(factor: &Expr, supply: &Expr, species: &Species, division: Division) -> Self {
        let own = Expr::from(Variable::species(species.index));
        let Split { free, rest } = factor.split_by_state();
        let is_steady = matches!(division, Division::Increasing(_));
        let (supply, loss) = match supply.cofactor(factor).filter(|_| is_steady && factor.uses_state()) {
            // Enclosures see that `h(u) (u − s)` increases, but not that `h(u) u − h(u) s` does.
            Some(ambient) => (free.clone() * ambient.clone(), rest * (own.clone() - ambient)),
            None => {
                let supply = supply.split_by_state();
                (supply.free, rest * own.clone() - supply.rest)
            }
        };
        let keeps_factor = match division {
            Division::Least => true,
            Division::WholeFactor => false,
            Division::Increasing(extent) => free.is_zero() || plainly_increases(&loss, extent),
        };
        match keeps_factor {
            true => Self { factor: free, supply, loss },
            false => Self { factor: 0.0.into(), supply, loss: loss + free * own },
        }
    }
}

/// Of a scalar problem's steady formula. Enclosures take a range for the time, which is thus free for the solution.
pub(super) fn over_states(formula: &Expr) -> Expr {
    formula.with_species(|_| Variable::Time.into())
}

/// The derivative of a `loss`, [over states](over_states), in two forms.
pub(super) fn slope_forms(loss: &Expr) -> Vec<Expr> {
    let slope = over_states(loss).derivative(Variable::Time);
    vec![slope.over_one_denominator().unwrap_or_else(|| slope.clone()), slope]
}

fn plainly_increases(loss: &Expr, extent: Extent) -> bool {
    let mut ranges = Vec::new();
    Program::new(&slope_forms(loss)).ranges(&extent.during(0.0, f64::INFINITY), &mut ranges);
    ranges.iter().any(|slope| slope.low >= 0.0)
}

impl Law {
    /// `loss` is that of the `body` on the straight cell.
    pub(super) fn new(subject: &[&str], species: &Species, body: &LawFormulas, loss: Expr) -> Option<Box<Self>> {
        let reads = Some(loss.species()).filter(|reads| !reads.is_empty())?;
        let mut margins = Vec::new();
        let loss = with_floors(&loss, species, &mut margins);
        let by =
            |&index: &usize| if index < species.given { 0.0.into() } else { loss.derivative(Variable::species(index)) };
        let mut slopes: Vec<Expr> = reads.iter().map(by).chain([loss.derivative(Variable::Rate)]).collect();
        let is_linear = !slopes.iter().any(Expr::uses_state) && !loss.switches_on(Variable::Solution);
        slopes.push(if is_linear { loss.with_species(|_| 0.0.into()) } else { 0.0.into() });
        Some(Box::new(Self {
            slopes: Datum::new(subject, slopes, 0.0),
            sample: Datum::scalar(subject, species.at_any_state(&loss)),
            body: Datum::scalar(subject, body.loss.clone()),
            degrees: degrees(&loss),
            margins: margins.into(),
            profiles: profiles(body, species).into(),
            loss: Datum::new(subject, [loss].into_iter().chain(body.capacity.clone()).collect(), 0.0),
            reads: reads.into(),
            is_linear,
        }))
    }

    pub(super) fn map(&self, change: impl Fn(&Datum) -> Datum) -> Box<Self> {
        let [loss, slopes, sample, body] = [&self.loss, &self.slopes, &self.sample, &self.body].map(change);
        Box::new(Self { loss, slopes, sample, body, ..self.clone() })
    }

    /// With the state.
    pub fn may_jump(&self) -> bool {
        self.body.formulas()[0].switches_on(Variable::Solution)
    }

    pub fn has_capacity(&self) -> bool {
        self.loss.formulas().len() > 1
    }

    /// Whether it is linear, with constant slopes.
    #[inline]
    pub fn is_uniform(&self) -> bool {
        self.is_linear && !self.slopes.constants().contains(&None)
    }

    /// If it is a polynomial on a cell whose state has this `degree`.
    pub(super) fn degree(&self, degree: usize) -> Option<usize> {
        let [position, state] = self.degrees.filter(|_| self.loss.program.chart().is_none())?;
        Some(position + state * degree)
    }

    /// Its derivative by a scalar solution, with the time for that.
    pub fn slope_over_states(&self) -> &Program {
        self.loss.derived(0, |all| slope_forms(&all[0]))
    }
}

fn degrees(loss: &Expr) -> Option<[usize; 2]> {
    // A normal has degree zero, yet no factor folds it away.
    let constant = || Expr::from(Variable::NormalX);
    let degree = |formula: Expr| Program::new(&[formula]).polynomial_degree();
    let anywhere = loss.substitute_all(&Variable::POSITION.map(|axis| (axis, constant())));
    Some([degree(loss.with_species(|_| constant()))?, degree(anywhere.with_species(|_| Variable::X.into()))?])
}

impl Varying {
    pub(super) fn new(medium: Medium, unweighted: Option<Medium>) -> Box<Self> {
        let Terms { diffusion, .. } = medium.formulas();
        let flux =
            diffusion.map(|row| row.into_iter().zip(Variable::SLOPE).map(|(a, slope)| a * slope.into()).sum::<Expr>());
        let reads = flux.iter().cloned().sum::<Expr>().species();
        let drift = reads.iter().flat_map(|&index| flux.each_ref().map(|own| own.derivative(Variable::species(index))));
        Box::new(Self {
            drift: Datum::new(&["diffusion"], drift.collect(), 0.0),
            reads: reads.into(),
            medium,
            unweighted,
        })
    }

    pub(super) fn map(&self, change: &impl Fn(&Datum) -> Datum) -> Box<Self> {
        let unweighted = self.unweighted.as_ref().map(|medium| medium.map(change));
        Box::new(Self {
            medium: self.medium.map(change),
            unweighted,
            drift: change(&self.drift),
            reads: self.reads.clone(),
        })
    }

    pub(super) fn adjoint(&self) -> Box<Self> {
        let unweighted = self.unweighted.as_ref().map(Medium::adjoint);
        Box::new(Self { medium: self.medium.adjoint(), unweighted, ..self.clone() })
    }
}
