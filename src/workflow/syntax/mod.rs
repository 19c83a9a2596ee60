//! RON text as a tree in which every node knows its place. The `ron` crate reads one level at a time and hands back
//! the items as slices of the text, whose addresses give the places.

mod slips;
#[cfg(test)]
mod tests;

use ron::value::RawValue;
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use std::ops::Range;

use super::diagnostic::{Checked, Diagnostic};

/// Each level is read anew, so the time grows with the depth.
const MAX_NESTING: usize = 32;

#[derive(Debug, Clone)]
pub(super) struct Node {
    pub span: Range<usize>,
    pub kind: Kind,
}

#[derive(Debug, Clone)]
pub(super) struct Name {
    pub text: String,
    pub span: Range<usize>,
}

#[derive(Debug, Clone)]
pub(super) enum Kind {
    Number(f64),
    Text(String),
    List(Vec<Node>),
    Map(Vec<(Name, Node)>),
    /// `Name`, `Name(a, b)`, `Name(key: a)` or, with an empty name, `(key: a)`.
    Call {
        name: Name,
        positional: Vec<Node>,
        named: Vec<(Name, Node)>,
    },
}

impl Node {
    pub fn describe(&self) -> String {
        match &self.kind {
            Kind::Number(_) => "a number".to_owned(),
            Kind::Text(_) => "a string".to_owned(),
            Kind::List(_) => "a list".to_owned(),
            Kind::Map(_) => "a map".to_owned(),
            Kind::Call { name, .. } if name.text.is_empty() => "( )".to_owned(),
            Kind::Call { name, .. } => format!("`{}`", name.text),
        }
    }

    /// The entry of a map or the named option of a call.
    pub fn child(&self, key: &str) -> Option<&(Name, Node)> {
        let (Kind::Map(entries) | Kind::Call { named: entries, .. }) = &self.kind else { return None };
        entries.iter().find(|(name, _)| name.text == key)
    }

    /// The node's meaning, without its place, layout and comments. The keys of stored checkpoints depend on this text.
    pub fn canonical(&self) -> String {
        let list = |nodes: &[Node]| nodes.iter().map(|node| node.canonical() + ",").collect::<String>();
        let entries = |entries: &[(Name, Node)]| {
            entries.iter().map(|(name, node)| format!("{:?}:{},", name.text, node.canonical())).collect::<String>()
        };
        match &self.kind {
            Kind::Number(number) => format!("{number:?}"),
            Kind::Text(text) => format!("{text:?}"),
            Kind::List(items) => format!("[{}]", list(items)),
            Kind::Map(items) => format!("{{{}}}", entries(items)),
            Kind::Call { name, positional, named } => format!("{}({}{})", name.text, list(positional), entries(named)),
        }
    }
}

/// The items between one pair of brackets: each value with its key, if it has one.
struct Items {
    /// Whether keys are values, as in a map, or identifiers.
    keys_are_values: bool,
}

enum Key<'a> {
    None,
    Identifier(String),
    Value(&'a RawValue),
}

struct Identifier(String);

impl<'de> serde::Deserialize<'de> for Identifier {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Reader;
        impl Visitor<'_> for Reader {
            type Value = Identifier;

            fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
                formatter.write_str("the name of an option")
            }

            fn visit_str<E>(self, text: &str) -> Result<Identifier, E> {
                Ok(Identifier(text.to_owned()))
            }
        }
        deserializer.deserialize_identifier(Reader)
    }
}

impl<'de> Visitor<'de> for Items {
    type Value = Vec<(Key<'de>, &'de RawValue)>;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("items in brackets")
    }

    fn visit_unit<E>(self) -> Result<Self::Value, E> {
        Ok(Vec::new())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose()).map(|item| Ok((Key::None, item?))).collect()
    }

    fn visit_map<A: MapAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        let next = || match self.keys_are_values {
            true => items.next_entry().map(|entry| entry.map(|(key, value)| (Key::Value(key), value))).transpose(),
            false => items
                .next_entry()
                .map(|entry| entry.map(|(Identifier(key), value)| (Key::Identifier(key), value)))
                .transpose(),
        };
        std::iter::from_fn(next).collect()
    }
}

/// The text must end with a line break.
pub(super) fn parse(text: &str) -> Checked<Node> {
    // An attribute such as `#![enable(implicit_some)]` asks for nothing that is not on already.
    let body = ron::Deserializer::from_str(text).map(|reader| reader.remainder()).map_err(|error| {
        let fault = syntax_fault(text, text, &error);
        if text.contains("#![") { fault } else { slips::find(text, 0).unwrap_or(fault) }
    })?;
    let whole = RawValue::from_ron(body)
        .map_err(|error| slips::find(text, offset(text, body)).unwrap_or_else(|| syntax_fault(text, body, &error)))?;
    Reader { text, depth: 0 }.node(whole)
}

fn offset(text: &str, part: &str) -> usize {
    part.as_ptr().addr() - text.as_ptr().addr()
}

fn syntax_fault(text: &str, part: &str, error: &ron::error::SpannedError) -> Diagnostic {
    let line = part.split('\n').nth(error.span.end.line.saturating_sub(1)).unwrap_or(&part[part.len()..]);
    let at = offset(text, line)
        + line.char_indices().nth(error.span.end.col.saturating_sub(1)).map_or(line.len(), |(at, _)| at);
    let near = &text.as_bytes()[at.saturating_sub(4)..(at + 2).min(text.len())];
    let remedy = match error.code {
        _ if has_tight_comma(near) => "write decimals with a point, as in 0.5",
        ron::Error::InvalidEscape(_) => "in a path, write / in place of \\",
        ron::Error::Eof => "a workflow is `Workflow(steps: {\"name\": Step(…), …})`; `estimark new` writes examples",
        _ => "look for a missing comma or colon just before this place; strings and formulas need quotes",
    };
    Diagnostic::new(
        &(at..at + text[at..].chars().next().map_or(0, char::len_utf8)),
        format!("invalid RON: {}", error.code),
        remedy,
    )
}

fn has_tight_comma(text: &[u8]) -> bool {
    text.windows(3).any(|three| three[1] == b',' && three[0].is_ascii_digit() && three[2].is_ascii_digit())
}

/// Whether a list of whole numbers looks like `[0,5, 1,5]`.
fn may_have_decimal_commas(text: &str, items: &[Node]) -> bool {
    let is_whole = |node: &Node| matches!(node.kind, Kind::Number(_)) && !text[node.span.clone()].contains('.');
    let gap = |pair: &[Node]| &text[pair[0].span.end..pair[1].span.start];
    let is_tight = |pair: &[Node]| {
        has_tight_comma(&text.as_bytes()[pair[0].span.end - 1..=pair[1].span.start]) && gap(pair) == ","
    };
    items.iter().all(is_whole)
        && items.windows(2).any(is_tight)
        && items.windows(2).any(|pair| gap(pair) == ", ")
        && !items.windows(3).any(|three| is_tight(&three[..2]) && is_tight(&three[1..]))
}

/// Whether a value is a number, a string or a character.
fn is_literal(part: &str) -> bool {
    let unprefixed = part.strip_prefix('b').unwrap_or(part);
    let is_raw = unprefixed.strip_prefix('r').is_some_and(|rest| rest.trim_start_matches('#').starts_with('"'));
    is_raw
        || unprefixed.starts_with(['"', '\''])
        || part.starts_with(|first: char| first.is_ascii_digit() || "+-.".contains(first))
}

fn literal(part: &str) -> Option<Kind> {
    let finite = |number: f64| number.is_finite().then_some(Kind::Number(number));
    if let Ok(decimal) = part.replace('_', "").parse() {
        return finite(decimal);
    }
    match ron::from_str(part).ok()? {
        ron::Value::Number(number) => finite(number.into_f64()),
        ron::Value::String(text) => Some(Kind::Text(text)),
        ron::Value::Char(character) => Some(Kind::Text(character.into())),
        ron::Value::Bytes(bytes) => String::from_utf8(bytes).ok().map(Kind::Text),
        _ => None,
    }
}

struct Item {
    key: Option<Name>,
    value: Node,
}

/// The items that have a key. No key may come twice.
fn keyed(items: Vec<Item>) -> Checked<Vec<(Name, Node)>> {
    let entries: Vec<(Name, Node)> = items.into_iter().filter_map(|item| Some((item.key?, item.value))).collect();
    let mut seen = std::collections::HashSet::new();
    if let Some((name, _)) = entries.iter().find(|(name, _)| !seen.insert(&name.text)) {
        let message = format!("`{}` is given twice", name.text);
        return Err(Diagnostic::new(&name.span, message, "remove or rename one of them"));
    }
    Ok(entries)
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    /// The whole file.
    text: &'a str,
    /// The brackets around the value.
    depth: usize,
}

impl Reader<'_> {
    fn span(self, part: &str) -> Range<usize> {
        offset(self.text, part)..offset(self.text, part) + part.len()
    }

    fn node(self, raw: &RawValue) -> Checked<Node> {
        let part = raw.trim().get_ron();
        let fault = |message: &str, remedy: &str| Diagnostic::new(&self.span(part), message, remedy);
        let kind = if part.starts_with('{') {
            Kind::Map(keyed(self.items(part)?)?)
        } else if part.starts_with('[') {
            let items: Vec<Node> = self.items(part)?.into_iter().map(|item| item.value).collect();
            if may_have_decimal_commas(self.text, &items) {
                let remedy = "write decimals with a point, and a space after every comma";
                return Err(fault("some commas in this list may be decimal commas", remedy));
            }
            Kind::List(items)
        } else if is_literal(part) {
            let unfit = || {
                fault(&format!("`{part:.40}` is not a finite number, nor a text"), "write numbers like 2, 0.5 or 1e-3")
            };
            literal(part).ok_or_else(unfit)?
        } else {
            return self.call(part);
        };
        Ok(Node { span: self.span(part), kind })
    }

    /// `Some(value)` is just the value.
    fn call(self, part: &str) -> Checked<Node> {
        let ends_name = |next: char| next.is_whitespace() || "(/\u{200e}\u{200f}".contains(next);
        let (name, inside) = part.split_at(part.find(ends_name).unwrap_or(part.len()));
        let span = self.span(part);
        let items = if inside.is_empty() { Vec::new() } else { self.items(inside)? };
        let (named, positional): (Vec<_>, Vec<_>) = items.into_iter().partition(|item| item.key.is_some());
        let mut positional: Vec<Node> = positional.into_iter().map(|item| item.value).collect();
        if name == "Some" && positional.len() == 1 {
            return Ok(positional.remove(0));
        }
        let name =
            Name { text: name.trim_start_matches("r#").to_owned(), span: span.start..span.start + name.len().max(1) };
        Ok(Node { span, kind: Kind::Call { name, positional, named: keyed(named)? } })
    }

    fn items(self, brackets: &str) -> Checked<Vec<Item>> {
        if self.depth >= MAX_NESTING {
            let message = format!("brackets are nested more than {MAX_NESTING} deep");
            return Err(Diagnostic::new(&self.span(brackets), message, "simplify the value"));
        }
        let fault = |error: ron::error::SpannedError| syntax_fault(self.text, brackets, &error);
        let mut level = ron::Deserializer::from_str(brackets).map_err(fault)?;
        let items = level.deserialize_any(Items { keys_are_values: brackets.starts_with('{') });
        let inner = Self { depth: self.depth + 1, ..self };
        let read = |(key, value): (Key, &RawValue)| Ok(Item { key: inner.key(key, value)?, value: inner.node(value)? });
        items.map_err(|error| fault(level.span_error(error)))?.into_iter().map(read).collect()
    }

    fn key(self, key: Key, value: &RawValue) -> Checked<Option<Name>> {
        Ok(match key {
            Key::None => None,
            Key::Identifier(key) => {
                let before = &self.text[..self.span(value.get_ron()).start];
                before.rfind(&key).map(|start| Name { span: start..start + key.len(), text: key })
            }
            Key::Value(raw) => match self.node(raw)? {
                Node { span, kind: Kind::Text(text) } => Some(Name { text, span }),
                Node { span, kind: Kind::Number(tag) } => Some(Name { text: tag.to_string(), span }),
                Node { span, .. } => {
                    let remedy = format!("write \"{}\"", &self.text[span.clone()]);
                    return Err(Diagnostic::new(&span, "a key in { } must be a string", remedy));
                }
            },
        })
    }
}
