//! A smallest set of cells that holds a share of the squared estimate. Ties break by index.

use crate::ranks::Team;

/// The ranks narrow the threshold down by so many of its bits at a time.
const DIGIT_BITS: u32 = 8;

/// One for each marked cell, and zero for the others.
pub(super) fn marks(team: &Team, squares: &[f64], theta: f64) -> Vec<u8> {
    if team.is_alone() || theta >= 1.0 { by_medians(squares, theta) } else { by_digits(team, squares, theta) }
}

/// Splits the candidates at their median, and goes on with the half in which the cut lies (Pfeiler and Praetorius,
/// *Dörfler marking with minimal cardinality is a linear complexity problem*, 2020).
fn by_medians(squares: &[f64], theta: f64) -> Vec<u8> {
    let mut candidates: Vec<(f64, u32)> =
        squares.iter().copied().zip(0..).filter(|&(square, _)| square > 0.0).collect();
    let mut missing = theta * squares.iter().sum::<f64>();
    let mut marks = vec![0; squares.len()];
    let mut rest = &mut candidates[..];
    while !rest.is_empty() && (missing > 0.0 || theta >= 1.0) {
        let middle = (rest.len() - 1) / 2;
        rest.select_nth_unstable_by(middle, |a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        let (larger, smaller) = rest.split_at_mut(middle + 1);
        let sum: f64 = larger.iter().map(|candidate| candidate.0).sum();
        if sum > missing && larger.len() > 1 && theta < 1.0 {
            rest = larger;
        } else {
            larger.iter().for_each(|&(_, cell)| marks[cell as usize] = 1);
            (missing, rest) = (missing - sum, smaller);
        }
    }
    marks
}

/// Sums the candidates of all ranks by the leading digit of their bits, which are ordered as they are. The digit in which
/// the cut lies is split by the next one.
fn by_digits(team: &Team, squares: &[f64], theta: f64) -> Vec<u8> {
    let mut candidates: Vec<usize> = (0..squares.len()).filter(|&cell| squares[cell] > 0.0).collect();
    let mut missing = theta * team.sum(squares.iter().sum::<f64>());
    let mut marks = vec![0; squares.len()];
    for shift in (0..u64::BITS).step_by(DIGIT_BITS as usize).rev() {
        let digit = |cell: usize| (squares[cell].to_bits() >> shift) as usize % (1 << DIGIT_BITS);
        let mut sums = vec![0.0; 1 << DIGIT_BITS];
        candidates.iter().for_each(|&cell| sums[digit(cell)] += squares[cell]);
        let sums = team.sums(sums);
        let lowest = sums.iter().position(|&sum| sum > 0.0).unwrap_or(0);
        let mut cut = sums.len() - 1;
        while cut > lowest && sums[cut] < missing {
            missing -= sums[cut];
            cut -= 1;
        }
        candidates.iter().filter(|&&cell| digit(cell) > cut).for_each(|&cell| marks[cell] = 1);
        candidates.retain(|&cell| digit(cell) == cut);
    }
    // Those that are left are all equal.
    let before = team.tally(candidates.len()).before;
    let needed = (before..).zip(candidates).take_while(|&(earlier, cell)| earlier as f64 * squares[cell] < missing);
    needed.for_each(|(_, cell)| marks[cell] = 1);
    marks
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ranks::mock::on_ranks;

    #[test]
    fn ranks_mark_what_one_would() {
        let mut random = fastrand::Rng::with_seed(1);
        for theta in [0.01, 0.37, 0.9] {
            // Whole numbers add up exactly, and have many ties.
            let squares: Vec<f64> = (0..500).map(|_| (1e3 * random.f64().powi(4)).floor()).collect();
            let ends = [0, 0, 130, 131, 500];
            let parts = on_ranks(4, |team| marks(team, &squares[ends[team.rank()]..ends[team.rank() + 1]], theta));
            assert_eq!(parts.concat(), by_medians(&squares, theta));
        }
    }
}
