//! A problem's formulas, compiled for each zone and boundary of a mesh.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, OnceLock};

use super::assumptions::Joints;
use super::sources::Dirac;
use super::{Boundary, Datum, Material, Order, Species, Subtracted};
use crate::formula::{Interval, Site};
use crate::mesh::{Face, Mesh, Selection, Side};

/// The faces with one label at the cells of one zone. `exact` may depend on the region.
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
    pub is_transient: bool,
    /// Whether a bound in time will rest on it.
    pub is_proved_in_time: bool,
    /// `None` for a zone that no cell has.
    pub(super) zones: Vec<Option<Zone>>,
    pub(super) boundaries: BTreeMap<Rim, Boundary>,
    /// Of a body of revolution. It is insulated, and so serves for the fringe of a rank's part too.
    pub(super) axis: Boundary,
    /// Sources on named faces. Each side has its own share.
    pub(super) sheets: BTreeMap<Rim, Datum>,
    /// By the label of a periodic side, how far the solution there exceeds that on its partner.
    pub(super) jumps: BTreeMap<u32, Datum>,
    /// In the dual problem of a flux, the sides that it leaves through. The solution is 1 more there than beyond.
    pub(super) counted: Option<Selection>,
    /// The point sources, unless they are `subtracted`.
    pub(super) diracs: Vec<Dirac>,
    /// What the problem's solution has beside that of this equation.
    pub subtracted: Option<Arc<Subtracted>>,
    /// Settled once, on the first mesh, so that no later cycle can judge otherwise.
    pub(super) joints: OnceLock<Joints>,
    /// The same for the range of the solution in which its laws increase.
    pub(super) monotone: OnceLock<Interval>,
    pub species: Species,
    /// The equations of the species after this one. Whatever does not say otherwise concerns this one alone.
    pub(super) others: Vec<Arc<Equation>>,
}

#[derive(Debug, Clone)]
pub(super) struct Zone {
    pub material: Material,
    pub site: Site,
}

impl Zone {
    /// Zones of one kind differ only in their sites.
    pub(super) fn kind(&self) -> (usize, bool) {
        (self.material.label, self.site.chart.is_some())
    }
}

/// New formulas for all zones of one kind, given one of them. They need no site.
pub(super) trait Change {
    fn material(&self, zone: &Zone) -> Material;

    fn boundary(&self, zone: &Zone, boundary: &Boundary, label: u32) -> Boundary;

    fn sheet(&self, sheet: &Datum) -> Option<Datum>;
}

struct AtTime(f64);

impl Change for AtTime {
    fn material(&self, zone: &Zone) -> Material {
        zone.material.map(|datum| datum.at_time(self.0))
    }

    fn boundary(&self, _: &Zone, boundary: &Boundary, _: u32) -> Boundary {
        boundary.map(&|datum| datum.at_time(self.0))
    }

    fn sheet(&self, sheet: &Datum) -> Option<Datum> {
        Some(sheet.at_time(self.0))
    }
}

impl Equation {
    #[inline]
    pub(super) fn zone(&self, zone: usize) -> &Zone {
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
        if face.is_fringe || mesh.is_on_axis(face.first()) {
            return &self.axis;
        }
        &self.boundaries[&Rim { zone: mesh.zone(face.first().cell), face_label: face.label }]
    }

    pub fn boundaries(&self) -> impl Iterator<Item = &Boundary> {
        self.boundaries.values()
    }

    /// For a side at a contact, the condition on the jump.
    #[inline]
    pub fn contact(&self, mesh: &Mesh, side: Side) -> Option<&Boundary> {
        mesh.in_contact_with(side).and_then(|_| self.boundary(mesh, mesh.face(side)).contact.as_deref())
    }

    /// How far the solution is prescribed to exceed that beyond a face. On a periodic face it is never `None`, so that
    /// the unknowns do not depend on its value.
    #[inline]
    pub fn jump(&self, mesh: &Mesh, side: Side) -> Option<f64> {
        let face = mesh.face(side);
        if self.counted.is_none() && !face.is_glued {
            return None;
        }
        let other =
            face.across(side.cell).map(|_| if face.first() == side { face.second() } else { Some(face.first()) });
        let other = other.flatten().or_else(|| mesh.in_contact_with(side))?;
        let height = |side: Side| {
            let periodic = self.jumps.get(&mesh.label_of(side)).filter(|_| face.is_glued);
            let is_counted = self.counted.as_ref().is_some_and(|counted| counted.counts_flux(mesh, side));
            periodic.map_or(0.0, |jump| jump.constant().unwrap_or(f64::NAN)) + f64::from(is_counted)
        };
        Some(height(side) - height(other)).filter(|&jump| jump != 0.0 || face.is_glued)
    }

    /// Whether any face may have a [jump](Self::jump).
    pub fn may_jump(&self) -> bool {
        self.counted.is_some() || !self.jumps.is_empty()
    }

    pub fn has_periodic_jump(&self) -> bool {
        self.jumps.values().any(|jump| !jump.formulas()[0].is_zero())
    }

    /// Whether any side may have a source of its own.
    pub fn has_side_sources(&self) -> bool {
        !self.sheets.is_empty() || self.materials().any(|material| material.border.is_some())
    }

    pub fn has_diracs(&self) -> bool {
        !self.diracs.is_empty()
    }

    /// Whether all Dirichlet data, if there is any, is one number.
    pub fn has_one_dirichlet_constant(&self) -> bool {
        let mut constants =
            self.boundaries().filter(|boundary| boundary.is_essential()).map(|boundary| boundary.value.constant());
        constants.next().is_none_or(|first| first.is_some() && constants.all(|other| other == first))
    }

    /// For all species.
    pub fn has_exact(&self) -> bool {
        self.all().flat_map(Self::materials).all(|material| material.exact.is_some())
    }

    /// All that a steady matrix depends on.
    fn coefficients(&self) -> impl Iterator<Item = &Datum> {
        let conditions = self.boundaries().flat_map(|own| [Some(own), own.contact.as_deref()]).flatten();
        let varying = self.materials().filter_map(|material| Some(&material.varying.as_ref()?.medium.terms));
        self.materials()
            .map(|material| &material.medium.terms)
            .chain(varying)
            .chain(conditions.map(|condition| &condition.robin))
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
            || self.sheets.values().any(Datum::uses_time)
            || self.diracs.iter().any(|dirac| dirac.rate.uses_time())
            || self.jumps_use_time()
    }

    pub fn jumps_use_time(&self) -> bool {
        self.jumps.values().any(Datum::uses_time)
    }

    /// Whether both have the same coefficients, at all times.
    pub fn has_operator_of(&self, other: &Self) -> bool {
        self.coefficients().map(Datum::formulas).eq(other.coefficients().map(Datum::formulas))
    }

    pub fn has_capacity_of(&self, other: &Self) -> bool {
        self.capacities().map(Datum::formulas).eq(other.capacities().map(Datum::formulas))
    }

    pub fn laws_use_time(&self) -> bool {
        !self.is_plain() && self.laws().any(|law| law.loss.uses_time())
    }

    pub fn uses_time(&self) -> bool {
        self.laws_use_time()
            || self.operator_uses_time()
            || self.data_uses_time()
            || self.materials().flat_map(|material| &material.exact).any(Datum::uses_time)
    }

    pub fn at_time(&self, time: f64) -> Self {
        if !self.uses_time() {
            return self.clone();
        }
        Self {
            jumps: self.jumps.iter().map(|(&label, jump)| (label, jump.at_time(time))).collect(),
            diracs: self.diracs.iter().map(|dirac| Dirac { rate: dirac.rate.at_time(time), ..*dirac }).collect(),
            joints: if self.is_proved_in_time { OnceLock::new() } else { self.joints.clone() },
            ..self.changed(&AtTime(time))
        }
    }

    /// With other formulas, which are compiled once for all the zones that differ only in their sites.
    pub(super) fn changed(&self, change: &impl Change) -> Self {
        let mut materials = HashMap::new();
        let mut boundaries = HashMap::new();
        let mut sheets = HashMap::new();
        let mut of_zone = |zone: &Zone| {
            let shared = materials.entry(zone.kind()).or_insert_with(|| change.material(zone));
            Zone { material: shared.map(|datum| datum.on(&zone.site)), site: zone.site.clone() }
        };
        let of_rim = |(&rim, own): (&Rim, &Boundary)| {
            let zone = self.zone(rim.zone);
            let new = || change.boundary(zone, own, rim.face_label);
            (
                rim,
                boundaries.entry((zone.kind(), rim.face_label)).or_insert_with(new).map(&|datum| datum.on(&zone.site)),
            )
        };
        let of_sheet = |(&rim, own): (&Rim, &Datum)| {
            let zone = self.zone(rim.zone);
            let shared = sheets.entry((zone.kind(), rim.face_label)).or_insert_with(|| change.sheet(own));
            Some((rim, shared.as_ref()?.on(&zone.site)))
        };
        Self {
            zones: self.zones.iter().map(|zone| zone.as_ref().map(&mut of_zone)).collect(),
            boundaries: self.boundaries.iter().map(of_rim).collect(),
            sheets: self.sheets.iter().filter_map(of_sheet).collect(),
            axis: self.axis.clone(),
            jumps: self.jumps.clone(),
            counted: self.counted.clone(),
            diracs: self.diracs.clone(),
            subtracted: self.subtracted.clone(),
            joints: OnceLock::new(),
            monotone: OnceLock::new(),
            species: self.species.clone(),
            others: Vec::new(),
            ..*self
        }
    }
}
