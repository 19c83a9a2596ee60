//! The one error type: what went wrong, what it is about, and what to do.

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Whose turn it is to act on an [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The workflow, a mesh or the data is wrong.
    Input,
    /// The input is well formed, but the computation or its output failed.
    Failed,
    /// The computation would outgrow the memory.
    Limit,
    /// The user asked the run to stop.
    Interrupted,
}

/// A cause, and where one is known a remedy.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{}{}", .0.message, .0.remedy.as_ref().map_or(String::new(), |remedy| format!("\nhelp: {remedy}")))]
pub struct Error(Box<Details>);

#[derive(Debug, Clone)]
struct Details {
    kind: ErrorKind,
    message: String,
    remedy: Option<String>,
    /// The option at fault, outermost key first. The workflow turns it into a line and column.
    subject: Vec<String>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: String) -> Self {
        Self(Box::new(Details { kind, message, remedy: None, subject: Vec::new() }))
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message.into())
    }

    pub(crate) fn failed(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Failed, message.into())
    }

    /// For a panic.
    pub(crate) fn defect() -> Self {
        Self::failed("the step ran into a defect in Estimark")
            .remedy("please report it, with the workflow and its mesh")
    }

    pub(crate) fn remedy(mut self, remedy: impl Into<String>) -> Self {
        self.0.remedy = Some(remedy.into());
        self
    }

    /// Files the error under the option `key`, outside any key it has already.
    pub(crate) fn about(mut self, key: &str) -> Self {
        self.0.subject.insert(0, key.to_owned());
        self
    }

    /// Puts `place` in front of the message.
    pub(crate) fn within(mut self, place: impl std::fmt::Display) -> Self {
        self.0.message = format!("{place}: {}", self.0.message);
        self
    }

    /// Whether the input or the computation is at fault.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    pub(crate) fn message(&self) -> &str {
        &self.0.message
    }

    pub(crate) fn help(&self) -> Option<&str> {
        self.0.remedy.as_deref()
    }

    pub(crate) fn subject(&self) -> &[String] {
        &self.0.subject
    }
}

/// An error on its way to another rank.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct SentError {
    kind: usize,
    message: String,
    remedy: Option<String>,
    subject: Vec<String>,
}

impl From<&Error> for SentError {
    fn from(error: &Error) -> Self {
        let Details { kind, message, remedy, subject } = (*error.0).clone();
        Self { kind: kind as usize, message, remedy, subject }
    }
}

impl From<SentError> for Error {
    fn from(SentError { kind, message, remedy, subject }: SentError) -> Self {
        let kind = [ErrorKind::Input, ErrorKind::Failed, ErrorKind::Limit, ErrorKind::Interrupted][kind];
        Self(Box::new(Details { kind, message, remedy, subject }))
    }
}

/// The first few names, each in back quotes.
pub(crate) fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    const LISTED: usize = 40;
    let word =
        |(place, name): (usize, S)| if place < LISTED { format!("`{}`", name.as_ref()) } else { "…".to_owned() };
    names.into_iter().take(LISTED + 1).enumerate().map(word).collect::<Vec<_>>().join(", ")
}

/// The remedy for an unknown name: the closest of `known`, if one is close, and the list.
pub(crate) fn suggest<S: AsRef<str>>(name: &str, what: &str, known: impl IntoIterator<Item = S>) -> String {
    let known: Vec<String> = known.into_iter().map(|name| name.as_ref().to_owned()).collect();
    if known.is_empty() {
        return format!("there are no {what}");
    }
    let lower: String = name.to_lowercase().chars().take(100).collect();
    let distance = |other: &String| strsim::damerau_levenshtein(&lower, &other.to_lowercase());
    let closest = known.iter().min_by_key(|other| distance(other));
    let closest = closest.filter(|other| distance(other) <= (lower.chars().count() + 1) / 3);
    let list = listed(&known);
    match closest {
        Some(closest) => format!("did you mean `{closest}`? The {what} are {list}"),
        None => format!("the {what} are {list}"),
    }
}
