//! Each item's chance where every defective adds 1: propagation first, and sampling where that
//! is not to be trusted.

use super::chains::Chains;
use super::evidence::Evidence;
use super::prevalence::{Prevalence, log_odds};
use super::problem::{CANDIDATE, FEW, Inferred, Problem, above};
use super::propagation::chance;
use super::sampling::{Blocks, sample};
use super::screening::{self, score, suspects};
use super::verdict::Fit;
use crate::answer::Stage;
use crate::effort::Effort;
use crate::lanes::ln;
use crate::noise::Noise;
use crate::{Result, Stop};

/// A design of up to this many ones is always sampled, as its items share too many pools for
/// propagation to be trusted.
const LOOPY: usize = 16_384;
/// The sampler takes items with at most this many edges in all.
const SAMPLED_EDGES: usize = 65_536;
/// Propagation's answer stands if it has settled, and expects fewer wrong items than this.
const LITTLE_DOUBT: f32 = 0.02;
/// Items with log-odds past this stay as they are while the rest are sampled.
const SURE: f32 = 9.0;
/// Sampling is repeated, up to this many times, while the items left out have this much chance.
const ROUNDS: usize = 5;
const LEFT_OUT: f32 = 0.05;
/// Sampling goes on until its best set is this many nats more probable than all unrelated ones,
/// or the chains have made this many new starts.
const CREDIBLE: f64 = 4.0;
const TRIPS: u32 = 100;

struct Counted<'a> {
    problem: &'a Problem<'a>,
    noise: &'a Noise,
    evidence: &'a Evidence,
    prevalence: &'a Prevalence,
    prior: f32,
    stop: &'a Stop,
    /// The most probable set so far, in increasing order.
    best: Vec<u32>,
    chances: Vec<f32>,
}

impl Counted<'_> {
    fn counts(&self, set: &[u32]) -> Vec<u32> {
        self.problem.matrix.sum(set.iter().copied())
    }

    fn edges(&self, items: &[u32]) -> usize {
        items.iter().map(|&item| self.problem.matrix.span(item as usize).len()).sum()
    }

    fn fits(&self, set: &[u32]) -> bool {
        let counts = self.counts(set);
        let deviations = self.problem.deviations(self.noise, &counts);
        Fit::of(self.noise, self.problem.readings, &deviations, &counts).is_usual()
    }

    /// The log-probability of a set and the readings, if items are defective at this rate.
    fn log_probability(&self, set: &[u32], rate: f64) -> f64 {
        let counts = self.counts(set).into_iter().enumerate();
        let fit = counts.map(|(test, count)| f64::from(ln(self.evidence.at(test, count as usize))));
        let none = self.chances.len() as f64 * libm::log1p(-rate);
        fit.sum::<f64>() + none + f64::from(log_odds(rate)) * set.len() as f64
    }

    /// The log-probability that sets unrelated to the truth have together, on average. A set that
    /// is not well above this may be a trap that the chains fell into.
    fn background(&self) -> f64 {
        let each = |(test, &size): (usize, &u32)| {
            libm::log(self.evidence.expected(test, size, self.prevalence.inferred).likelihood)
        };
        self.problem.sizes.iter().enumerate().map(each).sum()
    }

    /// Each item's log-odds of joining the best set or, as far as the effort goes, of replacing
    /// one of its members. Members get infinity.
    fn rivals(&self, effort: &mut Effort) -> Result<Vec<f32>> {
        let (matrix, counts) = (self.problem.matrix, self.counts(&self.best));
        let gain = |test: usize, count: u32| {
            ln(self.evidence.at(test, count as usize + 1) / self.evidence.at(test, count as usize))
        };
        let messages: Vec<f32> =
            counts.iter().enumerate().map(|(test, &n)| gain(test, n)).collect();
        let (mut scores, pass) = (score(matrix, self.prior, &messages), 2 * matrix.n_ones() as u64);
        let is_affordable = effort.spend(pass) && pass * self.best.len() as u64 <= effort.0 / 2;
        for &member in self.best.iter().filter(|_| is_affordable) {
            self.stop.check()?;
            effort.spend(pass);
            let mut without = messages.clone();
            for &test in matrix.column(member as usize) {
                without[test as usize] = gain(test as usize, counts[test as usize] - 1);
            }
            let instead = score(matrix, 0.0, &without);
            for (score, rival) in scores.iter_mut().zip(&instead) {
                *score = score.max(rival - instead[member as usize]);
            }
        }
        self.best.iter().for_each(|&member| scores[member as usize] = f32::INFINITY);
        Ok(scores)
    }

    /// Samples these items, with the others as `best` has them. False if the effort ran out.
    fn sample(&mut self, chosen: &[u32], effort: &mut Effort) -> Result<bool> {
        let (matrix, backend) = (self.problem.matrix, self.problem.backend);
        let place = |item: &u32| chosen.binary_search(item).ok().map(|place| place as u32);
        let start: Vec<u32> = self.best.iter().filter_map(place).collect();
        let fixed: Vec<u32> =
            self.best.iter().copied().filter(|item| place(item).is_none()).collect();
        let whole = |chains: &Chains| {
            let sampled = chains.best.0.iter().map(|&place| chosen[place as usize]);
            sampled.chain(fixed.iter().copied()).collect::<Vec<u32>>()
        };
        let background = (chosen.len() > FEW).then(|| self.background());
        let margin = |chains: &Chains| {
            let found = self.log_probability(&whole(chains), self.prevalence.inferred);
            background.map_or(f64::INFINITY, |background| found - background)
        };

        let (part, settled) = (matrix.select(chosen), self.counts(&fixed));
        let mut chains = Chains::new(&part, self.evidence, &settled, self.prior, &start, backend);
        // The smallest problems are cheap, and get longer blocks. Hopeless ones get fewer.
        let first = if matrix.n_columns() <= FEW { 160 } else { 24 };
        let most = first * if self.prevalence.crowding > 1.5 { 32 } else { 256 };
        let blocks = Blocks { first, in_doubt: 8 * first, ample: 32 * first, most };
        let is_credible = |chains: &Chains| margin(chains) > CREDIBLE || chains.trips >= TRIPS;
        let Some(sampled) =
            sample(&mut chains, chosen.len(), blocks, is_credible, effort, self.stop)?
        else {
            return Ok(false);
        };
        // Short of either, the truth may be among the unrelated sets.
        let by_trips = (chains.trips as f32 / TRIPS as f32).sqrt();
        let trust =
            if is_credible(&chains) { 1.0 } else { chance(margin(&chains) as f32).max(by_trips) };
        self.best = whole(&chains);
        self.best.sort_unstable();
        for ((&item, cold), warm) in chosen.iter().zip(sampled).zip(chains.warm_chances()) {
            self.chances[item as usize] = trust * cold + (1.0 - trust) * warm;
        }
        Ok(true)
    }

    /// Whether the best set fits worse than the truth would. In a large design the chains never
    /// start afresh, and a set that no small change improves may still be wrong.
    fn is_trapped(&self) -> bool {
        let (problem, counts) = (self.problem, self.counts(&self.best));
        let deviations = problem.deviations(self.noise, &counts);
        let fit = Fit::of(self.noise, problem.readings, &deviations, &counts);
        if fit.excess().is_some() {
            // That is no fault of the set if the readings are far from every whole number.
            return problem.nearest_fit(self.noise).excess().is_none();
        }
        let own = |&item: &u32| {
            problem.matrix.column(item as usize).iter().map(|&test| deviations[test as usize])
        };
        self.best.iter().any(|item| fit.is_unusual_among(own(item)))
    }

    /// Samples the most promising items, until no other has much chance. False if that fails.
    fn explore(&mut self, mut scores: Vec<f32>, effort: &mut Effort) -> Result<bool> {
        for _ in 0..ROUNDS {
            self.best.iter().for_each(|&member| scores[member as usize] = f32::INFINITY);
            let least = self.prior.min(0.0) + CANDIDATE;
            let chosen = suspects(self.problem.matrix, &scores, least, SAMPLED_EDGES);
            if !effort.lend(effort.0 / 2, |effort| self.sample(&chosen, effort))? {
                break;
            }
            let (rivals, mut left_out) = (self.rivals(effort)?, 0.0);
            for (item, &rival) in (0..).zip(&rivals) {
                if chosen.binary_search(&item).is_err() {
                    self.chances[item as usize] = chance(rival);
                    left_out += chance(rival);
                }
            }
            if left_out < LEFT_OUT {
                return Ok(self.problem.matrix.n_ones() <= LOOPY || !self.is_trapped());
            }
            let kept = |(&rival, &chance): (&f32, &f32)| rival.max(ln(chance.max(1e-30)));
            scores = rivals.iter().zip(&self.chances).map(kept).collect();
        }
        Ok(false)
    }

    /// Returns the last method used, and whether it came to rest.
    fn run(&mut self, effort: &mut Effort) -> Result<(Stage, bool)> {
        let (problem, rate) = (self.problem, self.prevalence.rate);
        let is_loopy = problem.matrix.n_ones() <= LOOPY;
        if let Some(hint) =
            problem.hint.filter(|hint| !is_loopy && !hint.is_empty() && self.fits(hint))
        {
            self.best = hint.to_vec();
            let scores = self.rivals(effort)?;
            return Ok((Stage::Sampling, self.explore(scores, effort)?));
        }
        let beliefs = effort.lend(effort.0 / 2, |effort| {
            screening::beliefs(problem, self.evidence, rate, effort, self.stop)
        })?;
        self.best = above(&beliefs.last, 0.0).collect();
        self.chances = beliefs.last.iter().map(|&score| chance(score)).collect();
        let is_better = |hint: &&[u32]| {
            self.log_probability(hint, rate) > self.log_probability(&self.best, rate) + 1.0
        };
        let hint = problem.hint.filter(is_better);

        if !is_loopy && beliefs.is_settled && hint.is_none() && self.fits(&self.best) {
            let doubt: f32 = self.chances.iter().map(|&chance| chance.min(1.0 - chance)).sum();
            let doubtful = (0..).zip(&beliefs.last).filter(|item| item.1.abs() < SURE);
            let doubtful: Vec<u32> = doubtful.map(|item| item.0).collect();
            let is_sampled = doubt > LITTLE_DOUBT
                && self.edges(&doubtful) <= SAMPLED_EDGES
                && self.sample(&doubtful, effort)?;
            return Ok((if is_sampled { Stage::Sampling } else { Stage::MessagePassing }, true));
        }
        let mut scores = beliefs.last;
        if let Some(hint) = hint {
            self.best = hint.to_vec();
            scores = self.rivals(effort)?;
        }
        if 2 * self.edges(&self.best) > SAMPLED_EDGES {
            return Ok((Stage::MessagePassing, beliefs.is_settled && hint.is_none()));
        }
        if hint.is_none() || is_loopy {
            scores.iter_mut().zip(beliefs.first).for_each(|(last, first)| *last = last.max(first));
        }
        Ok((Stage::Sampling, self.explore(scores, effort)?))
    }
}

pub(super) fn infer(
    problem: &Problem,
    noise: &Noise,
    evidence: &Evidence,
    prevalence: &Prevalence,
    effort: &mut Effort,
    stop: &Stop,
) -> Result<Inferred> {
    let (prior, chances) = (log_odds(prevalence.rate), vec![0.0; problem.matrix.n_columns()]);
    let mut counted =
        Counted { problem, noise, evidence, prevalence, prior, stop, best: Vec::new(), chances };
    let (stage, is_settled) = counted.run(effort)?;
    let counts = counted.counts(&counted.best);
    let deviations = problem.deviations(noise, &counts);
    Ok(Inferred { chances: counted.chances, counts, deviations, stage, is_settled })
}
