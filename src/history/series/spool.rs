//! Keeps points in a temporary file, and gives back those of one process in order of time.
//!
//! So a source is parsed once, however often it is played, and its length costs no memory.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tempfile::SpooledTempFile;

use super::error::GraphError;
use super::point::{FIELDS, Field, Point};

const BLOCK: usize = 512;
/// Up to this many bytes no file is made.
const IN_MEMORY: usize = 1 << 20;
/// The points of one process that may wait for their turn, when the rows are in no order.
pub const MOST_UNSORTED: usize = 2_000_000;

#[derive(Debug)]
pub struct Spool {
    file: Mutex<SpooledTempFile>,
    /// What cut a reading short.
    fault: Mutex<Option<GraphError>>,
}

/// The points of one process.
#[derive(Debug, Default)]
pub struct Track {
    blocks: Vec<Block>,
    /// Each point is a mask of the fields that differ from the last one's, and then those fields.
    open: Vec<u8>,
    open_points: usize,
    open_times: (f64, f64),
    last: Option<Point>,
    /// Time runs backwards: it is negated on the way out.
    pub is_reversed: bool,
}

#[derive(Clone, Copy, Debug)]
struct Block {
    offset: u64,
    size: usize,
    /// The least and the greatest.
    times: (f64, f64),
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Spool {
    pub fn new() -> Self {
        Self { file: SpooledTempFile::new(IN_MEMORY).into(), fault: None.into() }
    }

    pub fn push(&mut self, track: &mut Track, point: &Point) -> Result<(), GraphError> {
        let time = point.time();
        let (least, greatest) = if track.last.is_some() { track.open_times } else { (time, time) };
        track.open_times = (least.min(time), greatest.max(time));
        let last = track.last.replace(*point).unwrap_or(Point::at(f64::NAN));
        let (start, mut mask) = (track.open.len(), 0_u16);
        track.open.extend_from_slice(&[0, 0]);
        for field in 0..FIELDS {
            if point.0[field].to_bits() != last.0[field].to_bits() {
                mask |= 1 << field;
                track.open.extend_from_slice(&point.0[field].to_ne_bytes());
            }
        }
        track.open[start..start + 2].copy_from_slice(&mask.to_ne_bytes());
        track.open_points += 1;
        if track.open_points == BLOCK { self.flush(track) } else { Ok(()) }
    }

    pub fn flush(&mut self, track: &mut Track) -> Result<(), GraphError> {
        if track.last.take().is_some() {
            let (mut file, bytes) = (lock(&self.file), std::mem::take(&mut track.open));
            let offset = file.seek(SeekFrom::End(0)).map_err(GraphError::Spool)?;
            file.write_all(&bytes).map_err(GraphError::Spool)?;
            track.blocks.push(Block { offset, size: bytes.len(), times: track.open_times });
            track.open_points = 0;
        }
        Ok(())
    }

    /// Points of the same time keep their order. Call [`Spool::check`] afterwards.
    pub fn points(&self, track: &Track) -> Sorted<'_> {
        let sign = if track.is_reversed { -1.0 } else { 1.0 };
        let first = |block: &Block| (sign * block.times.0).min(sign * block.times.1);
        let mut waiting = Vec::from_iter(track.blocks.iter().map(|block| (first(block), *block)));
        waiting.sort_by(|a, b| b.0.total_cmp(&a.0));
        Sorted { spool: self, sign, waiting, open: BinaryHeap::new() }
    }

    /// Whether every point that was asked for came.
    pub fn check(&self) -> Result<(), GraphError> {
        lock(&self.fault).take().map_or(Ok(()), Err)
    }

    fn load(&self, block: Block) -> io::Result<Vec<Point>> {
        let (mut file, mut bytes) = (lock(&self.file), vec![0; block.size]);
        file.seek(SeekFrom::Start(block.offset))?;
        file.read_exact(&mut bytes)?;
        let (mut points, mut point) = (Vec::with_capacity(BLOCK), Point::at(f64::NAN));
        let mut rest = &bytes[..];
        while let Some((mask, fields)) = rest.split_first_chunk() {
            let mut mask = u16::from_ne_bytes(*mask);
            rest = fields;
            while let Some(field) = point.0.get_mut(mask.trailing_zeros() as usize) {
                let (value, after) = rest.split_first_chunk().ok_or(io::ErrorKind::InvalidData)?;
                (*field, rest, mask) = (f64::from_ne_bytes(*value), after, mask & (mask - 1));
            }
            points.push(point);
        }
        Ok(points)
    }
}

/// Merges the blocks, and loads each only when its first point is due. Rows that come oldest first
/// or newest first thus need one block at a time.
pub struct Sorted<'a> {
    spool: &'a Spool,
    sign: f64,
    /// With their first times, the next one last.
    waiting: Vec<(f64, Block)>,
    open: BinaryHeap<OpenBlock>,
}

struct OpenBlock {
    offset: u64,
    points: std::vec::IntoIter<Point>,
}

impl Sorted<'_> {
    fn open(&mut self, block: Block) -> Result<(), GraphError> {
        if self.open.len() * BLOCK > MOST_UNSORTED {
            return Err(GraphError::TooManyUnsorted);
        }
        let mut points = self.spool.load(block).map_err(GraphError::Spool)?;
        points.iter_mut().for_each(|point| point[Field::Time] *= self.sign);
        points.sort_by(|a, b| a.time().total_cmp(&b.time()));
        self.open.push(OpenBlock { offset: block.offset, points: points.into_iter() });
        Ok(())
    }
}

impl Iterator for Sorted<'_> {
    type Item = Point;

    fn next(&mut self) -> Option<Point> {
        while let Some((_, block)) =
            self.waiting.pop_if(|(first, _)| self.open.peek().is_none_or(|it| *first <= it.time()))
        {
            if let Err(fault) = self.open(block) {
                *lock(&self.spool.fault) = Some(fault);
                (self.waiting, self.open) = Default::default();
            }
        }
        let mut block = self.open.peek_mut()?;
        let point = block.points.next();
        if block.points.len() == 0 {
            PeekMut::pop(block);
        }
        point
    }
}

impl OpenBlock {
    fn time(&self) -> f64 {
        self.points.as_slice().first().map_or(f64::INFINITY, Point::time)
    }
}

/// The earliest is the greatest, to be at the top of the heap.
impl Ord for OpenBlock {
    fn cmp(&self, other: &Self) -> Ordering {
        other.time().total_cmp(&self.time()).then(other.offset.cmp(&self.offset))
    }
}

impl PartialOrd for OpenBlock {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for OpenBlock {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for OpenBlock {}
