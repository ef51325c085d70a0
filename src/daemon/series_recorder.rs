//! Keeps the thinned readings of each open run, and hands them to the disk now and then.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use tokio::task::JoinHandle;

use crate::events::{
    Entry, Event, Ledger, MemberId, OpenRun, Reading, RunEnd, RunId, RunSeries, SeriesFolder,
};
use crate::os::blocking;
use crate::policy::{Engine, Fact, Latest};
use crate::units::Mono;

/// An open run is saved after this many samples, within these seconds. So much is lost if the daemon
/// is killed. A save costs several times what a sample does.
const SAVE_AFTER: u32 = 60;
const SAVE_GAP: (f32, f32) = (1.0, 600.0);
/// The ended runs of one process that may wait for a disk that is stuck.
const MOST_WAITING: usize = 256;
const STOP_PATIENCE: Duration = Duration::from_secs(5);

pub struct SeriesRecorder {
    open: BTreeMap<MemberId, Box<Recorded>>,
    writer: Writer,
}

struct Recorded {
    series: RunSeries,
    /// The uptime of the last sample that was saved.
    saved_to: Option<f32>,
    unsaved: u32,
}

impl Recorded {
    fn new(series: RunSeries) -> Box<Self> {
        Box::new(Self { series, saved_to: None, unsaved: 0 })
    }
}

/// Which readings a sample has, and of which run.
pub struct Sampled {
    pub id: MemberId,
    pub run: RunId,
    pub readings: Vec<Reading>,
}

impl Sampled {
    pub fn all_in(fact: &Fact, about: &MemberId) -> Vec<Self> {
        Vec::from_iter(fact.samples(&about.member).map(|(member, run, sample)| Self {
            id: MemberId { process: about.process.clone(), member: member.into() },
            run: run.clone(),
            readings: sample.readings().collect(),
        }))
    }
}

impl SeriesRecorder {
    /// Goes on with the runs that an earlier daemon left open.
    pub fn start(state_dir: &Path, ledger: &Ledger) -> Self {
        let folder = SeriesFolder::of(state_dir);
        let writer = Writer { folder: folder.clone(), queue: Rc::default(), task: None };
        let mut recorder = Self { open: BTreeMap::new(), writer };
        for (process, history) in &ledger.processes {
            for series in folder.read_open(process).unwrap_or_default() {
                let logged = history.member(&series.member).run.as_ref();
                if logged.is_none_or(|run| run.id != series.run) {
                    recorder.writer.queue(process, |it| it.ended.push(series));
                    continue;
                }
                let id = MemberId { process: process.clone(), member: series.member.clone() };
                recorder.open.insert(id, Recorded::new(series));
            }
        }
        recorder
    }

    /// Takes a sample from the engine, which has just been given it.
    pub fn add(&mut self, now: Mono, sampled: &Sampled, engine: &Engine) {
        let id = &sampled.id;
        let history = engine.ledger().history(&id.process);
        let run = history.and_then(|history| history.member(&id.member).run.as_ref());
        let Some(run) = run.filter(|run| run.id == sampled.run) else { return };
        let Some(Recorded { series, saved_to, unsaved }) = self.series_of(id, run) else { return };
        let latest = engine.latest(id);
        for &reading in &sampled.readings {
            if let Some(Latest { value, limit, .. }) = latest(reading) {
                series.add(now - run.since, reading, value, limit);
            }
        }
        let Some((first, last)) = series.sampled() else { return };
        *unsaved = unsaved.saturating_add(1);
        let gap = if *unsaved >= SAVE_AFTER { SAVE_GAP.0 } else { SAVE_GAP.1 };
        if last - saved_to.unwrap_or(first) >= gap {
            self.save(&id.process);
        }
    }

    /// Takes in each event that is logged.
    pub fn follow(&mut self, entry: &Entry) {
        let id = || MemberId { process: entry.process.clone(), member: entry.member.clone() };
        match &entry.event {
            Event::Started { run, uptime, .. } => {
                if self.open.get(&id()).is_none_or(|open| open.series.run != *run) {
                    self.close(&id(), None);
                    let began = entry.time.checked_sub(*uptime).unwrap_or(entry.time);
                    let series = RunSeries::new(&entry.member, run.clone(), began);
                    self.open.insert(id(), Recorded::new(series));
                }
            }
            Event::Deployed { .. } => {
                self.open.entry(id()).and_modify(|open| open.series.deployed = true);
            }
            Event::Forecast { reading, at, .. } => {
                self.open
                    .entry(id())
                    .and_modify(|open| open.series.foreseen = at.map(|_| *reading));
            }
            Event::Left => self.close(&id(), None),
            Event::Unwatched { removed: true, .. } => {
                let members = Vec::from_iter(self.members(&entry.process).map(|it| it.0.clone()));
                members.iter().for_each(|id| self.close(id, None));
            }
            Event::Unwatched { .. } => self.save(&entry.process),
            _ => {
                if let Some(end) = RunEnd::of(entry) {
                    self.close(&id(), Some(end));
                }
            }
        }
    }

    pub fn open_runs(&mut self, process: &str) -> Vec<RunSeries> {
        self.members(process).map(|(_, open)| open.series.clone()).collect()
    }

    /// Waits a little for the disk.
    pub async fn finish(self) {
        if let Some(task) = self.writer.task {
            let _ = tokio::time::timeout(STOP_PATIENCE, task).await;
        }
    }

    fn members(&mut self, process: &str) -> impl Iterator<Item = (&MemberId, &mut Recorded)> {
        let first = MemberId { process: process.into(), member: String::new() };
        self.open
            .range_mut(first..)
            .take_while(move |(id, _)| id.process == process)
            .map(|(id, open)| (id, &mut **open))
    }

    /// A run that an earlier daemon logged has no `started` event here, and may have left no file.
    fn series_of(&mut self, id: &MemberId, run: &OpenRun) -> Option<&mut Recorded> {
        if !self.open.contains_key(id) {
            let series = RunSeries::new(&id.member, run.id.clone(), run.began?);
            let foreseen = run.forecast.as_ref().map(|it| it.reading);
            let series = RunSeries { deployed: run.deployed, foreseen, ..series };
            self.open.insert(id.clone(), Recorded::new(series));
        }
        self.open.get_mut(id).map(Box::as_mut).filter(|open| open.series.run == run.id)
    }

    fn close(&mut self, id: &MemberId, end: Option<RunEnd>) {
        let Some(Recorded { series, .. }) = self.open.remove(id).map(|it| *it) else { return };
        self.writer.queue(&id.process, |it| {
            it.ended.extend((it.ended.len() < MOST_WAITING).then_some(RunSeries { end, ..series }));
        });
        self.save(&id.process);
    }

    fn save(&mut self, process: &str) {
        for (_, open) in self.members(process) {
            open.saved_to = open.series.sampled().map(|(_, last)| last);
            open.unsaved = 0;
        }
        let open = self.open_runs(process);
        self.writer.queue(process, |it| it.open = Some(open));
    }
}

/// What is yet to be written of one process.
#[derive(Default)]
struct Unsaved {
    ended: Vec<RunSeries>,
    open: Option<Vec<RunSeries>>,
}

#[derive(Default)]
struct Queue {
    processes: BTreeMap<String, Unsaved>,
    is_failing: bool,
}

/// It has a task only while there is something to write.
struct Writer {
    folder: SeriesFolder,
    queue: Rc<RefCell<Queue>>,
    task: Option<JoinHandle<()>>,
}

impl Writer {
    fn queue(&mut self, process: &str, change: impl FnOnce(&mut Unsaved)) {
        change(self.queue.borrow_mut().processes.entry(process.into()).or_default());
        if self.task.as_ref().is_none_or(JoinHandle::is_finished) {
            let task = write_all(self.folder.clone(), self.queue.clone());
            self.task = Some(tokio::task::spawn_local(task));
        }
    }
}

async fn write_all(folder: SeriesFolder, queue: Rc<RefCell<Queue>>) {
    let take = || Some(std::mem::take(&mut queue.borrow_mut().processes));
    while let Some(batch) = take().filter(|batch| !batch.is_empty()) {
        let target = folder.clone();
        let error = blocking(move || {
            let write = |(process, Unsaved { ended, open }): (String, Unsaved)| {
                target.append_ended(&process, &ended)?;
                open.map_or(Ok(()), |open| target.write_open(&process, &open))
            };
            // One that fails must not keep the others from being written.
            batch.into_iter().map(write).fold(None, |first, outcome| first.or(outcome.err()))
        });
        let error = error.await;
        let was_failing = std::mem::replace(&mut queue.borrow_mut().is_failing, error.is_some());
        if let Some(error) = error.filter(|_| !was_failing) {
            let path = folder.path().display();
            tracing::warn!("cannot save readings in {path}: {error}; graphs will have gaps");
        }
    }
}
