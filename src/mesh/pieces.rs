//! Cells and faces as unions of simplices. The split is conforming: a quadrilateral face is cut through its
//! lowest-numbered vertex, and a polyhedron is coned from its own.

use smallvec::SmallVec;

use super::topology::face_key;
use super::{Mesh, NONE, Piece, Shape, Side, Simplex, VertexList};
use crate::algebra::simplex::area_vector;
use crate::algebra::vector::{self, Point};
use crate::support::parallel;

/// The area element of a bent face is no polynomial; this gets its integral to about round-off.
const BENT_FACE_EXACTNESS: usize = 20;

/// The face with its lowest-numbered vertex first.
pub(super) fn from_lowest(mut face: VertexList) -> VertexList {
    let lowest = (0..face.len()).min_by_key(|&corner| face[corner]).unwrap_or(0);
    if face.len() > 2 {
        face.rotate_left(lowest);
    }
    face
}

/// The simplices of a face, each with the face's orientation.
pub(super) fn split_face(face: VertexList) -> SmallVec<[VertexList; 2]> {
    match from_lowest(face)[..] {
        [a, b, c, d] => SmallVec::from_buf([VertexList::from_slice(&[a, b, c]), VertexList::from_slice(&[a, c, d])]),
        ref simplex => std::iter::once(VertexList::from_slice(simplex)).collect(),
    }
}

/// The simplices of a cell. They are positively oriented if the cell is, unless it is too distorted.
pub(super) fn split_cell(points: &[Point], shape: Shape, cell: &[u32]) -> Vec<VertexList> {
    match shape {
        Shape::Simplex => vec![VertexList::from_slice(cell)],
        Shape::Polygon => clip_ears(points, cell.to_vec()),
        _ => {
            let apex = cell.iter().copied().min().unwrap_or(NONE);
            let faces = (0..shape.face_count(cell.len())).map(|local| shape.face(cell, local));
            let bases = faces.filter(|face| !face.contains(&apex)).flat_map(split_face);
            bases.map(|base| std::iter::once(apex).chain(base).collect()).collect()
        }
    }
}

/// Triangulates an anticlockwise polygon, the roundest ear first.
fn clip_ears(points: &[Point], mut ring: Vec<u32>) -> Vec<VertexList> {
    let roundness = |corners: &[u32]| {
        let triangle = Simplex::of(points, corners);
        triangle.signed_measure() / triangle.diameter().powi(2)
    };
    let mut triangles = Vec::new();
    while ring.len() > 3 {
        let ear = |tip: usize| [ring[(tip + ring.len() - 1) % ring.len()], ring[tip], ring[(tip + 1) % ring.len()]];
        let quality = |tip: usize| {
            let [a, b, c] = ear(tip);
            let covers =
                |&other: &u32| [[a, b], [b, c], [c, a]].iter().all(|&[p, q]| roundness(&[p, q, other]) > -1e-12);
            let blocked = ring.iter().filter(|other| ![a, b, c].contains(other)).any(covers);
            let opposite = if ring.len() == 4 { roundness(&ear((tip + 2) % 4)) } else { f64::INFINITY };
            if blocked { -1.0 } else { roundness(&[a, b, c]).min(opposite) }
        };
        // Ties within round-off go to the first, so that congruent cells are cut alike.
        let better = |best: (usize, f64), next: (usize, f64)| if next.1 > best.1 + 1e-9 { next } else { best };
        let (tip, _) = (0..ring.len()).map(|tip| (tip, quality(tip))).fold((0, f64::NEG_INFINITY), better);
        triangles.push(VertexList::from_slice(&ear(tip)));
        ring.remove(tip);
    }
    triangles.push(VertexList::from_slice(&ring));
    triangles
}

impl Mesh {
    fn piece(&self, cell: usize, vertices: &[u32]) -> Piece<'_> {
        if self.is_curved(cell) {
            self.curves.piece(&self.vertices, vertices)
        } else {
            Piece::straight(&self.vertices, vertices)
        }
    }

    /// The ascending vertices of each simplex of a cell.
    pub(crate) fn piece_vertices(&self, cell: usize) -> impl Iterator<Item = &[u32]> {
        let listed = if self.is_simplicial() { &[] } else { &self.pieces[cell] };
        let whole = self.is_simplicial().then(|| self.cell(cell));
        whole.into_iter().chain(listed.iter().map(|piece| &piece[..=self.dimension]))
    }

    pub(crate) fn cell_pieces(&self, cell: usize) -> impl Iterator<Item = Piece<'_>> {
        self.piece_vertices(cell).map(move |vertices| {
            let mut piece = self.piece(cell, vertices);
            piece.sign = piece.simplex.signed_measure().signum();
            piece
        })
    }

    /// The pieces of a face, with normals out of the side's cell. Both sides list the same points in the same order.
    pub(crate) fn face_pieces(&self, side: Side) -> impl Iterator<Item = Piece<'_>> {
        let mut keys: SmallVec<[_; 2]> =
            split_face(self.face_vertices(side)).iter().map(|part| face_key(part)).collect();
        keys.sort_unstable();
        keys.into_iter().map(move |key| {
            let vertices = &key[..self.dimension];
            let mut piece = self.piece(side.cell, vertices);
            let owner =
                self.piece_vertices(side.cell).find(|owner| vertices.iter().all(|vertex| owner.contains(vertex)));
            let apex = owner.into_iter().flatten().find(|vertex| !vertices.contains(vertex));
            let apex = self.vertices[*apex.expect("each part of a face bounds a piece of its cell") as usize];
            let area = area_vector(self.dimension - 1, &piece.simplex.edges());
            piece.sign = vector::inner(area, vector::sub(piece.simplex.corners[0], apex)).signum();
            piece
        })
    }

    pub(crate) fn cell_measure(&self, cell: usize) -> f64 {
        if self.is_plain(cell) {
            return self.simplex(cell).measure();
        }
        let measure = |piece: Piece| {
            let rule = crate::algebra::quadrature::rule(self.dimension, self.dimension * (piece.order() - 1));
            rule.iter().map(|(at, weight)| weight * piece.volume_sample(at).measure).sum::<f64>()
        };
        self.cell_pieces(cell).map(measure).sum()
    }

    pub(crate) fn face_measure(&self, side: Side) -> f64 {
        if self.is_plain(side.cell) {
            return self.simplex(side.cell).face(side.local).measure();
        }
        let measure = |piece: Piece| {
            let rule = crate::algebra::quadrature::rule(
                self.dimension - 1,
                if piece.is_bent() { BENT_FACE_EXACTNESS } else { 0 },
            );
            rule.iter().map(|(at, weight)| weight * piece.surface_sample(at).measure).sum::<f64>()
        };
        self.face_pieces(side).map(measure).sum()
    }

    /// The first of these `cells` that holds `point`, if one does to round-off.
    pub(super) fn cell_among(&self, cells: std::ops::Range<usize>, point: Point) -> Option<usize> {
        let holds = |piece: Piece| piece.locate(point).iter().all(|&weight| weight > -1e-9);
        let search = |some: &std::ops::Range<usize>| {
            let mut some = cells.start + some.start..cells.start + some.end;
            some.find(|&cell| self.cell_pieces(cell).any(holds))
        };
        let ranges = parallel::ranges(cells.len());
        ranges.chunks(16).find_map(|some| parallel::map(some, search).into_iter().flatten().next())
    }
}
