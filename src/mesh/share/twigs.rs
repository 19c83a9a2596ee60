//! Names leaves by their way from a root, which is the same in every rank's forest.

use serde::{Deserialize, Serialize};

/// Where a leaf begins in the depth-first order.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Position {
    pub root: usize,
    /// For each bisection, whether the way leads into the second half. Those after the last such turn are left out.
    pub turns: Vec<bool>,
}

/// Some nodes of a forest, none of which lies in another, with the branches that lead to them.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Twigs {
    /// Of the trees that have any, ascending.
    roots: Vec<u32>,
    /// Those trees one after the other, each depth first.
    signs: Signs,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Sign {
    Passed,
    Chosen,
    Forked,
}

/// Four in a byte, as the leader keeps those of a whole mesh.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Signs {
    bytes: Vec<u8>,
    count: usize,
}

impl Signs {
    pub fn push(&mut self, sign: Sign) {
        self.bytes.resize(self.count / 4 + 1, 0);
        self.bytes[self.count / 4] |= (sign as u8) << (2 * (self.count % 4));
        self.count += 1;
    }

    fn iter(&self) -> impl Iterator<Item = Sign> {
        let signs = self.bytes.iter().flat_map(|byte| [0, 2, 4, 6].map(|shift| byte >> shift & 3));
        signs.take(self.count).map(|code| [Sign::Passed, Sign::Chosen, Sign::Forked][usize::from(code) % 3])
    }
}

impl Twigs {
    pub(super) fn of_roots(roots: std::ops::Range<usize>) -> Self {
        let mut twigs = Self::default();
        roots.for_each(|root| twigs.push_tree(root, |signs| signs.push(Sign::Chosen)));
        twigs
    }

    /// Adds a tree, whose signs `describe` writes.
    pub(super) fn push_tree(&mut self, root: usize, describe: impl FnOnce(&mut Signs)) {
        self.roots.push(root as u32);
        describe(&mut self.signs);
    }

    pub(super) fn has_forks(&self) -> bool {
        self.signs.iter().any(|sign| matches!(sign, Sign::Forked))
    }

    /// The chosen nodes in their order, in a forest whose nodes have these `children`.
    pub(in crate::mesh) fn follow(&self, mut children: impl FnMut(usize) -> [usize; 2]) -> Vec<u32> {
        let mut chosen = Vec::new();
        let mut roots = self.roots.iter().map(|&root| root as usize);
        let mut waiting = Vec::new();
        for sign in self.signs.iter() {
            let Some(node) = waiting.pop().or_else(|| roots.next()) else { break };
            match sign {
                Sign::Passed => {}
                Sign::Chosen => chosen.push(node as u32),
                Sign::Forked => waiting.extend(children(node).into_iter().rev()),
            }
        }
        chosen
    }
}
