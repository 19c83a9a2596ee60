//! The dual problem of a linear functional: the adjoint operator, with the functional as its load.

use std::collections::{BTreeMap, HashMap};

use super::equation::{Change, Rim, Zone};
use super::pull_back::PullBack;
use super::{Boundary, Datum, Equation, Material};
use crate::formula::Expr;
use crate::mesh::{Mesh, Selection};

/// Its formulas are those in the body.
pub(crate) enum Functional {
    Zero,
    /// `∫ density · v + field · ∇v` over some regions. The field must not jump within a zone.
    InCells {
        selection: Selection,
        density: Expr,
        field: Vec<Expr>,
    },
    /// `∮ density · v`, but for the Dirichlet faces, where `v` is known.
    OnFaces {
        selection: Selection,
        density: Expr,
    },
    Flux(Selection),
}

struct Adjoint<'a> {
    mesh: &'a Mesh,
    functional: &'a Functional,
}

impl Change for Adjoint<'_> {
    fn material(&self, Zone { material, site }: &Zone) -> Material {
        let pull_back = PullBack { mesh: self.mesh, has_chart: site.chart.is_some() };
        let mut source = Expr::from(0.0);
        let mut border = None;
        if let Functional::InCells { selection, density, field } = self.functional
            && selection.has_region(material.label)
        {
            let weighted: Vec<Expr> = field.iter().map(|entry| self.mesh.symmetry().weighted(entry.clone())).collect();
            source = pull_back.in_cell(self.mesh.symmetry().weighted(density.clone()) - Expr::divergence(&weighted));
            border = Some(pull_back.through_face(&weighted)).filter(|flux| !flux.is_zero());
        }
        Material {
            singular_source: None,
            medium: material.medium.adjoint(),
            unweighted: material.unweighted.as_ref().map(|medium| medium.adjoint()),
            source: Datum::scalar(&["observe"], source),
            border: border.map(|flux| Datum::scalar(&["observe"], flux)),
            exact: None,
            initial: None,
            ..material.clone()
        }
    }

    fn boundary(&self, zone: &Zone, boundary: &Boundary, label: u32) -> Boundary {
        boundary.adjoint(
            matches!(self.functional, Functional::Flux(counted) if counted.has_labels(label, zone.material.label)),
        )
    }

    fn sheet(&self, _: &Datum) -> Option<Datum> {
        None
    }
}

impl Equation {
    /// `None` if the functional weighs faces with the same names in two ways.
    pub fn dual(&self, mesh: &Mesh, functional: &Functional) -> Option<Self> {
        let dual = self.changed(&Adjoint { mesh, functional });
        Some(Self {
            sheets: match functional {
                Functional::OnFaces { selection, density } => sheets_of(mesh.root(), selection, density)?,
                _ => BTreeMap::new(),
            },
            counted: if let Functional::Flux(counted) = functional { Some(counted.clone()) } else { None },
            jumps: self.jumps.iter().map(|(&label, jump)| (label, jump.changed(|_| 0.0.into()))).collect(),
            diracs: Vec::new(),
            subtracted: None,
            ..dual
        })
    }
}

fn sheets_of(root: &Mesh, selection: &Selection, density: &Expr) -> Option<BTreeMap<Rim, Datum>> {
    let mut weights = BTreeMap::new();
    for side in root.all_sides().filter(|&side| root.label_of(side) != 0 || root.is_outer(side)) {
        let rim = Rim { zone: root.zone(side.cell), face_label: root.label_of(side) };
        let weight = selection.weight(root, side);
        if !root.is_on_axis(side) && weights.entry(rim).or_insert((weight, side.cell)).0 != weight {
            return None;
        }
    }
    let mut compiled = HashMap::new();
    let sheet = |(rim, (weight, cell)): (Rim, (f64, usize))| {
        let pull_back = PullBack { mesh: root, has_chart: root.chart(cell).is_some() };
        let new = || Datum::scalar(&["observe"], pull_back.on_face(&(Expr::from(weight) * density.clone())));
        (rim, compiled.entry((weight.to_bits(), pull_back.has_chart)).or_insert_with(new).on(&root.site(cell)))
    };
    Some(weights.into_iter().filter(|(_, (weight, _))| *weight > 0.0).map(sheet).collect())
}
