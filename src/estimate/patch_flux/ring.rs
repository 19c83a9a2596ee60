//! The patches that are closed rings of triangles, several at a time.
//!
//! Each triangle's balance ties the mean fluxes through its two spokes together, so only one mean is free: the one that
//! goes round. What is left is a minimum without constraints, whose matrix is cyclic and block tridiagonal.

use super::cells::Cells;
use super::patch::FaceParts;
use super::wedge::WedgeForms;
use crate::algebra::dense::vectorised;
use crate::algebra::envelope::LaneEnvelope;
use crate::algebra::lanes::{LANES, Lanes};
use crate::mesh::{Corner, Mesh, Side};
use crate::space::{degree_of, size};

/// Patches of higher degrees are too few to fill the lanes.
pub(super) const HIGHEST_DEGREE: u8 = 6;
/// The entries of a triangle's metric.
const METRIC: usize = 3;

/// A triangle of a ring.
#[derive(Clone, Copy)]
struct Wedge {
    cell: u32,
    /// The face through which the walk enters, and whether the triangle is its first cell.
    spoke: u32,
    is_first: bool,
    /// The corners at the two ends of that face.
    centre: u8,
    from: u8,
}

#[derive(Clone, Copy)]
struct Ring {
    node: u32,
    degree: u8,
    /// Its wedges.
    first: u32,
    length: u32,
    /// The most coefficients that one of them has in a component of `Q`, and in its load.
    flux_length: u16,
    load_length: u16,
}

/// The unknowns of a ring: each wedge's bubbles and entering spoke, but the first spoke after all; and last the mean.
#[derive(Clone, Copy)]
struct Shape {
    degree: usize,
    length: usize,
}

impl Shape {
    #[inline(always)]
    fn bubble_count(self) -> usize {
        self.degree * (self.degree - 1) / 2
    }

    #[inline(always)]
    fn bubbles(self, wedge: usize) -> usize {
        (wedge * (self.bubble_count() + self.degree)).saturating_sub(self.degree)
    }

    #[inline(always)]
    fn spoke(self, wedge: usize) -> usize {
        match wedge == 0 || wedge == self.length {
            true => self.mean() - self.degree,
            false => self.bubbles(wedge) + self.bubble_count(),
        }
    }

    #[inline(always)]
    fn mean(self) -> usize {
        self.length * (self.bubble_count() + self.degree)
    }

    /// Of a wedge's unknown, in the order of [`WedgeForms`].
    #[inline(always)]
    fn place(self, wedge: usize, unknown: usize) -> usize {
        match unknown.checked_sub(self.bubble_count()) {
            None => self.bubbles(wedge) + unknown,
            Some(own) if own < self.degree => self.spoke(wedge) + own,
            Some(own) if own < 2 * self.degree => self.spoke(wedge + 1) + own - self.degree,
            Some(_) => self.mean(),
        }
    }

    /// For each unknown, the first that it couples to.
    fn first_columns(self) -> impl Iterator<Item = usize> {
        let of_wedge = move |wedge: usize| {
            let spoke = (wedge > 0).then(|| std::iter::repeat_n(self.bubbles(wedge - 1), self.degree));
            std::iter::repeat_n(self.bubbles(wedge), self.bubble_count()).chain(spoke.into_iter().flatten())
        };
        (0..self.length).flat_map(of_wedge).chain(std::iter::repeat_n(0, self.degree + 1))
    }
}

/// The rings that wait to be solved.
#[derive(Default)]
pub(super) struct Rings {
    rings: Vec<Ring>,
    wedges: Vec<Wedge>,
    group: Group,
}

impl Rings {
    /// Takes the patch of a `node`, if the cells `around` it are a ring without any known flux.
    #[inline]
    pub fn take(&mut self, mesh: &Mesh, cells: &Cells, node: u32, around: &[u32], degree: u8) -> bool {
        let first = self.wedges.len();
        let mut ring = Ring { node, degree, first: first as u32, length: 0, flux_length: 1, load_length: 1 };
        let is_ring = around.len() > 2 && self.walk(mesh, cells, around, &mut ring).is_some();
        if is_ring {
            self.rings.push(ring)
        } else {
            self.wedges.truncate(first)
        }
        is_ring
    }

    #[inline]
    fn walk(&mut self, mesh: &Mesh, cells: &Cells, around: &[u32], ring: &mut Ring) -> Option<()> {
        let mut centre = mesh.corner_at(around[0] as usize, ring.node);
        let start = Side { cell: around[0] as usize, local: (centre + 1) % 3 };
        let mut entry = start;
        let mut spoke = mesh.face_index(start);
        for _ in around {
            let data = cells.of(entry.cell);
            (data.known.is_empty() && (entry != start || ring.length == 0)).then_some(())?;
            ring.length += 1;
            ring.flux_length = ring.flux_length.max(data.flux.len() as u16 / 2);
            ring.load_length = ring.load_length.max(data.divergence.len() as u16);
            let from = 3 - centre - entry.local;
            let is_first = mesh.faces()[spoke].first() == entry;
            let cell = entry.cell as u32;
            self.wedges.push(Wedge { cell, spoke: spoke as u32, is_first, centre: centre as u8, from: from as u8 });
            let exit = Side { cell: entry.cell, local: from };
            spoke = mesh.face_index(exit);
            entry = mesh.faces()[spoke].across(exit.cell)?;
            centre = Corner { cell: exit.cell, local: centre }.across(exit, entry).local;
        }
        (entry == start).then_some(())
    }

    /// Appends the fluxes of those that it has taken to `parts`, and the nodes whose systems are not definite to `left`.
    pub fn solve(&mut self, cells: &Cells, parts: &mut FaceParts, left: &mut Vec<u32>) {
        let kind = |ring: &Ring| (ring.degree, ring.length);
        self.rings.sort_by_key(kind);
        for rings in self.rings.chunk_by(|a, b| kind(a) == kind(b)).flat_map(|alike| alike.chunks(LANES)) {
            let length = rings[0].length as usize;
            let group = &mut self.group;
            group.gather(cells, rings, &self.wedges);
            // Literal degrees let the compiler unroll the loops of the commonest cases.
            let is_definite = vectorised(
                #[inline(always)]
                || match rings[0].degree.into() {
                    1 => group.solve(Shape { degree: 1, length }),
                    2 => group.solve(Shape { degree: 2, length }),
                    degree => group.solve(Shape { degree, length }),
                },
            );
            match is_definite {
                true => group.push_fluxes(rings, &self.wedges, parts),
                false => left.extend(rings.iter().map(|ring| ring.node)),
            }
        }
        self.rings.clear();
        self.wedges.clear();
    }
}

/// Rings of one degree and length, each in its own lane.
#[derive(Default)]
struct Group {
    /// For each wedge: its metric, `Q` with the two components in turn, and `−|T| load`.
    data: Vec<Lanes>,
    flux_length: usize,
    load_length: usize,
    /// For each wedge, the mean flux through its entering spoke, less the one that goes round.
    means: Vec<Lanes>,
    matrix: LaneEnvelope,
    solution: Vec<Lanes>,
}

impl Group {
    #[inline(always)]
    fn stride(&self) -> usize {
        METRIC + 2 * self.flux_length + self.load_length
    }

    fn gather(&mut self, cells: &Cells, rings: &[Ring], wedges: &[Wedge]) {
        let Ring { degree, length, .. } = rings[0];
        let forms = WedgeForms::get(degree.into());
        // Renumbering mixes the functions of each degree.
        let whole = |length: fn(&Ring) -> u16| {
            let longest = rings.iter().map(length).fold(1, u16::max);
            size(2, degree_of(2, usize::from(longest) - 1).min(degree.into()))
        };
        self.flux_length = whole(|ring| ring.flux_length);
        self.load_length = whole(|ring| ring.load_length);
        let stride = self.stride();
        Lanes::zeroed(&mut self.data, length as usize * stride);
        for lane in 0..LANES {
            // An idle lane needs a definite matrix.
            let own = &wedges[rings[lane.min(rings.len() - 1)].first as usize..];
            for (target, wedge) in self.data.chunks_exact_mut(stride).zip(own) {
                wedge.renumber(cells, forms, self.flux_length, lane, target);
            }
        }
    }

    #[inline(always)]
    fn solve(&mut self, shape: Shape) -> bool {
        let forms = WedgeForms::get(shape.degree);
        self.set_means(forms);
        self.matrix.reset(shape.first_columns());
        Lanes::zeroed(&mut self.solution, shape.mean() + 1);
        for wedge in 0..shape.length {
            self.add_wedge(forms, shape, wedge);
        }
        self.matrix.solve(&mut self.solution)
    }

    /// The wedges' sources must cancel. An inexact solve leaves a defect, which stays behind as their imbalance.
    #[inline(always)]
    fn set_means(&mut self, forms: &WedgeForms) {
        let mut total = Lanes::ZERO;
        self.means.clear();
        for data in self.data.chunks_exact(self.stride()) {
            let (flux, load) = data[METRIC..].split_at(2 * self.flux_length);
            let mut source = -flux[0] - flux[1];
            for (&term, &weight) in load.iter().zip(&forms.hat) {
                source += term * weight;
            }
            self.means.push(total);
            total += source;
        }
        let defect = total * (self.means.len() as f64).recip();
        for (wedge, mean) in self.means.iter_mut().enumerate() {
            *mean -= defect * wedge as f64;
        }
    }

    #[inline(always)]
    fn add_wedge(&mut self, forms: &WedgeForms, shape: Shape, wedge: usize) {
        let (metric, data) = self.data[wedge * self.stride()..][..self.stride()].split_at(METRIC);
        let (flux, load) = data.split_at(2 * self.flux_length);
        let count = shape.bubble_count() + 2 * shape.degree + 1;
        let functions = size(2, shape.degree);
        for row in 0..count {
            let mut sums = [Lanes::ZERO; METRIC];
            add_terms(&mut sums, flux, &forms.of_flux[row * 2 * functions..]);
            add_terms(&mut sums, load, &forms.of_load[row * functions..]);
            self.solution[shape.place(wedge, row)] += metric[0] * sums[0] + metric[1] * sums[1] + metric[2] * sums[2];
            for (column, terms) in forms.gram[row * (row + 1) / 2..][..=row].iter().enumerate() {
                let entry = metric[0] * terms[0] + metric[1] * terms[1] + metric[2] * terms[2];
                self.matrix.add(shape.place(wedge, row), shape.place(wedge, column), entry);
                if row + 1 == count {
                    self.solution[shape.place(wedge, column)] -= entry * self.means[wedge];
                }
            }
        }
    }

    fn push_fluxes(&self, rings: &[Ring], wedges: &[Wedge], parts: &mut FaceParts) {
        let shape = Shape { degree: rings[0].degree.into(), length: rings[0].length as usize };
        for (lane, ring) in rings.iter().enumerate().take(LANES) {
            let round = self.solution[shape.mean()][lane];
            for (place, (wedge, mean)) in wedges[ring.first as usize..].iter().zip(&self.means).enumerate() {
                // The walk enters the wedge; and a face's own basis begins at its lower corner.
                let even = if wedge.is_first { -1.0 } else { 1.0 };
                let signs = [even, if wedge.centre < wedge.from { even } else { -even }];
                let higher = &self.solution[shape.spoke(place)..][..shape.degree];
                let term = |order: usize| order.checked_sub(1).map_or(round + mean[lane], |own| higher[own][lane]);
                parts.push(wedge.spoke as usize, (0..shape.degree + 1).map(|order| signs[order % 2] * term(order)));
            }
        }
    }
}

#[inline(always)]
fn add_terms(sums: &mut [Lanes; METRIC], data: &[Lanes], weights: &[[f64; METRIC]]) {
    for (&value, weights) in data.iter().zip(weights) {
        for term in 0..METRIC {
            sums[term] += value * weights[term];
        }
    }
}

impl Wedge {
    /// Writes its data into one lane.
    #[inline(always)]
    fn renumber(&self, cells: &Cells, forms: &WedgeForms, flux_length: usize, lane: usize, target: &mut [Lanes]) {
        let data = cells.of(self.cell as usize);
        let [centre, from] = [usize::from(self.centre), usize::from(self.from)];
        let to = 3 - centre - from;
        let (metric, rest) = target.split_at_mut(METRIC);
        let (flux, load) = rest.split_at_mut(2 * flux_length);
        // The squared lengths of the edges opposite the corners.
        let squares = [data.metric[0] - 2.0 * data.metric[1] + data.metric[2], data.metric[2], data.metric[0]];
        Lanes::set(metric, lane, &[squares[to], 0.5 * (squares[to] + squares[from] - squares[centre]), squares[from]]);
        let (first, second) = data.flux.split_at(data.flux.len() / 2);
        let terms = &forms.renumberings[centre][from];
        for term in terms.iter().take_while(|term| usize::from(term.old) < first.len()) {
            let [old, new] = [usize::from(term.old), usize::from(term.new)];
            // `Q·∇λ` for each corner; these add up to zero.
            let along = [-first[old] - second[old], first[old], second[old]];
            flux[2 * new][lane] += term.weight * along[from];
            flux[2 * new + 1][lane] += term.weight * along[to];
        }
        for term in terms.iter().take_while(|term| usize::from(term.old) < data.divergence.len()) {
            load[usize::from(term.new)][lane] += term.weight * data.divergence[usize::from(term.old)];
        }
    }
}
