//! Reads VTK's unstructured grids, which can hold polygons. A whole-number cell array such as `region` names the cells.

use base64::Engine;
use roxmltree::Node;
use std::io::Read;

use super::{Draft, Shape};
use crate::error::{Error, Result};

const TAG_ARRAYS: [&str; 4] = ["region", "gmsh:physical", "CellEntityIds", "material"];

fn fault(node: Node, message: impl std::fmt::Display) -> Error {
    let line = node.document().text_pos_at(node.range().start).row;
    Error::input(format!("line {line}: {message}")).remedy("save the mesh again as a VTK XML unstructured grid (.vtu)")
}

fn child<'a>(node: Node<'a, 'a>, tag: &str) -> Result<Node<'a, 'a>> {
    node.children().find(|child| child.has_tag_name(tag)).ok_or_else(|| fault(node, format!("<{tag}> is missing")))
}

fn named<'a>(node: Node<'a, 'a>, name: &str) -> Option<Node<'a, 'a>> {
    node.children().find(|child| child.attribute("Name") == Some(name))
}

/// How the file stores binary arrays.
struct Storage<'a> {
    big_endian: bool,
    header_bytes: usize,
    compressed: bool,
    appended: &'a [u8],
    appended_is_raw: bool,
}

impl Storage<'_> {
    fn unsigned(&self, bytes: &[u8]) -> u64 {
        let append = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
        if self.big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) }
    }

    /// The bytes of an array, from `source` that starts with its header.
    fn payload(&self, source: &[u8], raw: bool) -> Option<Vec<u8>> {
        // Header and data may be padded separately, so base64 is decoded group by group.
        let first = |length: usize| {
            if raw {
                return source.get(..length).map(<[u8]>::to_vec);
            }
            let (mut bytes, mut groups) = (Vec::new(), source.chunks_exact(4));
            while bytes.len() < length {
                base64::engine::general_purpose::STANDARD.decode_vec(groups.next()?, &mut bytes).ok()?;
            }
            bytes.truncate(length);
            Some(bytes)
        };
        let count = usize::try_from(self.unsigned(&first(self.header_bytes)?)).ok()?;
        if !self.compressed {
            return Some(first(count.checked_add(self.header_bytes)?)?.split_off(self.header_bytes));
        }
        let header = first(count.checked_add(3)?.checked_mul(self.header_bytes)?)?;
        let sizes: Vec<usize> =
            header.chunks(self.header_bytes).skip(3).map(|size| self.unsigned(size) as usize).collect();
        let all = first(sizes.iter().try_fold(header.len(), |sum, &size| sum.checked_add(size))?)?;
        let (mut rest, mut bytes) = (&all[header.len()..], Vec::new());
        for size in sizes {
            let room = (super::read::MAX_FILE_BYTES / 4).checked_sub(bytes.len() as u64)?;
            flate2::read::ZlibDecoder::new(rest.split_off(..size)?).take(room).read_to_end(&mut bytes).ok()?;
        }
        Some(bytes)
    }

    fn numbers(&self, array: Node) -> Result<Vec<f64>> {
        let text = array.children().filter_map(|child| child.text().filter(|_| child.is_text())).collect::<String>();
        let bytes = match array.attribute("format").unwrap_or("ascii") {
            "ascii" => {
                let number =
                    |word: &str| word.parse().map_err(|_| fault(array, format!("`{word:.40}` is not a number")));
                return text.split_whitespace().map(number).collect();
            }
            "binary" => self.payload(text.split_whitespace().collect::<String>().as_bytes(), false),
            _ => {
                let offset = array.attribute("offset").and_then(|offset| offset.trim().parse::<usize>().ok());
                offset.and_then(|offset| self.payload(self.appended.get(offset..)?, self.appended_is_raw))
            }
        };
        let bytes = bytes.ok_or_else(|| fault(array, "the array's data is truncated or damaged"))?;
        let (length, convert): (usize, fn(u64) -> f64) = match array.attribute("type").unwrap_or("") {
            "Float64" => (8, f64::from_bits),
            "Float32" => (4, |bits| f32::from_bits(bits as u32).into()),
            "Int64" | "UInt64" => (8, |bits| bits as i64 as f64),
            "Int32" | "UInt32" => (4, |bits| (bits as i32).into()),
            "Int16" | "UInt16" => (2, |bits| bits as f64),
            "Int8" | "UInt8" => (1, |bits| bits as f64),
            other => return Err(fault(array, format!("arrays of type `{other}` cannot be read"))),
        };
        Ok(bytes.chunks_exact(length).map(|item| convert(self.unsigned(item))).collect())
    }
}

/// The dimension and shape of a VTK cell, if its type has that many points.
fn cell_kind(code: f64, points: usize) -> Option<(usize, Shape)> {
    match (code as i64, points) {
        (1, 1) => Some((0, Shape::Simplex)),
        (3, 2) => Some((1, Shape::Simplex)),
        (5, 3) | (7, 3..) | (8 | 9, 4) => Some((2, Shape::Polygon)),
        (10, 4) => Some((3, Shape::Simplex)),
        (11 | 12, 8) => Some((3, Shape::Hexahedron)),
        (13, 6) => Some((3, Shape::Prism)),
        (14, 5) => Some((3, Shape::Pyramid)),
        _ => None,
    }
}

pub(super) fn read(bytes: &[u8]) -> Result<Draft> {
    // Appended data may be raw bytes, which are not XML.
    let (xml, appended) = match bytes.windows(13).position(|window| window == b"<AppendedData") {
        Some(start) => ([&bytes[..start], b"</VTKFile>"].concat(), &bytes[start..]),
        None => (bytes.to_vec(), &[][..]),
    };
    let (opening, appended) = appended.split_at(appended.iter().position(|&byte| byte == b'_').map_or(0, |at| at + 1));
    let xml = crate::text::from_narrow(&xml);
    // The XML parser recurses, and a grid has few elements.
    if xml.matches('<').count() > 2000 {
        return Err(Error::input("the file has more than 1000 XML elements")
            .remedy("save just the mesh, as one piece of a .vtu file"));
    }
    let document = roxmltree::Document::parse(xml.trim_start())
        .map_err(|error| Error::input(format!("the XML is damaged: {error}")).remedy("save or copy the file again"))?;
    let file = document.root_element();
    if file.attribute("compressor").is_some_and(|name| name != "vtkZLibDataCompressor") {
        return Err(fault(file, "the compression is not zlib").remedy("save it with zlib compression, or none"));
    }
    let storage = Storage {
        big_endian: file.attribute("byte_order") == Some("BigEndian"),
        header_bytes: if file.attribute("header_type") == Some("UInt64") { 8 } else { 4 },
        compressed: file.has_attribute("compressor"),
        appended,
        appended_is_raw: opening.windows(3).any(|window| window == b"raw"),
    };
    let piece = child(child(file, "UnstructuredGrid")?, "Piece")?;
    if piece.next_sibling_element().is_some_and(|next| next.has_tag_name("Piece")) {
        return Err(fault(piece, "the grid has several pieces").remedy("merge them into one"));
    }
    let (coordinates, cells) = (storage.numbers(child(child(piece, "Points")?, "DataArray")?)?, child(piece, "Cells")?);
    let array = |name: &str| {
        storage.numbers(named(cells, name).ok_or_else(|| fault(cells, format!("the array `{name}` is missing")))?)
    };
    let (connectivity, ends, codes) = (array("connectivity")?, array("offsets")?, array("types")?);
    let tags = child(piece, "CellData").ok().and_then(|data| TAG_ARRAYS.iter().find_map(|name| named(data, name)));
    let tags = tags.map_or(Ok(vec![0.0; codes.len()]), |array| storage.numbers(array))?;
    let (points, []) = coordinates.as_chunks::<3>() else {
        return Err(fault(piece, "the points need three coordinates each"));
    };
    if ends.len() != codes.len() || tags.len() != codes.len() || ends.last() != Some(&(connectivity.len() as f64)) {
        return Err(fault(cells, "the arrays of the cells are empty or do not fit together"));
    }

    let mut elements = Vec::new();
    for (index, &code) in codes.iter().enumerate() {
        let start = if index == 0 { 0 } else { ends[index - 1] as usize };
        let nodes = connectivity.get(start..ends[index] as usize);
        let nodes = nodes.filter(|nodes| nodes.iter().all(|node| (0.0..points.len() as f64).contains(node)));
        let nodes =
            nodes.ok_or_else(|| fault(cells, format!("cell {index} uses points that the file does not list")))?;
        let (dimension, shape) = cell_kind(code, nodes.len()).ok_or_else(|| {
            fault(cells, format!("cell {index} has VTK type {code} with {} points, which cannot be read", nodes.len()))
                .remedy("use linear cells and polygons; curved cells can come from a Gmsh file")
        })?;
        let mut nodes: Vec<u32> = nodes.iter().map(|&node| node as u32).collect();
        if code == 8.0 || code == 11.0 {
            nodes.chunks_exact_mut(4).for_each(|layer| layer.swap(2, 3));
        }
        elements.push((dimension, shape, nodes));
    }
    let dimension = elements.iter().map(|element| element.0).max().filter(|&dimension| dimension > 0);
    let dimension = dimension.ok_or_else(|| fault(cells, "the file holds no cells"))?;
    let mut draft = Draft::new(dimension, points.to_vec());
    let has_tags = tags.iter().any(|&tag| tag != 0.0);
    for (index, (own, shape, nodes)) in
        elements.into_iter().enumerate().filter(|(_, element)| element.0 + 1 >= dimension)
    {
        let groups = if own == dimension { &mut draft.names.regions } else { &mut draft.names.boundaries };
        let members = has_tags.then(|| groups.tagged(tags[index] as i64, None));
        let label = groups.label(members.into_iter().collect());
        if own == dimension {
            draft.add_cell(shape, &nodes, label);
            draft.numbers.push(index as u64);
        } else if label != 0 && nodes.len() <= 4 {
            draft.add_face(&nodes, label);
        }
    }
    Ok(draft)
}
