use super::*;

/// The measure of each region label, then of each boundary label, then of the whole boundary.
fn named_measures(mesh: &Mesh) -> Vec<f64> {
    let regions = mesh.names.regions.label_count();
    let mut measures = vec![0.0; regions + mesh.names.boundaries.label_count()];
    (0..mesh.cell_count()).for_each(|cell| measures[mesh.cell_label(cell)] += mesh.cell_measure(cell));
    for face in mesh.faces() {
        if face.label != 0 {
            measures[regions + face.label as usize] += mesh.face_measure(face.first());
        }
        // A hanging node would add boundary.
        if face.is_boundary() {
            measures[regions] += mesh.face_measure(face.first());
        }
    }
    measures
}

fn least_roundness(mesh: &Mesh) -> f64 {
    let roundness = |cell| mesh.simplex(cell).measure() / mesh.diameter(cell).powi(mesh.dimension as i32);
    (0..mesh.cell_count()).map(roundness).fold(f64::INFINITY, f64::min)
}

fn assert_same_measures(before: &[f64], mesh: &Mesh) {
    for (before, after) in before.iter().zip(named_measures(mesh)) {
        assert!((before - after).abs() <= 1e-9 * before, "{before} became {after}");
    }
}

fn refine_at_random(start: &Arc<Mesh>, rng: &mut fastrand::Rng) -> Arc<Mesh> {
    let mut mesh = start.to_simplices().unwrap();
    let measures = named_measures(start);
    let roundness = least_roundness(&mesh);
    for _ in 0..20 {
        // Half of the marks go to the smallest cells, so that the trees grow deep.
        let mut by_size: Vec<usize> = (0..mesh.cell_count()).collect();
        by_size.sort_by_cached_key(|&cell| mesh.simplex(cell).measure().to_bits());
        let mut marks = vec![0; mesh.cell_count()];
        for reach in [by_size.len(), by_size.len().min(20)].repeat(4) {
            marks[by_size[rng.usize(..reach)]] = 1;
        }
        mesh = mesh.bisected(&marks).unwrap();
    }
    assert_same_measures(&measures, &mesh);
    let loss = if mesh.dimension == 3 { 16.0 } else { 4.0 };
    assert!(least_roundness(&mesh) > roundness / loss, "{} from {roundness}", least_roundness(&mesh));
    mesh
}

fn samples() -> Vec<Arc<Mesh>> {
    let grid = |&(_, shape): &(&str, GridShape)| {
        (1..=3).find_map(|size| {
            Mesh::shaped_grid(&[0.0; 3][..size], &[1.0, 2.0, 0.7][..size], &[3, 2, 2][..size], Some(shape)).ok()
        })
    };
    let mut meshes: Vec<_> = GridShape::NAMED.iter().filter_map(grid).collect();
    meshes.extend(["lshape", "fichera"].map(|name| Mesh::read(format!("meshes/{name}.msh")).unwrap()));
    meshes.extend([false, true].map(|layer| Mesh::disk([1.0, 2.0], 3.0, 1.5, layer).unwrap()));
    meshes
}

#[test]
fn bisection_keeps_conformity_names_and_shape() {
    let mut rng = fastrand::Rng::with_seed(4);
    for mesh in samples() {
        refine_at_random(&mesh, &mut rng);
    }
}

#[test]
fn bisection_works_on_the_mesh_corpus() {
    let Some(folder) = std::env::var_os("ESTIMARK_MESH_CORPUS") else { return };
    let mut rng = fastrand::Rng::with_seed(5);
    let mut paths: Vec<_> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    for path in paths.iter().filter(|path| path.extension().is_some_and(|extension| extension == "msh")) {
        println!("{}", path.display());
        refine_at_random(&Mesh::read(path).unwrap(), &mut rng);
    }
}

#[test]
fn as_many_bisections_as_dimensions_halve_every_edge() {
    for mesh in samples() {
        let mesh = mesh.to_simplices().unwrap();
        let fine = mesh.bisected(&vec![mesh.dimension as u8; mesh.cell_count()]).unwrap();
        let edges = |cell: &[u32]| {
            (1..cell.len())
                .flat_map(|b| (0..b).map(move |a| (a, b)))
                .map(|(a, b)| [cell[a], cell[b]])
                .collect::<Vec<_>>()
        };
        let edges: std::collections::HashSet<_> = mesh.cells.iter().flat_map(edges).collect();
        assert_eq!(fine.cell_count(), mesh.cell_count() << mesh.dimension);
        assert_eq!(fine.vertices.len(), mesh.vertices.len() + edges.len());
    }
}

#[test]
fn coarsening_stays_conforming_and_returns_to_the_root() {
    let mut rng = fastrand::Rng::with_seed(6);
    for start in samples() {
        let mut mesh = refine_at_random(&start, &mut rng);
        for round in 0..60 {
            let expendable: Vec<bool> = (0..mesh.cell_count()).map(|_| round > 2 || rng.f64() < 0.8).collect();
            let coarse = mesh.coarsened(&expendable).unwrap();
            if round <= 2 {
                assert_same_measures(&named_measures(&start), &coarse);
                let overlap =
                    |&[old, new]: &[u32; 2]| mesh.cell_measure(old as usize).min(coarse.cell_measure(new as usize));
                let covered: f64 = coarse.overlay(&mesh).iter().map(overlap).sum();
                assert!((covered / start.measure() - 1.0).abs() < 1e-9);
            }
            mesh = coarse;
        }
        assert_eq!(mesh.cell_count(), start.to_simplices().unwrap().cell_count());
    }
}

#[test]
fn the_disk_is_round_to_round_off() {
    for (size, layer) in [(2.0, false), (0.3, false), (0.5, true)] {
        let mesh = Mesh::disk([0.0, 0.0], 2.0, size, layer).unwrap().to_simplices().unwrap();
        let fine = mesh.bisected(&vec![5; mesh.cell_count()]).unwrap();
        assert!((fine.measure() / (4.0 * std::f64::consts::PI) - 1.0).abs() < 1e-13);
        for face in fine.faces().iter().filter(|face| face.is_boundary()) {
            let point = fine.face_pieces(face.first()).next().unwrap().point(&[0.3, 0.7, 0.0, 0.0]);
            assert!((vector::norm(point) - 2.0).abs() < 1e-13);
        }
    }
}

#[test]
fn a_polygon_keeps_its_holes_and_lines_at_any_scale() {
    for unit in [1e-9, 1.0, 1e6] {
        let path = |points: &[[f64; 2]]| points.iter().map(|[x, y]| [x * unit, y * unit, 0.0]).collect::<Vec<_>>();
        let outline = Outline {
            points: path(&[[0.0, 0.0], [4.0, 0.0], [3.0, 3.0], [0.0, 3.0]]),
            holes: vec![path(&[[0.5, 2.0], [1.0, 2.0], [1.0, 2.5], [0.5, 2.5]])],
            lines: vec![
                path(&[[0.0, 1.0], [11.0 / 3.0, 1.0]]),
                path(&[[2.0, 0.5], [2.0, 2.0], [2.5, 2.0], [2.0, 0.5]]),
            ],
            circles: Vec::new(),
        };
        let mesh = outline.mesh(0.3 * unit).unwrap();
        let measures = named_measures(&mesh);
        let length =
            |name| measures[1 + mesh.names.boundaries.select(name).unwrap().iter().position(|&is| is).unwrap()] / unit;
        assert!((mesh.measure() / unit / unit - 10.25).abs() < 1e-12);
        for (name, expected) in
            [("side1", 10f64.sqrt()), ("hole0", 2.0), ("line0", 11.0 / 3.0), ("line1", 2.0 + 2.5f64.sqrt())]
        {
            assert!((length(name) - expected).abs() < 1e-12, "{name}");
        }
        assert!(least_roundness(&mesh) > 0.1);
        assert!((0..mesh.cell_count()).all(|cell| mesh.diameter(cell) < 0.6 * unit));
    }
}

#[test]
fn faulty_meshes_are_refused_with_the_place() {
    let file = |nodes: &[&str], triangles: &[&str]| {
        let numbered = |rows: &[&str], between: &str| {
            rows.iter().enumerate().map(|(index, row)| format!("{} {between}{row}\n", index + 1)).collect::<String>()
        };
        format!(
            "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{}\n{}$EndNodes\n$Elements\n{}\n{}$EndElements\n",
            nodes.len(),
            numbered(nodes, ""),
            triangles.len(),
            numbered(triangles, "2 0 ")
        )
    };
    let nodes = ["0 0 0", "2 0 0", "1 1 0", "1 0 0", "1 -1 0", "1 2 0"];
    let whole = file(&nodes, &["1 2 3", "1 2 5"]);
    assert_eq!(Mesh::from_bytes(whole.as_bytes(), false).unwrap().notes(), ["dropped 2 nodes that no cell uses"]);
    let cases = [
        (file(&nodes, &["1 2 3", "1 2 4"]), "element 2, with a corner at (0, 0), is degenerate"),
        (file(&nodes, &["1 2 3", "1 4 5", "4 2 5"]), "hanging node"),
        (file(&nodes, &["1 2 3", "1 2 6"]), "folds over"),
        (file(&nodes, &["1 2 3", "1 2 5", "1 2 6"]), "share the face at (1, 0)"),
        (file(&nodes, &["1 2 9"]), "element 1 uses node 9"),
        (file(&["0 0 0", "1 0 0", "0 1 1"], &["1 2 3"]), "z runs from 0 to 1"),
        (whole.replace("2.2", "4.0"), "gmsh FILE -save"),
        (whole.replace("$Nodes\n6", "$Nodes\n99999999999"), "line 12, in $Nodes"),
        (whole[..whole.len() - 16].to_owned(), "truncated"),
    ];
    for (text, expected) in cases {
        let message = Mesh::from_bytes(text.as_bytes(), false).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

/// An MSH 2.2 file of triangles of first or second order, whose nodes count from 1.
fn triangles_file(nodes: &[[f64; 2]], triangles: &[&[usize]], places: usize) -> String {
    let mut text = format!("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{}\n", nodes.len());
    for (index, [x, y]) in nodes.iter().enumerate() {
        text += &format!("{} {x:.places$} {y:.places$} 0\n", index + 1);
    }
    text += &format!("$EndNodes\n$Elements\n{}\n", triangles.len());
    for (index, nodes) in triangles.iter().enumerate() {
        let list: String = nodes.iter().map(|node| format!(" {node}")).collect();
        text += &format!("{} {} 0{list}\n", index + 1, if nodes.len() == 3 { 2 } else { 9 });
    }
    text + "$EndElements\n"
}

#[test]
fn a_hanging_node_is_refused_however_coarsely_it_was_rounded() {
    let mut rng = fastrand::Rng::with_seed(7);
    for _ in 0..500 {
        let (sin, cos) = (7.0 * rng.f64()).sin_cos();
        let size = 0.4 + rng.f64();
        let shift = rng.f64();
        let place = |[x, y]: [f64; 2]| [shift + size * (cos * x - sin * y), size * (sin * x + cos * y)];
        let nodes = [[0.0, 0.0], [1.0, 0.0], [0.5, 1.0], [0.5, 0.0], [0.5, -1.0]].map(place);
        let text = triangles_file(&nodes, &[&[1, 2, 3], &[1, 4, 5], &[4, 2, 5]], rng.usize(2..17));
        let message = Mesh::from_bytes(text.as_bytes(), false).map(drop).expect_err(&text).to_string();
        assert!(message.contains("not conforming"), "{message}");
    }
}

#[test]
fn a_curved_cell_may_not_bulge_into_another() {
    let with_bulge = |bulge: f64| {
        let lower = [[0.0, 0.0], [1.0, 0.0], [0.5, -1.0], [0.5, bulge], [0.75, -0.5], [0.25, -0.5]];
        let upper = [[0.1, 0.15], [1.2, 0.15], [0.5, 1.0]];
        let text = triangles_file(&[&lower[..], &upper].concat(), &[&[1, 2, 3, 4, 5, 6], &[7, 8, 9]], 8);
        Mesh::from_bytes(text.as_bytes(), false)
    };
    assert!(with_bulge(0.1).is_ok());
    assert!(with_bulge(0.25).unwrap_err().to_string().contains("overlaps the cell"));
}
