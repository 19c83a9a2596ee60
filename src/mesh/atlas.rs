//! What the cells of a mesh stand for: each has a map into space, and a weight.
//!
//! A run *straightens* a curved mesh. Each curved cell of the root leaves a chart, which its descendants share, and
//! refinement halves straight simplices. The problem is pulled back to them, so that spaces, methods and estimators
//! see only straight cells with varying coefficients. Positions are those of the straight mesh, until
//! [`Mesh::image`] maps them.

use std::sync::Arc;

use super::{Curves, Forest, Jacobian, Mesh, NONE, Piece, Symmetry};
use crate::algebra::quadrature;
use crate::algebra::simplex::Frame;
use crate::algebra::vector::{self, Point};
use crate::formula::{Chart, Expr, Program, Site};
use crate::proof::{Search, UnmetAssumption};
use crate::support::error::Result;
use crate::support::parallel;

#[derive(Debug)]
pub(super) struct Atlas {
    symmetry: Symmetry,
    /// The root as it was given.
    root: Arc<Mesh>,
    /// Empty unless the mesh is straightened.
    charts: Vec<CurvedCell>,
}

#[derive(Debug)]
struct CurvedCell {
    /// In the root.
    cell: usize,
    chart: Chart,
}

impl Mesh {
    /// The mesh as a section of a body with this symmetry.
    pub(crate) fn with_symmetry(self: &Arc<Self>, symmetry: Symmetry) -> Result<Arc<Self>> {
        if symmetry == self.symmetry() {
            return Ok(self.clone());
        }
        let section = self.without_atlas()?.as_section(symmetry).map_err(|error| error.about("symmetry"))?;
        section.with_atlas(Arc::new(Atlas { symmetry, root: section.shared_root(), charts: Vec::new() }))
    }

    /// For a mesh of simplices: the straight one with charts, or else where a cell's map may fold.
    pub(crate) fn straightened(self: &Arc<Self>) -> Result<Result<Arc<Self>, UnmetAssumption>> {
        if !self.has_curves() {
            return Ok(Ok(self.clone()));
        }
        let root = self.atlas.as_ref().map_or_else(|| self.shared_root(), |atlas| atlas.root.clone());
        let curved: Vec<usize> = (0..root.cell_count()).filter(|&cell| root.is_curved(cell)).collect();
        let determinant = Program::new(&[Jacobian { dimension: self.dimension }.determinant()]);
        let charts = parallel::map_items(curved.len(), |search: &mut Search, index| {
            let cell = curved[index];
            let piece = root.bent_simplex(cell);
            let chart = piece.chart();
            let fold = piece.fold(&determinant.on(&Site::of_chart(&chart)), search);
            Ok(fold.map_or(Ok(CurvedCell { cell, chart }), Err))
        })?;
        match charts.into_iter().collect() {
            Ok(charts) => self.with_atlas(Arc::new(Atlas { symmetry: self.symmetry(), root, charts })).map(Ok),
            Err(fold) => Ok(Err(fold)),
        }
    }

    /// With the atlas of a mesh that has the same root.
    pub(super) fn with_atlas_of(self: &Arc<Self>, other: &Self) -> Result<Arc<Self>> {
        other.atlas.clone().map_or_else(|| Ok(self.clone()), |atlas| self.with_atlas(atlas))
    }

    fn with_atlas(&self, atlas: Arc<Atlas>) -> Result<Arc<Self>> {
        let mut root = (*atlas.root).clone();
        if !atlas.charts.is_empty() {
            (root.curves, root.curved) = (Curves::default(), Vec::new());
            root.chart_numbers = vec![NONE; root.cell_count()];
            atlas.charts.iter().enumerate().for_each(|(index, curved)| root.chart_numbers[curved.cell] = index as u32);
        }
        root.atlas = Some(atlas);
        self.with_root(root)
    }

    pub(crate) fn without_atlas(self: &Arc<Self>) -> Result<Arc<Self>> {
        self.atlas.as_ref().map_or_else(|| Ok(self.clone()), |atlas| self.with_root((*atlas.root).clone()))
    }

    pub(super) fn shared_root(self: &Arc<Self>) -> Arc<Self> {
        self.forest.as_ref().map_or(self, |forest| &forest.root).clone()
    }

    /// The same refinement of another root with the same cells.
    pub(super) fn with_root(&self, root: Self) -> Result<Arc<Self>> {
        match &self.forest {
            Some(forest) => forest.replanted(Arc::new(root)),
            None => Ok(Arc::new(root)),
        }
    }

    fn bent_simplex(&self, cell: usize) -> Piece<'_> {
        self.cell_pieces(cell).next().expect("a simplex is its one piece")
    }

    /// Whether its cells have any map or weight.
    pub(crate) fn has_atlas(&self) -> bool {
        self.atlas.is_some()
    }

    #[inline]
    pub(crate) fn symmetry(&self) -> Symmetry {
        self.atlas.as_ref().map_or(Symmetry::None, |atlas| atlas.symmetry)
    }

    /// The root with its curves, if the mesh is straightened.
    pub(super) fn curved_root(&self) -> Option<&Self> {
        self.atlas.as_ref().filter(|atlas| !atlas.charts.is_empty()).map(|atlas| &*atlas.root)
    }

    #[inline]
    fn curved_cell(&self, cell: usize) -> Option<&CurvedCell> {
        self.atlas.as_ref()?.charts.get(*self.chart_numbers.get(cell)? as usize)
    }

    #[inline]
    pub(crate) fn chart(&self, cell: usize) -> Option<&Chart> {
        self.curved_cell(cell).map(|curved| &curved.chart)
    }

    /// The cells with one label and one chart form a zone. Those without a chart are numbered by their labels, and the
    /// others after them. With arrays, each cell of the root is a zone.
    #[inline]
    pub(crate) fn zone(&self, cell: usize) -> usize {
        if let Some(root) = self.array_cell(cell) {
            return root;
        }
        match self.chart_numbers.get(cell) {
            None | Some(&NONE) => self.cell_label(cell),
            Some(&chart) => self.names.regions.label_count() + chart as usize,
        }
    }

    /// The curved cell of the root that `cell` is a part of.
    fn image_piece(&self, cell: usize) -> Option<Piece<'_>> {
        Some(self.curved_root()?.bent_simplex(self.curved_cell(cell)?.cell))
    }

    pub(crate) fn map(&self, cell: usize) -> CellMap<'_> {
        let piece = self.image_piece(cell);
        let frame = piece.as_ref().map(|piece| piece.simplex.frame()).unwrap_or_default();
        CellMap { piece, frame, symmetry: self.symmetry() }
    }

    /// Where a point of a cell lies in space.
    pub(crate) fn image(&self, cell: usize, point: Point) -> Point {
        self.map(cell).image(point)
    }

    /// The cell whose image holds a point of space, and the point in that cell.
    pub(crate) fn locate(&self, point: Point) -> Option<(usize, Point)> {
        let Some(root) = self.curved_root() else {
            return Some((self.cell_among(0..self.cell_count(), point)?, point));
        };
        if let Some(layered) = self.layered() {
            let (parent, inside) = layered.base.locate(point)?;
            return Some((self.cell_among(layered.children(parent), inside)?, inside));
        }
        // The number of a root cell is also that of its tree.
        let tree = root.cell_among(0..root.cell_count(), point)?;
        let piece = root.bent_simplex(tree);
        // Round-off may leave the point just outside.
        let weights = piece.locate(point).map(|weight| weight.max(0.0));
        let inside = piece.simplex.point(&weights.map(|weight| weight / weights.iter().sum::<f64>()));
        let leaves = |forest: &Forest| forest.first_cells[tree] as usize..forest.first_cells[tree + 1] as usize;
        Some((self.forest().map_or(Some(tree), |forest| self.cell_among(leaves(forest), inside))?, inside))
    }

    /// `formula` times the measure of the body for each unit of the mesh's; for the cells with a chart, or the others.
    pub(crate) fn density(&self, formula: Expr, has_chart: bool) -> Expr {
        let weighted = self.symmetry().weighted(formula);
        if has_chart { weighted * Jacobian { dimension: self.dimension }.determinant() } else { weighted }
    }

    /// The measure of the part of the body that a cell stands for.
    pub(crate) fn body_measure(&self, cell: usize) -> f64 {
        let map = self.map(cell);
        let of_piece = |piece: Piece| {
            let order = piece.order().max(map.order());
            let rule =
                quadrature::rule(self.dimension, (self.dimension + map.symmetry.power()) * order - self.dimension);
            let samples = rule.iter().map(|(at, weight)| (piece.volume_sample(at), weight));
            samples.map(|(sample, weight)| weight * sample.measure * map.density(sample.point)).sum::<f64>()
        };
        self.cell_pieces(cell).map(of_piece).sum()
    }
}

pub(crate) struct CellMap<'a> {
    /// `None` for the identity.
    piece: Option<Piece<'a>>,
    frame: Frame,
    symmetry: Symmetry,
}

impl CellMap<'_> {
    pub fn order(&self) -> usize {
        self.piece.as_ref().map_or(1, Piece::order)
    }

    pub fn image(&self, point: Point) -> Point {
        self.piece.as_ref().map_or(point, |piece| piece.point(&piece.simplex.locate(&self.frame, point)))
    }

    /// The body's measure for each unit of the straight cell's: the weight times the determinant of the map's Jacobian.
    #[inline]
    pub fn density(&self, point: Point) -> f64 {
        let Some(piece) = &self.piece else { return self.symmetry.weight_at(point[0]) };
        let image = piece.volume_sample(&piece.simplex.locate(&self.frame, point));
        self.symmetry.weight_at(image.point[0]) * image.measure / self.frame.measure
    }

    /// The images of the straight cell's unit vectors at a point.
    pub fn tangents(&self, point: Point) -> [Point; 3] {
        let Some(piece) = &self.piece else { return [0, 1, 2].map(vector::unit) };
        let (_, edges) = piece.point_and_edges(&piece.simplex.locate(&self.frame, point));
        let add =
            |axis: usize, sum: Point, edge: usize| vector::add(sum, self.frame.gradients[edge + 1][axis], edges[edge]);
        [0, 1, 2].map(|axis| (0..self.frame.dimension).fold([0.0; 3], |sum, edge| add(axis, sum, edge)))
    }

    /// Those of the root's cell; none if that is straight.
    pub fn faces_through(&self, point: Point, tolerance: f64) -> Vec<super::FaceCurve> {
        self.piece.as_ref().map_or_else(Vec::new, |piece| piece.faces_through(point, tolerance))
    }

    /// As a polynomial.
    pub fn density_degree(&self) -> usize {
        self.frame.dimension * (self.order() - 1) + self.symmetry.power() * self.order()
    }

    /// No point moves farther.
    pub fn greatest_shift(&self) -> f64 {
        self.piece.as_ref().map_or(0.0, Piece::bulge)
    }

    /// A `c` for which the weight is at least `c x^power`, with the `x` of the straight cell.
    pub fn least_weight_ratio(&self) -> f64 {
        self.symmetry.weight_at(self.piece.as_ref().map_or(1.0, Piece::least_share_of_radius).max(0.0))
    }
}
