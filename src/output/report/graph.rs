//! The graph of the steps as SVG, in columns from left to right.

use crate::output::{StepReport, escaped};

const BOX: [usize; 2] = [150, 40];
const PITCH: [usize; 2] = [200, 52];
const LONGEST_NAME: usize = 19;

/// An edge leads from a step to one that needs it; each comes after the edges into its start.
pub(super) fn svg(steps: &[StepReport], edges: &[(usize, usize)]) -> String {
    let mut columns = vec![0; steps.len()];
    edges.iter().for_each(|&(from, to)| columns[to] = columns[to].max(columns[from] + 1));
    let mut heights = vec![0; steps.len()];
    let mut place = |&column: &usize| {
        heights[column] += 1;
        [2 + column * PITCH[0], 2 + (heights[column] - 1) * PITCH[1]]
    };
    let places: Vec<[usize; 2]> = columns.iter().map(&mut place).collect();
    let [width, height] = [0, 1].map(|axis| places.iter().map(|place| place[axis]).max().unwrap_or(0) + BOX[axis] + 2);
    let curve = |&(from, to): &(usize, usize)| {
        let x = places[from][0] + BOX[0];
        let y = places[from][1] + 20;
        let end = places[to][0];
        let level = places[to][1] + 20;
        format!("<path d=\"M{x} {y}C{} {y} {} {level} {end} {level}\"/>", x + 30, end - 30)
    };
    let node = |(index, (step, [x, y])): (usize, (&StepReport, &[usize; 2]))| {
        let mut name: String = step.name.chars().take(LONGEST_NAME).collect();
        name.extend((name.len() < step.name.len()).then_some('…'));
        format!(
            "<a href=\"#step{index}\" transform=\"translate({x} {y})\"><rect class=\"{}\" width=\"{}\" height=\"{}\" rx=\"5\"/>\
             <text x=\"8\" y=\"17\">{}</text><text class=\"kind\" x=\"8\" y=\"33\">{}</text></a>",
            step.status.name(),
            BOX[0],
            BOX[1],
            escaped(&name),
            step.kind
        )
    };
    let parts = edges.iter().map(curve).chain(steps.iter().zip(&places).enumerate().map(node));
    format!(
        "<div class=\"wide\"><svg class=\"graph\" width=\"{width}\" height=\"{height}\">{}</svg></div>",
        parts.collect::<String>()
    )
}
