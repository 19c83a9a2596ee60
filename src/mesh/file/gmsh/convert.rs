//! Interprets an MSH file: the elements of the highest dimension are cells, those one below name faces.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::Content;
use crate::mesh::file::arrays::Wanted;
use crate::mesh::file::listing::{Element, Listing};
use crate::mesh::names::Origin;
use crate::support::error::{Error, Result, listed};

const ENTITIES: [&str; 4] = ["points", "curves", "surfaces", "volumes"];

impl Content {
    pub(super) fn into_listing(mut self, wanted: Wanted) -> Result<Listing> {
        let dimension = self.elements.iter().map(|element| element.kind.dimension).max().unwrap_or(0);
        if dimension == 0 {
            return Err(Error::input("the file holds no cells")
                .remedy("mesh the geometry before saving; once there are physical groups, the cells need one too"));
        }
        let mut listing = Listing { dimension, nodes: std::mem::take(&mut self.nodes), ..Listing::default() };
        let mut labels = HashMap::new();
        let mut nodes = Vec::new();
        for (element, numbers) in self.elements.iter().zip(self.element_nodes.iter()) {
            let kind = element.kind;
            let owner = element.owner;
            let label = *labels
                .entry((kind.dimension, owner))
                .or_insert_with(|| self.label(kind.dimension, owner, &mut listing));
            if kind.dimension + 1 < dimension {
                continue;
            }
            nodes.clear();
            for number in numbers {
                nodes.push(*self.node_indices.get(number).ok_or_else(|| {
                    Error::input(format!("element {} uses node {number}, which the file does not list", element.number))
                        .remedy("the file is damaged; save it again")
                })?);
            }
            listing.add(Element { number: element.number, kind, label }, &nodes);
        }
        let filled =
            labels.keys().flat_map(|&(dimension, owner)| self.tags(dimension, owner).map(move |tag| (dimension, tag)));
        self.note_unused_groups(&filled.collect(), &mut listing);
        self.note_partitions(labels.keys().copied(), &mut listing);
        self.note_views(wanted, &mut listing);
        listing.names.set_origin(Origin { motions: self.motions, is_polygon: false });
        Ok(Listing { arrays: self.views, ..listing })
    }

    /// The physical tags of an element. A minus sign only gives the group's orientation.
    fn tags(&self, dimension: usize, owner: i64) -> impl Iterator<Item = i64> {
        let of_entity = self.entities.get(&(dimension, owner)).filter(|_| self.is_version_4).into_iter().flatten();
        let all = of_entity.copied().chain((!self.is_version_4).then_some(owner));
        // Gmsh and meshio need a group for every cell, so our own files put the unnamed ones in `*`.
        let is_rest = move |tag: i64| self.names.get(&(dimension, tag)).is_some_and(|name| name == "*");
        all.map(i64::saturating_abs).filter(move |&tag| tag != 0 && !is_rest(tag))
    }

    fn label(&self, dimension: usize, owner: i64, listing: &mut Listing) -> u32 {
        let groups = match listing.dimension - dimension {
            0 => &mut listing.names.regions,
            1 => &mut listing.names.boundaries,
            _ => return 0,
        };
        let name = |tag: i64| self.names.get(&(dimension, tag)).map(String::as_str);
        let members = self.tags(dimension, owner).map(|tag| groups.tagged(tag, name(tag))).collect();
        groups.label(members)
    }

    /// `filled` are the groups that have elements, by dimension and tag.
    fn note_unused_groups(&self, filled: &BTreeSet<(usize, i64)>, listing: &mut Listing) {
        let named = self.names.iter().filter(|(_, name)| *name != "*").map(|(&key, _)| key);
        let mut by_reason = BTreeMap::<String, Vec<String>>::new();
        for group @ (dimension, tag) in named.chain(filled.iter().copied()).collect::<BTreeSet<_>>() {
            let entities = ENTITIES.get(dimension).unwrap_or(&"entities");
            let reason = match filled.contains(&group) {
                true if dimension + 1 >= listing.dimension => continue,
                true => format!("physical {entities} are neither cells nor faces of a {}D mesh", listing.dimension),
                false if filled.is_empty() && !self.is_version_4 => {
                    "no element has a group, as when Gmsh writes MSH 2.2 with `Mesh.SaveAll`; turn that off, or save \
                     as MSH 4.1"
                        .to_owned()
                }
                false if dimension > listing.dimension => {
                    format!("its {entities} are not meshed; mesh them with `gmsh -{dimension}`")
                }
                false => "the file has no elements in it".to_owned(),
            };
            let title = self.names.get(&group).cloned().unwrap_or_else(|| tag.to_string());
            listing.names.add_unused(&title, &reason);
            listing.names.add_unused(&tag.to_string(), &reason);
            by_reason.entry(reason).or_default().push(title);
        }
        for (reason, titles) in by_reason {
            listing.notes.push(format!("did not use the group {}: {reason}", listed(&titles)));
        }
    }

    /// `owners` are those of the elements, with their dimensions.
    fn note_partitions(&self, owners: impl Iterator<Item = (usize, i64)>, listing: &mut Listing) {
        let of_cells = owners.filter(|owner| owner.0 == listing.dimension);
        let of_entities = of_cells.filter_map(|owner| self.partitions.of_entities.get(&owner));
        let present: BTreeSet<i64> = of_entities.chain(&self.partitions.of_elements).copied().collect();
        let whole = match self.partitions.count {
            Some(count) if (present.len() as u64) < count && !present.is_empty() => format!("of {count}"),
            None if present.len() == 1 => "of a larger mesh".to_owned(),
            _ => return,
        };
        let numbers: Vec<String> = present.iter().map(i64::to_string).collect();
        let part = format!("the file holds only partition {} {whole}", numbers.join(", "));
        listing.notes.push(format!(
            "warning: {part}, so the cuts count as boundaries; save it with `Mesh.PartitionSplitMeshFiles = 0`"
        ));
        listing.names.regions.hint.get_or_insert(part.clone());
        listing.names.boundaries.hint.get_or_insert(part);
    }

    fn note_views(&self, wanted: Wanted, listing: &mut Listing) {
        self.views.keys().for_each(|view| listing.names.add_unused(view, "it is a view, not a physical group"));
        let unused: Vec<&String> = self.views.keys().filter(|view| !wanted.names(view)).collect();
        if !unused.is_empty() {
            listing.notes.push(format!("did not use the view {}", listed(unused)));
        }
    }
}
