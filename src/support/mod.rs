//! What every other module needs, and what knows nothing of finite elements.

pub(crate) mod checkpoint;
pub(crate) mod error;
pub(crate) mod key;
pub(crate) mod memory;
pub(crate) mod parallel;
pub(crate) mod phase;
pub(crate) mod record;
pub(crate) mod text;
