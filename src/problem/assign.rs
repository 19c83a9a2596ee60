//! Which entry of a map, from regions or boundaries to values, applies to each label of a mesh.

use std::collections::HashMap;

use crate::mesh::Groups;
use crate::support::error::{Error, Result};

/// The entries that name a label.
#[derive(Clone, Copy)]
struct Claim {
    entry: usize,
    /// An earlier one with another value.
    rival: Option<usize>,
}

/// It holds places in the map that it was made from.
pub(super) struct Assignment {
    claims: HashMap<u32, Claim>,
    /// The entry `"*"`.
    rest: Option<usize>,
}

impl Assignment {
    /// Of the entries whose values are `wanted`.
    pub fn new<T: PartialEq>(groups: &Groups, entries: &[(String, T)], wanted: impl Fn(&T) -> bool) -> Result<Self> {
        let mut claims = HashMap::<u32, Claim>::new();
        for (entry, (name, value)) in
            entries.iter().enumerate().filter(|(_, (name, value))| name != "*" && wanted(value))
        {
            for &label in groups.labels_of(name).map_err(|error| error.about(name))? {
                let claim = claims.entry(label).or_insert(Claim { entry, rival: None });
                if claim.rival.is_none() {
                    let differs = claim.entry != entry && entries[claim.entry].1 != *value;
                    *claim = Claim { entry, rival: differs.then_some(claim.entry) };
                }
            }
        }
        Ok(Self { claims, rest: entries.iter().position(|(name, _)| name == "*") })
    }

    pub fn names(&self, label: u32) -> bool {
        self.claims.contains_key(&label)
    }

    /// The entry that names `label`, or else `"*"`. `what` is a word for the values.
    pub fn choose<'a, T>(
        &self,
        groups: &Groups,
        label: u32,
        entries: &'a [(String, T)],
        what: &str,
    ) -> Result<&'a (String, T)> {
        match (self.claims.get(&label), self.rest) {
            (Some(&Claim { entry, rival: Some(rival) }), _) => {
                let first = &entries[rival].0;
                let second = &entries[entry].0;
                let message = format!("`{first}` and `{second}` overlap in the mesh, but their {what}s differ");
                Err(Error::input(message).remedy("name only one of them, and let \"*\" cover the rest").about(second))
            }
            (Some(&Claim { entry, .. }), _) | (None, Some(entry)) => Ok(&entries[entry]),
            (None, None) => Err(Error::input(format!("{} has no {what}", groups.describe(label as usize)))
                .remedy(format!("give it one, or add an entry \"*\" for all the rest; {}", groups.listing()))),
        }
    }
}
