//! The parsers as `cargo fuzz` sees them. Any bytes may be refused, but none may panic or hang.

use crate::algebra::simplex::Simplex;
use crate::fit::Measurements;
use crate::formula::{Expr, FormulaError, Inputs, Program, Variable, parse};
use crate::mesh::Mesh;
use crate::proof::{Accuracy, Domain, Effort, Resolver};
use crate::workflow::Workflow;

/// Reads a Gmsh file, and refines what is accepted.
pub fn gmsh(bytes: &[u8]) {
    let Ok(mesh) = Mesh::from_bytes(bytes, bytes.len() % 2 == 1) else { return };
    let _ = crate::output::MeshSummary::new(&mesh).to_string();
    let _ = crate::refine(&mesh, &crate::mark(&vec![1.0; mesh.cell_count()], crate::Marking::Dorfler(0.5)));
}

/// Reads a VTU file.
pub fn vtu(bytes: &[u8]) {
    if bytes.starts_with(b"<") {
        gmsh(bytes);
    }
}

/// Reads a legacy VTK file.
pub fn vtk(bytes: &[u8]) {
    if bytes.starts_with(b"#") {
        gmsh(bytes);
    }
}

/// Parses, differentiates, evaluates and encloses a formula.
pub fn formula(bytes: &[u8]) {
    let mut resolve =
        |name: &str, span| Variable::named(name).map(Expr::from).ok_or(FormulaError::new(span, "unknown", ""));
    let Ok(formula) = parse(&String::from_utf8_lossy(bytes), &mut resolve) else { return };
    let program = Program::new(&[formula.derivative(Variable::X), formula]);
    let points = [[0.25, -0.5, 0.0], [1.5, 0.75, 2.0]];
    program.evaluate(Inputs { points: &points, normals: &points, solution: &[1.0, -2.0] }, &mut Vec::new());
    let segment = Simplex { dimension: 1, corners: [points[0], points[1], [0.0; 3], [0.0; 3]] };
    let domain = Domain::new(&program, segment, points[0]);
    let accuracy = Accuracy { mean: 1e-6, ..Accuracy::ANY };
    Resolver::default().resolve(&domain, &[], 8, &accuracy, Effort::Glance);
}

/// Opens a stored file, and decodes its payload even if the hash would have refused it.
pub fn checkpoint(bytes: &[u8]) {
    crate::workflow::decode_stored(bytes);
}

/// Reads a workflow, without opening the files that it names.
pub fn workflow(bytes: &[u8]) {
    let _ = Workflow::from_bytes("fuzz.ron".as_ref(), bytes, &[]).map(|workflow| workflow.dot());
}

/// Reads a table of measurements.
pub fn table(bytes: &[u8]) {
    let _ = Measurements::from_bytes(bytes, None, &["mother".to_owned(), "bud".to_owned()], 1e3);
}

/// Reads a workbook. Bytes that are no archive are packed into one, so that changes reach the XML past the checksums:
/// between zero bytes, they give each part's name and its text in turn.
pub fn xlsx(bytes: &[u8]) {
    if bytes.starts_with(b"PK") {
        return table(bytes);
    }
    let stored = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let mut parts = bytes.split(|&byte| byte == 0);
    while let Some((name, text)) = parts.next().zip(parts.next()) {
        if archive.start_file(String::from_utf8_lossy(name), stored).is_ok() {
            let _ = std::io::Write::write_all(&mut archive, text);
        }
    }
    archive.finish().into_iter().for_each(|packed| table(packed.get_ref()));
}
