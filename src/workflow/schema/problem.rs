//! The steps that state equations.

use crate::problem::{Condition, ConditionKind, Problem};
use crate::workflow::diagnostic::Checked;
use crate::workflow::scope::Scope;
use crate::workflow::syntax::Node;

pub(in crate::workflow) const PROBLEM_KEYS: [&str; 7] =
    ["diffusion", "advection", "reaction", "source", "boundary", "exact", "initial"];

pub(super) fn read(scope: &Scope, node: &Node) -> Checked<Problem> {
    let (options, default) = (node.options(&PROBLEM_KEYS)?, Problem::default());
    let data = |key: &str| options.read(key, |node| scope.data(node));
    options.need("boundary")?;
    Ok(Problem {
        diffusion: data("diffusion")?.unwrap_or(default.diffusion),
        advection: data("advection")?,
        reaction: data("reaction")?.unwrap_or(default.reaction),
        source: data("source")?.unwrap_or(default.source),
        exact: data("exact")?,
        initial: data("initial")?,
        boundary: options.entries("boundary", |_, node| condition(scope, node))?,
        order: default.order,
    })
}

fn condition(scope: &Scope, node: &Node) -> Checked<Condition> {
    let name = node.variant("condition", &["Dirichlet", "Neumann", "Robin"])?;
    let options = node.options(if name == "Robin" { &["coefficient", "value"] } else { &["value"] })?;
    Ok(Condition {
        kind: if name == "Dirichlet" { ConditionKind::Dirichlet } else { ConditionKind::Robin },
        value: scope.data(options.need("value")?)?,
        second: if name == "Robin" { scope.data(options.need("coefficient")?)? } else { 0.0.into() },
    })
}
