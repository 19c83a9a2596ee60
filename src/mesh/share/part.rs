//! Makes the mesh of some of a forest's leaves.

use std::ops::Range;
use std::sync::Arc;

use super::leaves::Leaves;
use super::{Position, Share, Sharing, Twigs, order};
use crate::algebra::jagged::{self, Jagged};
use crate::mesh::bisect::{Bisector, leaf_mesh};
use crate::mesh::{Forest, Mesh};
use crate::ranks::Team;
use crate::support::error::Result;

/// The layer of a leaf that is not held.
const FAR: u8 = u8::MAX;

impl Mesh {
    /// This rank's part, from a closed forest that has all its cells as leaves.
    pub(super) fn part(bisector: Bisector, sharing: &Sharing, starts: Vec<Position>) -> Result<Arc<Self>> {
        let team = &sharing.team;
        let leaves = Leaves::new(&bisector.forest);
        let own = leaves.owned_by(&starts, team.rank());
        let layers = layers(&leaves, own.clone(), sharing.layers, bisector.points.len());
        let held: Vec<u32> = (0..leaves.len() as u32).filter(|&leaf| layers[leaf as usize] != FAR).collect();
        let cells_of = |range: Range<usize>| {
            let [from, to] = [range.start, range.end].map(|end| held.partition_point(|&leaf| (leaf as usize) < end));
            from..to
        };
        let ghosts_of = |rank: usize| if rank == team.rank() { 0..0 } else { cells_of(leaves.owned_by(&starts, rank)) };
        let ghosts: Vec<Range<usize>> = (0..team.size()).map(ghosts_of).collect();
        let requests = team.exchange(ghosts.iter().map(|cells| leaves.twigs(&held[cells.clone()])).collect());
        let is_near = held.iter().map(|&leaf| layers[leaf as usize] <= 1).collect();
        let nodes = held.iter().map(|&leaf| leaves.nodes[leaf as usize]).collect();
        let own = cells_of(own);
        let mut mesh = Self::of_leaves(bisector, nodes)?;
        let [mut lent, mut borrowed] = [Jagged::default(), Jagged::default()];
        let cells = mesh.cells_of_nodes();
        for (twigs, ghosts) in requests.iter().zip(ghosts) {
            lent.push(mesh.nodes_at(twigs).into_iter().map(|node| cells[node as usize]));
            borrowed.push(ghosts.map(|cell| cell as u32));
        }
        let tally = team.tally(own.len());
        mesh.share = Some(Arc::new(Share { sharing: sharing.clone(), starts, own, tally, is_near, lent, borrowed }));
        Ok(Arc::new(mesh))
    }

    /// The cells that some twigs of the same root name, with the bases that they have on a shared mesh. No other rank
    /// knows of this part, and it has no ghosts.
    pub(crate) fn loose_part(self: &Arc<Self>, all: &[Twigs]) -> Result<Arc<Self>> {
        let root = self.shared_root();
        let mut bisector = Bisector::new(&root, 0);
        let nodes: Vec<u32> = all.iter().flat_map(|twigs| bisector.graft(twigs)).collect();
        let count = nodes.len();
        let mut mesh = Self::of_leaves(bisector, nodes)?;
        mesh.share = Some(Arc::new(Share {
            sharing: Sharing { team: Team::ALONE.clone(), layers: 0, is_weighted: false },
            starts: Vec::new(),
            own: 0..count,
            tally: Team::ALONE.tally(count),
            is_near: vec![true; count],
            lent: Jagged::filled([0], 0),
            borrowed: Jagged::filled([0], 0),
        }));
        Ok(Arc::new(mesh))
    }

    /// The whole refinement of the same root that has these leaves.
    pub(crate) fn whole_from(self: &Arc<Self>, all: &[Twigs]) -> Result<Arc<Self>> {
        let root = self.shared_root();
        if !all.iter().any(Twigs::has_forks) {
            return Ok(root);
        }
        let mut bisector = Bisector::new(&root, 0);
        all.iter().for_each(|twigs| drop(bisector.graft(twigs)));
        bisector.finish()
    }

    /// Of these `nodes`, which are leaves in their order.
    fn of_leaves(bisector: Bisector, nodes: Vec<u32>) -> Result<Self> {
        let (mut forest, mut points) = bisector.into_forest();
        order::renumber(&mut forest, &mut points);
        forest.keep_leaves(nodes);
        let mut mesh = leaf_mesh(&forest, points)?;
        let root = &forest.root;
        mesh.faces.iter_mut().for_each(|face| face.is_fringe = face.is_boundary());
        for side in root.faces.iter().filter(|face| face.is_boundary()).map(|face| face.first()) {
            for part in forest.sides_within(&mesh, side) {
                let index = mesh.face_index(part);
                mesh.faces[index].is_fringe = false;
            }
        }
        // A mesh with curves is never refined here. Every part says that it has some, so that all ranks choose alike.
        mesh.curves = root.curves.clone();
        mesh.curved = forest.roots_of_cells().filter_map(|cell| root.curved.get(cell)).copied().collect();
        mesh.forest = Some(forest);
        Ok(mesh)
    }
}

impl Forest {
    /// Makes just these leaves cells.
    fn keep_leaves(&mut self, nodes: Vec<u32>) {
        let mut kept = nodes.iter().peekable();
        let count_in = |root: usize| {
            let mut count = 0;
            self.visit_leaves(root, &mut |leaf| count += usize::from(kept.next_if_eq(&&(leaf as u32)).is_some()));
            count
        };
        self.first_cells = jagged::offsets((0..self.root.cell_count()).map(count_in));
        self.leaves = nodes;
    }
}

/// For each leaf: zero for the `own` ones, the layer of ghosts that it is in, or [`FAR`].
fn layers(leaves: &Leaves, own: Range<usize>, count: u8, vertices: usize) -> Vec<u8> {
    let mut layers = vec![FAR; leaves.len()];
    if own.is_empty() {
        layers[0] = 2;
        return layers;
    }
    layers[own].fill(0);
    let mut is_reached = vec![false; vertices];
    for layer in 1..=count {
        for leaf in (0..leaves.len()).filter(|&leaf| layers[leaf] == layer - 1) {
            leaves.corners(leaf).iter().for_each(|&vertex| is_reached[vertex as usize] = true);
        }
        for (leaf, own) in layers.iter_mut().enumerate().filter(|(_, own)| **own == FAR) {
            if leaves.corners(leaf).iter().any(|&vertex| is_reached[vertex as usize]) {
                *own = layer;
            }
        }
    }
    layers
}
