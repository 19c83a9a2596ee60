//! Reads VTK's legacy format, `.vtk`: lines of keywords, each followed by numbers as text or as big-endian bytes.

use super::numbers::{NumberType, Numbers};
use super::{CONVERT, Data, Piece, SAVE_AGAIN};
use crate::mesh::file::arrays::Wanted;
use crate::mesh::file::listing::Listing;
use crate::support::error::{Error, Result};
use crate::support::text;

pub(in crate::mesh::file) fn is_legacy(bytes: &[u8]) -> bool {
    bytes.get(..14).is_some_and(|start| start.eq_ignore_ascii_case(b"# vtk DataFile"))
}

#[derive(Default)]
struct Reader<'a> {
    bytes: &'a [u8],
    position: usize,
    is_binary: bool,
    piece: Piece,
    wanted: Wanted<'a>,
    /// How many points or cells the arrays that follow are for.
    tuples: usize,
    is_on_cells: bool,
    /// Of the last array.
    components: usize,
}

/// The words of a line of keywords.
struct Line(Vec<String>);

/// What a line says of the array that follows it.
struct Array<'a> {
    name: &'a str,
    kind: &'a str,
    components: usize,
    tuples: usize,
}

impl Line {
    fn word(&self, place: usize) -> &str {
        self.0.get(place).map_or("", String::as_str)
    }

    fn is(&self, keyword: &str) -> bool {
        self.word(0).eq_ignore_ascii_case(keyword)
    }
}

pub(in crate::mesh::file) fn read(bytes: &[u8], wanted: Wanted) -> Result<Listing> {
    let mut reader = Reader { bytes, wanted, ..Reader::default() };
    // The version and the title, which may be empty.
    reader.rest_of_line();
    reader.rest_of_line();
    while let Some(line) = reader.line() {
        reader.section(&line)?;
    }
    super::listing(&[reader.piece], wanted)
}

impl<'a> Reader<'a> {
    fn fault(&self, message: impl Into<String>) -> Error {
        let read = self.bytes[..self.position].trim_ascii_end();
        let place = match self.is_binary {
            true => format!("byte {}", self.position),
            false => format!("line {}", 1 + read.iter().filter(|&&byte| byte == b'\n').count()),
        };
        Error::input(message).within(place).remedy(SAVE_AGAIN)
    }

    fn truncated(&self) -> Error {
        self.fault("the file is truncated: it has fewer numbers than its header says").remedy("save or copy it again")
    }

    fn rest_of_line(&mut self) -> &'a [u8] {
        let rest = &self.bytes[self.position..];
        let length = rest.iter().position(|byte| b"\r\n".contains(byte)).unwrap_or(rest.len());
        self.position +=
            length + if rest[length..].starts_with(b"\r\n") { 2 } else { usize::from(length < rest.len()) };
        &rest[..length]
    }

    /// The next line that is not empty.
    fn line(&mut self) -> Option<Line> {
        let padding = self.bytes[self.position..].iter().take_while(|byte| b" \t\r\n\0\x1a".contains(byte));
        self.position += padding.count();
        let line = text::from_narrow(self.rest_of_line());
        let words: Vec<String> = line.split_whitespace().take(8).map(|word| word.chars().take(200).collect()).collect();
        match words.first() {
            Some(first) if first == "METADATA" => Some(self.skip_metadata()),
            _ => (!words.is_empty()).then_some(Line(words)),
        }
    }

    /// Ranges and names of components, which run to an empty line; but a component without a name has one too.
    fn skip_metadata(&mut self) -> Line {
        loop {
            match self.rest_of_line().trim_ascii() {
                b"" => return Line(Vec::new()),
                b"COMPONENT_NAMES" => (0..self.components.min(self.bytes.len() - self.position)).for_each(|_| {
                    self.rest_of_line();
                }),
                _ => {}
            }
        }
    }

    /// The next line, which must be there.
    fn needed_line(&mut self) -> Result<Line> {
        std::iter::from_fn(|| self.line()).find(|line| !line.0.is_empty()).ok_or_else(|| self.truncated())
    }

    /// The next line, if it starts with this keyword.
    fn optional_line(&mut self, keyword: &str) -> Option<Line> {
        let start = self.position;
        let line = self.line().filter(|line| line.is(keyword));
        self.position = if line.is_some() { self.position } else { start };
        line
    }

    fn count(&self, line: &Line, place: usize) -> Result<usize> {
        line.word(place).parse().map_err(|_| self.fault(format!("expected a count in `{}`", line.0.join(" "))))
    }

    fn number_type(&self, name: &str) -> Result<NumberType> {
        NumberType::named(name).ok_or_else(|| self.fault(format!("arrays of type `{name}` cannot be read")))
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        let bytes = self.bytes[self.position..].get(..length).ok_or_else(|| self.truncated())?;
        self.position += length;
        Ok(bytes)
    }

    /// The text of so many words.
    fn words(&mut self, count: usize) -> Result<&'a [u8]> {
        let start = self.position;
        for _ in 0..count {
            let rest = self.bytes[self.position..].trim_ascii_start();
            let length = rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len());
            if length == 0 {
                return Err(self.truncated());
            }
            self.position = self.bytes.len() - rest.len() + length;
        }
        Ok(&self.bytes[start..self.position])
    }

    fn numbers(&mut self, kind: NumberType, count: usize) -> Result<Numbers> {
        let bytes = if self.is_binary { self.take(count.saturating_mul(kind.bytes))? } else { self.words(count)? };
        crate::support::memory::reserve_for(24.0 * count as f64, "the array")?;
        if self.is_binary {
            return Ok(kind.decode(bytes, true));
        }
        let text = text::from_narrow(bytes);
        kind.parse(text.split_ascii_whitespace()).map_err(|word| self.fault(format!("`{word:.40}` is not a number")))
    }

    fn indices(&mut self, kind: NumberType, count: usize) -> Result<Vec<i64>> {
        self.numbers(kind, count)?.into_whole().ok_or_else(|| self.fault("the cells need whole numbers"))
    }

    fn section(&mut self, line: &Line) -> Result<()> {
        match line.word(0).to_ascii_uppercase().as_str() {
            "" | "ASCII" => {}
            "BINARY" => self.is_binary = true,
            "DATASET" if line.word(1).eq_ignore_ascii_case("UNSTRUCTURED_GRID") => {}
            "DATASET" => {
                return Err(self
                    .fault(format!("the file holds `{}`, not an unstructured grid", line.word(1)))
                    .remedy(CONVERT));
            }
            "POINTS" => {
                let kind = self.number_type(line.word(2))?;
                self.components = 3;
                let coordinates = self.numbers(kind, self.count(line, 1)?.saturating_mul(3))?;
                (self.piece.points, self.piece.is_single) =
                    (coordinates.into_points(3).unwrap_or_default(), kind.is_single());
            }
            "CELLS" => self.cells(self.count(line, 1)?, self.count(line, 2)?)?,
            "CELL_TYPES" => self.piece.types = self.indices(NumberType::INT, self.count(line, 1)?)?,
            "CELL_DATA" | "POINT_DATA" => {
                (self.tuples, self.is_on_cells) = (self.count(line, 1)?, line.is("CELL_DATA"))
            }
            "FIELD" => (0..self.count(line, 2)?).try_for_each(|_| self.field_array())?,
            keyword => self.attribute(keyword, line)?,
        }
        Ok(())
    }

    /// Version 5 has two arrays; before it, each cell starts with its number of points.
    fn cells(&mut self, count: usize, size: usize) -> Result<()> {
        if let Some(line) = self.optional_line("OFFSETS") {
            self.piece.ends = self.indices(self.number_type(line.word(1))?, count)?.into_iter().skip(1).collect();
            let line = self.needed_line()?;
            self.piece.connectivity = self.indices(self.number_type(line.word(1))?, size)?;
            return Ok(());
        }
        let list = self.indices(NumberType::INT, size)?;
        let mut rest = &list[..];
        while let Some(&length) = rest.split_off_first() {
            let points = usize::try_from(length).ok().and_then(|length| rest.split_off(..length));
            let points = points.ok_or_else(|| self.fault("a cell has more points than the list holds"))?;
            self.piece.connectivity.extend_from_slice(points);
            self.piece.ends.push(self.piece.connectivity.len() as i64);
        }
        Ok(())
    }

    fn field_array(&mut self) -> Result<()> {
        let line = self.needed_line()?;
        if line.is("NULL_ARRAY") {
            return Ok(());
        }
        let components = self.count(&line, 1)?;
        let tuples = self.count(&line, 2)?;
        self.array(Array { name: line.word(0), kind: line.word(3), components, tuples })
    }

    fn attribute(&mut self, keyword: &str, line: &Line) -> Result<()> {
        let plain = Array { name: line.word(1), kind: line.word(2), components: 1, tuples: self.tuples };
        let array = match keyword {
            "SCALARS" => {
                self.optional_line("LOOKUP_TABLE");
                Array { components: line.word(3).parse().unwrap_or(1), ..plain }
            }
            "GLOBAL_IDS" | "PEDIGREE_IDS" | "EDGE_FLAGS" => plain,
            "VECTORS" | "NORMALS" => Array { components: 3, ..plain },
            "TENSORS6" => Array { components: 6, ..plain },
            "TENSORS" => Array { components: 9, ..plain },
            "TEXTURE_COORDINATES" => Array { components: self.count(line, 2)?, kind: line.word(3), ..plain },
            "COLOR_SCALARS" => Array { components: self.count(line, 2)?, kind: "colour", ..plain },
            "LOOKUP_TABLE" => return self.skip("colour", self.count(line, 2)?.saturating_mul(4)),
            _ => {
                return Err(
                    self.fault(format!("expected a keyword, found `{:.40}`", line.word(0).escape_debug().to_string()))
                );
            }
        };
        self.array(array)
    }

    fn array(&mut self, Array { name, kind, components, tuples }: Array) -> Result<()> {
        let name = name.replace("%20", " ");
        let count = components.saturating_mul(tuples);
        let is_data = self.tuples > 0 && self.wanted.reads(&name);
        let is_wanted = self.is_on_cells && Piece::wants(&name) || is_data;
        self.components = components;
        let values = match NumberType::named(kind) {
            Some(kind) if is_wanted => Some(self.numbers(kind, count)?),
            None if is_wanted && kind == "colour" => Some(self.colours(count)?),
            _ => self.skip(kind, count).map(|()| None)?,
        };
        if let Some(values) = values.as_ref().filter(|_| is_data).cloned().map(Numbers::into_reals) {
            self.piece.data.push(Data { name: name.clone(), is_on_points: !self.is_on_cells, components, values });
        }
        values
            .filter(|_| self.is_on_cells)
            .map_or(Ok(()), |values| self.piece.take_cell_array(&name, components, values))?;
        self.piece.arrays.push(name);
        Ok(())
    }

    /// VTK writes any active array of bytes as colours; in text, as shares of 255.
    fn colours(&mut self, count: usize) -> Result<Numbers> {
        Ok(match self.numbers(if self.is_binary { NumberType::BYTE } else { NumberType::DOUBLE }, count)? {
            Numbers::Reals(shares) => Numbers::Reals(shares.iter().map(|share| (255.0 * share).round()).collect()),
            bytes => bytes,
        })
    }

    fn skip(&mut self, kind: &str, count: usize) -> Result<()> {
        match kind {
            "string" | "utf8_string" => (0..count).try_for_each(|_| self.skip_string()),
            // Each is a line of text, in binary files too.
            "variant" => (0..count).try_for_each(|_| self.needed_line().map(drop)),
            _ if !self.is_binary => self.words(count).map(drop),
            "bit" => self.take(count.div_ceil(8)).map(drop),
            "colour" => self.take(count).map(drop),
            _ => self.take(count.saturating_mul(self.number_type(kind)?.bytes)).map(drop),
        }
    }

    /// A line of text; or a length, whose first two bits tell its own size, and so many bytes.
    fn skip_string(&mut self) -> Result<()> {
        let first = *self.bytes.get(self.position).ok_or_else(|| self.truncated())?;
        if !self.is_binary {
            self.rest_of_line();
            return Ok(());
        }
        let size = 8 >> (first >> 6);
        let length = super::numbers::unsigned(self.take(size)?, true) & (u64::MAX >> (66 - 8 * size));
        self.take(usize::try_from(length).unwrap_or(usize::MAX)).map(drop)
    }
}
