//! Quadrature on simplices: Xiao-Gimbutas rules where they are tabulated, collapsed Gauss rules beyond.

use quadraturerules::{Domain, QuadratureRule, single_integral_quadrature};
use std::sync::OnceLock;

/// Higher degrees get the rule of this one.
pub(crate) const MAX_DEGREE: usize = 79;

/// Points in barycentric coordinates, with weights that sum to 1.
#[derive(Debug, Clone, Default)]
pub(crate) struct Rule {
    pub points: Vec<[f64; 4]>,
    pub weights: Vec<f64>,
}

impl Rule {
    pub fn len(&self) -> usize {
        self.weights.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[f64; 4], f64)> + Clone {
        self.points.iter().zip(self.weights.iter().copied())
    }

    pub fn push(&mut self, point: [f64; 4], weight: f64) {
        self.points.push(point);
        self.weights.push(weight);
    }

    pub fn clear(&mut self) {
        self.points.clear();
        self.weights.clear();
    }
}

/// A rule with positive weights and inner points that is exact for polynomials of `degree`.
pub(crate) fn rule(dimension: usize, degree: usize) -> &'static Rule {
    static RULES: [[OnceLock<Rule>; MAX_DEGREE + 1]; 4] = [const { [const { OnceLock::new() }; MAX_DEGREE + 1] }; 4];
    let degree = degree.clamp(1, MAX_DEGREE);
    RULES[dimension][degree]
        .get_or_init(|| tabulated(dimension, degree).unwrap_or_else(|| collapsed(dimension, degree)))
}

fn tabulated(dimension: usize, degree: usize) -> Option<Rule> {
    let domain = [None, None, Some(Domain::Triangle), Some(Domain::Tetrahedron)][dimension]?;
    let (coordinates, weights) = single_integral_quadrature(QuadratureRule::XiaoGimbutas, domain, degree).ok()?;
    let point = |given: &[f64]| std::array::from_fn(|corner| given.get(corner).copied().unwrap_or(0.0));
    Some(Rule { points: coordinates.chunks(dimension + 1).map(point).collect(), weights })
}

/// The cone over a rule of one dimension less.
fn collapsed(dimension: usize, degree: usize) -> Rule {
    let mut result = Rule::default();
    if dimension == 0 {
        result.push([1.0, 0.0, 0.0, 0.0], 1.0);
        return result;
    }
    for (radius, radial_weight) in gauss_legendre((degree + dimension - 1) / 2 + 1) {
        for (base, weight) in rule(dimension - 1, degree).iter() {
            let mut point = base.map(|coordinate| coordinate * radius);
            point[dimension] = 1.0 - radius;
            result.push(point, weight * radial_weight * dimension as f64 * radius.powi(dimension as i32 - 1));
        }
    }
    result
}

/// Points and weights on (0, 1), by Newton's method on the Legendre polynomial.
fn gauss_legendre(count: usize) -> impl Iterator<Item = (f64, f64)> {
    let n = count as f64;
    (0..count).map(move |index| {
        let mut x = (std::f64::consts::PI * (index as f64 + 0.75) / (n + 0.5)).cos();
        let mut slope = 1.0;
        for _ in 0..8 {
            let next = |(value, previous): (f64, f64), k: f64| {
                (((2.0 * k - 1.0) * x * value - (k - 1.0) * previous) / k, value)
            };
            let (value, previous) = (1..=count).map(|k| k as f64).fold((1.0, 0.0), next);
            slope = n * (x * value - previous) / (x * x - 1.0);
            x -= value / slope;
        }
        ((1.0 + x) / 2.0, 1.0 / ((1.0 - x * x) * slope * slope))
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn rules_integrate_monomials_of_their_degree() {
        let factorial = |n: usize| (1..=n).map(|k| k as f64).product::<f64>();
        for dimension in 1..=3 {
            for degree in [0, 1, 2, 5, 15, 16, 30, 33] {
                let first = degree / 3;
                let last = degree - degree / 3;
                let monomial = |at: &[f64; 4]| at[0].powi(first as i32) * at[dimension].powi(last as i32);
                let sum: f64 = super::rule(dimension, degree).iter().map(|(at, weight)| weight * monomial(at)).sum();
                let exact = factorial(dimension) * factorial(first) * factorial(last) / factorial(degree + dimension);
                assert!((sum / exact - 1.0).abs() < 1e-13, "dimension {dimension}, degree {degree}");
            }
        }
    }
}
