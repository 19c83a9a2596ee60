//! Reads files, and decodes text in whichever encoding an editor or a spreadsheet saved it.

use std::borrow::Cow;
use std::io::Read;
use std::path::Path;

use crate::support::error::{Error, Result, suggest};

/// The file's bytes, if there are at most `limit` of them.
pub(crate) fn read_file(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let cannot = |cause: std::io::Error| {
        let error = Error::input(format!("cannot read {}: {cause}", path.display()));
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let others = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        let mut alike: Vec<String> = others
            .filter(|other| other.extension() == path.extension())
            .filter_map(|other| Some(other.file_name()?.to_string_lossy().into_owned()))
            .collect();
        alike.sort();
        match path.file_name() {
            Some(name) if cause.kind() == std::io::ErrorKind::NotFound && !alike.is_empty() => {
                error.remedy(suggest(&name.to_string_lossy(), "files of that kind in its folder", alike))
            }
            _ => error.remedy("check the path; in a workflow, paths are relative to the workflow file"),
        }
    };
    let too_large = || Error::input(format!("{} is larger than the limit of {} MiB", path.display(), limit >> 20));
    let file = std::fs::File::open(path).map_err(cannot)?;
    let size = file.metadata().map_err(cannot)?.len();
    if size > limit {
        return Err(too_large());
    }
    // Decoding makes up to two copies.
    crate::support::memory::reserve_for(3.0 * size as f64, &format!("reading {}", path.display()))?;
    let mut bytes = Vec::with_capacity(size as usize);
    file.take(limit + 1).read_to_end(&mut bytes).map_err(cannot)?;
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

/// Turns UTF-16 and UTF-32 into UTF-8 and drops a byte-order mark. Other bytes, which may be binary, stay as they are.
pub(crate) fn narrow(bytes: &[u8]) -> Cow<'_, [u8]> {
    let from_utf16 = |encoding: &'static encoding_rs::Encoding| encoding.decode_with_bom_removal(bytes).0.into_owned();
    let from_utf32 = |word: fn([u8; 4]) -> u32| -> String {
        let characters = bytes.as_chunks().0.iter().map(|&unit| char::from_u32(word(unit)).unwrap_or('\u{fffd}'));
        characters.skip_while(|&character| character == '\u{feff}').collect()
    };
    let text = match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => return Cow::Borrowed(rest),
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => from_utf32(u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => from_utf32(u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=255, 0, _, 0, ..] => from_utf16(encoding_rs::UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, ..] => from_utf16(encoding_rs::UTF_16BE),
        _ => return Cow::Borrowed(bytes),
    };
    Cow::Owned(text.into_bytes())
}

/// UTF-8 if it is valid, otherwise Windows-1252. A wrong guess can garble a name, which then fails to match, but
/// never a number.
pub(crate) fn from_narrow(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::Borrowed)
}

/// The text of a file, with `\n` line ends and without the padding that some programs append.
pub(crate) fn decode(bytes: &[u8]) -> String {
    let text = from_narrow(&narrow(bytes)).replace("\r\n", "\n").replace('\r', "\n");
    text.trim_start_matches('\u{feff}').trim_end_matches(['\0', '\u{1a}']).to_owned()
}
