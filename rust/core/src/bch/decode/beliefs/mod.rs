//! Approximate message passing over the whole counts.
//!
//! Beliefs only ever suggest items. The confident ones are taken out of a copy of the counts and
//! the rest is peeled, and an answer is accepted only if that leaves every count at zero.

mod bins;
mod grid;
mod items;
mod list;

use super::peel::Peeler;
use crate::bch::Bch;
use crate::cpu::dispatch;
use crate::effort::Effort;
use crate::{Result, Stop};
pub(super) use bins::Faults;
use bins::{Bins, Shape};
use items::Items;

/// Message passing is not begun unless the effort covers this many iterations.
const FEWEST_ITERATIONS: f64 = 30.0;
/// One byte may be held for this many operations of effort.
const EFFORT_PER_BYTE: f64 = 16.0;
/// Doubt is the variance of the beliefs as a share of the loads. Below this, finishing is tried.
const PROMISING: f32 = 0.5;
/// A careful attempt that never gets below this doubt is not followed by guesses.
const HOPELESS: f32 = 0.78;
/// Items whose belief is above this are taken out before finishing.
const CONFIDENT: f32 = 0.9;
const MOST_GUESSES: usize = 12;

/// How one attempt proceeds.
#[derive(Clone, Copy)]
struct Pace {
    /// The share of each new message that is taken. Small steps are slow, but stay stable where
    /// items share many bins.
    step: f32,
    /// The same for the beliefs that cancel an item's own echo. A little more than `step` cools
    /// the iteration.
    echo_step: f32,
    /// Added to each bin's variance: with few defectives in a bin, the theory is overconfident.
    floor: f32,
    /// Whether to drop items that look healthy. That is quicker, but may drop a defective.
    shrink: bool,
}

const QUICK: Pace = Pace { step: 0.5, echo_step: 0.55, floor: 0.3, shrink: true };
const CAREFUL: Pace = Pace { step: 0.2, echo_step: 0.23, floor: 0.4, shrink: false };
const SLOW: Pace = Pace { step: 0.1, echo_step: 0.11, floor: 0.6, shrink: false };

/// The operations in one iteration over all items, if this effort allows message passing.
pub(super) fn iteration_cost(design: &Bch, effort: u64) -> Option<u64> {
    let (operations, bytes) = Items::demands(design, Shape::of(design));
    let affordable = (operations * FEWEST_ITERATIONS).max(bytes * EFFORT_PER_BYTE) <= effort as f64;
    affordable.then_some(operations as u64)
}

/// Completes `peeler` if it can. Otherwise it is unchanged, and the result is the positions that
/// are more likely defective than not.
pub(super) fn search(
    design: &Bch,
    peeler: &mut Peeler,
    effort: &mut Effort,
    stop: &Stop,
) -> Result<Vec<u64>> {
    let shape = Shape::of(design);
    let mut search =
        Search { design, shape, items: Items::new(design, shape), faults: None, effort, stop };
    let (mut least_doubt, mut suspects) = (f32::INFINITY, Vec::<(u64, f32)>::new());
    for round in 0..3 + MOST_GUESSES {
        // After three paces, decimation: suppose in turn that one of the main suspects is defective.
        let mut start = peeler.clone();
        if round >= 3 {
            let mut open = suspects.iter().filter(|suspect| suspect.1 < CONFIDENT);
            let Some(&(position, _)) = open.nth(round - 3) else { break };
            start.take(design, &[position], stop)?;
        }
        let pace = [QUICK, CAREFUL, SLOW].get(round).copied().unwrap_or(CAREFUL);
        match search.attempt(&start, pace)? {
            Ending::Solved(solved) => {
                *peeler = *solved;
                return Ok(Vec::new());
            }
            Ending::Stalled { doubt } if round < 3 => {
                // The quick pace can be unstable, so its beliefs stand only until a careful one.
                if round == 1 && search.effort.0 > 0 || doubt < least_doubt {
                    (least_doubt, suspects) = (doubt, search.items.above(0.01));
                    suspects.sort_by(|a, b| b.1.total_cmp(&a.1));
                }
            }
            Ending::Stalled { .. } => {}
        }
        if search.effort.0 == 0 || round == 2 && least_doubt > HOPELESS {
            break;
        }
    }
    Ok(suspects.iter().filter(|suspect| suspect.1 > 0.5).map(|suspect| suspect.0).collect())
}

/// Positions beyond those found that are probably defective, in spite of these faults.
pub(super) fn likely(
    design: &Bch,
    peeler: &Peeler,
    faults: Faults,
    effort: &mut Effort,
    stop: &Stop,
) -> Result<Vec<u64>> {
    let shape = Shape::of(design);
    let mut search = Search {
        design,
        shape,
        items: Items::new(design, shape),
        faults: Some(faults),
        effort,
        stop,
    };
    let (mut least_doubt, mut likely) = (HOPELESS, Vec::new());
    for pace in [QUICK, CAREFUL] {
        match search.attempt(peeler, pace)? {
            Ending::Solved(solved) => return Ok(solved.found[peeler.found.len()..].to_vec()),
            Ending::Stalled { doubt } if doubt < least_doubt => {
                least_doubt = doubt;
                likely = search.items.above(0.5).iter().map(|item| item.0).collect();
            }
            Ending::Stalled { .. } => {}
        }
        if least_doubt < PROMISING / 4.0 {
            break;
        }
    }
    Ok(likely)
}

enum Ending {
    Solved(Box<Peeler>),
    Stalled { doubt: f32 },
}

struct Search<'a> {
    design: &'a Bch,
    shape: Shape,
    items: Items,
    faults: Option<Faults<'a>>,
    effort: &'a mut Effort,
    stop: &'a Stop,
}

impl Search<'_> {
    /// Iterates from flat beliefs for as long as the doubt keeps falling.
    fn attempt(&mut self, start: &Peeler, pace: Pace) -> Result<Ending> {
        let (design, graph) = (self.design, &self.design.graph);
        let loads: f64 = start.residual.loads.iter().map(|&load| f64::from(load)).sum();
        let candidates = graph.n_items().saturating_sub(start.found.len() as u64).max(1);
        let rate = (loads / graph.mean_degree() / candidates as f64).clamp(1e-9, 0.99) as f32;
        let prior = libm::logf(rate / (1.0 - rate));
        let edges = graph.degree_counts().into_iter().map(|(d, n)| (d * d) as f64 * n as f64);
        let edge_degree =
            (edges.sum::<f64>() / graph.n_items() as f64 / graph.mean_degree()) as f32;
        let mut bins = Bins::new(self.shape, &start.residual, self.faults);
        self.items.reset(design, rate, &start.found);

        let patience = (8.0 / pace.step) as u32;
        let (mut doubt, mut record, mut waited) = (f32::INFINITY, f32::INFINITY, 0);
        while waited < patience && self.effort.spend(self.items.cost()) {
            self.stop.check()?;
            // The first iteration has no evidence to damp.
            let (step, echo_step) =
                if doubt == f32::INFINITY { (1.0, 1.0) } else { (pace.step, pace.echo_step) };
            dispatch!(design.backend, |cpu| bins.fill_tables());
            self.items.read(&mut bins, prior);
            bins.retilt(edge_degree);
            self.items.write(&mut bins, echo_step);
            doubt = dispatch!(design.backend, |cpu| bins.weigh(step, pace.floor));

            (record, waited) = if doubt < 0.99 * record && record > 1e-3 {
                (doubt, 0)
            } else {
                (record, waited + 1)
            };
            if doubt < PROMISING {
                if let Some(solved) = self.finish(start)? {
                    return Ok(Ending::Solved(Box::new(solved)));
                }
                if pace.shrink {
                    self.items.shrink(design);
                }
            }
        }
        Ok(Ending::Stalled { doubt })
    }

    fn finish(&mut self, start: &Peeler) -> Result<Option<Peeler>> {
        let confident: Vec<u64> = self.items.above(CONFIDENT).iter().map(|item| item.0).collect();
        let (mut trial, t) = (start.clone(), self.design.code.t());
        trial.take(self.design, &confident, self.stop)?;
        self.effort.spend((trial.found.len() * 200 + self.shape.n_bins * t * t * 50) as u64);
        Ok((trial.is_complete(self.design) && trial.repeated().is_none()).then_some(trial))
    }
}
