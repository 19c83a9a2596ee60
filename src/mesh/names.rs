//! Named groups of cells and faces. Groups may overlap, so each cell or face has a *label*: a set of groups.

use std::collections::HashMap;

use crate::error::{Error, Result, suggest};

#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Names {
    pub regions: Groups,
    pub boundaries: Groups,
}

impl Default for Names {
    fn default() -> Self {
        Self { regions: Groups::new(true), boundaries: Groups::new(false) }
    }
}

#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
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

#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Groups {
    of_cells: bool,
    groups: Vec<Group>,
    by_tag: HashMap<i64, usize>,
    /// The groups of each label. Label 0 has none.
    labels: Vec<Vec<usize>>,
    by_members: HashMap<Vec<usize>, u32>,
}

impl Groups {
    fn new(of_cells: bool) -> Self {
        let by_members = HashMap::from([(Vec::new(), 0)]);
        Self { of_cells, groups: Vec::new(), by_tag: HashMap::new(), labels: vec![Vec::new()], by_members }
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
        let known = self.groups.iter().position(|group| group.name.as_deref() == Some(name));
        let tag = self.groups.iter().map(|group| group.tag).max().unwrap_or(0).saturating_add(1);
        let group = known.unwrap_or_else(|| self.tagged(tag, Some(name)));
        self.label(vec![group])
    }

    pub(super) fn label(&mut self, mut members: Vec<usize>) -> u32 {
        members.sort_unstable();
        members.dedup();
        *self.by_members.entry(members).or_insert_with_key(|members| {
            self.labels.push(members.clone());
            self.labels.len() as u32 - 1
        })
    }

    pub(super) fn union(&mut self, a: u32, b: u32) -> u32 {
        if a == 0 || a == b { b } else { self.label([self.members(a as usize), self.members(b as usize)].concat()) }
    }

    /// For each label, whether it belongs to the group called `name`: by name or, failing that, by tag.
    pub fn select(&self, name: &str) -> Result<Vec<bool>> {
        let mut chosen: Vec<bool> = self.groups.iter().map(|group| group.name.as_deref() == Some(name)).collect();
        if !chosen.contains(&true) {
            let Some(&group) = name.parse().ok().and_then(|tag| self.by_tag.get(&tag)) else {
                let remedy = match self.groups.len() {
                    0 => format!("the mesh names no {}; use \"*\", or name them in a `Label` step", self.plural()),
                    _ => suggest(name, &format!("mesh's {}", self.plural()), self.groups.iter().map(Group::title)),
                };
                return Err(Error::input(format!("the mesh has no {} `{name}`", self.singular())).remedy(remedy));
            };
            chosen[group] = true;
        }
        Ok(self.labels.iter().map(|members| members.iter().any(|&group| chosen[group])).collect())
    }

    /// As [`Self::select`], with `"*"` for everything.
    pub fn select_or_all(&self, name: &str) -> Result<Vec<bool>> {
        if name == "*" { Ok(vec![true; self.label_count()]) } else { self.select(name) }
    }

    /// The names of a label, in words.
    pub fn describe(&self, label: usize) -> String {
        let titles: Vec<_> =
            self.labels[label].iter().map(|&group| format!("`{}`", self.groups[group].title())).collect();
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
