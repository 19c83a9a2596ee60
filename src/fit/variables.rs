//! What the optimiser varies: the logarithm of a positive param, a scaled value of any other, and one variable for
//! params that are tied.

#[derive(Debug, Clone)]
pub(crate) struct Unknown {
    pub name: String,
    pub start: f64,
    pub min: f64,
    pub max: f64,
    /// The Tikhonov term is half of this weight times the squared value.
    pub tikhonov: f64,
}

/// Unknowns that are equal or, with a weight, are drawn together by half of it times their squared difference.
#[derive(Debug, Clone)]
pub(crate) struct Tie {
    pub unknowns: Vec<usize>,
    pub weight: Option<f64>,
}

pub(super) struct Variable {
    pub unknowns: Vec<usize>,
    /// `None` for a logarithm.
    pub scale: Option<f64>,
    pub start: f64,
    /// In the variable's own terms.
    pub bounds: [f64; 2],
}

pub(super) struct Variables(pub Vec<Variable>);

impl Variables {
    pub fn new(unknowns: &[Unknown], tie: Option<&Tie>) -> Self {
        let tied = tie.filter(|tie| tie.weight.is_none()).map_or(&[][..], |tie| &tie.unknowns);
        let alone = (0..unknowns.len()).filter(|index| !tied.contains(index)).map(|index| vec![index]);
        let variable = |group: Vec<usize>| {
            let members = || group.iter().map(|&index| &unknowns[index]);
            let (min, max) = members().fold((f64::NEG_INFINITY, f64::INFINITY), |(min, max), member| {
                (min.max(member.min), max.min(member.max))
            });
            let start = (members().map(|member| member.start).sum::<f64>() / group.len() as f64).max(min).min(max);
            let scale = (min < 0.0 || start <= 0.0).then(|| {
                if start != 0.0 {
                    start.abs()
                } else if (max - min).is_finite() {
                    (max - min) / 10.0
                } else {
                    1.0
                }
            });
            let [start, min, max] = [start, min, max].map(|value| scale.map_or(value.ln(), |scale| value / scale));
            Variable { unknowns: group, scale, start, bounds: [min, max] }
        };
        Self((!tied.is_empty()).then(|| tied.to_vec()).into_iter().chain(alone).map(variable).collect())
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn start(&self) -> Vec<f64> {
        self.0.iter().map(|variable| variable.start).collect()
    }

    pub fn of_unknown(&self, unknown: usize) -> usize {
        self.0.iter().position(|variable| variable.unknowns.contains(&unknown)).unwrap_or(0)
    }

    /// The value of each unknown.
    pub fn params(&self, point: &[f64]) -> Vec<f64> {
        let mut params = vec![0.0; self.0.iter().map(|variable| variable.unknowns.len()).sum()];
        for (variable, value) in self.0.iter().zip(point) {
            variable
                .unknowns
                .iter()
                .for_each(|&index| params[index] = variable.scale.map_or(value.exp(), |scale| scale * value));
        }
        params
    }

    /// The derivative of a variable's params by it.
    pub fn slope(&self, point: &[f64], variable: usize) -> f64 {
        self.0[variable].scale.unwrap_or(point[variable].exp())
    }

    /// The params a `step` below and above in one variable, within its bounds, and the distance between them.
    pub fn bracket(&self, point: &[f64], variable: usize, step: f64) -> ([Vec<f64>; 2], f64) {
        let [min, max] = self.0[variable].bounds;
        let ends = [(point[variable] - step).max(min), (point[variable] + step).min(max)];
        let moved = |value: f64| {
            self.params(
                &point
                    .iter()
                    .enumerate()
                    .map(|(index, &own)| if index == variable { value } else { own })
                    .collect::<Vec<_>>(),
            )
        };
        (ends.map(moved), ends[1] - ends[0])
    }
}
