//! What the data does in time. Its switches and kinks cut a run into *pieces*, on each of which it is smooth.

mod breaks;
mod pulses;

pub(super) use pulses::Pulses;

use crate::algebra::vector::brief;
use crate::formula::{Expr, Variable};
use crate::mesh::Mesh;
use crate::problem::{Equation, Timed};
use breaks::Break;

/// A fixed step resolves a piece beside a jump if so many fit into it: a step more or less is then a tenth of it.
const STEPS_BESIDE_JUMP: f64 = 10.0;
/// As a share of their spacing. A row so close to a break gives way to it.
const SAME_ROW: f64 = 1e-6;

pub(crate) struct Timeline {
    pub end: f64,
    pub(super) is_linear: bool,
    data: Vec<Timed>,
    /// Ascending. `None` if they could not all be found.
    breaks: Option<Vec<Break>>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Piece {
    pub from: f64,
    pub to: f64,
    /// A time at which the data takes the branches that hold throughout, if it has any.
    pub branch: Option<f64>,
}

impl Piece {
    /// All of a run, with the data as it stands.
    pub fn whole(end: f64) -> Self {
        Self { from: 0.0, to: end, branch: None }
    }

    pub fn equation(&self, whole: &Equation) -> Equation {
        self.branch.map_or_else(|| whole.clone(), |time| whole.on_branch(time))
    }

    pub fn formula(&self, whole: &Expr) -> Expr {
        self.branch.map_or_else(|| whole.clone(), |time| whole.on_branch(time))
    }
}

impl Timeline {
    pub fn new(equation: &Equation, mesh: &Mesh, end: f64) -> Self {
        let changes = equation.all().any(|own| own.operator_uses_time() || own.data_uses_time() || own.laws_use_time());
        let data = if changes { equation.timed_formulas(mesh) } else { Vec::new() };
        Self { end, is_linear: equation.is_linear(), breaks: breaks::find(&data, end), data }
    }

    fn breaks(&self) -> &[Break] {
        self.breaks.as_deref().unwrap_or_default()
    }

    pub fn piece_count(&self) -> usize {
        self.breaks().len() + 1
    }

    pub fn piece(&self, index: usize) -> Piece {
        let from = index.checked_sub(1).map_or(0.0, |before| self.breaks()[before].time);
        let to = self.breaks().get(index).map_or(self.end, |next| next.time);
        let has_branches = self.breaks.is_some() && !self.data.is_empty();
        Piece { from, to, branch: has_branches.then(|| breaks::inside(from, to)) }
    }

    pub fn pieces(&self) -> impl Iterator<Item = Piece> {
        (0..self.piece_count()).map(|index| self.piece(index))
    }

    /// The one in which a step that ends at this `time` lies.
    pub fn piece_until(&self, time: f64) -> Piece {
        self.piece(self.breaks().partition_point(|own| own.time < time))
    }

    pub fn piece_from(&self, time: f64) -> Piece {
        self.piece(self.breaks().partition_point(|own| own.time <= time))
    }

    /// The times at which some data jumps.
    pub fn jumps(&self) -> impl Iterator<Item = f64> {
        self.breaks().iter().filter(|own| own.is_jump).map(|own| own.time)
    }

    /// The first option that changes with time between two breaks.
    pub fn changing_option(&self) -> Option<&str> {
        let changes = |timed: &&Timed| self.pieces().any(|piece| piece.formula(&timed.formula).uses(Variable::Time));
        self.data.iter().find(changes).map(|timed| timed.subject.as_str())
    }

    pub(super) fn pulses(&self, piece: Piece) -> Pulses {
        Pulses::new(&self.data, piece)
    }

    /// The ends of so many equal intervals, and the breaks.
    pub(super) fn rows(&self, count: usize) -> Vec<f64> {
        let spacing = self.end / count as f64;
        let is_free = |&time: &f64| {
            let next = self.breaks().partition_point(|own| own.time < time - SAME_ROW * spacing);
            self.breaks().get(next).is_none_or(|own| own.time > time + SAME_ROW * spacing)
        };
        let even = (1..count).map(|row| self.end * row as f64 / count as f64).filter(is_free);
        let mut rows: Vec<f64> = even.chain(self.pieces().map(|piece| piece.to)).collect();
        rows.sort_by(f64::total_cmp);
        rows
    }

    /// For steps that adapt.
    pub(super) fn warning(&self) -> Option<String> {
        let warning =
            "warning: the times at which the data switches could not all be found, so a step may pass over a pulse";
        self.breaks.is_none().then(|| warning.to_owned())
    }

    /// About the first time at which data between two jumps changes too fast for steps of this length.
    pub fn unresolved_by(&self, step: f64) -> Option<f64> {
        pulses::unresolved(&self.data, &Vec::from_iter(self.jumps()), self.end, step)
    }

    /// For equal steps that do not land on the breaks.
    pub fn warning_for(&self, step: f64) -> Option<String> {
        let ends: Vec<f64> = [0.0].into_iter().chain(self.jumps()).chain([self.end]).collect();
        let is_short = |pair: &&[f64]| ends.len() > 2 && pair[1] - pair[0] < STEPS_BESIDE_JUMP * step * (1.0 - 1e-9);
        let short = ends.windows(2).find(is_short).map(|pair| if pair[0] > 0.0 { pair[0] } else { pair[1] });
        let what = short.map(|time| format!("switches at t = {}", brief(time)));
        let what = what.or_else(|| Some(format!("changes too fast near t = {}", brief(self.unresolved_by(step)?))))?;
        Some(format!(
            "warning: steps of {} do not resolve the data, which {what}; shorten `dt`, or leave it out",
            brief(step)
        ))
    }
}
