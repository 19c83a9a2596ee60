//! The steps that state equations.

use crate::mesh::Symmetry;
use crate::problem::{Condition, ConditionKind, Order, Problem};
use crate::workflow::diagnostic::Checked;
use crate::workflow::scope::Scope;
use crate::workflow::syntax::Node;

pub(in crate::workflow) const PROBLEM_KEYS: [&str; 9] =
    ["diffusion", "advection", "reaction", "source", "boundary", "exact", "initial", "capacity", "symmetry"];
const SECOND_ORDER_KEYS: [&str; 4] = ["advection", "initial", "capacity", "symmetry"];

pub(super) fn read(scope: &Scope, kind: &str, node: &Node) -> Checked<Problem> {
    let order = if kind == "FourthOrder" { Order::Fourth } else { Order::Second };
    let default = Problem::default();
    let keys = PROBLEM_KEYS.into_iter().filter(|key| order == Order::Second || !SECOND_ORDER_KEYS.contains(key));
    let options = node.options(&keys.collect::<Vec<_>>())?;
    let condition = if order == Order::Fourth { clamped } else { condition };
    let data = |key: &str| options.read(key, |node| scope.data(node));
    let boundary = match (options.get("boundary"), order) {
        (None, Order::Fourth) => {
            vec![("*".to_owned(), Condition::new(ConditionKind::Clamped, 0.0.into()))]
        }
        _ => options.need("boundary").and_then(|_| options.entries("boundary", |_, node| condition(scope, node)))?,
    };
    Ok(Problem {
        diffusion: data("diffusion")?.unwrap_or(default.diffusion),
        advection: data("advection")?,
        reaction: data("reaction")?.unwrap_or(default.reaction),
        source: data("source")?.unwrap_or(default.source),
        capacity: data("capacity")?.unwrap_or(default.capacity),
        symmetry: options.read("symmetry", |node| node.choice("symmetry", &Symmetry::NAMED))?.unwrap_or_default(),
        exact: data("exact")?,
        initial: data("initial")?,
        boundary,
        order,
    })
}

fn condition(scope: &Scope, node: &Node) -> Checked<Condition> {
    let name = node.variant("condition", &["Dirichlet", "Neumann", "Robin"])?;
    let options = node.options(if name == "Robin" { &["coefficient", "value"] } else { &["value"] })?;
    let kind = if name == "Dirichlet" { ConditionKind::Dirichlet } else { ConditionKind::Robin };
    let condition = Condition::new(kind, scope.data(options.need("value")?)?);
    Ok(if name == "Robin" {
        Condition { robin: scope.data(options.need("coefficient")?)?, ..condition }
    } else {
        condition
    })
}

fn clamped(scope: &Scope, node: &Node) -> Checked<Condition> {
    node.variant("condition", &["Clamped"])?;
    let options = node.options(&["value", "flux"])?;
    let data = |key: &str| Ok(options.read(key, |node| scope.data(node))?.unwrap_or(0.0.into()));
    let condition = Condition::new(ConditionKind::Clamped, data("value")?);
    Ok(Condition { clamped_flux: data("flux")?, ..condition })
}
