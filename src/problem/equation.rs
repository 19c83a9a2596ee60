//! A problem's formulas, compiled for each zone and boundary of a mesh.

use std::collections::{BTreeMap, HashMap};
use std::sync::OnceLock;

use super::assumptions::Joints;
use super::{Boundary, Datum, Material, Order};
use crate::formula::{Chart, Expr};
use crate::mesh::{Face, Mesh};

/// The boundary faces with one label at the cells of one zone. `exact` may depend on the region.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rim {
    pub zone: usize,
    pub face_label: u32,
}

/// It serves every refinement of the mesh that it was bound to, as they have the same zones.
#[derive(Debug, Clone)]
pub(crate) struct Equation {
    pub order: Order,
    pub has_advection: bool,
    /// Whether the advection is one formula without seams, and so is continuous.
    pub(super) has_smooth_advection: bool,
    pub(super) is_transient: bool,
    /// `None` for a zone that no cell has.
    pub(super) zones: Vec<Option<Zone>>,
    pub(super) boundaries: BTreeMap<Rim, Boundary>,
    /// Of a body of revolution.
    pub(super) axis: Boundary,
    /// Settled once, on the first mesh, so that no later cycle can judge otherwise.
    pub(super) joints: OnceLock<Joints>,
}

#[derive(Debug, Clone)]
pub(super) struct Zone {
    pub material: Material,
    pub chart: Option<Chart>,
}

impl Equation {
    #[inline]
    fn zone(&self, zone: usize) -> &Zone {
        self.zones[zone].as_ref().expect("every zone that a cell has is bound")
    }

    #[inline]
    pub fn material(&self, mesh: &Mesh, cell: usize) -> &Material {
        &self.zone(mesh.zone(cell)).material
    }

    pub fn materials(&self) -> impl Iterator<Item = &Material> {
        self.zones.iter().flatten().map(|zone| &zone.material)
    }

    /// For a face on the boundary.
    #[inline]
    pub fn boundary(&self, mesh: &Mesh, face: &Face) -> &Boundary {
        if mesh.is_on_axis(face.first()) {
            return &self.axis;
        }
        &self.boundaries[&Rim { zone: mesh.zone(face.first().cell), face_label: face.label }]
    }

    pub fn boundaries(&self) -> impl Iterator<Item = &Boundary> {
        self.boundaries.values()
    }

    /// Whether all Dirichlet data, if there is any, is one number.
    pub fn has_one_dirichlet_constant(&self) -> bool {
        let mut constants =
            self.boundaries().filter(|boundary| boundary.is_essential()).map(|boundary| boundary.value.constant());
        constants.next().is_none_or(|first| first.is_some() && constants.all(|other| other == first))
    }

    pub fn has_exact(&self) -> bool {
        self.materials().all(|material| material.exact.is_some())
    }

    /// All that a steady matrix depends on.
    fn coefficients(&self) -> impl Iterator<Item = &Datum> {
        self.materials().map(|material| &material.medium.terms).chain(self.boundaries().map(|boundary| &boundary.robin))
    }

    fn capacities(&self) -> impl Iterator<Item = &Datum> {
        self.materials().map(|material| &material.capacity)
    }

    pub fn operator_uses_time(&self) -> bool {
        self.coefficients().chain(self.capacities()).any(Datum::uses_time)
    }

    pub fn data_uses_time(&self) -> bool {
        self.materials().any(|material| material.source.uses_time())
            || self.boundaries().any(|boundary| boundary.value.uses_time())
    }

    /// Whether both have the same coefficients, at all times.
    pub fn has_operator_of(&self, other: &Self) -> bool {
        self.coefficients().map(Datum::formulas).eq(other.coefficients().map(Datum::formulas))
    }

    pub fn has_capacity_of(&self, other: &Self) -> bool {
        self.capacities().map(Datum::formulas).eq(other.capacities().map(Datum::formulas))
    }

    pub fn uses_time(&self) -> bool {
        self.operator_uses_time()
            || self.data_uses_time()
            || self.materials().flat_map(|material| &material.exact).any(Datum::uses_time)
    }

    /// The adjoint operator, with these sources in the body by cell label (none if empty). Its boundary data is that of
    /// the flux through the faces whose labels are chosen.
    pub fn dual(&self, mesh: &Mesh, sources: &[Expr], flux_through: &[bool]) -> Self {
        let material = |Zone { material, chart }: &Zone| {
            let source = sources.get(material.label).cloned().unwrap_or(0.0.into());
            Material {
                medium: material.medium.adjoint(),
                unweighted: material.unweighted.as_ref().map(|medium| medium.adjoint()),
                source: Datum::scalar(&["observe"], mesh.density(source, chart.is_some())),
                exact: None,
                initial: None,
                ..material.clone()
            }
        };
        let boundary = |boundary: &Boundary, label: u32| boundary.adjoint(flux_through[label as usize]);
        Self { joints: OnceLock::new(), ..self.changed(material, boundary) }
    }

    pub fn at_time(&self, time: f64) -> Self {
        if !self.uses_time() {
            return self.clone();
        }
        let at_time = |datum: &Datum| datum.at_time(time);
        self.changed(|zone| zone.material.map(at_time), |boundary, _| boundary.map(at_time))
    }

    /// With other formulas, which are compiled once for all the zones that differ only in their charts.
    fn changed(&self, material: impl Fn(&Zone) -> Material, boundary: impl Fn(&Boundary, u32) -> Boundary) -> Self {
        let kind = |zone: &Zone| (zone.material.label, zone.chart.is_some());
        let mut materials = HashMap::new();
        let mut boundaries = HashMap::new();
        let mut of_zone = |zone: &Zone| {
            let shared = materials.entry(kind(zone)).or_insert_with(|| material(zone));
            Zone { material: shared.map(|datum| datum.on(zone.chart.as_ref())), chart: zone.chart.clone() }
        };
        let of_rim = |(&rim, own): (&Rim, &Boundary)| {
            let zone = self.zone(rim.zone);
            let shared =
                boundaries.entry((kind(zone), rim.face_label)).or_insert_with(|| boundary(own, rim.face_label));
            (rim, shared.map(|datum| datum.on(zone.chart.as_ref())))
        };
        Self {
            zones: self.zones.iter().map(|zone| zone.as_ref().map(&mut of_zone)).collect(),
            boundaries: self.boundaries.iter().map(of_rim).collect(),
            axis: self.axis.clone(),
            joints: self.joints.clone(),
            ..*self
        }
    }
}
