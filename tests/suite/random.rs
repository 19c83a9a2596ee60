//! What the property tests draw. `PROPTEST_CASES` asks for more problems, and `PROPTEST_RNG_SEED` for other ones.

use crate::support::distorted_mesh;
use fastrand::Rng;

/// A generator for each case, so that one can be run alone.
pub fn cases(seed: u64, count: u64) -> impl Iterator<Item = (usize, Rng)> {
    let variable = |name: &str| std::env::var(name).ok().and_then(|text| text.parse::<u64>().ok());
    let seed = variable("PROPTEST_RNG_SEED").unwrap_or(seed) << 32;
    (0..variable("PROPTEST_CASES").unwrap_or(count)).map(move |case| (case as usize, Rng::with_seed(seed + case)))
}

pub fn condition(rng: &mut Rng, size: f64) -> String {
    let robin = rng.choice([1.0, 1e2]).unwrap() / size;
    let conditions = [
        r#"Dirichlet("exact")"#.to_owned(),
        r#"Neumann("exact_flux")"#.to_owned(),
        format!(r#"Robin(coefficient: {robin:e}, value: "exact_flux + {robin:e} * exact")"#),
    ];
    rng.choice(conditions).unwrap()
}

/// The steps that read a distorted box, in which `joint` parts the regions 1 and 2.
pub fn halves(folder: &tempfile::TempDir, rng: &mut Rng, dimension: usize, size: f64) -> String {
    let path = folder.path().join("halves.msh");
    let cells = 2 * rng.usize(1..=if dimension == 3 { 1 } else { 2 });
    std::fs::write(&path, distorted_mesh(rng, dimension, cells, size)).unwrap();
    format!(
        r#""read": ReadMesh(file: {path:?}),
        "mesh": Label(mesh: "read", boundaries: {{"joint": "abs(x / {size:e} - 0.5) < 1e-9", "left": "nx < -0.9"}}),"#
    )
}

/// Two materials, with `sin(aξ) cos(1 + b (y + z/2))` on the left of the joint at `ξ = 0`.
pub struct Materials {
    pub size: f64,
    pub a: f64,
    pub b: f64,
    pub contrast: f64,
    /// The right side has this multiple of the left one's flux, and lies higher by this times that flux.
    pub share: f64,
    pub resistance: f64,
    /// Times the size squared.
    pub reaction: Option<f64>,
}

impl Materials {
    pub fn draw(rng: &mut Rng) -> Self {
        let size = 10f64.powf(6.0 * rng.f64() - 3.0);
        let contrast = 10f64.powf(6.0 * rng.f64() - 3.0);
        Self {
            size,
            a: 1.0 + 4.0 * rng.f64(),
            b: 3.0 * rng.f64(),
            contrast,
            share: 1.0,
            resistance: 0.0,
            reaction: None,
        }
    }

    /// With a contact or a sheet.
    pub fn draw_joined(rng: &mut Rng) -> Self {
        let plain = Self::draw(rng);
        match rng.bool() {
            true => Self { resistance: plain.size * 10f64.powf(6.0 * rng.f64() - 4.0), ..plain },
            false => Self { share: 4.0 * rng.f64() - 2.0, ..plain },
        }
    }

    pub fn value(&self, [x, y, z]: [f64; 3]) -> f64 {
        let along = (self.a * (x / self.size - 0.5)).sin();
        let right = self.share * along / self.contrast + self.resistance * self.a / self.size;
        (1.0 + self.b * (y + z / 2.0) / self.size).cos() * if x < self.size / 2.0 { along } else { right }
    }

    pub fn problem(&self, rng: &mut Rng, left: &str) -> String {
        let Self { size, a, b, contrast, share, resistance, reaction } = *self;
        let across = format!("cos(1 + {b} * (y + z/2) / {size:e})");
        let along = format!("sin({a} * (x / {size:e} - 0.5))");
        let joint = match (resistance > 0.0, share != 1.0) {
            (true, _) => format!(r#""joint": Contact({:e}),"#, resistance.recip()),
            (_, true) => format!(r#""joint": Sheet("{:e} * {across}"),"#, (1.0 - share) * a / size),
            _ => String::new(),
        };
        let right = format!("({share} * {along} / {contrast:e} + {:e}) * {across}", resistance * a / size);
        format!(
            r#""problem": Problem(
                diffusion: {{"1": 1, "2": {contrast:e}}}, reaction: {:e}, exact: {{"1": "{along} * {across}", "2": "{right}"}},
                source: "exact_source", boundary: {{{joint} "left": {left}, "*": {}}},
            ),"#,
            reaction.unwrap_or_else(|| rng.choice([0.0, 0.0, 10.0]).unwrap()) / size / size,
            condition(rng, size),
        )
    }
}

/// An MSH 2.2 file of second order: the unit square or cube with `cells` boxes a side, bent at random. `x = 0` stays.
pub fn bent_mesh(rng: &mut fastrand::Rng, dimension: usize, cells: usize) -> String {
    let side = 2 * cells + 1;
    let strides = [1, side, side * side];
    let count = side.pow(dimension as u32);
    let index = |node: usize| strides.map(|stride| node / stride % side);
    let waves: [[f64; 4]; 3] = std::array::from_fn(|_| std::array::from_fn(|_| 4.0 * rng.f64() - 2.0));
    let mut text = format!("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{count}\n");
    for node in 0..count {
        let at = index(node).map(|index| index as f64 / (side - 1) as f64);
        let wave = |[a, b, c, phase]: [f64; 4]| 0.12 * (a * at[0] + b * at[1] + c * at[2] + phase).sin();
        let scales = [at[0], 1.0, f64::from(dimension == 3)];
        let [x, y, z] = [0, 1, 2].map(|axis| at[axis] + scales[axis] * wave(waves[axis]));
        text += &format!("{} {x:e} {y:e} {z:e}\n", node + 1);
    }
    let paths = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
    let edges = [[0, 1], [1, 2], [0, 2], [0, 3], [2, 3], [1, 3]];
    let is_origin = |&node: &usize| index(node)[..dimension].iter().all(|&at| at % 2 == 0 && at < side - 1);
    let mut elements = Vec::new();
    for origin in (0..count).filter(is_origin) {
        for path in &paths[..[2, 6][dimension - 2]] {
            let corner = |steps: usize| origin + 1 + path[..steps].iter().map(|&axis| 2 * strides[axis]).sum::<usize>();
            let middles = edges[..3 * (dimension - 1)].iter().map(|&[a, b]| (corner(a) + corner(b)) / 2);
            let nodes: Vec<String> = (0..=dimension).map(corner).chain(middles).map(|node| node.to_string()).collect();
            elements.push(format!("{} {} 1 1 {}\n", elements.len() + 1, [9, 11][dimension - 2], nodes.join(" ")));
        }
    }
    format!("{text}$EndNodes\n$Elements\n{}\n{}$EndElements\n", elements.len(), elements.concat())
}
