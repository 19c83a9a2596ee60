use super::*;

fn boundary_measure(mesh: &Mesh, label: u32) -> f64 {
    let faces = mesh.faces.iter().filter(|face| face.is_boundary() && face.label == label);
    faces.map(|face| mesh.face_measure(face.first())).sum()
}

/// A cell that is turned over or overlaps another would add to the measure, and a hanging node to the boundary.
#[test]
fn any_layers_fill_each_parent_and_keep_the_boundary() {
    let mut rng = fastrand::Rng::with_seed(15);
    for case in 0..200 {
        let dimension = 2 + case % 2;
        let root = Mesh::grid(&[0.0; 3][..dimension], &[1.0, 2.0, 0.5][..dimension], &[2; 3][..dimension]).unwrap();
        let base = root.bisected(&Vec::from_iter((0..root.cell_count()).map(|_| rng.u8(0..3)))).unwrap();
        let layer = |_| {
            let mut vertices = root.cell(rng.usize(..root.cell_count())).to_vec();
            rng.shuffle(&mut vertices);
            let along = Support::of(vertices.into_iter().take(rng.usize(1..=dimension)));
            let thickness = 10f64.powf(-3.0 * rng.f64());
            Layer { along, thickness, outer: thickness * 10f64.powf(3.0 * rng.f64()), order: rng.u8(0..2).into() }
        };
        let mesh = base.with_layers(&Vec::from_iter((0..1 + case % 7).map(layer))).unwrap();
        for parent in 0..base.cell_count() {
            let parts: Vec<f64> =
                mesh.layered().unwrap().children(parent).map(|cell| mesh.simplex(cell).measure()).collect();
            assert!((parts.iter().sum::<f64>() / base.simplex(parent).measure() - 1.0).abs() < 1e-12, "case {case}");
        }
        let has_volume =
            |cell: usize| mesh.simplex(cell).measure() > 1e-14 * mesh.diameter(cell).powi(dimension as i32);
        assert!((0..mesh.cell_count()).all(has_volume), "case {case}");
        for label in 0..=2 * dimension as u32 {
            assert!((boundary_measure(&mesh, label) - boundary_measure(&root, label)).abs() < 1e-12, "case {case}");
        }
        assert_eq!(mesh.reconnected(&Default::default()).unwrap().faces.len(), mesh.faces.len());
    }
}

#[test]
fn the_innermost_cells_have_the_thickness_that_was_asked_for() {
    let root = Mesh::grid(&[0.0, 0.0], &[1.0, 1.0], &[3, 3]).unwrap();
    let sides = root.all_sides().map(|side| Support::of(root.face_vertices(side)));
    let bottom = sides.filter(|side| side.vertices().iter().all(|&vertex| root.vertices[vertex as usize][1] == 0.0));
    let layers = Vec::from_iter(bottom.map(|along| Layer { along, thickness: 1e-4, outer: 2e-3, order: 0.0 }));
    let mesh = root.with_layers(&layers).unwrap();
    let mut heights =
        Vec::from_iter(mesh.vertices[root.vertices.len()..].iter().map(|point| (point[1] * 1e6).round() as u32));
    heights.sort_unstable();
    heights.dedup();
    assert_eq!(heights, [100, 447, 2000]);
}
