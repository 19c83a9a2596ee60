//! The cells around a point, each a sector with its own diffusion, and the singularity that they make.

use std::f64::consts::PI;

use super::Pole;
use super::green::{Green, View};
use crate::algebra::simplex::Barycentric;
use crate::algebra::vector::{self, Point, Tensor};
use crate::formula::{Expr, Inputs, Program, Site};
use crate::mesh::{Corner, Found, Mesh, Side, Symmetry};
use crate::problem::Setting;
use crate::support::error::Result;

/// As shares of the mesh's size: a point this near to a face is put on it, and is then within the second.
const NEAR_FACE: f64 = 2e-12;
pub(super) const ON_FACE: f64 = 1e-13;
/// So is a point near a vertex that halving the cell's edges into this many parts would make. No subdivision could
/// tell the two apart, and Gmsh's coordinates are often that far off.
const GRID: f64 = 4096.0;
/// The share of the way to a periodic side at which `S` ends. Its rim then keeps clear of a pole on that side.
const REACH: f64 = 0.9;
/// Tensors that differ by this share are proportional.
const SAME_SHAPE: f64 = 1e-13;

/// What a solution does at a point.
#[derive(Debug, Clone)]
pub(crate) enum Spot {
    Free(Pole),
    /// It is prescribed there, on this side.
    Held(Side),
    OnContact,
    /// No singularity is known, for this reason.
    Unknown(String),
}

/// A cell at the point.
struct Sector {
    /// Of the least vertex, edge, face or cell that holds the point.
    corners: Vec<Corner>,
    /// The point in the straight cell, and in the body.
    straight: Point,
    at: Point,
    diffusion: Tensor,
}

impl Sector {
    fn cell(&self) -> usize {
        self.corners[0].cell
    }

    /// Between the normals of its faces through the point, as `ρ` measures angles.
    fn cosines(&self, mesh: &Mesh, shape: &Tensor) -> Vec<f64> {
        let frame = mesh.frame(self.cell());
        // The Jacobian's cofactors take a straight normal to that in the body. Its columns are the tangents.
        let mut tangents = mesh.map(self.cell()).tangents(self.straight);
        (mesh.dimension()..3).for_each(|axis| tangents[axis] = vector::unit(axis));
        let cofactors = [0, 1, 2].map(|axis| vector::cross(tangents[(axis + 1) % 3], tangents[(axis + 2) % 3]));
        let normal = |side: Side| {
            (0..3).fold([0.0; 3], |sum, axis| vector::add(sum, frame.gradients[side.local][axis], cofactors[axis]))
        };
        let normals: Vec<Point> = mesh.sides_at(&self.corners).map(normal).collect();
        let length = |a: Point| vector::form(a, shape, a).sqrt();
        let cosine = |a: Point, b: Point| vector::form(a, shape, b) / (length(a) * length(b));
        (0..normals.len())
            .flat_map(|b| (0..b).map(move |a| (a, b)))
            .map(|(a, b)| cosine(normals[a], normals[b]))
            .collect()
    }

    /// Its share of the full angle about the point. Three faces enclose the sum of their angles less `π` (Girard).
    fn share(&self, mesh: &Mesh, shape: &Tensor) -> f64 {
        let angles: f64 = self.cosines(mesh, shape).iter().map(|cosine| PI - cosine.clamp(-1.0, 1.0).acos()).sum();
        match mesh.sides_at(&self.corners).count() {
            0 => 1.0,
            1 => 0.5,
            2 => angles / (2.0 * PI),
            _ => (angles - PI) / (4.0 * PI),
        }
    }

    /// The same in the body, for a point on its axis: half the difference of the cosines of its edges with the axis.
    fn share_about_axis(&self, mesh: &Mesh, shape: &Tensor) -> f64 {
        let ([apex], 2) = (&self.corners[..], mesh.dimension()) else { return 1.0 };
        let corners = mesh.simplex(self.cell()).corners;
        let tangents = mesh.map(self.cell()).tangents(self.straight);
        let [first, second] = [1, 2].map(|step| {
            let edge = vector::sub(corners[(apex.local + step) % 3], corners[apex.local]);
            let [x, y] = [0, 1]
                .map(|axis| (edge[0] * tangents[0][axis] + edge[1] * tangents[1][axis]) / shape[axis][axis].sqrt());
            y / x.hypot(y)
        });
        (first - second).abs() / 2.0
    }
}

impl Setting {
    /// For a mesh of straight simplices. What is found on one holds on all its refinements.
    pub fn spot(&self, point: Point) -> Result<Spot> {
        let mesh = self.mesh();
        let sectors = self.sectors(mesh.find(&point[..mesh.dimension()])?);
        let sides = || sectors.iter().flat_map(|sector| mesh.sides_at(&sector.corners));
        if sides().any(|side| mesh.in_contact_with(side).is_some()) {
            return Ok(Spot::OnContact);
        } else if let Some(side) = sides().find(|&side| self.is_dirichlet(mesh.face(side))) {
            return Ok(Spot::Held(side));
        }
        Ok(self.pole(&sectors).map_or_else(Spot::Unknown, Spot::Free))
    }

    fn size_at(&self, point: Point) -> f64 {
        self.mesh().extent().max(vector::magnitude(point))
    }

    /// The first is the cell that was `found`.
    fn sectors(&self, found: Found) -> Vec<Sector> {
        let mesh = self.mesh();
        let frame = mesh.frame(found.cell);
        let at = mesh.simplex(found.cell).locate(&frame, found.inside);
        let near = NEAR_FACE * self.size_at(found.given);
        let greatest = at.iter().copied().fold(0.0, f64::max);
        let counts = |&local: &usize| at[local] > near * vector::norm(frame.gradients[local]) || at[local] == greatest;
        let corners: Vec<Corner> =
            (0..=mesh.dimension()).filter(counts).map(|local| Corner { cell: found.cell, local }).collect();
        let total: f64 = corners.iter().map(|corner| at[corner.local]).sum();
        let weights: Barycentric =
            std::array::from_fn(|place| corners.get(place).map_or(0.0, |own| at[own.local] / total));
        let rounded = weights.map(|weight| (weight * GRID).round() / GRID);
        let shift = |(place, own): (usize, &Corner)| {
            (weights[place] - rounded[place]).abs() / vector::norm(frame.gradients[own.local])
        };
        let is_on_grid =
            corners.iter().enumerate().all(|corner| shift(corner) <= near) && rounded.iter().sum::<f64>() == 1.0;
        let weights = if is_on_grid { rounded } else { weights };
        let sector = |corners: Vec<Corner>| {
            let cell = corners[0].cell;
            let locals: Vec<usize> = corners.iter().map(|corner| corner.local).collect();
            let straight = mesh.simplex(cell).entity(&locals).points(&[weights])[0];
            let image = if corners.len() == 1 { straight } else { mesh.image(cell, straight) };
            // The user's own digits, unless the point has been moved.
            let is_given = vector::distance(image, found.given) <= ON_FACE * self.size_at(image) / 16.0;
            let is_on_axis = mesh.symmetry() != Symmetry::None && straight[0] == 0.0;
            let mut at = if is_given && !is_on_grid { found.given } else { image };
            at[0] = if is_on_axis { 0.0 } else { at[0] };
            Sector { diffusion: self.diffusion_at(cell, at), corners, straight, at }
        };
        mesh.fan(&corners, |_| true).into_iter().map(sector).collect()
    }

    /// Some of a cell's formulas at a point of the body.
    fn evaluate_at(&self, cell: usize, formulas: &[Expr], point: Point) -> Vec<f64> {
        let mut values = Vec::new();
        let site = Site { chart: None, ..self.mesh().site(cell) };
        Program::new(formulas).on(&site).evaluate(Inputs::at(&[point]), &mut values);
        values
    }

    fn diffusion_at(&self, cell: usize, point: Point) -> Tensor {
        let formulas = self.material(cell).body.diffusion.as_flattened();
        if formulas.iter().any(Expr::switches_in_space) {
            return self.coefficients(cell).mean.diffusion;
        }
        let values = self.evaluate_at(cell, formulas, point);
        [0, 1, 2].map(|row| [0, 1, 2].map(|column| values[3 * row + column]))
    }

    fn pole(&self, sectors: &[Sector]) -> Result<Pole, String> {
        let mesh = self.mesh();
        let first = &sectors[0];
        let mut green = self.kernel(sectors)?;
        self.check_switches(&green)?;
        let is_on_axis = green.dimension > green.axes;
        let share = |sector: &Sector| match is_on_axis {
            true => sector.share_about_axis(mesh, &green.shape),
            false => sector.share(mesh, &green.shape),
        };
        let weights: Vec<f64> = sectors.iter().map(|sector| sector.diffusion[0][0] * share(sector)).collect();
        let total: f64 = weights.iter().sum();
        let weight = if is_on_axis { 1.0 } else { mesh.symmetry().weight_at(first.at[0]) };
        let determinant = vector::inner(green.shape[0], vector::cross(green.shape[1], green.shape[2]));
        green.strength = (weight * total * determinant.sqrt() * [2.0, 2.0 * PI, 4.0 * PI][green.dimension - 1]).recip();
        if green.dimension > 1 && !is_on_axis {
            let drift = self.evaluate_at(first.cell(), &green.drift(mesh, &self.material(first.cell()).body), first.at);
            let drift = std::array::from_fn(|axis| drift.get(axis).map_or(0.0, |drift| -0.5 * drift / weight));
            green.slope = vector::transform(&vector::inverse(&first.diffusion, green.axes), drift);
        }
        if !(green.strength + vector::norm(green.slope)).is_finite() {
            return Err("the coefficients have no finite slope at the point".to_owned());
        }
        let height = |sector: &Sector| self.steps().height(sector.corners[0]) - self.steps().height(first.corners[0]);
        let rise = sectors.iter().zip(&weights).map(|(sector, weight)| weight / total * height(sector)).sum();
        Ok(Pole { parts: self.images(green, sectors)?, rise })
    }

    /// With its shape, and of unit strength.
    fn kernel(&self, sectors: &[Sector]) -> Result<Green, String> {
        let mesh = self.mesh();
        let axes = mesh.dimension();
        let at = sectors[0].at;
        let shape_of = |sector: &Sector| {
            let entry = |row: usize, column: usize| match row.max(column) < axes {
                true => sector.diffusion[row][column] / sector.diffusion[0][0],
                false => f64::from(row == column),
            };
            [0, 1, 2].map(|row| [0, 1, 2].map(|column| entry(row, column)))
        };
        let shape = shape_of(&sectors[0]);
        let range = vector::eigenvalue_range(&shape, axes);
        let is_alike = |sector: &Sector| {
            let mut pairs = shape_of(sector).into_iter().zip(shape);
            pairs.all(|(own, first)| vector::distance(own, first) <= SAME_SHAPE * range.greatest)
        };
        let power = if at[0] == 0.0 { mesh.symmetry().power() } else { 0 };
        if !sectors.iter().all(|sector| sector.diffusion[0][0] > 0.0) || range.least <= 0.0 {
            return Err("the diffusion vanishes at the point".to_owned());
        } else if !sectors.iter().all(is_alike) || power > 0 && shape[0][1] != 0.0 {
            return Err("the diffusion tensors that meet at the point are not multiples of one another".to_owned());
        }
        let tolerance = ON_FACE * self.size_at(at);
        let views = Vec::new();
        Ok(Green {
            at,
            axes,
            dimension: axes + power,
            strength: 1.0,
            shape,
            slope: [0.0; 3],
            reach: None,
            tolerance,
            views,
        })
    }

    /// A jump of the diffusion is a source for `u − S`, which only faces can carry.
    fn check_switches(&self, green: &Green) -> Result<(), String> {
        let mesh = self.mesh();
        let mut verdicts = std::collections::HashMap::new();
        for cell in 0..mesh.cell_count() {
            let diffusion = &self.material(cell).body.diffusion;
            let (switches, keeps_shape) = *verdicts.entry(mesh.cell_label(cell)).or_insert_with(|| {
                let switches = diffusion.as_flattened().iter().any(Expr::switches_in_space);
                (switches, green.deviation(diffusion).as_flattened().iter().all(Expr::is_zero))
            });
            let is_plain = mesh.chart(cell).is_none() && mesh.symmetry() == Symmetry::None;
            if switches && !(is_plain && keeps_shape && self.coefficients(cell).has_uniform_diffusion) {
                let place = mesh.describe_cell(cell);
                return Err(format!(
                    "the diffusion has a switch, and may jump within {place}; give each material a region"
                ));
            }
        }
        Ok(())
    }

    /// One for each place at which the sectors have the point.
    fn images(&self, green: Green, sectors: &[Sector]) -> Result<Vec<Green>, String> {
        let mesh = self.mesh();
        let is_at = |sector: &Sector, at: Point| vector::distance(sector.at, at) <= green.tolerance * 1e6;
        let mut images: Vec<Green> = Vec::new();
        let mut clearance = f64::INFINITY;
        for sector in sectors {
            if images.iter().any(|image| is_at(sector, image.at)) {
                continue;
            }
            let own = || sectors.iter().filter(|other| is_at(other, sector.at));
            let mut image = Green { at: sector.at, ..green.clone() };
            for other in own() {
                let faces = mesh.map(other.cell()).faces_through(other.straight, 4.0 * green.tolerance);
                let view = |face| View::new(mesh.zone(other.cell()), face, other.straight, &green.shape);
                image.views.extend(faces.iter().map(view));
            }
            let through: Vec<u32> =
                own().flat_map(|own| mesh.sides_at(&own.corners)).map(|side| mesh.label_of(side)).collect();
            let others = mesh.glued_sides().flatten().filter(|&side| !through.contains(&mesh.label_of(side)));
            clearance = others.map(|side| least_distance(mesh, side, sector.at)).fold(clearance, f64::min);
            images.push(image);
        }
        let sides_are_glued =
            sectors.iter().flat_map(|own| mesh.sides_at(&own.corners)).any(|side| mesh.face(side).is_glued);
        let is_round = green.shape == [0, 1, 2].map(vector::unit) && green.slope == [0.0; 3];
        let is_turned = mesh.motions().iter().any(|motion| !motion.is_translation());
        if clearance <= 0.0 || is_turned && !is_round && sides_are_glued {
            return Err("the point lies too near to a periodic side".to_owned());
        }
        let stretch = vector::eigenvalue_range(&green.shape, green.axes).greatest.sqrt();
        let reach = clearance.is_finite().then_some(REACH * clearance / stretch);
        Ok(images.into_iter().map(|image| Green { reach, ..image }).collect())
    }
}

/// A lower bound: the greater of the distances from the face's plane and from its bounding box.
fn least_distance(mesh: &Mesh, side: Side, point: Point) -> f64 {
    let face = mesh.simplex(side.cell).face(side.local);
    let height = vector::inner(mesh.frame(side.cell).face_normal(side.local), vector::sub(point, face.corners[0]));
    let [low, high] = vector::bounding_box(face.vertices().iter().copied());
    let outside = std::array::from_fn(|axis| (low[axis] - point[axis]).max(point[axis] - high[axis]).max(0.0));
    let map = mesh.map(side.cell);
    let is_flat = map.faces_through(face.centre(), ON_FACE * face.magnitude()).iter().any(|own| own.terms.is_empty());
    height.abs().max(vector::norm(outside)) - if is_flat { 0.0 } else { map.greatest_shift() }
}
