//! RON text as a tree in which every node knows its place. The `ron` crate reads one level at a time and hands back
//! the items as slices of the text, whose addresses give the places.

use ron::value::RawValue;
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use std::ops::Range;

use super::diagnostic::{Checked, Diagnostic};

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

    /// The node's meaning, without its place, layout and comments.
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

pub(super) fn parse(text: &str) -> Checked<Node> {
    screen(text)?;
    // An attribute such as `#![enable(implicit_some)]` asks for nothing that is not on already.
    let body = text
        .lines()
        .rfind(|line| line.starts_with("#!["))
        .map_or(text, |line| &text[offset(text, line) + line.len()..]);
    let whole = RawValue::from_ron(body).map_err(|error| syntax_fault(text, body, &error))?;
    read(text, whole)
}

fn offset(text: &str, part: &str) -> usize {
    part.as_ptr().addr() - text.as_ptr().addr()
}

/// Finds the slips that `ron` would report far from their place, or obscurely.
fn screen(text: &str) -> Checked<()> {
    let (mut open, mut at) = (Vec::<(usize, char)>::new(), 0);
    while let Some(character) = text[at..].chars().next() {
        let (rest, span) = (&text[at..], at..at + character.len_utf8());
        let fault = |message: String, remedy: &str| Err(Diagnostic::new(&span, message, remedy));
        let through =
            |end: &str, from: usize| rest[from..].find(end).map_or(rest.len(), |length| from + length + end.len());
        at += match character {
            '/' if rest.starts_with("//") => through("\n", 2),
            '/' if rest.starts_with("/*") => through("*/", 2),
            'r' if rest.starts_with("r\"") => through("\"", 2),
            'r' if rest.starts_with("r#\"") => through("\"#", 3),
            '"' => {
                let mut is_escaped = false;
                let closes = |next: char| {
                    let closes = next == '"' && !is_escaped;
                    is_escaped = next == '\\' && !is_escaped;
                    closes
                };
                let Some(length) = rest[1..].find(closes) else {
                    return fault(
                        "this string never ends".to_owned(),
                        "close it with a straight quote; one may be missing further up",
                    );
                };
                length + 2
            }
            '(' | '[' | '{' if open.len() >= MAX_NESTING => {
                return fault(format!("brackets are nested more than {MAX_NESTING} deep"), "simplify the value");
            }
            '(' | '[' | '{' => {
                open.push((at, character));
                1
            }
            ')' | ']' | '}' => match open.pop().map(|(from, opening)| {
                (from, opening, if opening == '(' { ')' } else { char::from(opening as u8 + 2) })
            }) {
                Some((.., closing)) if closing == character => 1,
                Some((from, opening, closing)) => {
                    let line = text[..from].matches('\n').count() + 1;
                    return fault(
                        format!("expected `{closing}`, found `{character}`"),
                        &format!("the `{opening}` on line {line} is still open"),
                    );
                }
                None => return fault(format!("this `{character}` closes nothing"), "remove it"),
            },
            '“' | '”' | '„' | '‘' | '’' | '«' | '»' | '\'' => {
                return fault(
                    format!("`{character}` is not a straight double quote"),
                    "put strings in \"plain quotes\"; word processors curl them",
                );
            }
            '−' | '–' | '—' => {
                return fault(format!("`{character}` is a typographic dash"), "type a plain minus sign, -");
            }
            '\u{a0}' | '\u{202f}' | '\u{2009}' | '\u{200b}' | '\u{feff}' | '\u{3000}' => {
                return fault(
                    format!("there is a special space (U+{:04X}) here", u32::from(character)),
                    "replace it with a plain space",
                );
            }
            '=' if !text[..at].rsplit('\n').next().unwrap_or("").starts_with("#![") => {
                return fault("unexpected `=`".to_owned(), "write `key: value`; a formula goes in quotes");
            }
            '#' if !rest.starts_with("#![") => return fault("unexpected `#`".to_owned(), "comments begin with //"),
            '*' | '/' | '^' => {
                return fault(format!("unexpected `{character}`"), "a formula goes in quotes, as in \"2/3\"");
            }
            _ => character.len_utf8(),
        };
    }
    open.pop().map_or(Ok(()), |(from, opening)| {
        Err(Diagnostic::new(&(from..from + 1), format!("this `{opening}` is never closed"), "add the missing bracket"))
    })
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

fn read(text: &str, raw: &RawValue) -> Checked<Node> {
    let part = raw.trim().get_ron();
    let span = offset(text, part)..offset(text, part) + part.len();
    let items = |inside: &str, keys_are_values: bool| -> Checked<Vec<(Option<Name>, Node)>> {
        let fault = |error: ron::error::SpannedError| syntax_fault(text, inside, &error);
        let mut reader = ron::Deserializer::from_str(inside).map_err(fault)?;
        let items =
            reader.deserialize_any(Items { keys_are_values }).map_err(|error| fault(reader.span_error(error)))?;
        items
            .into_iter()
            .map(|(key, value)| Ok((read_key(text, key, offset(text, value.get_ron()))?, read(text, value)?)))
            .collect()
    };
    let keyed = |items: Vec<(Option<Name>, Node)>| {
        let (entries, mut seen): (Vec<(Name, Node)>, _) = (
            items.into_iter().filter_map(|(key, node)| Some((key?, node))).collect(),
            std::collections::HashSet::new(),
        );
        match entries.iter().find(|(name, _)| !seen.insert(name.text.clone())) {
            Some((name, _)) => Err(Diagnostic::new(
                &name.span,
                format!("`{}` is given twice", name.text),
                "remove or rename one of them",
            )),
            None => Ok(entries),
        }
    };
    let kind = match part.as_bytes() {
        [b'{', ..] => Kind::Map(keyed(items(part, true)?)?),
        [b'[', ..] => {
            let list: Vec<Node> = items(part, false)?.into_iter().map(|(_, node)| node).collect();
            if list.iter().all(|node| matches!(node.kind, Kind::Number(_)))
                && has_tight_comma(part.as_bytes())
                && part.contains(", ")
                && !part.contains('.')
            {
                return Err(Diagnostic::new(
                    &span,
                    "some commas in this list may be decimal commas",
                    "write decimals with a point, and a space after every comma",
                ));
            }
            Kind::List(list)
        }
        [b'"', ..] | [b'r', b'"' | b'#', ..] => {
            Kind::Text(ron::from_str(part).map_err(|error| syntax_fault(text, part, &error))?)
        }
        [b'0'..=b'9' | b'-' | b'+' | b'.', ..] => match part.replace('_', "").parse() {
            Ok(number) if f64::is_finite(number) => Kind::Number(number),
            _ => {
                return Err(Diagnostic::new(
                    &span,
                    format!("`{part}` is not a finite decimal number"),
                    "write numbers like 2, 0.5 or 1e-3",
                ));
            }
        },
        _ => {
            let (name, inside) = part.split_at(
                part.find(|character: char| !character.is_alphanumeric() && character != '_').unwrap_or(part.len()),
            );
            let (named, positional): (Vec<_>, Vec<_>) =
                if inside.is_empty() { Vec::new() } else { items(inside, false)? }
                    .into_iter()
                    .partition(|(key, _)| key.is_some());
            let mut positional: Vec<Node> = positional.into_iter().map(|(_, node)| node).collect();
            if name == "Some" && positional.len() == 1 {
                return Ok(positional.remove(0));
            }
            Kind::Call {
                name: Name { text: name.to_owned(), span: span.start..span.start + name.len().max(1) },
                positional,
                named: keyed(named)?,
            }
        }
    };
    Ok(Node { span, kind })
}

/// `value` is where the key's value begins.
fn read_key(text: &str, key: Key, value: usize) -> Checked<Option<Name>> {
    Ok(match key {
        Key::None => None,
        Key::Identifier(key) => {
            text[..value].rfind(&key).map(|start| Name { span: start..start + key.len(), text: key })
        }
        Key::Value(raw) => match read(text, raw)? {
            Node { span, kind: Kind::Text(text) } => Some(Name { text, span }),
            Node { span, kind: Kind::Number(tag) } => Some(Name { text: tag.to_string(), span }),
            Node { span, .. } => {
                return Err(Diagnostic::new(
                    &span,
                    "a key in { } must be a string",
                    format!("write \"{}\"", &text[span.clone()]),
                ));
            }
        },
    })
}
