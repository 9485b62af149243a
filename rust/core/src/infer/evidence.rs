//! What each test says about its count: a table of likelihoods.

/// No count is held less likely than this share of the likeliest. That keeps products in range,
/// and lets the other tests overrule a wrong one.
pub(super) const LEAST: f32 = 1e-9;

/// The likelihood of each test's reading for the counts 0, 1, 2, ..., as a share of the largest.
/// The last entry of a table holds for all larger counts.
pub(crate) struct Evidence {
    starts: Vec<usize>,
    values: Vec<f32>,
    /// Whether each table allows just one count.
    is_exact: bool,
}

/// What a test comes to if its items are defective independently, each with the same chance.
#[derive(Clone, Copy)]
pub(super) struct Expected {
    /// The likelihood of its reading.
    pub likelihood: f64,
    /// The mean of its count, given the reading.
    pub count: f64,
    /// The log-odds that it lends to one of its items.
    pub message: f32,
}

/// Visits the counts that matter of a binomial distribution, with weights in proportion to their
/// chances.
fn binomial(n: usize, chance: f64, mut visit: impl FnMut(usize, f64)) {
    const NEGLIGIBLE: f64 = 1e-12;
    let (mode, odds) = (((n + 1) as f64 * chance).min(n as f64) as usize, chance / (1.0 - chance));
    let rise = |count: usize| odds * (n - count) as f64 / (count + 1) as f64;
    let (mut count, mut weight) = (mode, 1.0);
    while weight > NEGLIGIBLE {
        visit(count, weight);
        (count, weight) = (count + 1, weight * rise(count));
    }
    (count, weight) = (mode, 1.0);
    while count > 0 && weight > NEGLIGIBLE {
        (count, weight) = (count - 1, weight / rise(count - 1));
        visit(count, weight);
    }
}

impl Evidence {
    pub(super) fn new() -> Self {
        Self { starts: vec![0], values: Vec::new(), is_exact: false }
    }

    pub(super) fn exact(counts: &[i32]) -> Self {
        let mut evidence = Self { is_exact: true, ..Self::new() };
        for &count in counts {
            evidence.values.extend(std::iter::repeat_n(LEAST, count as usize).chain([1.0, LEAST]));
            evidence.starts.push(evidence.values.len());
        }
        evidence
    }

    /// Adds the next test's table. Its entries are positive, on any scale.
    pub(super) fn push(&mut self, table: &[f64]) {
        let (start, most) = (self.values.len(), table.iter().copied().fold(0.0, f64::max));
        self.values.extend(table.iter().map(|value| ((value / most) as f32).max(LEAST)));
        let last = self.values[self.values.len() - 1];
        let differing =
            self.values[start..].iter().rposition(|value| (value - last).abs() > 1e-3 * last);
        self.values.truncate(start + differing.map_or(1, |place| place + 2));
        self.starts.push(self.values.len());
    }

    pub(super) fn n_tests(&self) -> usize {
        self.starts.len() - 1
    }

    /// The length of all the tables together.
    pub(super) fn size(&self) -> usize {
        self.values.len()
    }

    #[inline(always)]
    pub(super) fn table(&self, test: usize) -> &[f32] {
        &self.values[self.starts[test]..self.starts[test + 1]]
    }

    /// The log-odds for a test's count being `to` rather than `from`.
    #[inline(always)]
    pub(crate) fn gain(&self, test: usize, from: u32, to: u32) -> f32 {
        crate::lanes::ln(self.at(test, to as usize) / self.at(test, from as usize))
    }

    #[inline(always)]
    pub(super) fn at(&self, test: usize, count: usize) -> f32 {
        let table = self.table(test);
        table[count.min(table.len() - 1)]
    }

    /// For a test of `size` items, each defective with chance `rate`.
    pub(super) fn expected(&self, test: usize, size: u32, rate: f64) -> Expected {
        // The sums are over the other items, for one item healthy and for it defective.
        let (mut total, mut sums, mut counted) = (0.0, [0.0; 2], 0.0);
        binomial((size as usize).saturating_sub(1), rate, |count, weight| {
            let [healthy, defective] = [0, 1].map(|own| f64::from(self.at(test, count + own)));
            total += weight;
            sums = [sums[0] + weight * healthy, sums[1] + weight * defective];
            counted += weight * count as f64 * ((1.0 - rate) * healthy + rate * defective);
        });
        let rate = if size == 0 { 0.0 } else { rate };
        let likelihood = (1.0 - rate) * sums[0] + rate * sums[1];
        Expected {
            likelihood: likelihood / total,
            count: (counted + rate * sums[1]) / likelihood,
            message: libm::logf((sums[1] / sums[0]) as f32),
        }
    }

    /// How much such a test's reading tells about its count, in nats.
    pub(super) fn information(&self, test: usize, size: u32, rate: f64) -> f64 {
        let (mut total, mut likelihood, mut logs) = (0.0, 0.0, 0.0);
        binomial(size as usize, rate, |count, weight| {
            let value = self.at(test, count);
            total += weight;
            likelihood += weight * f64::from(value);
            logs += weight * f64::from(value * crate::lanes::ln(value));
        });
        logs / likelihood - libm::log(likelihood / total)
    }

    /// The slope, and minus the curvature, of the log-likelihood in the mean of a Gaussian count.
    pub(super) fn tilt(&self, test: usize, mean: f32, variance: f32) -> (f32, f32) {
        if self.is_exact {
            return (((self.table(test).len() - 2) as f32 - mean) / variance, 1.0 / variance);
        }
        let reach = 6.0 * variance.sqrt() + 1.0;
        let mut moments = [0.0f32; 3];
        for count in (mean - reach).max(0.0) as usize..=(mean + reach) as usize {
            let offset = count as f32 - mean;
            let weight = crate::lanes::exp(-offset * offset / (2.0 * variance));
            let weight = weight.max(1e-20) * self.at(test, count);
            moments[0] += weight;
            moments[1] += weight * offset;
            moments[2] += weight * offset * offset;
        }
        let shift = moments[1] / moments[0];
        let narrowed = (moments[2] / moments[0] - shift * shift).clamp(0.0, variance);
        (shift / variance, (variance - narrowed) / (variance * variance))
    }
}
