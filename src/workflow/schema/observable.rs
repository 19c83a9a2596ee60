//! The option `observe`, and the goals among its entries.

use crate::formula::Variable;
use crate::observe::{Line, Names, Observable};
use crate::support::error::listed;
use crate::support::error::suggest;
use crate::support::key::Key;
use crate::workflow::diagnostic::{Checked, Diagnostic};
use crate::workflow::options::Options;
use crate::workflow::scope::{Context, Scope};
use crate::workflow::syntax::{Kind, Name, Node};

const KINDS: [&str; 9] = ["Integral", "Mean", "Min", "Max", "Point", "Line", "Flux", "Volume", "Crossing"];
const MOST_POINTS: usize = 100_000;

/// One item, or a list of some.
fn items(node: &Node) -> Checked<&[Node]> {
    match &node.kind {
        Kind::List(items) if items.is_empty() => Err(node.fault("the list is empty", "give it a name or more")),
        Kind::List(items) => Ok(items),
        _ => Ok(std::slice::from_ref(node)),
    }
}

fn names(node: &Node) -> Checked<Vec<String>> {
    items(node)?.iter().map(Node::group).collect()
}

pub(super) fn read(scope: &Scope, name: &Name, node: &Node) -> Checked<Observable> {
    let kind = node.variant("observable", &KINDS)?;
    if Key::named(&name.text).is_some_and(Key::is_of_runs)
        || kind == "Line" && name.text.eq_ignore_ascii_case("history")
    {
        let message = format!("`{}` is the name of a result already", name.text);
        return Err(Diagnostic::new(&name.span, message, "call the observable something else"));
    }
    let species = scope.species.borrow().clone();
    let of = |options: &Options| {
        let context = if options.get("boundary").is_some() { Context::OnFaces } else { Context::Observable };
        let of = options.read("of", |node| scope.formula(node, context))?.unwrap_or(Variable::Solution.into());
        let is_vague = species.len() > 1 && (of.mentions(Variable::Solution) || of.uses_slopes());
        let remedy = format!("give `of` a formula in {}; their gradients are not offered", listed(&species));
        if is_vague {
            Err(options.get("of").unwrap_or(node).fault("the problem has several species, and no one `u`", remedy))
        } else {
            Ok(of)
        }
    };
    Ok(match kind {
        "Point" => {
            let options = node.options(&["at", "of"])?;
            Observable::Point { at: scope.numbers(options.need("at")?)?, of: of(&options)? }
        }
        "Line" => {
            let options = node.options(&["from", "to", "points", "of"])?;
            let fits = |count: f64| count.fract() == 0.0 && (2.0..=MOST_POINTS as f64).contains(&count);
            let count =
                |node: &Node| scope.number_where(node, &format!("a whole number from 2 to {MOST_POINTS}"), fits);
            let points = options.read("points", count)?.map_or(200, |count| count.max(2.0) as usize);
            let [from, to] = [scope.numbers(options.need("from")?)?, scope.numbers(options.need("to")?)?];
            Observable::Line(Line { from, to, points, of: of(&options)? })
        }
        "Flux" => flux(node, &species)?,
        "Volume" if species.len() > 1 => {
            return Err(
                node.fault("the problem has several species", format!("write Integral(of: \"{} < 0\")", species[0]))
            );
        }
        "Crossing" => {
            let options = node.options(&["observable", "level"])?;
            let of = options.need("observable")?.text()?.to_owned();
            Observable::Crossing { of, level: scope.number(options.need("level")?)? }
        }
        "Volume" => Observable::Volume {
            below: node.options(&["below"])?.read("below", |node| scope.number(node))?.unwrap_or(0.0),
        },
        _ => {
            let options = node.options(&["of", "region", "boundary"])?;
            let regions = options.read("region", names)?.unwrap_or_default();
            let place = Names { regions, boundaries: options.read("boundary", names)?, species: None };
            match kind {
                "Min" | "Max" => {
                    Observable::Extreme { of: of(&options)?, place, sign: if kind == "Max" { 1.0 } else { -1.0 } }
                }
                _ => Observable::Integral { of: of(&options)?, place, is_mean: kind == "Mean" },
            }
        }
    })
}

fn flux(node: &Node, species: &[String]) -> Checked<Observable> {
    let options = node.options(&["boundary", "from", "of"][..if species.is_empty() { 2 } else { 3 }])?;
    let find = |node: &Node| {
        let name = node.text()?;
        let unknown = || node.fault(format!("there is no species `{name}`"), suggest(name, "species", species));
        species.iter().position(|own| own == name).ok_or_else(unknown)
    };
    Ok(Observable::Flux(Names {
        regions: options.read("from", names)?.unwrap_or_default(),
        boundaries: options.read("boundary", names)?.or(Some(vec!["*".to_owned()])),
        species: options.read("of", find)?,
    }))
}

/// Each crossing among the `observables` of a `node` must follow a curve in time.
pub(super) fn check_crossings(node: &Node, observables: &[(String, Observable)], is_transient: bool) -> Checked<()> {
    let is_curve = |(_, own): &&(String, Observable)| !matches!(own, Observable::Line(_) | Observable::Crossing { .. });
    let curves = || observables.iter().filter(is_curve).map(|(name, _)| name);
    for ((_, observable), (_, entry)) in observables.iter().zip(node.map()?) {
        let Observable::Crossing { of, .. } = observable else { continue };
        if !is_transient {
            return Err(entry.fault("a `Crossing` is a time, but the run is steady", "use an `Evolve` step"));
        } else if !curves().any(|name| name == of) {
            let message = format!("`observe` has no curve `{of}`");
            return Err(entry
                .options(&["observable", "level"])?
                .need("observable")?
                .fault(message, suggest(of, "curves", curves())));
        }
    }
    Ok(())
}

/// The indices of the observables that `node` names, each once.
pub(super) fn goals(node: &Node, observables: &[(String, Observable)]) -> Checked<Vec<usize>> {
    let mut goals = Vec::new();
    for item in items(node)? {
        let name = item.text()?;
        let known = observables.iter().map(|(name, _)| name);
        let unknown = || item.fault(format!("`observe` has no `{name}`"), suggest(name, "observables", known.clone()));
        let index = known.clone().position(|known| known == name).ok_or_else(unknown)?;
        if let Observable::Line(_) = observables[index].1 {
            return Err(
                item.fault("`Goal` is not offered for a `Line`, which is no single number", "observe a `Point` on it")
            );
        }
        goals.extend((!goals.contains(&index)).then_some(index));
    }
    Ok(goals)
}
