//! Named groups of cells and faces. Groups may overlap, so each cell or face has a *label*: a set of groups.
//!
//! Checkpoints hold these types; what they skip serves only speed and messages.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use crate::support::error::{Error, Result, suggest};

#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Names {
    pub regions: Groups,
    pub boundaries: Groups,
    /// In words, how the file's axes were renamed to lay its mesh flat.
    #[serde(skip)]
    pub turn: Option<String>,
    /// A stored mesh gets it back from the one that it was made from.
    #[serde(skip)]
    origin: OnceLock<Origin>,
}

/// What the maker of a mesh knew, and pairing its sides needs.
#[derive(Debug, Clone, Default)]
pub(super) struct Origin {
    /// Those of Gmsh's `$Periodic`.
    pub motions: Vec<super::Motion>,
    pub is_polygon: bool,
}

impl Default for Names {
    fn default() -> Self {
        Self { regions: Groups::new(true), boundaries: Groups::new(false), turn: None, origin: OnceLock::new() }
    }
}

impl Names {
    pub(super) fn origin(&self) -> &Origin {
        static UNKNOWN: Origin = Origin { motions: Vec::new(), is_polygon: false };
        self.origin.get().unwrap_or(&UNKNOWN)
    }

    /// Only the first call counts.
    pub(super) fn set_origin(&self, origin: Origin) {
        let _ = self.origin.set(origin);
    }

    /// For a mesh that comes out of storage.
    pub fn inherit_origin(&self, from: &Self) {
        self.set_origin(from.origin().clone());
    }

    /// Remembers something in the file that is no region or boundary, in case a user asks for it.
    pub(super) fn add_unused(&mut self, name: &str, reason: &str) {
        for groups in [&mut self.regions, &mut self.boundaries] {
            groups.unused.entry(name.to_owned()).or_insert_with(|| reason.to_owned());
        }
    }

    /// Whether each label means the same in both.
    pub(super) fn agree_with(&self, other: &Self) -> bool {
        let agree = |a: &Groups, b: &Groups| a.groups == b.groups && a.labels == b.labels;
        agree(&self.regions, &other.regions) && agree(&self.boundaries, &other.boundaries)
    }
}

#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Group {
    pub tag: i64,
    pub name: Option<String>,
}

impl Group {
    /// The name, or failing that the tag.
    pub fn title(&self) -> String {
        self.name.clone().unwrap_or_else(|| self.tag.to_string())
    }
}

#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Groups {
    of_cells: bool,
    groups: Vec<Group>,
    by_tag: HashMap<i64, usize>,
    /// The groups of each label. Label 0 has none.
    labels: Vec<Vec<usize>>,
    by_members: HashMap<Vec<usize>, u32>,
    #[serde(skip)]
    naming: Naming,
    /// Made when a name is first looked up, and dropped when a label is added.
    #[serde(skip)]
    index: OnceLock<Arc<Index>>,
    /// Names in the file that cannot be used, each with the reason.
    #[serde(skip)]
    unused: HashMap<String, String>,
    /// Why any other name may be missing.
    #[serde(skip)]
    pub(super) hint: Option<String>,
}

/// What is known of the first `seen` groups, for adding one by its name.
#[derive(Debug, Clone, Default)]
struct Naming {
    seen: usize,
    by_name: HashMap<String, usize>,
    greatest_tag: i64,
}

/// The labels that each name and each tag is part of, in ascending order.
#[derive(Debug, Default)]
struct Index {
    by_name: HashMap<String, Vec<u32>>,
    by_tag: HashMap<i64, Vec<u32>>,
}

impl Groups {
    fn new(of_cells: bool) -> Self {
        let by_members = HashMap::from([(Vec::new(), 0)]);
        Self { of_cells, labels: vec![Vec::new()], by_members, ..Self::default() }
    }

    pub fn singular(&self) -> &'static str {
        if self.of_cells { "region" } else { "boundary" }
    }

    pub fn plural(&self) -> &'static str {
        if self.of_cells { "regions" } else { "boundaries" }
    }

    pub fn groups(&self) -> &[Group] {
        &self.groups
    }

    pub fn label_count(&self) -> usize {
        self.labels.len()
    }

    pub fn members(&self, label: usize) -> &[usize] {
        &self.labels[label]
    }

    /// The index of the group with this tag, which is added if it is new.
    pub(super) fn tagged(&mut self, tag: i64, name: Option<&str>) -> usize {
        *self.by_tag.entry(tag).or_insert_with(|| {
            self.groups.push(Group { tag, name: name.map(str::to_owned) });
            self.groups.len() - 1
        })
    }

    /// The label of just the group with this name, which gets the next free tag if it is new.
    pub(super) fn named(&mut self, name: &str) -> u32 {
        let naming = &mut self.naming;
        for (index, group) in self.groups.iter().enumerate().skip(naming.seen) {
            naming.greatest_tag = naming.greatest_tag.max(group.tag);
            if let Some(name) = &group.name {
                naming.by_name.entry(name.clone()).or_insert(index);
            }
        }
        naming.seen = self.groups.len();
        let known = naming.by_name.get(name).copied();
        let next = naming.greatest_tag.checked_add(1);
        let tag = next.or_else(|| (1..).find(|tag| !self.by_tag.contains_key(tag))).unwrap_or_default();
        let group = known.unwrap_or_else(|| self.tagged(tag, Some(name)));
        self.label(vec![group])
    }

    /// The label of just the group with this tag.
    pub(super) fn label_of_tag(&mut self, tag: i64) -> u32 {
        let group = self.tagged(tag, None);
        self.by_members.get(&[group][..]).copied().unwrap_or_else(|| self.label(vec![group]))
    }

    pub(super) fn label(&mut self, mut members: Vec<usize>) -> u32 {
        members.sort_unstable();
        members.dedup();
        *self.by_members.entry(members).or_insert_with_key(|members| {
            self.index = OnceLock::new();
            self.labels.push(members.clone());
            self.labels.len() as u32 - 1
        })
    }

    pub(super) fn union(&mut self, a: u32, b: u32) -> u32 {
        if a == 0 || a == b { b } else { self.label([self.members(a as usize), self.members(b as usize)].concat()) }
    }

    fn index(&self) -> &Index {
        self.index.get_or_init(|| {
            let mut index = Index::default();
            for (label, members) in (0..).zip(&self.labels) {
                for Group { tag, name } in members.iter().map(|&group| &self.groups[group]) {
                    index.by_tag.entry(*tag).or_default().push(label);
                    name.iter().for_each(|name| index.by_name.entry(name.clone()).or_default().push(label));
                }
            }
            Arc::new(index)
        })
    }

    /// The labels of the group called `name`: by name or, failing that, by tag.
    pub fn labels_of(&self, name: &str) -> Result<&[u32]> {
        let by_tag = || self.index().by_tag.get(&name.parse().ok()?);
        self.index().by_name.get(name).or_else(by_tag).map(Vec::as_slice).ok_or_else(|| self.unknown(name))
    }

    fn unknown(&self, name: &str) -> Error {
        let remedy = match self.groups.len() {
            0 => format!("the mesh names no {}; use \"*\", or name them in a `Label` step", self.plural()),
            _ => suggest(name, &format!("mesh's {}", self.plural()), self.groups.iter().map(Group::title)),
        };
        let reason = self.unused.get(name).or(self.hint.as_ref()).map_or(String::new(), |reason| format!(": {reason}"));
        Error::input(format!("the mesh has no {} `{name}`{reason}", self.singular())).remedy(remedy)
    }

    /// For each label, whether it belongs to the group called `name`.
    pub fn select(&self, name: &str) -> Result<Vec<bool>> {
        let mut chosen = vec![false; self.labels.len()];
        self.labels_of(name)?.iter().for_each(|&label| chosen[label as usize] = true);
        Ok(chosen)
    }

    /// The titles of a label's groups.
    pub fn titles(&self, label: usize) -> impl Iterator<Item = String> {
        self.labels[label].iter().map(|&group| self.groups[group].title())
    }

    /// The names of a label, in words.
    pub fn describe(&self, label: usize) -> String {
        let titles: Vec<_> = self.titles(label).map(|title| format!("`{title}`")).collect();
        if titles.is_empty() {
            format!("the unnamed {}", self.singular())
        } else {
            format!("{} {}", self.singular(), titles.join(" and "))
        }
    }

    /// A sentence that lists every group.
    pub fn listing(&self) -> String {
        suggest("", &format!("named {} of the mesh", self.plural()), self.groups.iter().map(Group::title))
    }
}
