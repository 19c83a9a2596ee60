//! The steps that state equations.

use crate::formula::{Expr, Variable};
use crate::mesh::Symmetry;
use crate::problem::{Condition, ConditionKind, Data, Order, PointSource, Problem};
use crate::workflow::diagnostic::Checked;
use crate::workflow::scope::{Context, Scope};
use crate::workflow::syntax::Kind;
use crate::workflow::syntax::Node;

pub(in crate::workflow) const PROBLEM_KEYS: [&str; 10] = [
    "diffusion",
    "advection",
    "reaction",
    "source",
    "boundary",
    "exact",
    "initial",
    "capacity",
    "symmetry",
    "point_sources",
];
const SECOND_ORDER_KEYS: [&str; 5] = ["advection", "initial", "capacity", "symmetry", "point_sources"];

/// Those that may depend on the solution.
const LAW_KEYS: [&str; 4] = ["diffusion", "reaction", "source", "capacity"];

/// If it `is_species` and does not move, it needs no conditions.
pub(super) fn read(scope: &Scope, kind: &str, node: &Node, is_species: bool) -> Checked<Problem> {
    let order = if kind == "FourthOrder" { Order::Fourth } else { Order::Second };
    let default = Problem::default();
    let keys = PROBLEM_KEYS.into_iter().filter(|key| order == Order::Second || !SECOND_ORDER_KEYS.contains(key));
    let options = node.options(&keys.collect::<Vec<_>>())?;
    let condition = if order == Order::Fourth { clamped } else { condition };
    let context =
        |key: &str| if order == Order::Second && LAW_KEYS.contains(&key) { Context::Law } else { Context::Data };
    let data = |key: &str| options.read(key, |node| scope.data(node, context(key)));
    let is_still = is_species && options.get("advection").is_none() && data("diffusion")? == Some(0.0.into());
    let everywhere = |kind: ConditionKind| vec![("*".to_owned(), Condition::new(kind, 0.0.into()))];
    let boundary = match (options.get("boundary"), order) {
        (None, Order::Fourth) => everywhere(ConditionKind::Clamped),
        (None, _) if is_still => everywhere(ConditionKind::Robin),
        _ => with_partners(options.need("boundary")?, options.entries("boundary", |_, node| condition(scope, node))?)?,
    };
    // With conditions, a param that is zero now may let it move later.
    let is_fixed = options.get("boundary").is_none()
        || options.get("diffusion").is_some_and(|own| matches!(own.kind, Kind::Number(_)));
    let is_still =
        is_still && is_fixed && boundary.iter().all(|(_, own)| *own == everywhere(ConditionKind::Robin)[0].1);
    Ok(Problem {
        diffusion: data("diffusion")?.unwrap_or(default.diffusion),
        advection: data("advection")?,
        reaction: data("reaction")?.unwrap_or(default.reaction),
        source: data("source")?.unwrap_or(default.source),
        point_sources: options
            .read("point_sources", |node| node.list()?.iter().map(|node| point_source(scope, node)).collect())?
            .unwrap_or_default(),
        capacity: data("capacity")?.unwrap_or(default.capacity),
        symmetry: options.read("symmetry", |node| node.choice("symmetry", &Symmetry::NAMED))?.unwrap_or_default(),
        exact: data("exact")?,
        initial: data("initial")?,
        boundary,
        order,
        is_still,
        ..default
    })
}

fn point_source(scope: &Scope, node: &Node) -> Checked<PointSource> {
    let options = node.options(&["at", "rate"])?;
    let rate = options.read("rate", |node| scope.formula(node, Context::Time))?;
    Ok(PointSource { at: scope.numbers(options.need("at")?)?, rate: rate.unwrap_or(1.0.into()) })
}

fn condition(scope: &Scope, node: &Node) -> Checked<Condition> {
    let with_value = |kind: ConditionKind| {
        let context =
            if matches!(kind, ConditionKind::Robin | ConditionKind::TotalFlux) { Context::Law } else { Context::Data };
        Ok(Condition::new(kind, scope.data(node.options(&["value"])?.need("value")?, context)?))
    };
    match node.variant("condition", &["Dirichlet", "Neumann", "Robin", "TotalFlux", "Periodic", "Contact", "Sheet"])? {
        "Dirichlet" => with_value(ConditionKind::Dirichlet),
        "Neumann" => with_value(ConditionKind::Robin),
        "TotalFlux" => with_value(ConditionKind::TotalFlux),
        "Sheet" => match with_value(ConditionKind::Sheet)? {
            Condition { value: Data::Formula(source), .. } if source.uses_normal() => {
                Err(node.fault("an inner face has no outward normal", "give the source as a formula in the position"))
            }
            sheet => Ok(sheet),
        },
        "Contact" => contact(scope, node),
        "Periodic" => {
            let options = node.options(&["with", "jump"])?;
            let jump = options.read("jump", |node| scope.formula(node, Context::Time))?.unwrap_or(0.0.into());
            let partner = Some(options.need("with")?.group()?);
            Ok(Condition { partner, ..Condition::new(ConditionKind::Periodic, Data::Formula(jump)) })
        }
        _ => {
            let options = node.options(&["coefficient", "value"])?;
            let condition = Condition::new(ConditionKind::Robin, scope.data(options.need("value")?, Context::Law)?);
            Ok(Condition { robin: scope.data(options.need("coefficient")?, Context::Law)?, ..condition })
        }
    }
}

fn contact(scope: &Scope, node: &Node) -> Checked<Condition> {
    let given = node.options(&["conductance"])?.need("conductance")?;
    let conductance = scope.formula(given, Context::Data)?;
    let of_exact = [Variable::Exact, Variable::ExactSource, Variable::ExactFlux];
    if conductance.uses_normal() || conductance.uses_arrays() || of_exact.iter().any(|&own| conductance.uses(own)) {
        return Err(given.fault(
            "a contact has one conductance, but the normal, `exact` and arrays may differ between its sides",
            "give it as a formula in the position and the time",
        ));
    } else if conductance.constant().is_some_and(|value| value < 0.0) {
        return Err(given.fault("the conductance is negative", "it is one over the contact's resistance"));
    }
    Ok(Condition { robin: Data::Formula(conductance), ..Condition::new(ConditionKind::Contact, 0.0.into()) })
}

/// Gives the partner of each periodic side an entry of its own, unless it has one that says the same the other way round.
fn with_partners(map: &Node, mut entries: Vec<(String, Condition)>) -> Checked<Vec<(String, Condition)>> {
    let jump =
        |condition: &Condition| if let Data::Formula(jump) = &condition.value { jump.clone() } else { Expr::from(0.0) };
    for (index, (_, node)) in map.map()?.iter().enumerate() {
        let (name, condition) = entries[index].clone();
        if name == "*" && (condition.kind.is_inner() || condition.partner.is_some()) {
            return Err(node.fault("\"*\" cannot have this condition", "name the faces; a `Label` step can do that"));
        }
        let Some(partner) = &condition.partner else { continue };
        let passive = Condition::new(ConditionKind::Periodic, 0.0.into());
        let is_mirrored = |other: &Condition| {
            let sum = jump(other) + jump(&condition);
            other.partner.as_ref() == Some(&name) && (sum.is_zero() || sum.cancels())
        };
        match entries.iter_mut().find(|(other, _)| other == partner) {
            _ if *partner == name || partner == "*" => {
                return Err(node.fault("`with` must name another boundary", "name the side that this one continues"));
            }
            Some((_, other)) if is_mirrored(other) => *other = passive,
            Some(_) => {
                let message = format!("`{partner}` is periodic with `{name}`, and has another condition too");
                return Err(node.fault(message, format!("remove the entry \"{partner}\"")));
            }
            None => entries.push((partner.clone(), passive)),
        }
    }
    Ok(entries)
}

fn clamped(scope: &Scope, node: &Node) -> Checked<Condition> {
    node.variant("condition", &["Clamped"])?;
    let options = node.options(&["value", "flux"])?;
    let data = |key: &str| Ok(options.read(key, |node| scope.data(node, Context::Data))?.unwrap_or(0.0.into()));
    let condition = Condition::new(ConditionKind::Clamped, data("value")?);
    Ok(Condition { clamped_flux: data("flux")?, ..condition })
}
