//! Why a text is not RON. `ron` reports some common slips far from their place, or obscurely.

use std::ops::Range;

use crate::workflow::diagnostic::Diagnostic;

/// The length of the comment, string or character that `rest` begins with. One that never ends is an error.
fn enclosed_length(rest: &str) -> Option<Result<usize, &'static str>> {
    let hashes = rest.strip_prefix('r').map(|rest| rest.len() - rest.trim_start_matches('#').len());
    if rest.starts_with("//") {
        Some(Ok(rest.find('\n').unwrap_or(rest.len())))
    } else if rest.starts_with("/*") {
        Some(comment_length(rest).ok_or("comment"))
    } else if let Some(hashes) = hashes.filter(|hashes| rest[1 + hashes..].starts_with('"')) {
        let start = hashes + 2;
        let end = format!("\"{}", "#".repeat(hashes));
        Some(rest[start..].find(&end).map(|length| start + length + end.len()).ok_or("string"))
    } else if rest.starts_with('"') {
        Some(quoted_length(rest, '"').ok_or("string"))
    } else if rest.starts_with('\'') {
        quoted_length(rest, '\'').filter(|&length| ron::from_str::<char>(&rest[..length]).is_ok()).map(Ok)
    } else {
        None
    }
}

/// Block comments nest.
fn comment_length(rest: &str) -> Option<usize> {
    let mut depth = 1;
    let mut at = 2;
    while depth > 0 {
        (depth, at) = match rest.as_bytes().get(at..at + 2)? {
            b"/*" => (depth + 1, at + 2),
            b"*/" => (depth - 1, at + 2),
            _ => (depth, at + 1),
        };
    }
    Some(at)
}

fn quoted_length(rest: &str, quote: char) -> Option<usize> {
    let mut is_escaped = false;
    let closes = |next: char| {
        let closes = next == quote && !is_escaped;
        is_escaped = next == '\\' && !is_escaped;
        closes
    };
    rest[1..].find(closes).map(|length| length + 2)
}

/// A character that has no place outside strings and comments.
fn misplaced(character: char, span: &Range<usize>) -> Option<Diagnostic> {
    let (message, remedy) = match character {
        '“' | '”' | '„' | '‘' | '’' | '«' | '»' | '\'' => (
            format!("`{character}` is not a straight double quote"),
            "put strings in \"plain quotes\"; word processors curl them",
        ),
        '−' | '–' | '—' => (format!("`{character}` is a typographic dash"), "type a plain minus sign, -"),
        '\u{a0}' | '\u{202f}' | '\u{2009}' | '\u{200b}' | '\u{feff}' | '\u{3000}' => {
            (format!("there is a special space (U+{:04X}) here", u32::from(character)), "replace it with a plain space")
        }
        '=' => ("unexpected `=`".to_owned(), "write `key: value`; a formula goes in quotes"),
        '#' => ("unexpected `#`".to_owned(), "comments begin with //, and attributes stand before the workflow"),
        '*' | '/' | '^' => (format!("unexpected `{character}`"), "a formula goes in quotes, as in \"2/3\""),
        _ => return None,
    };
    Some(Diagnostic::new(span, message, remedy))
}

/// The places of the brackets that are open.
struct Brackets<'a> {
    text: &'a str,
    open: Vec<usize>,
}

impl Brackets<'_> {
    fn close(&mut self, found: char, span: &Range<usize>) -> Option<Diagnostic> {
        let Some(from) = self.open.pop() else {
            return Some(Diagnostic::new(span, format!("this `{found}` closes nothing"), "remove it"));
        };
        let opening = self.text.as_bytes()[from];
        let closing = if opening == b'(' { ')' } else { char::from(opening + 2) };
        (found != closing).then(|| {
            let line = self.text[..from].matches('\n').count() + 1;
            let remedy = format!("the `{}` on line {line} is still open", char::from(opening));
            Diagnostic::new(span, format!("expected `{closing}`, found `{found}`"), remedy)
        })
    }

    fn unclosed(&self) -> Option<Diagnostic> {
        let span = self.open.last().map(|&from| from..from + 1)?;
        Some(Diagnostic::new(
            &span,
            format!("this `{}` is never closed", &self.text[span.clone()]),
            "add the missing bracket",
        ))
    }
}

/// The first slip in `text`, from the place `at` on.
pub(super) fn find(text: &str, mut at: usize) -> Option<Diagnostic> {
    let mut brackets = Brackets { text, open: Vec::new() };
    while let Some(character) = text[at..].chars().next() {
        let span = at..at + character.len_utf8();
        match enclosed_length(&text[at..]) {
            Some(Ok(length)) => at += length,
            Some(Err(what)) => {
                let remedy = if what == "string" {
                    "close it with a straight quote; one may be missing further up"
                } else {
                    "close it with */, once for each /* inside it"
                };
                return Some(Diagnostic::new(&span, format!("this {what} never ends"), remedy));
            }
            None => {
                let slip = match character {
                    '(' | '[' | '{' => {
                        brackets.open.push(at);
                        None
                    }
                    ')' | ']' | '}' => brackets.close(character, &span),
                    '#' if text[..at].ends_with('r') => None,
                    _ => misplaced(character, &span),
                };
                if slip.is_some() {
                    return slip;
                }
                at = span.end;
            }
        }
    }
    brackets.unclosed()
}
