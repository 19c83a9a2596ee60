//! The option `method`.

use crate::method::{Method, MethodKind, WeakDegrees};
use crate::study::{DEFAULT_DEGREE, MethodChoice};
use crate::workflow::diagnostic::{Checked, Diagnostic};
use crate::workflow::scope::Scope;
use crate::workflow::syntax::Node;

const NAMES: [&str; 10] = ["Auto", "Swip", "Sip", "Ldg", "Hdg", "Cg", "WeakGradient", "Wg", "WgCg", "StabilizerFreeWg"];

pub(super) fn read(scope: &Scope, node: &Node) -> Checked<MethodChoice> {
    let name = node.variant("method", &NAMES)?;
    let options = node.options(match name {
        "Swip" | "Sip" | "Ldg" => &["degree", "penalty", "flux"],
        "WeakGradient" => &["degree", "gradient_degree", "eta", "delta", "flux"],
        "StabilizerFreeWg" => &["degree", "operator_degree", "gradient_degree"],
        _ => &["degree"],
    })?;
    let whole = |key: &str| options.read(key, |node| scope.whole(node, 0));
    let number = |key: &str| options.read(key, |node| scope.number(node));
    let degree = whole("degree")?;
    let penalty = options.read("penalty", |node| scope.positive(node))?;
    let kind = match name {
        "Auto" | "Swip" => MethodKind::Swip { penalty },
        "Sip" => MethodKind::Sip { penalty },
        "Ldg" => MethodKind::Ldg { penalty },
        "Hdg" => MethodKind::Hdg,
        "Cg" => MethodKind::Cg,
        "Wg" => MethodKind::Wg,
        "WgCg" => MethodKind::WgCg,
        "StabilizerFreeWg" => MethodKind::StabilizerFreeWg(WeakDegrees {
            operator: whole("operator_degree")?,
            gradient: whole("gradient_degree")?,
        }),
        _ => MethodKind::WeakGradient {
            gradient_degree: whole("gradient_degree")?,
            eta: number("eta")?,
            delta: number("delta")?.unwrap_or(1.0),
        },
    };
    let centred = options
        .read("flux", |node| node.choice("flux", &[("Upwind", false), ("Centred", true), ("Centered", true)]))?;
    let method = Method { kind, degree: degree.unwrap_or(DEFAULT_DEGREE), centred: centred.unwrap_or(false) };
    if scope.uses.borrow().values.is_empty() {
        method.check_options().map_err(|error| Diagnostic {
            span: error.subject().first().and_then(|key| options.get(key)).unwrap_or(node).span.clone(),
            error,
        })?;
    }
    Ok(if name == "Auto" { MethodChoice::Auto(degree) } else { MethodChoice::Given(method) })
}
