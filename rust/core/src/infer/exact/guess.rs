//! The deep decoder for exact counts: belief propagation, restarted under guesses.
//!
//! Where propagation stalls, its likeliest item is supposed defective, and also healthy. These
//! suppositions form a tree, whose most probable branch is always tried next. Beliefs only ever
//! suggest: a set is accepted if it gives exactly the counts, and a branch is closed only by proof.

use std::collections::BinaryHeap;

use super::settle::{Found, Settler};
use crate::cpu::Backend;
use crate::effort::Effort;
use crate::infer::evidence::Evidence;
use crate::infer::prevalence::log_odds;
use crate::infer::propagation::{Pace, Propagation, Watch, chance};
use crate::{Result, Stop};

/// With this few items open, exhaustive search is quicker than propagation.
const FEW: usize = 48;
/// The first is the quickest. The others are tried before any guess.
const PACES: [Pace; 3] = [
    Pace { step: 0.8, floor: 0.12 },
    Pace { step: 0.35, floor: 0.25 },
    Pace { step: 0.5, floor: 0.05 },
];
/// Propagation has stalled after this many steps' worth of sweeps without a new low in doubt.
const PATIENCE: f32 = 12.0;
/// Log-odds past these are taken as settled in an exact finish, the larger first.
const SURE: [f32; 2] = [9.0, 4.0];
/// With more items than this expected to be wrong, no few guesses will help.
const HOPELESS: f32 = 300.0;
/// Branches that are less probable than the first by this many nats are given up.
const FAINT: f32 = 10.0;

pub(super) enum Guessed {
    Set(Vec<u32>),
    /// Every branch was refuted.
    Nothing,
    /// The items that are more likely defective than not.
    Likely(Vec<u32>),
}

/// Open items with their log-odds.
type Beliefs = Vec<(u32, f32)>;

struct Guesser<'a, 'b> {
    settler: &'a mut Settler<'b>,
    backend: Backend,
    effort: &'a mut Effort,
    stop: &'a Stop,
}

impl Guesser<'_, '_> {
    /// Propagates among the open items, and gives a whole set or else the least doubtful beliefs.
    fn propagate(&mut self, pace: Pace) -> Result<std::result::Result<Vec<u32>, Beliefs>> {
        let (open, residual) = (self.settler.items(None), &self.settler.residual);
        let matrix = self.settler.matrix.select(&open);
        if !self.effort.spend(30 * matrix.n_ones() as u64 + 100 * residual.len() as u64) {
            return Ok(Err(Vec::new()));
        }
        let loads: Vec<f32> = residual.iter().map(|&count| count as f32).collect();
        let total: f64 = residual.iter().map(|&count| f64::from(count)).sum();
        let prior = log_odds((total / matrix.n_ones() as f64).clamp(1e-9, 1.0 - 1e-9));
        let evidence = Evidence::exact(residual);
        let mut propagation =
            Propagation::new(&matrix, &evidence, &loads, prior, self.backend, |_, _, _| 0.0);

        let (mut watch, mut best) = (Watch::new(open.len()), Vec::new());
        let (mut record, mut waited) = (f32::INFINITY, 0.0);
        while waited < PATIENCE && self.effort.spend(propagation.cost) {
            propagation.sweep(pace, self.stop)?;
            watch.update(&propagation);
            waited += pace.step;
            if watch.doubt < 0.99 * record && record > 0.01 {
                (record, waited) = (watch.doubt, 0.0);
                propagation.beliefs().clone_into(&mut best);
            }
            let rounded = || (0..).zip(propagation.beliefs()).filter(|e| *e.1 > 0.0).map(|e| e.0);
            let ones: usize = rounded().map(|item: u32| matrix.column(item as usize).len()).sum();
            if ones as f64 == total
                && matrix
                    .sum(rounded())
                    .iter()
                    .zip(residual)
                    .all(|(&sum, &left)| sum == left as u32)
            {
                let mut set = self.settler.items(Some(true));
                set.extend(rounded().map(|item| open[item as usize]));
                set.sort_unstable();
                return Ok(Ok(set));
            }
            if watch.change < 1e-3 {
                break;
            }
        }
        Ok(Err(open.into_iter().zip(best).collect()))
    }

    fn search(&mut self, most: u64) -> Result<Found> {
        self.effort.lend(most, |effort| self.settler.search(None, effort, self.stop))
    }

    /// Takes the sure beliefs as true, and searches the rest if they are few.
    fn finish(&mut self, beliefs: &Beliefs) -> Result<Option<Vec<u32>>> {
        let mut sorted = beliefs.clone();
        sorted.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        let (start, mut set) = (self.settler.mark(), None);
        for sure in SURE {
            let n_sure = sorted.partition_point(|belief| belief.1.abs() > sure);
            if set.is_some() || 4 * n_sure < 3 * sorted.len() {
                continue;
            }
            // The surest go first, so that a wrong belief is overruled by what those force.
            for &(item, belief) in &sorted[..n_sure] {
                let mark = self.settler.mark();
                if !self.settler.suppose(item, belief > 0.0) {
                    self.settler.undo(mark);
                }
            }
            let most = self.settler.work + 100 * self.settler.matrix.n_ones() as u64;
            if let Found::Set(found) = self.search(most)? {
                set = Some(found);
            }
            self.settler.undo(start);
        }
        Ok(set)
    }

    /// Tries to solve from the present values. `None` if that is proved impossible.
    fn attempt(&mut self, pace: Pace) -> Result<Option<std::result::Result<Vec<u32>, Beliefs>>> {
        if self.settler.matrix.n_columns() - self.settler.mark() <= FEW {
            match self.search(self.settler.work + 200_000)? {
                Found::Set(set) => return Ok(Some(Ok(set))),
                Found::Nothing => return Ok(None),
                Found::Unknown => {}
            }
        }
        Ok(Some(match self.propagate(pace)? {
            Err(beliefs) => self.finish(&beliefs)?.ok_or(beliefs),
            set => set,
        }))
    }
}

/// The settler must have items open, and is left as it was.
pub(super) fn guess(
    settler: &mut Settler,
    backend: Backend,
    effort: &mut Effort,
    stop: &Stop,
) -> Result<Guessed> {
    let (start, mut guesser) = (settler.mark(), Guesser { settler, backend, effort, stop });
    let mut first = Vec::new();
    for pace in PACES {
        match guesser.attempt(pace)? {
            None => return Ok(Guessed::Nothing),
            Some(Ok(set)) => return Ok(Guessed::Set(set)),
            Some(Err(beliefs)) if first.is_empty() => first = beliefs,
            Some(Err(_)) => {}
        }
    }
    let likely = first.iter().filter(|belief| belief.1 > 0.0).map(|belief| belief.0).collect();
    if first.iter().map(|belief| chance(-belief.1.abs())).sum::<f32>() > HOPELESS {
        return Ok(Guessed::Likely(likely));
    }

    // Each branch is minus its improbability in thousandths of a nat, and its suppositions.
    let mut branches = BinaryHeap::<(i64, Vec<(u32, bool)>)>::new();
    let (mut fork, mut is_exhaustive) = (Some((0, Vec::new(), first)), true);
    loop {
        if let Some((score, path, beliefs)) = fork.take() {
            let top = beliefs.into_iter().max_by(|a, b| a.1.total_cmp(&b.1));
            is_exhaustive &= top.is_some();
            for ((item, belief), defective) in top.into_iter().flat_map(|e| [(e, true), (e, false)])
            {
                // Beliefs that have stalled are overconfident.
                let trust = chance(belief).clamp(0.1, 0.8);
                let cost = libm::logf(if defective { trust } else { 1.0 - trust });
                branches.push((
                    score + (1e3 * cost) as i64,
                    [&path[..], &[(item, defective)]].concat(),
                ));
            }
        }
        let Some((score, path)) = branches.pop() else {
            return Ok(if is_exhaustive { Guessed::Nothing } else { Guessed::Likely(likely) });
        };
        let work = std::mem::take(&mut guesser.settler.work);
        if !guesser.effort.spend(work + 1000) || (score as f32) < -1e3 * FAINT {
            return Ok(Guessed::Likely(likely));
        }
        let is_possible = path.iter().all(|&(item, value)| guesser.settler.suppose(item, value));
        let result = if is_possible { guesser.attempt(PACES[0])? } else { None };
        guesser.settler.undo(start);
        match result {
            Some(Ok(set)) => return Ok(Guessed::Set(set)),
            Some(Err(beliefs)) => fork = Some((score, path, beliefs)),
            None => {}
        }
    }
}
