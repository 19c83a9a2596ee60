//! Reads the shapes that nodes must have: variants, options, lists, maps and strings.

use super::diagnostic::{Checked, Diagnostic};
use super::syntax::{Kind, Name, Node};
use crate::support::error::suggest;

/// The options of a call. Unknown ones are refused at once; those without a key take the keys in order.
pub(super) struct Options<'a> {
    node: &'a Node,
    name: &'a str,
    entries: Vec<(&'a str, &'a Node)>,
}

impl Node {
    pub fn fault(&self, message: impl Into<String>, remedy: impl Into<String>) -> Diagnostic {
        Diagnostic::new(&self.span, message, remedy)
    }

    pub fn expected(&self, what: &str, remedy: impl Into<String>) -> Diagnostic {
        self.fault(format!("expected {what}, found {}", self.describe()), remedy)
    }

    /// Which of the `known` names this is.
    pub fn variant(&self, what: &str, known: &[&'static str]) -> Checked<&'static str> {
        let plural = format!("{what}s");
        match &self.kind {
            Kind::Call { name, .. } if !name.text.is_empty() => {
                known.iter().copied().find(|&known| known == name.text).ok_or_else(|| {
                    Diagnostic::new(
                        &name.span,
                        format!("unknown {what} `{}`", name.text),
                        suggest(&name.text, &plural, known),
                    )
                })
            }
            Kind::Text(text) => Err(self.expected(
                &format!("the name of a {what}"),
                format!("leave out the quotes; {}", suggest(text, &plural, known)),
            )),
            _ => Err(self.expected(&format!("the name of a {what}"), suggest("", &plural, known))),
        }
    }

    /// The value that goes with a name that takes no options.
    pub fn choice<T: Copy>(&self, what: &str, known: &[(&'static str, T)]) -> Checked<T> {
        let name = self.variant(what, &known.iter().map(|&(name, _)| name).collect::<Vec<_>>())?;
        self.options(&[])?;
        Ok(known.iter().find(|&&(other, _)| other == name).map_or(known[0].1, |&(_, value)| value))
    }

    pub fn options<'a>(&'a self, known: &[&'static str]) -> Checked<Options<'a>> {
        let Kind::Call { name, positional, named } = &self.kind else {
            return Err(self.expected("options in ( )", format!("write ({}: …)", known.first().unwrap_or(&"key"))));
        };
        let name = if name.text.is_empty() { "this group" } else { &name.text };
        if let Some(extra) = positional.get(known.len()) {
            let remedy = if known.is_empty() {
                "remove it".to_owned()
            } else {
                format!("write decimals with a point; {}", suggest("", "options", known))
            };
            return Err(extra.fault(format!("`{name}` takes {} values at most", known.len()), remedy));
        }
        if let Some((key, _)) = named.iter().find(|(key, _)| !known.contains(&key.text.as_str())) {
            return Err(Diagnostic::new(
                &key.span,
                format!("`{name}` has no option `{}`", key.text),
                suggest(&key.text, "options", known),
            ));
        }
        let entries =
            known.iter().copied().zip(positional).chain(named.iter().map(|(key, node)| (key.text.as_str(), node)));
        let is_none =
            |node: &Node| matches!(&node.kind, Kind::Call { name, .. } if name.text.eq_ignore_ascii_case("none"));
        Ok(Options { node: self, name, entries: entries.filter(|(_, node)| !is_none(node)).collect() })
    }

    pub fn list(&self) -> Checked<&[Node]> {
        if let Kind::List(items) = &self.kind {
            Ok(items)
        } else {
            Err(self.expected("a list", "put the items in [ ]"))
        }
    }

    pub fn map(&self) -> Checked<&[(Name, Node)]> {
        if let Kind::Map(entries) = &self.kind {
            Ok(entries)
        } else {
            Err(self.expected("a map", "write {\"name\": value, …}"))
        }
    }

    pub fn text(&self) -> Checked<&str> {
        if let Kind::Text(text) = &self.kind {
            Ok(text)
        } else {
            Err(self.expected("a string", "put it in \"quotes\""))
        }
    }

    /// A name that may be a number, such as the tag of a region.
    pub fn group(&self) -> Checked<String> {
        if let Kind::Number(tag) = self.kind { Ok(tag.to_string()) } else { self.text().map(str::to_owned) }
    }
}

impl<'a> Options<'a> {
    pub fn get(&self, key: &str) -> Option<&'a Node> {
        self.entries.iter().find(|(known, _)| *known == key).map(|&(_, node)| node)
    }

    pub fn need(&self, key: &str) -> Checked<&'a Node> {
        self.get(key)
            .ok_or_else(|| self.node.fault(format!("`{}` needs `{key}`", self.name), format!("add `{key}: …`")))
    }

    /// An optional value, as `read` makes it.
    pub fn read<T>(&self, key: &str, read: impl FnOnce(&'a Node) -> Checked<T>) -> Checked<Option<T>> {
        self.get(key).map(read).transpose()
    }

    /// An optional map, with each value as `read` makes it.
    pub fn entries<T>(
        &self,
        key: &str,
        mut read: impl FnMut(&'a Name, &'a Node) -> Checked<T>,
    ) -> Checked<Vec<(String, T)>> {
        self.read(key, Node::map)?
            .unwrap_or_default()
            .iter()
            .map(|(name, node)| Ok((name.text.clone(), read(name, node)?)))
            .collect()
    }
}
