//! The table of `status --fleet`.

use jiff::Timestamp;

use super::style::Style;
use super::table::table;
use crate::coordination::fleet::{FleetStatus, MemberState, MemberStatus, PoolStatus};
use crate::events::MemberId;
use crate::text::{count, printable, shell_word};
use crate::units::show_seconds;

const TITLES: [&str; 6] = ["NAME", "HOST", "STATE", "AGE", "VERSION", "SLOT"];

pub fn fleet_table(status: &FleetStatus, now: Timestamp, style: Style) -> String {
    let members = status
        .processes
        .iter()
        .flat_map(|pool| pool.members.iter().map(move |member| row(&pool.process, member, now)));
    let rows = Vec::from_iter([TITLES.map(String::from)].into_iter().chain(members));
    if rows.len() == 1 {
        return format!("no member of the fleet `{}` is known\n", status.fleet);
    }
    let notes = status.processes.iter().flat_map(|pool| {
        notes(pool).into_iter().map(move |note| format!("{}: {note}", pool.process))
    });
    let notes = notes.map(|note| style.wrap(&printable(&note), "  "));
    format!("{}\n{}", table(&rows), notes.collect::<String>())
}

fn row(process: &str, member: &MemberStatus, now: Timestamp) -> [String; TITLES.len()] {
    let state = match member.state {
        MemberState::Up => "up",
        MemberState::Down => "down",
        MemberState::Restarting => "restarting",
        MemberState::RestartFailed => "restart failed",
        MemberState::Silent => "silent",
        MemberState::Unreadable => "unreadable",
    };
    let began = member.began.filter(|_| member.state != MemberState::Silent);
    let age = began.map(|began| show_seconds(now.duration_since(began).as_secs_f64().max(0.0)));
    let left = member.left_s.map(|left| format!(", {} from its limit", show_seconds(left as f64)));
    let waits = member.waits.map(|place| format!("waits ({place}){}", left.unwrap_or_default()));
    [
        Some(MemberId { process: process.into(), member: member.member.clone() }.to_string()),
        Some(member.host.clone()),
        Some(state.into()),
        age,
        member.version.clone(),
        member.holds_slot.then(|| "holds".into()).or(waits),
    ]
    .map(|cell| cell.unwrap_or_else(|| "-".into()))
}

fn notes(pool: &PoolStatus) -> Vec<String> {
    let most = pool.max_down.map_or(String::new(), |most| format!(", and max_down is {most}"));
    let mut notes = vec![format!("{} of {} down{most}", pool.down, count(pool.size, "member"))];
    notes.extend(pool.pause.as_ref().map(|pause| match pause.until {
        Some(until) => format!("restarts are paused by {}, until {until:.0}", pause.by),
        None => format!(
            "restarts are paused by {}, until `rejuvd resume {} --fleet`",
            pause.by, pool.process
        ),
    }));
    for member @ MemberStatus { host, .. } in &pool.members {
        if member.state == MemberState::RestartFailed {
            notes.push(format!("restarts are halted, since one failed on {host}: fix it there"));
        }
        notes.extend(member.dropped_in_s.map(|left| {
            format!(
                "{host} is silent, and counts as down for at most another {}. \
                 If it is gone for good, run `rejuvd drop {}`",
                show_seconds(left),
                shell_word(host)
            )
        }));
    }
    notes.dedup();
    notes.extend(pool.bad_records.iter().map(|why| format!("a record in etcd is skipped: {why}")));
    notes
}
