//! The binary arrays of a VTU file: raw or in base64, and whole or in compressed blocks.

use base64::Engine;
use std::borrow::Cow;
use std::cell::Cell;
use std::io::Read;

use super::numbers::unsigned;
use crate::support::error::{Error, Result};

/// All arrays together may inflate to so many times the file's size, and this much more. A regular grid shrinks about
/// a hundredfold under LZMA; a bomb, a thousandfold under zlib.
const GREATEST_RATIO: usize = 300;
const ALLOWANCE: usize = 16 << 20;
/// Above the dictionary of LZMA's strongest preset.
const LZMA_KIB: u32 = 80 << 10;

#[derive(Clone, Copy)]
pub(super) enum Compressor {
    Zlib,
    Lz4,
    Lzma,
}

impl Compressor {
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "vtkZLibDataCompressor" => Some(Self::Zlib),
            "vtkLZ4DataCompressor" => Some(Self::Lz4),
            "vtkLZMADataCompressor" => Some(Self::Lzma),
            _ => None,
        }
    }

    /// Appends the content of a `block`, which has `size` bytes at most.
    fn inflate(self, block: &[u8], size: usize, bytes: &mut Vec<u8>) -> Option<()> {
        let mut reader: Box<dyn Read> = match self {
            Self::Zlib => Box::new(flate2::read::ZlibDecoder::new(block)),
            Self::Lzma => Box::new(lzma_rust2::XzReader::new_mem_limit(block, false, LZMA_KIB)),
            Self::Lz4 => Box::new(std::io::Cursor::new(lz4_flex::block::decompress(block, size).ok()?)),
        };
        let length = reader.by_ref().take(size as u64 + 1).read_to_end(bytes).ok()?;
        (length <= size).then_some(())
    }
}

/// What starts with an array's header, and may run on beyond the array.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    Raw(&'a [u8]),
    Base64(&'a [u8]),
}

impl<'a> Source<'a> {
    fn first(self, length: usize) -> Option<Cow<'a, [u8]>> {
        let mut rest = match self {
            Self::Raw(bytes) => return bytes.get(..length).map(Cow::Borrowed),
            Self::Base64(text) => text,
        };
        let mut bytes = Vec::new();
        // Header and data may be padded separately, so each run of text ends with the first group that is padded.
        while bytes.len() < length {
            let wanted = rest.get(..(length - bytes.len()).div_ceil(3).checked_mul(4)?)?;
            let run = wanted.iter().position(|&byte| byte == b'=').map_or(wanted.len(), |pad| pad / 4 * 4 + 4);
            base64::engine::general_purpose::STANDARD.decode_vec(rest.split_off(..run)?, &mut bytes).ok()?;
        }
        bytes.truncate(length);
        Some(Cow::Owned(bytes))
    }
}

pub(super) struct Storage {
    pub is_big_endian: bool,
    pub header_bytes: usize,
    pub compressor: Option<Compressor>,
    /// The bytes that further arrays may have.
    pub budget: Cell<usize>,
}

/// The header of a compressed array.
struct Blocks {
    /// Of each block but the last, and of all together, once they are inflated.
    full_size: usize,
    total: usize,
    stored_sizes: Vec<usize>,
}

pub(super) fn budget_for(file_bytes: usize) -> Cell<usize> {
    Cell::new(file_bytes.saturating_mul(GREATEST_RATIO).saturating_add(ALLOWANCE))
}

impl Storage {
    /// The bytes of an array.
    pub fn payload(&self, source: Source) -> Result<Vec<u8>> {
        let damaged = || Error::input("the array's data is truncated or damaged").remedy("save or copy the file again");
        let Some(compressor) = self.compressor else {
            let bytes = self.uncompressed(source).ok_or_else(damaged)?;
            return self.spend(bytes.len()).map(|()| bytes);
        };
        let blocks = self.blocks(source).ok_or_else(damaged)?;
        self.spend(blocks.total)?;
        self.inflated(source, compressor, &blocks).ok_or_else(damaged)
    }

    fn spend(&self, bytes: usize) -> Result<()> {
        let left = self.budget.get().checked_sub(bytes).ok_or_else(|| {
            Error::input(format!("an array claims {bytes} bytes, which is more than a file of this size can hold"))
                .remedy("if the file is sound, save it without compression")
        })?;
        self.budget.set(left);
        // Each byte may become a number of eight.
        crate::support::memory::reserve_for(9.0 * bytes as f64, "the array")
    }

    fn header(&self, source: Source, entries: usize) -> Option<Vec<usize>> {
        let bytes = source.first(entries.checked_mul(self.header_bytes)?)?;
        bytes.chunks(self.header_bytes).map(|entry| unsigned(entry, self.is_big_endian).try_into().ok()).collect()
    }

    fn uncompressed(&self, source: Source) -> Option<Vec<u8>> {
        let length = self.header(source, 1)?[0];
        Some(source.first(length.checked_add(self.header_bytes)?)?[self.header_bytes..].to_vec())
    }

    fn blocks(&self, source: Source) -> Option<Blocks> {
        let count = self.header(source, 1)?[0];
        let mut header = self.header(source, count.checked_add(3)?)?;
        let full_size = header[1];
        let last_size = if header[2] == 0 { header[1] } else { header[2] };
        let total = count.checked_sub(1).map_or(Some(0), |full| full.checked_mul(full_size)?.checked_add(last_size))?;
        Some(Blocks { full_size, total, stored_sizes: header.split_off(3) })
    }

    fn inflated(&self, source: Source, compressor: Compressor, blocks: &Blocks) -> Option<Vec<u8>> {
        let start = (blocks.stored_sizes.len() + 3) * self.header_bytes;
        let all = source.first(blocks.stored_sizes.iter().try_fold(start, |sum, &size| sum.checked_add(size))?)?;
        let mut rest = &all[start..];
        let mut bytes = Vec::new();
        for (index, &stored) in blocks.stored_sizes.iter().enumerate() {
            let size = blocks.full_size.min(blocks.total - index * blocks.full_size);
            compressor.inflate(rest.split_off(..stored)?, size, &mut bytes)?;
        }
        Some(bytes)
    }
}
