//! The example workflows, with their meshes and data, which the program carries within it.

use std::io::Write;
use std::path::Path;

use crate::support::error::{Error, Result, suggest};

const FILES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/examples.rs"));
const GROUPS: &str = include_str!("../../workflows/groups.txt");
const SUMMARY_LENGTH: usize = 88;

fn workflows() -> impl Iterator<Item = (&'static str, &'static str)> {
    FILES.iter().filter_map(|(file, bytes)| Some((file.strip_suffix(".ron")?, str::from_utf8(bytes).ok()?)))
}

/// Group by group, each name with the first sentence of its opening comment.
pub(super) fn listing() -> String {
    let line = |(name, text): (&str, &str)| {
        let comment = text.lines().map_while(|line| line.strip_prefix("// ")).collect::<Vec<_>>().join(" ");
        let mut summary = comment.split(". ").next().unwrap_or_default().trim_end_matches('.');
        while let Some((head, _)) = summary.rsplit_once([':', ';']).filter(|_| summary.len() > SUMMARY_LENGTH) {
            summary = head;
        }
        format!("  {name:<24}{summary}\n")
    };
    let group = |(heading, beginnings): (&str, &str)| {
        let members = |beginning| workflows().filter(move |(name, _)| name.starts_with(beginning));
        format!("\n{heading}\n{}", beginnings.split_whitespace().flat_map(members).map(line).collect::<String>())
    };
    let groups = GROUPS.lines().filter(|line| !line.starts_with('#')).filter_map(|line| line.split_once(':'));
    format!("`estimark new NAME` writes one of these:\n{}", groups.map(group).collect::<String>())
}

/// Writes the workflow, the files that it names, and the sources of those. Returns what to tell the user.
pub(super) fn write(name: &str, folder: &Path) -> Result<String> {
    let Some((_, text)) = workflows().find(|(known, _)| *known == name) else {
        let remedy = suggest(name, "examples", workflows().map(|(known, _)| known));
        return Err(Error::input(format!("there is no example `{name}`")).remedy(remedy));
    };
    let text = text.replace("../meshes/", "");
    let workflow = format!("{name}.ron");
    let is_named = |file: &str| text.contains(&file.replace(".geo", ".msh")) && !file.ends_with(".ron");
    let files: Vec<(&str, &[u8])> = std::iter::once((workflow.as_str(), text.as_bytes()))
        .chain(FILES.iter().copied().filter(|(file, _)| is_named(file)))
        .filter(|(file, bytes)| !std::fs::read(folder.join(file)).is_ok_and(|present| present == *bytes))
        .collect();
    if let Some(taken) = files.iter().map(|(file, _)| folder.join(file)).find(|path| path.exists()) {
        return Err(Error::input(format!("{} exists and differs from the example's", taken.display()))
            .remedy(format!("nothing was written; choose another folder, as in `estimark new {name} FOLDER`")));
    }
    for (file, bytes) in &files {
        let path = folder.join(file);
        std::fs::create_dir_all(folder)
            .and_then(|()| std::fs::File::create_new(&path)?.write_all(bytes))
            .map_err(|cause| Error::failed(format!("cannot write {}: {cause}", path.display())))?;
    }
    let written: String = files.iter().map(|(file, _)| format!("wrote {file}\n")).collect();
    let path = folder.join(&workflow);
    Ok(format!("{written}now: estimark run {}\n", path.strip_prefix(".").unwrap_or(&path).display()))
}
