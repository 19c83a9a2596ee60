//! From one rank's bisections to its part of the mesh that all ranks' bisections make.
//!
//! Conforming refinements of one root have a least common refinement, whose leaves are the finest of theirs. So each rank
//! closes its own forest, and one round of messages tells the owners what that has done to their ranges.

use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::leaves::Leaves;
use super::{Position, Sharing, Twigs};
use crate::mesh::Mesh;
use crate::mesh::bisect::Bisector;
use crate::support::error::Result;

/// Leaves move once a rank has this many times an even share of the work. All ranks wait for that one in every
/// phase, which costs more than moving, also where the mesh follows a front.
const TOLERATED_LOAD: f64 = 1.01;

type Ranks = SmallVec<[u32; 2]>;

/// Which ranges the ranks get.
#[derive(Clone, Copy)]
enum Balance<'a> {
    Kept,
    Even,
    /// With the work on each own leaf.
    Weighted(&'a [f64]),
}

struct Growth<'a> {
    bisector: Bisector<'a>,
    sharing: &'a Sharing,
}

impl Mesh {
    /// This rank's part of a mesh that all have whole.
    pub(crate) fn shared(self: &Arc<Self>, sharing: &Sharing) -> Result<Arc<Self>> {
        self.shared_from(&self.twigs_of(&[sharing.team.share_of(self.cell_count())]), sharing)
    }

    /// This rank's part of a refinement of the same root. The ranks have its leaves between them, in their order.
    pub(crate) fn shared_from(self: &Arc<Self>, given: &[Twigs], sharing: &Sharing) -> Result<Arc<Self>> {
        let root = self.shared_root();
        let mut growth = Growth { bisector: Bisector::new(&root, 0), sharing };
        let nodes = growth.graft(given);
        let own = |leaves: &Leaves| {
            let first = leaves.of_nodes(&nodes[..nodes.len().min(1)]).first().map_or(0, |&leaf| leaf as usize);
            first..first + nodes.len()
        };
        growth.finish(own, Balance::Even)
    }

    /// The same mesh with an even load, given the `work` on each own cell; itself if it has that already.
    pub(crate) fn balanced(self: &Arc<Self>, work: &[f64]) -> Result<Arc<Self>> {
        let Some(share) = &self.share else { return Ok(self.clone()) };
        if is_even(&self.team().gather(work.iter().sum())) {
            return Ok(self.clone());
        }
        let growth = Growth { bisector: Bisector::new(self, 0), sharing: &share.sharing };
        growth.finish(|leaves| leaves.owned_by(&share.starts, self.team().rank()), Balance::Weighted(work))
    }

    /// The mesh that a `bisector` makes of this one, together with those of the other ranks.
    pub(in crate::mesh) fn grown_by(&self, mut bisector: Bisector) -> Result<Arc<Self>> {
        let Some(share) = &self.share else { return bisector.finish() };
        let team = self.team();
        bisector.close_all()?;
        let leaves = Leaves::new(&bisector.forest);
        let is_new = |&leaf: &usize| leaves.nodes[leaf] as usize >= bisector.first_new_node;
        let news_for = |rank: usize| {
            let touched = if rank == team.rank() { 0..0 } else { leaves.touched_by(&share.starts, rank) };
            leaves.twigs(&Vec::from_iter(touched.filter(is_new).map(|leaf| leaf as u32)))
        };
        let news = team.exchange((0..team.size()).map(news_for).collect());
        drop(leaves);
        let mut growth = Growth { bisector, sharing: &share.sharing };
        growth.graft(&news);
        let own = |leaves: &Leaves| leaves.owned_by(&share.starts, team.rank());
        growth.finish(own, if share.sharing.is_weighted { Balance::Kept } else { Balance::Even })
    }
}

fn is_even(loads: &[f64]) -> bool {
    let even = loads.iter().sum::<f64>() / loads.len() as f64;
    loads.iter().all(|&load| load <= TOLERATED_LOAD * even)
}

impl Growth<'_> {
    /// The chosen nodes of all these twigs, which are made where they are missing.
    fn graft(&mut self, all: &[Twigs]) -> Vec<u32> {
        all.iter().flat_map(|twigs| self.bisector.graft(twigs)).collect()
    }

    /// The leaves that `own` picks are those of the whole mesh. The forest need not be closed.
    fn finish(mut self, own: impl FnOnce(&Leaves) -> Range<usize>, balance: Balance) -> Result<Arc<Mesh>> {
        let team = &self.sharing.team;
        let leaves = Leaves::new(&self.bisector.forest);
        let own = own(&leaves);
        let before = self.starts(&leaves, own.clone(), Balance::Kept);
        let starts = self.starts(&leaves, own, balance);
        drop(leaves);
        self.bisector.close_all()?;
        let leaves = Leaves::new(&self.bisector.forest);
        let wanted = self.wanted(&leaves, leaves.owned_by(&before, team.rank()), &starts);
        let received = team.exchange(wanted.iter().map(|chosen| leaves.twigs(chosen)).collect());
        drop(leaves);
        self.graft(&received);
        self.bisector.close_all()?;
        Mesh::part(self.bisector, self.sharing, starts)
    }

    /// Where the range of each rank is to begin.
    fn starts(&self, leaves: &Leaves, own: Range<usize>, balance: Balance) -> Vec<Position> {
        let team = &self.sharing.team;
        let work = |leaf: usize| if let Balance::Weighted(work) = balance { work[leaf - own.start] } else { 1.0 };
        let loads: Vec<f64> = team.gather(own.clone().map(work).sum());
        let load_before = |rank: usize| loads[..rank].iter().sum::<f64>();
        let is_kept = matches!(balance, Balance::Kept) || is_even(&loads);
        let even = load_before(team.size()) / team.size() as f64;
        let aims: Vec<f64> =
            (0..team.size()).map(|rank| if is_kept { load_before(rank) } else { rank as f64 * even }).collect();
        // For each rank, the first own leaf whose middle lies beyond its aim.
        let mut firsts = Vec::new();
        let mut load = load_before(team.rank());
        for leaf in own.clone() {
            while aims.get(firsts.len()).is_some_and(|&aim| load + work(leaf) / 2.0 > aim) {
                firsts.push(leaf);
            }
            load += work(leaf);
        }
        // Each rank names its first leaf for all the aims before it too, so the earliest answer counts.
        let runs = firsts.chunk_by(|a, b| a == b).scan(0, |end, same| {
            *end += same.len();
            Some((*end, leaves.position(same[0])))
        });
        let mut starts = Vec::new();
        for (end, position) in team.gather(runs.collect::<Vec<_>>()).into_iter().flatten() {
            starts.resize(end.max(starts.len()), position);
        }
        starts.resize(team.size(), leaves.position(leaves.len()));
        starts
    }

    /// For each other rank, those of the `own` leaves that it may hold once the ranges have these `starts`. This
    /// forest is coarser than the whole, so it finds some that the rank will not need.
    fn wanted(&self, leaves: &Leaves, own: Range<usize>, starts: &[Position]) -> Vec<Vec<u32>> {
        let team = &self.sharing.team;
        let mut near = vec![Ranks::new(); self.bisector.points.len()];
        let add = |near: &mut [Ranks], leaf: usize, rank: u32| {
            for ranks in leaves.corners(leaf).iter().map(|&vertex| vertex as usize) {
                if !near[ranks].contains(&rank) {
                    near[ranks].push(rank);
                }
            }
        };
        for rank in (0..team.size()).filter(|&rank| rank != team.rank()) {
            leaves.touched_by(starts, rank).for_each(|leaf| add(&mut near, leaf, rank as u32));
        }
        let around = |near: &[Ranks], leaf: usize| {
            let mut all = Ranks::new();
            for &rank in leaves.corners(leaf).iter().flat_map(|&vertex| &near[vertex as usize]) {
                all.extend((!all.contains(&rank)).then_some(rank));
            }
            all
        };
        for _ in 1..self.sharing.layers {
            let inner = near.clone();
            (0..leaves.len())
                .for_each(|leaf| around(&inner, leaf).into_iter().for_each(|rank| add(&mut near, leaf, rank)));
        }
        let mut wanted = vec![Vec::new(); team.size()];
        // A rank that owns nothing holds the very first leaf.
        if own.contains(&0) {
            wanted.iter_mut().for_each(|chosen| chosen.push(0));
        }
        for leaf in own.filter(|&leaf| leaf > 0) {
            around(&near, leaf).into_iter().for_each(|rank| wanted[rank as usize].push(leaf as u32));
        }
        wanted
    }
}
