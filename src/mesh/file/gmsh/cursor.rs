//! Reads the numbers of an MSH file, as words or as bytes, and knows where it is.

use std::str::FromStr;

use crate::mesh::file::element::ElementType;
use crate::support::error::{Error, Result};
use crate::support::text;

const SAVE_AGAIN: &str = "the file is damaged or incomplete; save or copy it again";

#[derive(Clone)]
pub(super) struct Cursor<'a> {
    bytes: &'a [u8],
    position: usize,
    section: String,
    binary: Option<Binary>,
}

#[derive(Clone, Copy)]
struct Binary {
    big_endian: bool,
    size_bytes: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0, section: String::new(), binary: None }
    }

    pub fn is_binary(&self) -> bool {
        self.binary.is_some()
    }

    pub fn fault(&self, message: String) -> Error {
        let place = match self.binary {
            Some(_) => format!("byte {}", self.position),
            None => format!("line {}", 1 + self.bytes[..self.position].iter().filter(|&&byte| byte == b'\n').count()),
        };
        Error::input(format!("{place}, in ${}: {message}", self.section)).remedy(SAVE_AGAIN)
    }

    fn truncated(&self) -> Error {
        self.fault("the file is truncated".to_owned())
    }

    fn next_word(&mut self) -> &'a [u8] {
        let rest = self.bytes[self.position..].trim_ascii_start();
        let length = rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len());
        self.position = self.bytes.len() - rest.len() + length;
        &rest[..length]
    }

    pub fn rest_of_line(&mut self) -> String {
        let rest = &self.bytes[self.position..];
        let length = rest.iter().position(|byte| b"\r\n".contains(byte)).unwrap_or(rest.len());
        self.position +=
            length + if rest[length..].starts_with(b"\r\n") { 2 } else { usize::from(length < rest.len()) };
        text::from_narrow(&rest[..length]).trim().to_owned()
    }

    pub fn next_section(&mut self) -> Option<String> {
        while self.position < self.bytes.len() {
            if let Some(name) = self.rest_of_line().strip_prefix('$') {
                self.section = name.chars().take(60).collect();
                return Some(self.section.clone());
            }
        }
        None
    }

    /// Up to the next line that begins with `$`.
    pub fn lines_of_section(&mut self) -> impl Iterator<Item = String> {
        let next = || self.bytes.get(self.position).is_some_and(|&byte| byte != b'$').then(|| self.rest_of_line());
        std::iter::from_fn(next)
    }

    /// Moves past the section's end. If it was `read` to its end, nothing may lie before that.
    pub fn end_section(&mut self, read: bool) -> Result<()> {
        let marker = format!("$End{}", self.section);
        let rest = &self.bytes[self.position..];
        let Some(gap) = rest.windows(marker.len()).position(|window| window == marker.as_bytes()) else {
            self.position = self.bytes.len();
            return if read || self.section == "Entities" { Err(self.truncated()) } else { Ok(()) };
        };
        if read && !rest[..gap].trim_ascii().is_empty() {
            self.next_word();
            return Err(self.fault("there are more entries than the section's header says".to_owned()));
        }
        self.position += gap + marker.len();
        Ok(())
    }

    /// Reads the body of `$MeshFormat`, and says whether the version is 4.1.
    pub fn read_format(&mut self) -> Result<bool> {
        let version: f64 = self.word("a version")?;
        if !(2.0..3.0).contains(&version) && version != 4.1 {
            return Err(Error::input(format!("the file has MSH version {version}, but only 2.2 and 4.1 can be read"))
                .remedy("convert it with `gmsh FILE -save -format msh41 -o NEW.msh`"));
        }
        let is_binary = self.word::<u8>("0 or 1")? != 0;
        let size_bytes = self.word("a size")?;
        if is_binary {
            self.rest_of_line();
            let one = self.bytes[self.position..].first_chunk::<4>().copied();
            if ![4, 8].contains(&size_bytes) || ![Some([1, 0, 0, 0]), Some([0, 0, 0, 1])].contains(&one) {
                return Err(self.fault("the binary header is damaged".to_owned()));
            }
            self.binary = Some(Binary { big_endian: one == Some([0, 0, 0, 1]), size_bytes });
        }
        Ok(version == 4.1)
    }

    pub fn word<T: FromStr>(&mut self, what: &str) -> Result<T> {
        let word = self.next_word();
        if self.position == self.bytes.len() {
            return Err(self.truncated());
        }
        str::from_utf8(word).ok().and_then(|word| word.parse().ok()).ok_or_else(|| {
            let found = text::from_narrow(&word[..word.len().min(40)]);
            let error = self.fault(format!("expected {what}, found `{}`", found.escape_debug()));
            if found.contains(',') { error.remedy("numbers need a decimal point, not a comma") } else { error }
        })
    }

    fn unsigned(&mut self, length: usize, binary: Binary) -> Result<u64> {
        let bytes = self.bytes.get(self.position..self.position + length).ok_or_else(|| self.truncated())?;
        self.position += length;
        let append = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
        Ok(if binary.big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) })
    }

    pub fn int(&mut self) -> Result<i64> {
        match self.binary {
            Some(binary) => Ok((self.unsigned(4, binary)? as i32).into()),
            None => self.word("a whole number"),
        }
    }

    pub fn size(&mut self) -> Result<u64> {
        match self.binary {
            Some(binary) => self.unsigned(binary.size_bytes, binary),
            None => self.word("a count or a tag"),
        }
    }

    pub fn float(&mut self) -> Result<f64> {
        match self.binary {
            Some(binary) => self.unsigned(8, binary).map(f64::from_bits),
            None => self.word("a number"),
        }
    }

    /// The count that opens a section of version 2, which is text even in a binary file.
    pub fn count_line(&mut self) -> Result<u64> {
        let count = self.word("a count")?;
        if self.is_binary() {
            self.rest_of_line();
        }
        Ok(count)
    }

    /// The first of the four numbers that open a section of version 4.
    pub fn block_count(&mut self) -> Result<u64> {
        Ok((self.size()?, self.size()?, self.size()?, self.size()?).0)
    }

    pub fn element_type(&self, code: i64) -> Result<ElementType> {
        super::codes::element_type(code).ok_or_else(|| {
            self.fault(format!("elements of type {code} cannot be read")).remedy(
                "lines, triangles, quadrangles and tetrahedra may have any order up to 10, other solids up to 9",
            )
        })
    }
}
