//! VTK's unstructured grids, which can hold polygons. A whole-number cell array such as `region` names the cells.

mod cells;
mod legacy;
mod numbers;
mod storage;
mod xml;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

pub(super) use legacy::{is_legacy, read as read_legacy};
pub(super) use xml::read as read_xml;

use super::arrays::Wanted;
use super::listing::{Element, Listing};
use crate::algebra::vector::Point;
use crate::support::error::{Error, Result, listed};

/// What programs call the array of the cells' regions, in lower case and without separators; the first found counts.
const REGION_ARRAYS: &str = "region gmshphysical cellentityids material materialids materialid materials matid mat \
    regions regionid regionids subdomain subdomains subdomainid domain domains celltags celltag cellmarkers cellmarker \
    markers marker tags tag labels label attribute nametoread physical physicalids objectid elementblockids blockid \
    partid zone zoneid meditref nastranref tetgenref triangleref ugridref su2tag avsucdmaterial netgenindex";
const SAVE_AGAIN: &str = "save the mesh again as a VTK unstructured grid";
const CONVERT: &str = "in ParaView, apply Append Datasets (`vtkAppendFilter`) and save the result as .vtu";

/// The lower, the likelier it is that this array holds the regions; `None` if it does not.
fn region_rank(name: &str) -> Option<usize> {
    let plain: String = name.chars().filter(char::is_ascii_alphanumeric).collect();
    REGION_ARRAYS.split_whitespace().position(|known| known.eq_ignore_ascii_case(&plain))
}

/// One piece of a grid.
#[derive(Default)]
struct Piece {
    points: Vec<Point>,
    is_single: bool,
    connectivity: Vec<i64>,
    /// For each cell, where its points end in the connectivity.
    ends: Vec<i64>,
    types: Vec<i64>,
    /// The arrays that could name the cells.
    region_arrays: BTreeMap<String, Vec<i64>>,
    has_ghosts: bool,
    /// The names of all arrays on points and cells.
    arrays: Vec<String>,
    /// Those that formulas ask for.
    data: Vec<Data>,
}

struct Data {
    name: String,
    is_on_points: bool,
    components: usize,
    values: Vec<f64>,
}

impl Piece {
    /// Whether [`Self::take_cell_array`] has a use for it.
    fn wants(name: &str) -> bool {
        region_rank(name).is_some() || ["vtkGhostType", "HigherOrderDegrees"].contains(&name)
    }

    fn take_cell_array(&mut self, name: &str, components: usize, values: numbers::Numbers) -> Result<()> {
        let Some(values) = values.into_whole() else { return Ok(()) };
        // The third degree of a flat cell is 0 or 1.
        let is_uneven = |&[a, b, c]: &[i64; 3]| b > 0 && a != b || c > 1 && a != c;
        match name {
            "vtkGhostType" => self.has_ghosts |= values.iter().any(|&flags| flags & 1 != 0),
            "HigherOrderDegrees" if values.as_chunks().0.iter().any(is_uneven) => {
                return Err(Error::input("a Lagrange cell has different degrees along its axes")
                    .remedy("give each cell one degree"));
            }
            _ if components == 1 && region_rank(name).is_some() => {
                self.region_arrays.insert(name.to_owned(), values);
            }
            _ => {}
        }
        Ok(())
    }

    fn check(&self) -> Result<()> {
        let regions_fit = self.region_arrays.values().all(|tags| tags.len() == self.types.len());
        let ends_fit = self.ends.last().copied().unwrap_or(0) == self.connectivity.len() as i64
            && self.ends.is_sorted()
            && self.ends.first().is_none_or(|&end| end >= 0);
        if self.ends.len() != self.types.len() || !regions_fit || !ends_fit {
            return Err(Error::input("the arrays of the cells do not fit together").remedy(SAVE_AGAIN));
        }
        let tuples = |data: &Data| if data.is_on_points { self.points.len() } else { self.types.len() };
        if let Some(data) =
            self.data.iter().find(|data| data.values.len() != data.components.saturating_mul(tuples(data)))
        {
            return Err(Error::input(format!("the array `{}` does not fit the mesh", data.name)).remedy(SAVE_AGAIN));
        }
        let is_listed = |point: &i64| (0..self.points.len() as i64).contains(point);
        self.connectivity.iter().position(|point| !is_listed(point)).map_or(Ok(()), |place| {
            let cell = self.ends.partition_point(|&end| end <= place as i64);
            Err(Error::input(format!("cell {cell} uses points that the file does not list")).remedy(SAVE_AGAIN))
        })
    }

    /// Of two with one name, that on the cells counts.
    fn add_arrays(&self, listing: &mut Listing, first_cell: u64, first_node: u64) {
        for name in &self.arrays {
            let array = listing.arrays.entry(name.clone()).or_default();
            if let Some(data) = self.data.iter().filter(|data| data.name == *name).min_by_key(|data| data.is_on_points)
            {
                if (array.is_on_nodes, array.components) != (data.is_on_points, data.components) {
                    array.tuples.clear();
                }
                (array.is_on_nodes, array.components) = (data.is_on_points, data.components);
                array.extend(if data.is_on_points { first_node } else { first_cell }, &data.values);
            }
        }
    }

    /// `first_number` is that of its first cell in the whole grid, and `source` the array that names the cells.
    fn add_to(&self, listing: &mut Listing, first_number: usize, source: Option<&String>) -> Result<()> {
        let tags = source.and_then(|name| self.region_arrays.get(name));
        let first_node = listing.nodes.len() as u32;
        let mut nodes = Vec::new();
        listing.nodes.extend_from_slice(&self.points);
        self.add_arrays(listing, first_number as u64, first_node.into());
        listing.piece_starts.extend((first_node > 0).then_some(first_node));
        for (index, (&code, &end)) in self.types.iter().zip(&self.ends).enumerate() {
            let start = if index == 0 { 0 } else { self.ends[index - 1] };
            let number = (first_number + index) as u64;
            nodes.clear();
            nodes
                .extend(self.connectivity[start as usize..end as usize].iter().map(|&point| first_node + point as u32));
            let cell = cells::Cell::new(code, &mut nodes, &listing.nodes)
                .ok_or_else(|| cells::refusal(number, code, nodes.len()))?;
            let groups = match listing.dimension - cell.kind.dimension {
                0 => &mut listing.names.regions,
                1 => &mut listing.names.boundaries,
                _ => continue,
            };
            let label = tags.map_or(0, |tags| groups.label_of_tag(tags[index]));
            cell.parts(&nodes).for_each(|nodes| listing.add(Element { number, kind: cell.kind, label }, nodes));
        }
        Ok(())
    }
}

fn listing(pieces: &[Piece], wanted: Wanted) -> Result<Listing> {
    pieces.iter().try_for_each(Piece::check)?;
    let dimensions = || pieces.iter().flat_map(|piece| &piece.types).filter_map(|&code| cells::dimension(code));
    let count: usize = pieces.iter().map(|piece| piece.types.len()).sum();
    crate::mesh::draft::check_cell_count(count as f64)?;
    let is_single = pieces.iter().any(|piece| piece.is_single);
    let mut listing = Listing { dimension: dimensions().max().unwrap_or(0), is_single, ..Listing::default() };
    let arrays = pieces.iter().flat_map(|piece| &piece.region_arrays);
    let telling = arrays.filter(|(_, tags)| tags.iter().any(|&tag| tag != 0));
    let source = telling.map(|(name, _)| name).min_by_key(|name| region_rank(name));
    let mut first_number = 0;
    for piece in pieces {
        piece.add_to(&mut listing, first_number, source)?;
        first_number += piece.types.len();
    }
    if listing.dimension == 0 {
        return Err(Error::input("the file holds no cells").remedy(SAVE_AGAIN));
    }
    match dimensions().filter(|dimension| dimension + 1 < listing.dimension).count() {
        0 => {}
        left => listing.notes.push(format!("did not use {left} points or lines that are neither cells nor faces")),
    }
    if pieces.len() == 1 && pieces[0].has_ghosts {
        let note =
            "warning: the file has ghost cells, so it is one partition of a larger mesh; the cuts count as boundaries";
        listing.notes.push(note.to_owned());
    }
    note_arrays(pieces, source, wanted, &mut listing);
    Ok(listing)
}

/// `source` is the array that has named the regions.
fn note_arrays(pieces: &[Piece], source: Option<&String>, wanted: Wanted, listing: &mut Listing) {
    let all = pieces.iter().flat_map(|piece| &piece.arrays);
    let unused: BTreeSet<&String> = all.filter(|&name| Some(name) != source && !wanted.names(name)).collect();
    let rule = "regions come from a cell array of whole numbers, not all 0, with a name such as `region` or `material`";
    unused.iter().for_each(|name| listing.names.add_unused(name, &format!("it is an array that is not used; {rule}")));
    let list = listed(&unused);
    if let Some(source) = source {
        listing.names.add_unused(source, "it is the array whose values are the regions; ask for one of those");
        listing
            .notes
            .extend((source != "region").then(|| format!("the regions are the values of the array `{source}`")));
    } else if !unused.is_empty() {
        listing.names.regions.hint = Some(format!("the file has the array {list}, but {rule}"));
    }
    listing.notes.extend((!unused.is_empty()).then(|| format!("did not use the array {list}")));
}

/// Warns if a `.pvtu` file in the same folder lists this one among several, which nothing in the file itself shows.
pub(super) fn note_of_partition(path: &Path) -> Option<String> {
    let mention = format!("Source=\"{}\"", path.file_name()?.to_str()?);
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let files = folder.read_dir().ok()?.flatten().map(|entry| entry.path());
    let lists_it = |file: &std::path::PathBuf| {
        let bytes = crate::support::text::read_file(file, 1 << 24).unwrap_or_default();
        let text = crate::support::text::from_narrow(&bytes);
        text.contains(&mention) && text.matches("Source=").count() > 1
    };
    let whole = files.filter(|file| file.extension().is_some_and(|extension| extension == "pvtu")).find(lists_it)?;
    Some(format!(
        "warning: the file is one partition of {}; the cuts count as boundaries",
        whole.file_name()?.to_string_lossy()
    ))
}
