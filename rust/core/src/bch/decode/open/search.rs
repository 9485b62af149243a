//! Finds the sets that fit one bin: guess members until t are left, and solve for those.

use super::clues::{CANDIDATE_COST, Clues, SETUP_COST, SLOT_COST};
use super::scan::{Forms, Part, Scan};
use crate::bch::Bch;
use crate::bch::counts::{Counts, Line, add_signature, parities, within};
use crate::bch::graph::{Edge, Edges, NO_EDGES};
use crate::cpu::{Cpu, dispatch};
use crate::effort::Effort;
use crate::{Result, Stop};

/// The most members that a search guesses.
pub(super) const MAX_EXCESS: i64 = 8;

/// What all the sets found so far have in common.
pub(super) enum Common {
    NoSet,
    /// Positions. None, if the search was cut short.
    Members(Vec<u64>),
}

impl Common {
    pub(super) fn keep(&mut self, set: &[u64]) {
        match self {
            Self::NoSet => *self = Self::Members(set.to_vec()),
            Self::Members(members) => members.retain(|member| set.contains(member)),
        }
    }

    fn is_empty(&self) -> bool {
        matches!(self, Self::Members(members) if members.is_empty())
    }
}

pub(super) struct Search<'a> {
    design: &'a Bch,
    forms: &'a Forms,
    residual: &'a Counts,
    stop: &'a Stop,
    bin: u32,
    pub effort: Effort,
    pub common: Common,
    /// The positions guessed so far.
    members: Vec<u64>,
    /// Scratch.
    labels: Vec<u64>,
    words: Vec<u64>,
    lines: Vec<Line>,
    room: Edges,
}

impl<'a> Search<'a> {
    pub(super) fn new(
        design: &'a Bch,
        forms: &'a Forms,
        residual: &'a Counts,
        bin: u32,
        effort: u64,
        stop: &'a Stop,
    ) -> Self {
        Self {
            design,
            forms,
            residual,
            stop,
            bin,
            effort: Effort(effort),
            common: Common::NoSet,
            members: Vec::new(),
            labels: vec![0; design.code.t()],
            words: vec![0; design.code.words()],
            lines: residual.bin(bin as usize).to_vec(),
            room: NO_EDGES,
        }
    }

    pub(super) fn run(&mut self, part: Part) -> Result<()> {
        let bin = self.bin as usize;
        self.guess(self.residual.bin(bin), self.residual.loads[bin], part)
    }

    /// Whether it is worth going on, and there is effort to do so.
    #[inline(always)]
    fn proceed(&mut self, operations: u64) -> bool {
        if !self.effort.spend(operations) {
            self.common.keep(&[]);
        }
        !self.common.is_empty()
    }

    /// Tries each candidate for one of the `load` members that give `lines`.
    fn guess(&mut self, lines: &[Line], load: i32, part: Part) -> Result<()> {
        let (design, code) = (self.design, &*self.design.code);
        let clues = Clues::new(code, lines, load);
        dispatch!(design.backend, |cpu| {
            let mut scan = clues.favour_scan(design).then(
                #[inline(always)]
                || Scan::new(code, self.forms, clues, part),
            );
            let mut slots = (part.index..design.graph.n_slots()).step_by(1 << part.bits);
            let (mut candidates, mut rest, mut cost) = (Vec::new(), lines.to_vec(), SETUP_COST);
            while cost > 0 && self.proceed(cost) {
                self.stop.check()?;
                cost = 0;
                if let Some(scan) = &mut scan {
                    cost = scan.next(&mut candidates).div_ceil(2);
                } else {
                    for slot in slots.by_ref().take(1024) {
                        let label = design.graph.label(slot);
                        code.sign(label, &mut self.words);
                        candidates
                            .extend(clues.admit(self.words[0] ^ clues.majority).then_some(label));
                        cost += SLOT_COST;
                    }
                }
                for label in candidates.drain(..) {
                    if !self.proceed(CANDIDATE_COST * code.t() as u64) {
                        break;
                    }
                    rest.copy_from_slice(lines);
                    let guessed = self.members.len();
                    if self.admit(cpu, label, &mut rest, load) {
                        if load - 1 > code.t() as i32 {
                            self.guess(&rest, load - 1, Part::WHOLE)?;
                        } else {
                            self.solve(cpu, &mut rest)?;
                        }
                    }
                    self.members.truncate(guessed);
                }
            }
            Ok(())
        })
    }

    /// Takes a label out of `lines` and makes its position a member, unless this bin or one of
    /// the position's other bins cannot hold it.
    #[inline(always)]
    fn admit(&mut self, cpu: impl Cpu, label: u64, lines: &mut [Line], load: i32) -> bool {
        let (graph, code) = (&self.design.graph, &self.design.code);
        code.sign(label, &mut self.words);
        add_signature(cpu, lines, &self.words, -1);
        if !within(lines, load - 1) {
            return false;
        }
        let Some((position, edges)) = graph.at(Edge { bin: self.bin, label }, &mut self.room)
        else {
            return false;
        };
        for edge in edges.iter().filter(|edge| edge.bin != self.bin) {
            self.lines.copy_from_slice(self.residual.bin(edge.bin as usize));
            code.sign(edge.label, &mut self.words);
            add_signature(cpu, &mut self.lines, &self.words, -1);
            if !within(&self.lines, self.residual.loads[edge.bin as usize].saturating_sub(1)) {
                return false;
            }
        }
        let fresh = !self.members.contains(&position);
        self.members.push(position);
        fresh
    }

    /// Completes the members with the t that give `lines`, if there are such.
    #[inline(always)]
    fn solve(&mut self, cpu: impl Cpu, lines: &mut [Line]) -> Result<()> {
        let t = self.labels.len();
        if t > 4 {
            self.stop.check()?;
            self.effort.spend((t * t * self.design.code.bits() as usize) as u64);
        }
        parities(cpu, lines, &mut self.words);
        if !self.design.code.ready().solve(&self.words, &mut self.labels) {
            return Ok(());
        }
        for index in 0..t {
            if !self.admit(cpu, self.labels[index], lines, (t - index) as i32) {
                return Ok(());
            }
        }
        self.common.keep(&self.members);
        Ok(())
    }
}
