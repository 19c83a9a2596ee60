//! The dual problem of a linear functional: the adjoint operator, with the functional as its load.

use std::collections::{BTreeMap, HashMap};

use super::equation::{Change, Rim, Zone};
use super::law::LawFormulas;
use super::pull_back::PullBack;
use super::{Boundary, Datum, Equation, Law, Material, Species};
use crate::formula::{Expr, Variable};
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
            varying: material.varying.as_ref().map(|varying| varying.adjoint()),
            exact: None,
            initial: None,
            ..material.clone()
        }
    }

    fn boundary(&self, zone: &Zone, boundary: &Boundary, label: u32) -> Boundary {
        boundary.adjoint(self.functional.counts(label, zone))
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

/// Gives one species of a dual problem the transposed derivative of the `primal` laws.
struct Transposed<'a> {
    primal: &'a Equation,
    functionals: &'a [Functional],
    species: &'a Species,
}

impl Transposed<'_> {
    /// `Σⱼ ∂Nⱼ/∂u (zⱼ − offset(j))`, where `law` gives `Nⱼ`.
    fn law<'a>(
        &'a self,
        law: impl Fn(&'a Equation) -> Option<&'a Law>,
        offset: impl Fn(usize) -> bool,
    ) -> Option<Box<Law>> {
        let term = |(index, equation): (usize, &'a Equation)| {
            let slope = law(equation)?.loss.formulas()[0].derivative(Variable::species(self.species.index));
            Some(slope * (Expr::from(Variable::species(self.species.given + index)) - f64::from(offset(index)).into()))
        };
        let loss: Expr = self.primal.all().enumerate().filter_map(term).sum();
        Law::new(&["observe"], self.species, &LawFormulas { key: "observe", loss: loss.clone(), capacity: None }, loss)
    }
}

impl Change for Transposed<'_> {
    fn material(&self, zone: &Zone) -> Material {
        let law = self.law(
            |equation| equation.zones.iter().flatten().find(|own| own.kind() == zone.kind())?.material.law.as_deref(),
            |_| false,
        );
        Material { law, ..zone.material.clone() }
    }

    fn boundary(&self, zone: &Zone, boundary: &Boundary, label: u32) -> Boundary {
        let is_alike =
            |equation: &Equation, rim: &Rim| rim.face_label == label && equation.zone(rim.zone).kind() == zone.kind();
        let law = self.law(
            |equation| equation.boundaries.iter().find(|(rim, _)| is_alike(equation, rim))?.1.law.as_deref(),
            |index| self.functionals[index].counts(label, zone),
        );
        Boundary { law: law.filter(|_| !boundary.is_essential()), ..boundary.clone() }
    }

    fn sheet(&self, sheet: &Datum) -> Option<Datum> {
        Some(sheet.clone())
    }
}

impl Functional {
    /// Whether it is the flux through the faces with this label.
    fn counts(&self, label: u32, zone: &Zone) -> bool {
        matches!(self, Self::Flux(counted) if counted.has_labels(label, zone.material.label))
    }
}

impl Equation {
    /// The dual of the problem's derivative at a state that is given, with a functional for each species. The diffusion is
    /// held at that state.
    pub fn linearised_dual(&self, mesh: &Mesh, functionals: &[Functional]) -> Option<Self> {
        let of_species = |(own, functional): (&Self, &Functional)| {
            let species = Species { given: self.species_count(), ..own.species.clone() };
            let dual =
                own.dual(mesh, functional)?.changed(&Transposed { primal: self, functionals, species: &species });
            Some(Self { species, ..dual })
        };
        let mut all = self.all().zip(functionals).map(of_species).collect::<Option<Vec<Self>>>()?;
        Some(Self { others: all.drain(1..).map(Into::into).collect(), ..all.swap_remove(0) })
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
