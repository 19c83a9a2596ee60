//! The arrays of a mesh file that formulas ask for.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;

use super::listing::Listing;
use crate::mesh::Array;
use crate::mesh::draft::Traced;
use crate::support::error::{Error, Result, listed, suggest};
use crate::support::text;

/// What a formula may append to the name of a vector, beside `_0`, `_1`, ….
const AXES: [&str; 3] = ["x", "y", "z"];

/// An array's name in a formula, which has `_` for every other character than a letter or a digit.
pub(super) fn spelt(name: &str) -> String {
    name.chars().map(|next| if next.is_alphabetic() || next.is_ascii_digit() { next } else { '_' }).collect()
}

/// Which component of the array `name` a formula's `key` asks for; `Some(None)` for the array as a whole.
fn component(key: &str, name: &str) -> Option<Option<usize>> {
    match key.strip_prefix(&spelt(name))? {
        "" => Some(None),
        rest => {
            let suffix = rest.strip_prefix('_')?;
            AXES.iter().position(|axis| axis.eq_ignore_ascii_case(suffix)).or(suffix.parse().ok()).map(Some)
        }
    }
}

/// The keys after a mesh step's name in a workflow's formulas.
#[derive(Clone, Copy, Default)]
pub(super) struct Wanted<'a> {
    pub keys: &'a [String],
    /// Whether their numbers are wanted too, or only their names.
    pub with_values: bool,
}

impl Wanted<'_> {
    pub fn names(&self, array: &str) -> bool {
        self.keys.iter().any(|key| component(key, array).is_some())
    }

    pub fn reads(&self, array: &str) -> bool {
        self.with_values && self.names(array)
    }
}

/// The arrays of a file by their names, with the values of those that were read.
pub(super) type ListedArrays = BTreeMap<String, ListedArray>;

#[derive(Default)]
pub(super) struct ListedArray {
    pub is_on_nodes: bool,
    pub components: usize,
    /// By the number of an element, or by the place of a node.
    pub tuples: HashMap<u64, smallvec::SmallVec<[f64; 1]>>,
}

impl ListedArray {
    /// `values` has all components of each of the items `first`, `first + 1`, ….
    pub fn extend(&mut self, first: u64, values: &[f64]) {
        self.tuples.extend((first..).zip(values.chunks_exact(self.components.max(1)).map(Into::into)));
    }
}

/// The array that a key stands for, and its component.
fn find<'a>(arrays: &'a ListedArrays, key: &str) -> Result<(&'a ListedArray, usize)> {
    let alike: Vec<&String> = arrays.keys().filter(|name| spelt(name) == key).collect();
    if alike.len() > 1 {
        return Err(Error::input(format!("the arrays {} are all written `{key}`", listed(alike)))
            .remedy("rename all but one of them in the file"));
    }
    let candidates = arrays.iter().filter_map(|(name, array)| Some((component(key, name)?, array)));
    match candidates.min_by_key(|(component, _)| component.is_some()) {
        Some((None, array)) if array.components == 1 => Ok((array, 0)),
        Some((Some(component), array)) if component < array.components => Ok((array, component)),
        Some((_, array)) if array.components == 0 => Err(Error::input(format!("the array `{key}` holds no numbers"))),
        Some((_, array)) => Err(Error::input(format!("the array has {} components", array.components))
            .remedy("append `_0` to its name for the first, `_1` for the second, and so on")),
        None => Err(Error::input(format!("there is no array or result `{key}`")).remedy(suggest(
            key,
            "arrays of the file and results of its step",
            arrays
                .keys()
                .map(|name| spelt(name))
                .chain(["cells", "dimension", "measure", "vertices"].map(String::from)),
        ))),
    }
}

impl Array {
    /// The array `step.key` for each of the `keys`, or why there is none.
    pub fn read(path: &Path, merge: bool, step: &str, keys: &[String]) -> Result<Vec<Result<Arc<Self>>>> {
        let within = |error: Error| error.within(path.display());
        let bytes = text::read_file(path, super::MAX_FILE_BYTES)?;
        let mut listing = Listing::of(&bytes, Wanted { keys, with_values: true }).map_err(within)?;
        let arrays = std::mem::take(&mut listing.arrays);
        let draft = listing.into_draft(merge).map_err(within)?;
        let numbers = draft.numbers.clone();
        let Traced { mesh, cells, vertices } = draft.finish_traced().map_err(within)?;
        let array = |key: &String| {
            let (array, component) = find(&arrays, key).map_err(within)?;
            let value = |item: u64| array.tuples.get(&item).map_or(f64::NAN, |tuple| tuple[component]);
            let values = match array.is_on_nodes {
                true => vertices.iter().map(|&node| value(node as u64)).collect(),
                false => cells.iter().map(|&cell| value(numbers[cell])).collect(),
            };
            let name = format!("{step}.{key}");
            Ok(Arc::new(Self { name, mesh: mesh.clone(), values, is_on_vertices: array.is_on_nodes }))
        };
        Ok(keys.iter().map(array).collect())
    }
}
