//! Shares trials among threads so that the totals depend on neither threads nor timing.
//!
//! Threads take batches sized by the clock, but batches are added up in the order of their
//! trials, and the run ends at the very trial that brings the last failure asked for.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::stats::Stats;
use crate::scheme::Outcome;
use crate::threads::together;
use crate::{Result, Stop};

const BATCH_TIME: Duration = Duration::from_millis(1);

/// Which trials to run.
#[derive(Clone, Debug)]
pub struct Trials {
    /// The trial numbers, below 2^63.
    pub range: Range<u64>,
    /// End with the trial that brings the failures to this number.
    pub max_failures: Option<u64>,
    /// At least 1.
    pub threads: usize,
}

/// The state of one run, which another thread may watch.
#[derive(Default)]
pub struct Progress(Mutex<Ledger>);

#[derive(Default)]
struct Ledger {
    /// Trials handed out so far.
    claimed: u64,
    /// The totals of the unbroken run of batches from the start.
    prefix: Stats,
    /// Finished batches past the prefix, by their first trial.
    waiting: BTreeMap<u64, Stats>,
    /// All failures seen, in the prefix or not.
    failures: u64,
}

impl Progress {
    /// The totals of the trials finished so far without a gap.
    pub fn stats(&self) -> Stats {
        self.lock().prefix.clone()
    }

    fn lock(&self) -> MutexGuard<'_, Ledger> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn batch(
    trial: &mut impl FnMut(u64) -> Result<Outcome>,
    range: Range<u64>,
    max_failures: u64,
    stop: &Stop,
) -> Result<Stats> {
    let mut stats = Stats::default();
    for number in range {
        stop.check()?;
        stats.record(number, trial(number)?);
        if stats.failures == max_failures {
            break;
        }
    }
    Ok(stats)
}

/// Runs the trials. Each thread calls `worker` once, for its function from number to outcome.
pub(super) fn run<T: FnMut(u64) -> Result<Outcome>>(
    trials: &Trials,
    progress: &Progress,
    stop: &Stop,
    worker: impl Fn() -> T + Sync,
) -> Result<Stats> {
    let Range { start, end } = trials.range;
    let limit = trials.max_failures.unwrap_or(u64::MAX);
    let work = || -> Result<()> {
        let (mut trial, mut size) = (worker(), 1);
        loop {
            let mut ledger = progress.lock();
            let first = start + ledger.claimed;
            if first >= end || ledger.failures >= limit {
                return Ok(());
            }
            let (count, allowed) = (size.min(end - first), limit - ledger.prefix.failures);
            ledger.claimed += count;
            drop(ledger);

            let began = Instant::now();
            let stats = batch(&mut trial, first..first + count, allowed, stop);
            size = if began.elapsed() < BATCH_TIME { size * 2 } else { size.div_ceil(2) };

            let ledger = &mut *progress.lock();
            let stats = stats.inspect_err(|_| ledger.claimed = end - start)?;
            ledger.failures += stats.failures;
            ledger.waiting.insert(first, stats);
            while let Some(next) = ledger.waiting.first_entry()
                && *next.key() == start + ledger.prefix.trials
                && ledger.prefix.failures + next.get().failures < limit
            {
                ledger.prefix.append(&next.remove());
            }
        }
    };
    let threads = trials.threads.min((end - start).try_into().unwrap_or(usize::MAX));
    together(threads, work).into_iter().collect::<Result<()>>()?;

    // What waits first is the batch that reaches the limit. It may have run past it.
    let (mut stats, last) = (progress.stats(), progress.lock().waiting.pop_first());
    if let Some((first, mut last)) = last {
        let allowed = limit - stats.failures;
        if last.trials > allowed {
            last = batch(&mut worker(), first..end, allowed, stop)?;
        }
        stats.append(&last);
    }
    Ok(stats)
}
