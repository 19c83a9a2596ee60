//! Faults in a workflow, shown with their file, line, column and source text.

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use std::ops::Range;
use std::path::PathBuf;

use crate::support::error::{Error, ErrorKind};

/// The search for faults ends after so many, some of which may repeat each other.
pub(super) const MAX_FAULTS: usize = 40;

#[derive(Debug, Clone)]
pub(super) struct Diagnostic {
    pub span: Range<usize>,
    pub error: Error,
}

pub(super) type Checked<T> = Result<T, Diagnostic>;

impl Diagnostic {
    pub fn new(span: &Range<usize>, message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { span: span.clone(), error: Error::input(message).remedy(remedy) }
    }
}

pub(super) struct Source {
    pub path: PathBuf,
    pub text: String,
}

impl Source {
    /// One error that shows the first few of `faults`.
    pub fn error(&self, faults: &[Diagnostic]) -> Error {
        const SHOWN: usize = 10;
        let mut texts: Vec<String> = faults.iter().take(MAX_FAULTS).map(|fault| self.render(fault)).collect();
        let mut seen = std::collections::HashSet::new();
        texts.retain(|text| seen.insert(text.clone()));
        texts.truncate(SHOWN);
        let joined = texts.join("\n\n");
        Error::new(
            faults.first().map_or(ErrorKind::Input, |fault| fault.error.kind()),
            joined.trim_start_matches("error: ").to_owned(),
        )
    }

    fn render(&self, Diagnostic { span, error }: &Diagnostic) -> String {
        let boundary =
            |at: usize| (0..=at.min(self.text.len())).rev().find(|&at| self.text.is_char_boundary(at)).unwrap_or(0);
        let start = boundary(span.start);
        let end = boundary(span.end.max(span.start));
        // A value that runs over several lines is marked on its first.
        let end = self.text[start..end].find('\n').map_or(end, |length| start + length);
        let path = self.path.display().to_string();
        let snippet = Snippet::source(&self.text).path(&path).annotation(AnnotationKind::Primary.span(start..end));
        let mut group = Level::ERROR.primary_title(error.message()).element(snippet);
        if let Some(remedy) = error.help() {
            group = group.element(Level::HELP.message(crate::output::printable(remedy)));
        }
        Renderer::plain().render(&[group])
    }
}
