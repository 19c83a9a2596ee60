//! Reads VTK's XML format, `.vtu`.

use roxmltree::Node;

use super::numbers::{NumberType, Numbers};
use super::storage::{Compressor, Source, Storage, budget_for};
use super::{CONVERT, Data, Piece, SAVE_AGAIN};
use crate::mesh::file::arrays::Wanted;
use crate::mesh::file::listing::Listing;
use crate::support::error::{Error, Result, listed};

/// The XML parser recurses, and a grid needs seven levels.
const MAX_DEPTH: usize = 64;
const MAX_ELEMENTS: u32 = 1 << 20;

fn line_of(node: Node) -> String {
    format!("line {}", node.document().text_pos_at(node.range().start).row)
}

fn fault(node: Node, message: impl Into<String>) -> Error {
    Error::input(message).within(line_of(node)).remedy(SAVE_AGAIN)
}

fn children<'a>(node: Node<'a, 'a>, tag: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    node.children().filter(move |child| child.has_tag_name(tag))
}

fn child<'a>(node: Node<'a, 'a>, tag: &'a str) -> Result<Node<'a, 'a>> {
    children(node, tag).next().ok_or_else(|| fault(node, format!("<{tag}> is missing")))
}

fn count(node: Node, attribute: &str) -> Option<usize> {
    node.attribute(attribute)?.trim().parse().ok()
}

/// How deep the elements are nested.
fn depth(xml: &str) -> usize {
    let mut depth = 0usize;
    let mut deepest = 0;
    let mut rest = xml;
    while let Some((_, tag)) = rest.split_once('<') {
        let hidden =
            [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")].into_iter().find(|(start, _)| tag.starts_with(start));
        rest = hidden.map_or(tag, |(start, end)| tag[start.len()..].split_once(end).map_or("", |(_, after)| after));
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if hidden.is_none() && !is_empty_element(tag) {
            depth += 1;
            deepest = deepest.max(depth);
        }
    }
    deepest
}

/// Whether the tag that `text` continues ends with `/>`.
fn is_empty_element(text: &str) -> bool {
    let mut quote = None;
    let end = text.find(|next: char| {
        if quote.map_or("\"'".contains(next), |open| open == next) {
            quote = quote.xor(Some(next));
        }
        next == '<' || next == '>' && quote.is_none()
    });
    end.is_some_and(|end| text[..=end].ends_with("/>"))
}

struct Reader<'a> {
    storage: Storage,
    appended: &'a [u8],
    is_appended_raw: bool,
    wanted: Wanted<'a>,
}

pub(in crate::mesh::file) fn read(bytes: &[u8], wanted: Wanted) -> Result<Listing> {
    // Appended data may be raw bytes, which are not XML.
    let (xml, appended) = match bytes.windows(13).position(|window| window == b"<AppendedData") {
        Some(start) => ([&bytes[..start], b"</VTKFile>"].concat(), &bytes[start..]),
        None => (bytes.to_vec(), &[][..]),
    };
    let (opening, appended) = appended.split_at(appended.iter().position(|&byte| byte == b'_').map_or(0, |at| at + 1));
    let xml = crate::support::text::from_narrow(&xml);
    if xml.contains("<Xdmf") {
        return Err(Error::input("XDMF cannot be read").remedy("convert it with `meshio convert FILE.xdmf NEW.vtu`"));
    } else if depth(&xml) > MAX_DEPTH {
        return Err(Error::input(format!("the XML is nested more than {MAX_DEPTH} deep")).remedy(SAVE_AGAIN));
    }
    let options = roxmltree::ParsingOptions { nodes_limit: MAX_ELEMENTS, ..Default::default() };
    let document = roxmltree::Document::parse_with_options(xml.trim_start(), options)
        .map_err(|error| Error::input(format!("the XML is damaged: {error}")).remedy("save or copy the file again"))?;
    let file = document.root_element();
    let grid = children(file, "UnstructuredGrid").next().ok_or_else(|| other_kind(file))?;
    let is_appended_raw = opening.windows(3).any(|window| window == b"raw");
    let reader = Reader { storage: storage(file, bytes.len())?, appended, is_appended_raw, wanted };
    let filled = children(grid, "Piece").filter(|&piece| count(piece, "NumberOfCells") != Some(0));
    super::listing(&filled.map(|piece| reader.piece(piece)).collect::<Result<Vec<_>>>()?, wanted)
}

fn other_kind(file: Node) -> Error {
    let parts: Vec<&str> =
        file.descendants().filter_map(|node| node.attribute("Source").or(node.attribute("file"))).collect();
    match file.attribute("type").filter(|_| file.has_tag_name("VTKFile")) {
        None => Error::input("this XML file is no VTK grid").remedy("convert it with `meshio convert FILE NEW.vtu`"),
        Some(_) if !parts.is_empty() => Error::input(format!("this file only lists others: {}", listed(&parts)))
            .remedy(format!(
                "read that file; or if they are parts of one mesh, then {CONVERT}, and read it with `merge: true`"
            )),
        Some(kind) => {
            Error::input(format!("the file holds VTK's `{kind:.40}`, not an unstructured grid")).remedy(CONVERT)
        }
    }
}

fn storage(file: Node, file_bytes: usize) -> Result<Storage> {
    let known = |name: &str| {
        let unknown =
            || fault(file, format!("`{name:.40}` is not known")).remedy("save it with zlib compression, or none");
        Compressor::named(name).ok_or_else(unknown)
    };
    Ok(Storage {
        is_big_endian: file.attribute("byte_order") == Some("BigEndian"),
        header_bytes: if file.attribute("header_type") == Some("UInt64") { 8 } else { 4 },
        compressor: file.attribute("compressor").filter(|name| !name.is_empty()).map(known).transpose()?,
        budget: budget_for(file_bytes),
    })
}

fn number_type(array: Node) -> Option<NumberType> {
    NumberType::named(array.attribute("type")?)
}

impl Reader<'_> {
    fn piece(&self, node: Node) -> Result<Piece> {
        let points = child(child(node, "Points")?, "DataArray")?;
        let cells = child(node, "Cells")?;
        let indices = |name: &str| {
            let array = cells.children().find(|child| child.attribute("Name") == Some(name));
            let array = array.ok_or_else(|| fault(cells, format!("the array `{name}` is missing")))?;
            self.numbers(array)?.into_whole().ok_or_else(|| fault(array, format!("`{name}` needs whole numbers")))
        };
        let coordinates = self.numbers(points)?.into_points(count(points, "NumberOfComponents").unwrap_or(3));
        let mut piece = Piece {
            points: coordinates.ok_or_else(|| fault(points, "the points need three coordinates each"))?,
            is_single: number_type(points).is_some_and(NumberType::is_single),
            connectivity: indices("connectivity")?,
            ends: indices("offsets")?,
            types: indices("types")?,
            ..Piece::default()
        };
        for (attribute, found) in [("NumberOfPoints", piece.points.len()), ("NumberOfCells", piece.types.len())] {
            if let Some(claimed) = count(node, attribute).filter(|&claimed| claimed != found) {
                return Err(fault(node, format!("{attribute} is {claimed}, but the arrays hold {found}")));
            }
        }
        for data in children(node, "PointData").chain(children(node, "CellData")) {
            for (array, name) in data.children().filter_map(|array| Some((array, array.attribute("Name")?))) {
                piece.arrays.push(name.to_owned());
                let is_on_points = data.has_tag_name("PointData");
                let components = count(array, "NumberOfComponents").unwrap_or(1);
                if !is_on_points && Piece::wants(name) && number_type(array).is_some() {
                    piece.take_cell_array(name, components, self.numbers(array)?)?;
                }
                if self.wanted.reads(name) && number_type(array).is_some() {
                    let values = self.numbers(array)?.into_reals();
                    piece.data.push(Data { name: name.to_owned(), is_on_points, components, values });
                }
            }
        }
        Ok(piece)
    }

    fn numbers(&self, array: Node) -> Result<Numbers> {
        let name = array.attribute("type").unwrap_or("");
        let kind =
            number_type(array).ok_or_else(|| fault(array, format!("arrays of type `{name:.40}` cannot be read")))?;
        let texts = array.children().filter(Node::is_text).filter_map(|child| child.text());
        let words = texts.flat_map(str::split_ascii_whitespace);
        let bytes = match array.attribute("format").unwrap_or("ascii") {
            "ascii" => return kind.parse(words).map_err(|word| fault(array, format!("`{word:.40}` is not a number"))),
            "binary" => self.storage.payload(Source::Base64(words.collect::<String>().as_bytes())),
            _ => {
                let rest = count(array, "offset").and_then(|offset| self.appended.get(offset..)).unwrap_or_default();
                self.storage.payload(if self.is_appended_raw { Source::Raw(rest) } else { Source::Base64(rest) })
            }
        };
        Ok(kind.decode(&bytes.map_err(|error| error.within(line_of(array)))?, self.storage.is_big_endian))
    }
}
