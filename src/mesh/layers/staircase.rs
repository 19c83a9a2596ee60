//! Slices simplices into slabs that are parallel to a face.
//!
//! Each edge between a near vertex and a far one is cut at every level. The slab between two levels is the product of the
//! near simplex, the far one and an interval, which is split into its staircase simplices. Those follow the numbers of the
//! vertices, so neighbours agree. The outermost level collapses onto the far vertices and the innermost onto the near ones;
//! simplices that have a vertex twice are left out.

use super::levels::{GREATEST_SHARE, Levels};
use super::slice::{Slice, Vertex};
use super::slicing::{Closure, Slicer};

impl Slicer {
    pub(super) fn cut_slabs(&mut self, slice: Slice, levels: &[Levels], closure: &Closure) {
        let of = |vertex: &Vertex| &levels[vertex.number as usize];
        let (near, far): (Vec<Vertex>, Vec<Vertex>) = slice.list().partition(|vertex| of(vertex).is_near());
        if near.is_empty() || far.is_empty() {
            return self.slices.push(slice);
        }
        for (own, other) in near.iter().flat_map(|own| far.iter().map(move |other| (own, other))) {
            self.cut_edge([own.number, other.number], of(own), closure);
        }
        let vertex = |[i, j, level]: [usize; 3]| match level {
            0 => far[j],
            _ if level > of(&near[i]).distances.len() => near[i],
            _ => Vertex {
                number: self.cuts[&[near[i].number, far[j].number]] + level as u32 - 1,
                corners: near[i].corners | far[j].corners,
            },
        };
        for level in 0..=near.iter().map(|own| of(own).distances.len()).fold(0, usize::max) {
            let fading = near.iter().map(|own| of(own).fading(level)).fold(f64::INFINITY, f64::min);
            let faded = Slice { fading: slice.fading + fading as f32, ..slice };
            staircases(&mut vec![[0, 0, level]], [near.len() - 1, far.len() - 1, level + 1], &mut |path| {
                self.slices.extend(faded.with(path.iter().map(|&step| vertex(step))));
            });
        }
    }

    /// From a near vertex to a far one.
    fn cut_edge(&mut self, ends: [u32; 2], levels: &Levels, closure: &Closure) {
        if *self.cuts.entry(ends).or_insert(self.points.len() as u32) as usize == self.points.len() {
            // A boundary layer has one width everywhere. A singularity has no scale, and like cuts keep the cells' shapes.
            let layers = &closure[&self.supports[ends[0] as usize]];
            let length = if levels.order > 0.0 { levels.reach } else { self.distance(layers, ends[1]) };
            let mut share: f64 = 1.0;
            for distance in &levels.distances {
                share = (GREATEST_SHARE * share).min(distance / length);
                self.add_point(ends, share);
            }
        }
    }
}

/// Visits every way to continue a `path` to its `end` by steps along the axes.
fn staircases(path: &mut Vec<[usize; 3]>, end: [usize; 3], visit: &mut dyn FnMut(&[[usize; 3]])) {
    let last = path[path.len() - 1];
    if last == end {
        visit(path);
    }
    for axis in (0..3).filter(|&axis| last[axis] < end[axis]) {
        path.push(std::array::from_fn(|other| last[other] + usize::from(other == axis)));
        staircases(path, end, visit);
        path.pop();
    }
}
