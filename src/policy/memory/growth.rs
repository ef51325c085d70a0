//! Whether a run is taking a shared memory, or others are.
//!
//! The run's way up is marked level by level. At each mark it is known how much the run has taken
//! since, and how much strangers have: all those that rejuvd does not watch.

/// Marks are this many to the least gain that counts, and no more than so many are kept.
const MARKS_PER_LEAST: f64 = 4.0;
const MOST_MARKS: usize = 32;
/// What was taken in this first share of the time watched may be a warm-up, and does not count.
const WARM_UP: f64 = 0.5;
/// A run is not to blame for the last of the room if all its gain is under this share of the strangers'.
const NO_SMALL_PART: f64 = 0.25;

/// The last time that the run was at a level.
#[derive(Clone, Copy)]
struct Mark {
    at: f64,
    level: f64,
    /// The least that strangers have held since.
    strangers: f64,
    /// What was left then.
    room: f64,
}

/// Times are in seconds of uptime, and the rest in bytes.
#[derive(Default)]
pub struct Growth {
    first_at: Option<f64>,
    /// Lowest and oldest first.
    marks: Vec<Mark>,
}

/// What a run has taken lately, and what strangers took while it outgrew them.
#[derive(Clone, Copy)]
pub struct Gain {
    pub own: f64,
    pub strangers: f64,
    /// Its part in all that was taken, over the last stretch of its way up.
    pub latest_part: f64,
}

/// What the run holds, what strangers do, and what is left.
#[derive(Clone, Copy)]
pub struct Holdings {
    pub level: f64,
    pub strangers: f64,
    pub room: f64,
}

impl Growth {
    /// Returns its gain, if it has taken `least` or more in a time in which strangers took less.
    pub fn add(&mut self, at: f64, now: Holdings, least: f64) -> Option<Gain> {
        let Holdings { level, strangers, room } = now;
        let first_at = *self.first_at.get_or_insert(at);
        self.marks.retain(|mark| mark.level <= level);
        match self.marks.last_mut() {
            Some(last) if level < last.level + least / MARKS_PER_LEAST => {
                (last.at, last.strangers, last.room) = (at, strangers, room);
            }
            _ => {
                self.marks.reserve_exact(1);
                self.marks.push(Mark { at, level, strangers, room });
            }
        }
        self.marks.retain(|mark| mark.at >= first_at + WARM_UP * (at - first_at));
        self.marks.iter_mut().for_each(|mark| mark.strangers = mark.strangers.min(strangers));
        self.thin_out(level);
        // One that grows on in a memory that others have filled did not fill it.
        let far_enough =
            || self.marks.iter().filter(|it| level - it.level >= least && it.room >= least);
        let lead = far_enough().find(|mark| level - mark.level >= strangers - mark.strangers)?;
        let (first, latest) = (self.marks.first()?, far_enough().next_back()?);
        if level - first.level < NO_SMALL_PART * (strangers - first.strangers) {
            return None;
        }
        let lately = level - latest.level;
        Some(Gain {
            own: level - first.level,
            strangers: strangers - lead.strangers,
            latest_part: lately / (latest.room - room).max(lately),
        })
    }

    /// Drops the mark that is missed least: the further back, the wider the gaps may be.
    fn thin_out(&mut self, level: f64) {
        if self.marks.len() > MOST_MARKS {
            let gaps = self.marks.windows(3);
            let gaps = gaps.map(|it| (it[2].level - it[0].level) / (level - it[0].level));
            let narrowest = gaps.enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
            self.marks.remove(narrowest.map_or(0, |(index, _)| index + 1));
        }
    }
}
