//! Finds out which software a run is of, in a task beside the run.
//!
//! The files that the configuration or the unit names come first, since they do not depend on how
//! far the process has got. What a wrapper goes on to execute is added once that has settled.

mod files;
mod reader;
mod script;

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, SystemTime};

pub use files::Program;
pub use reader::Reader;
pub(super) use script::{family, is_shell};

use super::{ProbeError, Subject};
use crate::config::{Argv, Target};
use crate::events::{RunId, Version};
use crate::os::clock;
use crate::os::subprocess::Subprocess;
use crate::os::task::Task;
use crate::policy::{Fact, RunStart};

const COMMAND_TIMEOUT: Duration = Duration::from_secs(10);
/// Output up to this long is its own fingerprint.
const SHORT_OUTPUT: usize = 40;

/// The waits between tries, about a minute in all.
fn pauses() -> impl Iterator<Item = Duration> {
    (0..8).map(|doublings| Duration::from_millis(250 << doublings))
}

/// What a run was told to execute, and the files that told it so.
pub struct Declared {
    pub program: Program,
    pub settings: Vec<PathBuf>,
}

/// Dropping it, as the run ends, calls the search off.
pub type Search = Task<Option<()>>;

/// `declared` gives a function, which is called where it may wait for a disk.
pub fn search<F: FnOnce() -> Option<Declared> + Send + 'static>(
    subject: &Rc<Subject>,
    start: &RunStart,
    declared: impl Future<Output = Option<F>> + 'static,
) -> Search {
    let began = SystemTime::now().checked_sub(clock::monotonic() - start.since);
    let (policy, pid) = (subject.policy(), start.pid);
    let finder = Finder { subject: subject.clone(), run: start.run.clone() };
    let declared = Box::pin(declared);
    // Boxed, so that its room is freed when it ends, and not when the run does.
    Task::spawn(Box::pin(async move {
        match &policy.version_command {
            Some(argv) => {
                let target = policy.target.for_member(&finder.subject.id.member);
                Box::pin(finder.ask(argv.clone(), &target)).await
            }
            None => {
                let began = began?;
                let (version, code) = Box::pin(finder.read_files(declared.await?, began)).await?;
                finder.add_launched(version, code, pid, began).await
            }
        }
    }))
}

/// Finds nothing unless `version_command` is set.
pub fn by_command(subject: &Rc<Subject>, start: &RunStart) -> Search {
    search(subject, start, async { None::<fn() -> Option<Declared>> })
}

/// For a run whose supervisor knows its version. `version_command` still comes first.
pub fn known(subject: &Rc<Subject>, start: &RunStart, version: Version) -> Search {
    if subject.policy().version_command.is_some() {
        return by_command(subject, start);
    }
    let finder = Finder { subject: subject.clone(), run: start.run.clone() };
    Task::spawn(async move { finder.tell(version).await })
}

struct Finder {
    subject: Rc<Subject>,
    run: RunId,
}

impl Finder {
    async fn tell(&self, version: Version) -> Option<()> {
        self.subject.report(Fact::Version(self.run.clone(), version)).await;
        Some(())
    }

    /// Also returns the fingerprint of the code alone.
    async fn read_files(
        &self,
        declared: impl FnOnce() -> Option<Declared> + Send + 'static,
        began: SystemTime,
    ) -> Option<(Box<Version>, String)> {
        let reader = &self.subject.probes.versions;
        let (fingerprint, code) = reader
            .read(move |checksums| {
                let Declared { program, settings } = declared()?;
                let scripts = program.scripts().unwrap_or_default();
                let code = [vec![program.executable], scripts].concat();
                let all = [code.as_slice(), &settings].concat();
                let take = |files| checksums.fingerprint(None, files, began);
                Some((take(&all)?, take(&code)?))
            })
            .await?;
        let alone = Some(code.clone()).filter(|code| *code != fingerprint);
        let version = Version { code: alone, ..Version::new(fingerprint, "files") };
        self.tell(version.clone()).await;
        Some((version.into(), code))
    }

    async fn add_launched(
        &self,
        version: Box<Version>,
        code: String,
        pid: u32,
        began: SystemTime,
    ) -> Option<()> {
        let program = self.settled_program(pid).await?;
        let launched = self.subject.probes.versions.read(move |checksums| {
            // An interpreter that rewrites its title hides its script, at no fixed moment.
            let scripts = match program.scripts() {
                Some(scripts) if scripts.is_empty() => return None,
                scripts => scripts.unwrap_or_default(),
            };
            checksums.fingerprint(Some(Path::new(&format!("/proc/{pid}/exe"))), &scripts, began)
        });
        let launched = launched.await.filter(|launched| *launched != code)?;
        self.tell(Version { launched: Some(launched), ..*version }).await
    }

    /// What the process runs, once two looks in a row agree.
    async fn settled_program(&self, pid: u32) -> Option<Program> {
        let mut before = None;
        for pause in pauses() {
            tokio::time::sleep(pause).await;
            let now = self.subject.probes.versions.read(move |_| Program::of_process(pid)).await;
            if now.is_some() && now == before {
                return now;
            }
            before = now;
        }
        None
    }

    /// Tries several times, since the command may ask a service that is still starting.
    async fn ask(&self, argv: Argv, target: &Target) -> Option<()> {
        let words = [std::slice::from_ref(&argv.program), &argv.args].concat().join("\0");
        let source = format!("version_command {:08x}", crc32fast::hash(words.as_bytes()));
        let command = target.beside(argv);
        let subprocess = Subprocess { command, stdin: Vec::new(), timeout: COMMAND_TIMEOUT };
        for (tries, pause) in pauses().enumerate() {
            match self.output_of(&subprocess).await {
                Ok(fingerprint) => {
                    return self.tell(Version::new(fingerprint, source)).await;
                }
                Err(why) if tries == 0 => {
                    tracing::warn!(
                        "{}: no version yet from version_command: {why}",
                        self.subject.id
                    );
                }
                Err(_) => {}
            }
            tokio::time::sleep(pause).await;
        }
        None
    }

    async fn output_of(&self, subprocess: &Subprocess) -> Result<String, ProbeError> {
        let finished = subprocess.run(&self.subject.probes.reaper).await?.success()?;
        // `java -version` and `nginx -v` answer on standard error.
        let streams = [finished.stdout.trim_ascii(), finished.stderr.trim_ascii()];
        let output =
            streams.into_iter().find(|said| !said.is_empty()).ok_or(ProbeError::NoOutput)?;
        let is_plain = output.iter().all(|byte| matches!(byte, b' '..=b'~'));
        Ok(if is_plain && output.len() <= SHORT_OUTPUT {
            String::from_utf8_lossy(output).into()
        } else {
            format!("{:08x}", crc32fast::hash(output))
        })
    }
}
