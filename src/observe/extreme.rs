//! The greatest or least value of a formula in the solution: the best of a lattice in each cell or face, improved by a
//! search from the best few. Nothing proves that no narrow peak lies between the points.

use super::Names;
use super::formula::{Evaluator, Formula};
use crate::algebra::simplex::Barycentric;
use crate::algebra::vector::Point;
use crate::formula::{Expr, Variable};
use crate::mesh::lattice::Ordering;
use crate::mesh::{Found, Piece};
use crate::space::{Field, Place};
use crate::support::error::{Error, Result};
use crate::support::parallel;

/// The search begins in so many cells or faces, as the best point of a lattice may lie beside the peak's cell.
const STARTS: usize = 24;
/// Its step ends at this share of the cell, where a smooth peak is flat to round-off.
const LEAST_STEP: f64 = 1e-9;
const MOST_MOVES: usize = 400;

#[derive(Clone, Copy)]
pub(super) struct Extreme {
    pub value: f64,
    pub at: Point,
    /// On the rank that has it.
    pub place: Option<Found>,
}

/// A point of one piece of a cell or face.
#[derive(Clone, Copy)]
struct Candidate {
    /// The value times the sign.
    height: f64,
    place: Place,
    piece: usize,
    at: Barycentric,
}

struct Search<'a> {
    formula: Formula,
    field: &'a Field,
    sign: f64,
}

pub(super) fn find(of: &Expr, names: &Names, sign: f64, field: &Field, time: f64) -> Result<Extreme> {
    let mesh = field.mesh();
    let selection = names.select(mesh)?;
    let search = Search { formula: Formula::pointwise(mesh, std::slice::from_ref(of), time), field, sign };
    let places: Vec<Place> = match names.boundaries {
        Some(_) => {
            let is_named_axis = |side| mesh.is_on_axis(side) && selection.names_side(mesh, side);
            mesh.all_sides()
                .filter(|side| mesh.owns(side.cell))
                .filter(|&side| selection.weight(mesh, side) > 0.0 || is_named_axis(side))
                .map(Place::Face)
                .collect()
        }
        None => mesh.own_cells().filter(|&cell| selection.has_cell(mesh, cell)).map(Place::Cell).collect(),
    };
    // A linear function has its extremes at the corners; any other formula gets a finer lattice.
    let fineness = if *of == Variable::Solution.into() { 1 } else { 2 };
    let best = |evaluator: &mut Evaluator, index: usize| Ok(search.on_lattice(places[index], fineness, evaluator));
    let mut candidates: Vec<Candidate> = parallel::map_items(places.len(), best)?.into_iter().flatten().collect();
    candidates.sort_by(|a, b| b.height.total_cmp(&a.height));
    let mut evaluator = Evaluator::default();
    let climbed = candidates.iter().take(STARTS).map(|&start| search.climb(start, &mut evaluator));
    let best = climbed.reduce(|best, next| if next.height > best.height { next } else { best });
    let found = best.map(|best| {
        let cell = best.place.cell();
        let inside = search.pieces(best.place)[best.piece].point(&best.at);
        Found { given: mesh.image(cell, inside), cell, inside }
    });
    let team = mesh.team();
    let claims = team.gather(best.zip(found).map(|(best, found)| (best.height, found.given, team.rank())));
    let best = claims.into_iter().flatten().reduce(|best, next| if next.0 > best.0 { next } else { best });
    let best = best.filter(|best| best.0.is_finite());
    let (height, at, rank) = best.ok_or_else(|| Error::input("`of` has no finite extreme there").about("of"))?;
    Ok(Extreme { value: sign * height, at, place: found.filter(|_| rank == team.rank()) })
}

impl Search<'_> {
    fn pieces(&self, place: Place) -> Vec<Piece<'_>> {
        match place {
            Place::Cell(cell) => self.field.mesh().cell_pieces(cell).collect(),
            Place::Face(side) => self.field.mesh().face_pieces(side).collect(),
        }
    }

    /// The first of the highest among some points of a piece.
    fn best_of(
        &self,
        start: Candidate,
        piece: &Piece,
        coordinates: &[Barycentric],
        evaluator: &mut Evaluator,
    ) -> Candidate {
        let points: Vec<Point> = coordinates.iter().map(|at| piece.point(at)).collect();
        let normal = if let Place::Face(_) = start.place { piece.surface_sample(&start.at).normal } else { [0.0; 3] };
        let values = evaluator.evaluate(&self.formula, self.field, start.place.cell(), &points, normal);
        let better = |best: Candidate, (value, &at): (&f64, &Barycentric)| match self.sign * value {
            height if height > best.height => Candidate { height, at, ..start },
            _ => best,
        };
        values.iter().zip(coordinates).fold(start, better)
    }

    fn on_lattice(&self, place: Place, fineness: usize, evaluator: &mut Evaluator) -> Option<Candidate> {
        let order = fineness * (2 * self.field.space.degree(place.cell())).saturating_sub(1).max(1);
        let of_piece = |(index, piece): (usize, &Piece)| {
            let dimension = piece.simplex.dimension;
            let lattice =
                if dimension == 0 { vec![[1.0, 0.0, 0.0, 0.0]] } else { Ordering::VTK.points(dimension, order) };
            let start = Candidate { height: f64::NEG_INFINITY, place, piece: index, at: lattice[0] };
            self.best_of(start, piece, &lattice, evaluator)
        };
        self.pieces(place).iter().enumerate().map(of_piece).max_by(|a, b| a.height.total_cmp(&b.height))
    }

    /// Moves along the edges' directions for as long as that helps, and then with half the step.
    fn climb(&self, start: Candidate, evaluator: &mut Evaluator) -> Candidate {
        let pieces = self.pieces(start.place);
        let piece = &pieces[start.piece];
        let corners = piece.simplex.dimension + 1;
        let mut best = start;
        let mut step: f64 = 0.25;
        for _ in (0..MOST_MOVES).take_while(|_| corners > 1) {
            let moved = |pair: usize| {
                let mut at = best.at;
                let amount = step.min(at[pair / corners]);
                at[pair / corners] -= amount;
                at[pair % corners] += amount;
                at
            };
            let trials: Vec<Barycentric> =
                (0..corners * corners).filter(|pair| pair % (corners + 1) != 0).map(moved).collect();
            let next = self.best_of(best, piece, &trials, evaluator);
            step /= if next.height > best.height { 1.0 } else { 2.0 };
            best = next;
            if step < LEAST_STEP {
                break;
            }
        }
        best
    }
}
