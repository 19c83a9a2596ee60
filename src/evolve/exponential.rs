//! The scheme `Exponential`, from row to row.

use serde::{Deserialize, Serialize};

use super::krylov::{Flight, Member};
use super::march::{March, Reached, Saved};
use super::{Operator, Piece, Scheme, Timeline, control};
use crate::method::Solution;
use crate::space::{Field, Space};
use crate::study::{Monitor, Study, parts_of};
use crate::support::checkpoint::Parts;
use crate::support::error::Result;
use crate::support::key::Key;
use crate::support::record::Row;

/// Of the solution's change. It lies safely above the round-off of the projected system.
pub(super) const TOLERANCE: f64 = 1e-9;
/// About the solves of one leg.
pub(crate) const EXPECTED_SOLVES: usize = 25;

#[derive(Serialize, Deserialize)]
pub(super) struct Paused {
    done: usize,
    /// Of the flight.
    from: f64,
    longest: f64,
    /// Empty if the `parts` have it.
    start: Vec<f64>,
    #[serde(skip)]
    pub parts: Option<Parts>,
}

pub(super) struct Exponential<'a> {
    study: &'a Study,
    timeline: &'a Timeline,
    rows: Vec<f64>,
    /// The number of rows that have been reached.
    done: usize,
    piece: Piece,
    operator: Operator,
    flight: Flight,
    /// The solutions of the last row but one, and of the last.
    fields: [Field; 2],
}

impl<'a> Exponential<'a> {
    pub fn new(study: &'a Study, timeline: &'a Timeline, rows: Vec<f64>, paused: Option<Paused>) -> Result<Self> {
        let space = study.first_space()?;
        let (done, from, longest) =
            paused.as_ref().map_or((0, 0.0, f64::INFINITY), |own| (own.done, own.from, own.longest));
        let start = match paused {
            None => study.equation.start(&space)?,
            Some(Paused { parts: Some(parts), .. }) => study.open_sheets(&parts, 0, 1)?.1[0].projected(&space)?,
            Some(Paused { start, .. }) if study.part.is_none() => study.stored_field(space, start)?,
            Some(Paused { start, .. }) => {
                study.stored_field(Space::uniform(&study.mesh, study.method.degree)?, start)?.projected(&space)?
            }
        };
        let piece = timeline.piece_from(from);
        let operator = Self::operator(study, piece, &start)?;
        let mut flight = Flight::new(from, vec![start.clone()], TOLERANCE);
        flight.longest = longest;
        let mut own = Self { study, timeline, rows, done, piece, operator, flight, fields: [start.clone(), start] };
        if done > 0 {
            own.fields[1] = own.member_at(own.time_of(done))?.field;
        }
        Ok(own)
    }

    fn operator(study: &Study, piece: Piece, start: &Field) -> Result<Operator> {
        let equation = piece.equation(&study.equation);
        Operator::new(start.space.clone(), &equation, study.method, piece.from, &study.solver, EXPECTED_SOLVES)
    }

    /// Of the row with this number; the start has none.
    fn time_of(&self, row: usize) -> f64 {
        row.checked_sub(1).map_or(0.0, |index| self.rows[index])
    }

    fn member_at(&mut self, time: f64) -> Result<Member> {
        let times = &self.rows[..self.rows.partition_point(|&row| row <= self.piece.to)];
        Ok(self.flight.at(&mut self.operator, times, time, true)?.swap_remove(0))
    }

    fn solution(&mut self, time: f64, member: Member) -> Result<Solution> {
        self.operator.move_to(time)?;
        self.operator.solution(member.unknowns, &member.rate.expect("the rates were asked for"))
    }
}

impl March for Exponential<'_> {
    fn advance(&mut self, _: &mut dyn Monitor) -> Result<Reached> {
        let [before, time] = [self.done, self.done + 1].map(|row| self.time_of(row));
        if time > self.piece.to {
            self.piece = self.timeline.piece_from(before);
            self.operator = Self::operator(self.study, self.piece, &self.fields[1])?;
            self.flight = Flight::new(before, vec![self.fields[1].clone()], TOLERANCE);
        }
        let member = self.member_at(time)?;
        self.fields.swap(0, 1);
        self.fields[1].clone_from(&member.field);
        self.done += 1;
        let solution = self.solution(time, member)?;
        Ok(Reached {
            time,
            step: time - before,
            count: self.done,
            estimate: control::estimate_of_step(self.study, &solution)?,
            solution,
            is_row: true,
            results: Row::default(),
            ends_piece: time >= self.piece.to,
        })
    }

    /// The present leg is accurate from its first row on. Before that, a flight of its own starts at the last row.
    fn solution_at(&mut self, time: f64) -> Result<Option<Solution>> {
        let before = self.time_of(self.done - 1);
        let member = if before > self.flight.from {
            self.member_at(time)?
        } else {
            let mut flight = Flight::new(before, vec![self.fields[0].clone()], TOLERANCE);
            flight.at(&mut self.operator, &[time], time, true)?.swap_remove(0)
        };
        self.solution(time, member).map(Some)
    }

    fn saved(&self) -> Saved {
        let Flight { from, longest, start, .. } = &self.flight;
        let parts = self.study.part.is_some().then(|| parts_of(&[(&start[0].space, &[&start[0]])]));
        let start = if parts.is_some() { Vec::new() } else { start[0].coefficients.clone() };
        Saved::Exponential(Paused { done: self.done, from: *from, longest: *longest, start, parts })
    }

    fn summary(&self) -> Row {
        let mut row = Row::default();
        row.set(Key::Scheme, format!("{:?}", Scheme::Exponential));
        row.set(Key::Steps, self.done);
        row.set(Key::RejectedSteps, 0);
        row.set(Key::SpaceTimeDofs, self.done * self.operator.system.total_len());
        row
    }
}
