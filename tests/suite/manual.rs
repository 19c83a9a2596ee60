//! Every complete workflow in the README and the docs runs, and passes its own checks.

use crate::support::*;

#[test]
fn the_workflows_in_the_manual_run() {
    let files = |folder: &str| project(folder).read_dir().unwrap().map(|entry| entry.unwrap().path());
    let folder = folder_with("");
    let mut count = 0;
    for file in files("meshes").chain(files("workflows")).filter(|file| file.is_file()) {
        std::fs::copy(&file, folder.path().join(file.file_name().unwrap())).unwrap();
    }
    for page in files("docs").chain([project("README.md")]).filter(|page| page.extension().unwrap() == "md") {
        let text = std::fs::read_to_string(&page).unwrap();
        let blocks = text.split("```ron").skip(1).map(|rest| rest.split("```").next().unwrap());
        for block in blocks.filter(|block| block.contains("Workflow(")) {
            println!("{}", page.display());
            std::fs::write(folder.path().join("test.ron"), block).unwrap();
            succeeded(run_file(&folder.path().join("test.ron"), &[]));
            count += 1;
        }
    }
    assert!(count >= 5);
}
