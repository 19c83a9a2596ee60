//! A cell's part of a problem for the flux, solved for any multipliers `λ` on its faces.
//!
//! With the bubbles eliminated, the cell's free outward fluxes `y` minimise `½ y·Sy + (l + λ)·y` subject to
//! `c·y = sum`, where `c` picks the means. With `w = S⁻¹c` and `z = −S⁻¹l`, they are `y₀ − Hλ` for
//! `H = S⁻¹ − wwᵀ / c·w` and `y₀ = z + w (sum − c·z) / c·w`.
//!
//! A relaxed cell may miss each coefficient of `|T| div σ`, at the price of its square over `2μ|T|`. That adds
//! `μ|T|` to `c·w`.

use super::cells::{CellData, Cells};
use super::member::{Kind, Loads, Member};
use crate::algebra::dense::{dot, vectorised, zeroed};
use crate::algebra::jagged::Jagged;
use crate::algebra::lanes::{LANES, LaneMatrix, LaneTensor, Lanes};
use crate::estimate::raviart_thomas::RaviartThomas;
use crate::space::size;

/// The unknowns of a tetrahedron with a flux of degree 1, which serves solutions of degrees 1 and 2.
const COMMONEST: usize = 9;

/// What a member has left, over the coefficients of its slots.
pub(super) struct Response<'a> {
    /// `H`
    pub matrix: &'a mut [f64],
    /// `y₀`, and what a greater sum adds to it.
    pub offset: &'a mut [f64],
    pub per_sum: &'a [f64],
    pub sum: f64,
}

impl<'a> Response<'a> {
    #[inline(always)]
    pub fn of(record: &'a mut [f64], count: usize) -> Self {
        let (matrix, rest) = record.split_at_mut(count * count);
        let (offset, rest) = rest.split_at_mut(count);
        Self { matrix, offset, per_sum: &rest[..count], sum: rest[count] }
    }

    /// Of a member with one free face. Its mean is fixed, so round-off must not give it any freedom.
    pub fn fix(&mut self, mean: usize) {
        let count = self.offset.len();
        self.matrix[mean * count..][..count].fill(0.0);
        self.matrix[mean..].iter_mut().step_by(count).for_each(|entry| *entry = 0.0);
    }

    /// One entry of `y₀ − Hλ`.
    #[inline(always)]
    pub fn flux(&self, row: usize, multipliers: &[f64]) -> f64 {
        self.offset[row] - dot(&self.matrix[row * self.offset.len()..][..self.offset.len()], multipliers)
    }
}

/// Works out the responses of many members.
#[derive(Default)]
pub(super) struct Responder {
    by_kind: Vec<Vec<u32>>,
    metric: LaneTensor,
    /// The components of `Q`, each as long as the longest.
    flux: Vec<Lanes>,
    load: Vec<Lanes>,
    divergence: Vec<Lanes>,
    known: Vec<Lanes>,
    gap: Vec<Lanes>,
    weighted: Vec<Lanes>,
    /// `−l`, and then `z`, for all unknowns.
    solution: Vec<Lanes>,
    gram: LaneMatrix,
    /// `μ|T|`, or zero unless they are relaxed.
    storage: Lanes,
    /// For each slot, 1 if it is free.
    picks: [Lanes; 4],
    /// As a [`Response`] has them.
    record: Vec<Lanes>,
    buffer: Vec<f64>,
}

impl Responder {
    /// Makes the matrices of a `member`'s kind.
    pub fn prepare(dimension: usize, member: &Member) {
        Kind::get(dimension, member, Self::tabulate).space.shared();
    }

    /// Sets the record of each member's [`Response`]. False if a form is not definite, although this share of the
    /// metric's trace is added to its diagonal.
    pub fn respond(
        &mut self,
        cells: &Cells,
        dimension: usize,
        members: &[Member],
        tempering: f64,
        records: &mut Jagged<f64>,
    ) -> bool {
        let mut by_kind = std::mem::take(&mut self.by_kind);
        by_kind.iter_mut().for_each(Vec::clear);
        for (index, member) in members.iter().enumerate() {
            by_kind.resize_with(by_kind.len().max(member.kind() + 1), Vec::new);
            by_kind[member.kind()].push(index as u32);
        }
        records.reshape(members.iter().map(|member| (member.flux_count(dimension) + 1).pow(2)));
        let is_definite = by_kind.iter().flat_map(|indices| indices.chunks(LANES)).all(|indices| {
            let group = std::array::from_fn(|lane| members[indices[lane.min(indices.len() - 1)] as usize]);
            let is_definite = self.solve(cells, Kind::get(dimension, &group[0], Self::tabulate), &group, tempering);
            let record = &self.record[..records[indices[0] as usize].len().min(self.record.len())];
            for (lane, &index) in indices.iter().enumerate().take(LANES) {
                let (own, rest) = records[index as usize].as_chunks_mut::<4>();
                let (all, all_rest) = record.as_chunks::<4>();
                own.iter_mut().zip(all).for_each(|(own, all)| *own = all.each_ref().map(|entry| entry[lane]));
                rest.iter_mut().zip(all_rest).for_each(|(own, all)| *own = all[lane]);
            }
            is_definite
        });
        self.by_kind = by_kind;
        is_definite
    }

    fn solve(&mut self, cells: &Cells, kind: &Kind, group: &[Member; LANES], tempering: f64) -> bool {
        let space = kind.space;
        let data = group.each_ref().map(|member| cells.of(member.cell as usize));
        self.gather(space, &data);
        self.metric.temper(tempering);
        match kind.loads.as_ref().filter(|_| data.iter().all(|cell| cell.known.is_empty())) {
            Some(loads) => vectorised(
                #[inline(always)]
                || self.set_load_directly(kind, loads),
            ),
            None => self.set_load(kind, group, &data),
        }
        self.gram.combine(self.solution.len(), &kind.gram, &self.metric, space.dimension);
        self.storage = Lanes::ZERO;
        if kind.misses.is_some() {
            self.storage = Lanes(group.map(|member| cells.storage(member.cell as usize)));
            self.gram.add_to_diagonal(space.bubbles().columns()..kind.inner, self.storage.recip());
        }
        self.leave_out_fixed(kind, group);
        if kind.inner == 0 && kind.flux_count() == COMMONEST {
            if !self.gram.invert_small::<COMMONEST>(&mut self.record, &mut self.solution) {
                return false;
            }
        } else if self.gram.factorise() {
            self.gram.solve(&mut self.solution, kind.inner);
            self.gram.invert_from(kind.inner, &mut self.record);
        } else {
            return false;
        }
        vectorised(
            #[inline(always)]
            || self.constrain(kind),
        );
        true
    }

    /// Sets `−l`, and the mean of the `divergence`.
    fn set_load(&mut self, kind: &Kind, group: &[Member; LANES], data: &[CellData; LANES]) {
        let space = kind.space;
        self.set_gap(kind);
        self.add_known(space, group, data);
        self.metric.apply(space.dimension, &self.gap, &mut self.weighted);
        let transposed = &space.shared().free_transposed;
        let (inner, fluxes) =
            Lanes::zeroed(&mut self.solution, kind.inner + kind.flux_count()).split_at_mut(kind.inner);
        let (bubbles, misses) = inner.split_at_mut(space.bubbles().columns());
        transposed.apply_from(space.flux_size(), -1.0, &self.weighted, bubbles);
        kind.misses.iter().for_each(|fields| fields.apply(-1.0, &self.weighted, misses));
        for (face, fluxes) in kind.faces.iter().zip(fluxes.chunks_exact_mut(space.face_size)) {
            transposed.apply_from(face * space.face_size, -1.0, &self.weighted, fluxes);
        }
    }

    /// The same without known fluxes, from tables.
    #[inline(always)]
    fn set_load_directly(&mut self, kind: &Kind, loads: &Loads) {
        let length = size(kind.space.dimension, kind.space.degree);
        let components = || self.flux.chunks_exact(self.flux.len() / kind.space.dimension).chain([&self.load[..]]);
        self.solution.clear();
        for terms in loads.terms.chunks_exact(loads.sums.len()) {
            let mut sums = [Lanes::ZERO; 6];
            for (component, terms) in components().zip(terms.chunks_exact(length)) {
                for (&value, terms) in component.iter().zip(terms) {
                    for term in 0..6 {
                        sums[term] += value * terms[term];
                    }
                }
            }
            self.solution.push(Lanes::dot(&sums, &self.metric.0));
        }
        let mut sum = Lanes::ZERO;
        for (component, weights) in components().zip(loads.sums.chunks_exact(length)) {
            for (&value, &weight) in component.iter().zip(weights) {
                sum += value * weight;
            }
        }
        Lanes::zeroed(&mut self.divergence, 1)[0] = sum;
    }

    /// Finds the tables of a `kind`, one datum and one term of the metric at a time.
    fn tabulate(kind: &Kind) -> Loads {
        let length = size(kind.space.dimension, kind.space.degree);
        let count = (kind.space.dimension + 1) * length;
        let mut loads = Loads { terms: vec![[0.0; 6]; (kind.inner + kind.flux_count()) * count], sums: Vec::new() };
        let mut responder = Self::default();
        responder.metric.0 = std::array::from_fn(|term| Lanes(std::array::from_fn(|lane| f64::from(lane == term))));
        let nothing = std::array::from_fn(|_| CellData { metric: &[], flux: &[], divergence: &[], known: &[] });
        for datum in 0..count {
            let unit = |own: usize| Lanes::ONE * f64::from(own == datum);
            responder.flux = (0..count - length).map(unit).collect();
            responder.load = (count - length..count).map(unit).collect();
            responder.set_load(kind, &[Member::default(); LANES], &nothing);
            for (terms, load) in loads.terms[datum..].iter_mut().step_by(count).zip(&responder.solution) {
                terms.copy_from_slice(&load.0[..6]);
            }
            loads.sums.push(responder.divergence[0][0]);
        }
        loads
    }

    fn gather(&mut self, space: &RaviartThomas, data: &[CellData; LANES]) {
        let dimension = space.dimension;
        let longest = |length: fn(&CellData) -> usize| data.iter().map(length).fold(0, usize::max);
        let length = size(dimension, space.degree);
        let flux_length = length.min(longest(|cell| cell.flux.len()) / dimension);
        Lanes::zeroed(&mut self.flux, dimension * flux_length);
        Lanes::zeroed(&mut self.load, length.min(longest(|cell| cell.divergence.len())));
        self.metric = LaneTensor::default();
        for (lane, cell) in data.iter().enumerate() {
            Lanes::set(&mut self.metric.0, lane, cell.metric);
            Lanes::set(&mut self.load, lane, cell.divergence);
            if cell.flux.len() == self.flux.len() {
                Lanes::set(&mut self.flux, lane, cell.flux);
                continue;
            }
            for (target, component) in
                self.flux.chunks_exact_mut(flux_length).zip(cell.flux.chunks_exact(cell.flux.len() / dimension))
            {
                Lanes::set(target, lane, component);
            }
        }
    }

    /// Sets `divergence` to `|T| (Q·∇ψ − ψ·load)`, and `gap` to a field with all of that but its mean, less `I(ψQ)`.
    fn set_gap(&mut self, kind: &Kind) {
        let space = kind.space;
        let divergence = Lanes::zeroed(&mut self.divergence, size(space.dimension, space.degree));
        let gap = Lanes::zeroed(&mut self.gap, space.free.rows());
        let components = self.flux.chunks_exact(self.flux.len() / space.dimension);
        let add = |target: &mut [Lanes], sign: f64, source: &[Lanes]| {
            target.iter_mut().zip(source).for_each(|(target, &source)| *target += source * sign);
        };
        let mut length = self.load.len();
        if let Some((hat, localised)) = &kind.hat {
            hat.apply(1.0, &self.load, divergence);
            for (axis, component) in components.enumerate() {
                localised[axis].apply(-1.0, component, gap);
                // The gradients of the hat functions add up to zero.
                if kind.corner == 0 || kind.corner == axis + 1 {
                    add(divergence, if kind.corner == 0 { -1.0 } else { 1.0 }, component);
                }
            }
            length = divergence.len();
        } else {
            add(divergence, 1.0, &self.load);
            gap.chunks_exact_mut(space.component_size).zip(components).for_each(|(gap, own)| add(gap, -1.0, own));
        }
        space.shared().divergence.apply(1.0, &divergence[1..length.max(1)], gap);
    }

    /// Puts the known fluxes into the gap, and takes them from the sum.
    fn add_known(&mut self, space: &RaviartThomas, group: &[Member; LANES], data: &[CellData; LANES]) {
        if data.iter().all(|cell| cell.known.is_empty()) {
            return;
        }
        let corners = space.dimension + 1;
        Lanes::zeroed(&mut self.known, space.flux_size());
        for lane in (0..LANES).filter(|&lane| !data[lane].known.is_empty()) {
            for face in 0..corners {
                let known = zeroed(&mut self.buffer, space.face_size);
                group[lane].add_known(&data[lane], space.dimension, face, known);
                self.known[face..]
                    .iter_mut()
                    .step_by(corners)
                    .zip(&*known)
                    .for_each(|(entry, &value)| entry[lane] = value);
                self.divergence[0][lane] -= known[0];
            }
        }
        space.shared().faces.apply(1.0, &self.known, &mut self.gap);
    }

    fn leave_out_fixed(&mut self, kind: &Kind, group: &[Member; LANES]) {
        let width = kind.space.face_size;
        for (slot, &face) in kind.faces.iter().enumerate() {
            for (lane, member) in group.iter().enumerate() {
                self.picks[slot][lane] = f64::from(member.free[face] > 0);
                for unknown in (member.free[face].into()..width).map(|place| kind.inner + slot * width + place) {
                    self.gram.decouple(lane, unknown);
                    self.solution[unknown][lane] = 0.0;
                }
            }
        }
    }

    /// Turns `S⁻¹` into the record.
    #[inline(always)]
    fn constrain(&mut self, kind: &Kind) {
        let width = kind.space.face_size;
        let count = kind.flux_count();
        let picks = &self.picks[..kind.faces.len()];
        let unconstrained = &self.solution[kind.inner..];
        self.record.resize((count + 1).pow(2), Lanes::ZERO);
        let (matrix, rest) = self.record.split_at_mut(count * count);
        let (offset, rest) = rest.split_at_mut(count);
        let (per_sum, sum) = rest.split_at_mut(count);
        for (weight, row) in per_sum.iter_mut().zip(matrix.chunks_exact(count)) {
            *weight = sum_of_means(picks, width, row);
        }
        let scale = (sum_of_means(picks, width, per_sum) + self.storage).recip();
        sum[0] = self.divergence[0];
        let missing = sum[0] - sum_of_means(picks, width, unconstrained);
        for (row, entries) in matrix.chunks_exact_mut(count).enumerate() {
            let factor = per_sum[row] * scale;
            offset[row] = unconstrained[row] + factor * missing;
            for (entry, &weight) in entries.iter_mut().zip(&*per_sum) {
                *entry -= factor * weight;
            }
        }
        for weight in per_sum {
            *weight = *weight * scale;
        }
    }
}

/// `c·fluxes`
#[inline(always)]
fn sum_of_means(picks: &[Lanes], width: usize, fluxes: &[Lanes]) -> Lanes {
    let mut sum = Lanes::ZERO;
    for (slot, &pick) in picks.iter().enumerate() {
        sum += pick * fluxes[slot * width];
    }
    sum
}
