//! Fingerprints the source, its dependencies and the compiler, so that the cache knows another build's results, and
//! lists the example files that the program carries. With the feature `mpi`, it also finds PETSc.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

fn hash_folder(folder: &Path, hasher: &mut DefaultHasher) -> std::io::Result<()> {
    let mut paths = folder.read_dir()?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    paths.sort();
    for path in paths {
        if path.is_dir() { hash_folder(&path, hasher)? } else { std::fs::read(path)?.hash(hasher) }
    }
    Ok(())
}

/// Rust source for a slice of each file's name and bytes.
fn embedded_files() -> std::io::Result<String> {
    let mut entries = Vec::new();
    for folder in ["workflows", "meshes"] {
        println!("cargo::rerun-if-changed={folder}");
        for entry in Path::new(folder).read_dir()? {
            let path = std::path::absolute(entry?.path())?;
            let name = path.file_name().filter(|_| path.is_file());
            entries.extend(name.map(|name| format!("({name:?}, include_bytes!({path:?})),\n")));
        }
    }
    entries.sort();
    Ok(format!("&[{}]", entries.concat()))
}

/// Links to PETSc, and declares its functions from its own headers, which also say how wide its integers are.
#[cfg(feature = "mpi")]
fn bind_petsc() -> Result<(), Box<dyn std::error::Error>> {
    let petsc = pkg_config::probe_library("PETSc").or_else(|_| pkg_config::probe_library("petsc"))?;
    let of_mpi = ["mpi", "ompi", "mpich"].into_iter().find_map(|name| pkg_config::probe_library(name).ok());
    let folders = petsc.include_paths.iter().chain(of_mpi.iter().flat_map(|library| &library.include_paths));
    bindgen::builder()
        .header_contents("petsc.h", "#include <petscksp.h>")
        .clang_args(folders.map(|folder| format!("-I{}", folder.display())))
        .allowlist_function("Petsc(Initialize|Finalize|Options|PushErrorHandler|ReturnErrorHandler|ErrorMessage).*")
        .allowlist_function("(KSP|PC|PCMG|PCFactor)(Create|Destroy|Get|Set|Solve).*")
        .allowlist_function("(Mat|Vec)(Create|Destroy|SetOption|MumpsGetInfog|PlaceArray|ResetArray).*")
        .allowlist_var("PETSC_ERR_.*")
        .blocklist_type("MPI_Comm")
        .prepend_enum_name(false)
        .layout_tests(false)
        .generate()?
        .write_to_file(Path::new(&std::env::var_os("OUT_DIR").unwrap_or_default()).join("petsc.rs"))?;
    Ok(())
}

fn main() -> std::io::Result<()> {
    #[cfg(feature = "mpi")]
    bind_petsc().map_err(|cause| std::io::Error::other(format!("{cause}; docs/ranks.md says what to install")))?;
    std::fs::write(Path::new(&std::env::var_os("OUT_DIR").unwrap_or_default()).join("examples.rs"), embedded_files()?)?;
    let mut hasher = DefaultHasher::new();
    hash_folder(Path::new("src"), &mut hasher)?;
    println!("cargo::rerun-if-changed=src");
    for file in ["Cargo.toml", "Cargo.lock"].into_iter().filter(|file| Path::new(file).exists()) {
        std::fs::read(file)?.hash(&mut hasher);
        println!("cargo::rerun-if-changed={file}");
    }
    let compiler =
        std::process::Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into())).arg("-vV").output()?;
    compiler.stdout.hash(&mut hasher);
    println!("cargo::rustc-env=ESTIMARK_SOURCE_HASH={}-{:016x}", env!("CARGO_PKG_VERSION"), hasher.finish());
    Ok(())
}
