//! The step that fits params.

use std::path::PathBuf;

use crate::algebra::vector::brief;
use crate::fit::{Cost, FitPlan, Optimiser, Tie, Unknown};
use crate::support::error::suggest;
use crate::support::key::{Group, Key};
use crate::workflow::StepId;
use crate::workflow::diagnostic::{Checked, Diagnostic};
use crate::workflow::scope::Scope;
use crate::workflow::syntax::{Name, Node};

pub(in crate::workflow) struct FitStep {
    pub step: StepId,
    pub data: PathBuf,
    /// Of a workbook.
    pub sheet: Option<String>,
    pub plan: FitPlan,
}

pub(super) fn read(scope: &Scope, node: &Node) -> Checked<FitStep> {
    let options = node.options(&[
        "step",
        "data",
        "unknowns",
        "tie",
        "tie_weight",
        "cost",
        "optimiser",
        "iterations",
        "replicates",
        "sheet",
        "until",
    ])?;
    let step = scope.step(options.need("step")?, "a time-dependent run", &["Evolve"])?;
    let data = scope.file(options.need("data")?)?;
    let unknowns: Vec<Unknown> = options
        .entries("unknowns", |name, node| unknown(scope, name, node))?
        .into_iter()
        .map(|(_, unknown)| unknown)
        .collect();
    if unknowns.is_empty() {
        return Err(options.need("unknowns")?.fault("there is nothing to fit", "write {\"param\": (min: …, max: …)}"));
    }
    let weight = options.read("tie_weight", |node| options.need("tie").and_then(|_| scope.positive(node)))?;
    let tie = options.read("tie", |node| {
        let find = |item: &Node| {
            let name = item.text()?;
            let names = unknowns.iter().map(|unknown| &unknown.name);
            names.clone().position(|known| known == name).ok_or_else(|| {
                item.fault(format!("`{name}` is not one of the `unknowns`"), suggest(name, "unknowns", names))
            })
        };
        let tied: Vec<usize> =
            Vec::from_iter(node.list()?.iter().map(find).collect::<Checked<std::collections::BTreeSet<_>>>()?);
        let overlap = tied.iter().all(|&a| tied.iter().all(|&b| unknowns[a].min < unknowns[b].max));
        if tied.len() > 1 && overlap {
            Ok(Tie { unknowns: tied, weight })
        } else {
            Err(node.fault("a tie needs two or more unknowns whose ranges overlap", "write [\"a\", \"b\"]"))
        }
    })?;
    let optimisers = [
        ("GaussNewton", Optimiser::GaussNewton),
        ("QuasiNewton", Optimiser::QuasiNewton),
        ("GradientDescent", Optimiser::GradientDescent),
    ];
    let costs = [("TimeResolved", Cost::TimeResolved), ("TimeIntegrated", Cost::TimeIntegrated)];
    let plan = FitPlan {
        unknowns,
        tie,
        cost: options.read("cost", |node| node.choice("cost", &costs))?.unwrap_or(Cost::TimeResolved),
        optimiser: options.read("optimiser", |node| node.choice("optimiser", &optimisers))?,
        iterations: options.read("iterations", |node| scope.whole(node, 0))?.unwrap_or(100),
        replicates: options.read("replicates", |node| scope.whole(node, 1))?.unwrap_or(1),
        share_of_sd: options
            .read("until", |node| scope.positive(node.options(&["share_of_sd"])?.need("share_of_sd")?))?,
    };
    Ok(FitStep { step, data, sheet: options.read("sheet", Node::group)?, plan })
}

fn unknown(scope: &Scope, name: &Name, node: &Node) -> Checked<Unknown> {
    scope.check_param(name)?;
    if Key::named(&name.text).is_some_and(|key| key.is_in(Group::Fit)) {
        return Err(Diagnostic::new(
            &name.span,
            format!("`{}` is the name of a result of the fit", name.text),
            "rename the param",
        ));
    }
    scope.uses.borrow_mut().params.insert(name.text.clone());
    let options = node.options(&["min", "max", "tikhonov"])?;
    let start = scope.params[&name.text];
    let bound = |key: &str| options.read(key, |node| scope.number(node));
    let min = bound("min")?.unwrap_or(f64::NEG_INFINITY);
    let max = bound("max")?.unwrap_or(f64::INFINITY);
    if scope.uses.borrow().values.is_empty() && !(min < max && (min..=max).contains(&start)) {
        let message = format!(
            "`{}` starts at {}, which is not between its bounds {} and {}",
            name.text,
            brief(start),
            brief(min),
            brief(max)
        );
        return Err(node.fault(message, "the start is its value in `params`; `min` must lie below `max`"));
    }
    let tikhonov =
        options.read("tikhonov", |node| scope.number_where(node, "a weight of at least 0", |weight| weight >= 0.0))?;
    Ok(Unknown { name: name.text.clone(), start, min, max, tikhonov: tikhonov.unwrap_or(0.0) })
}
