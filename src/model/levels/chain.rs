//! A continuous-time Markov chain that starts in state 0, which every state leads back to.

/// Terms of a Poisson sum whose mean is at most 1: the next is under 1e-17.
const TERMS: u32 = 18;

pub struct Chain {
    pub states: usize,
    /// From, to another state, at a rate above 0.
    pub moves: Vec<(usize, usize, f64)>,
}

impl Chain {
    /// The long-run share of time in each state, after Grassmann, Taksar and Heyman (1985).
    pub fn steady(&self) -> Vec<f64> {
        let mut rates = vec![vec![0.0; self.states]; self.states];
        self.moves.iter().for_each(|&(from, to, rate)| rates[from][to] += rate);
        let mut exits = vec![0.0; self.states];
        for last in (1..self.states).rev() {
            let (kept, removed) = rates.split_at_mut(last);
            let onward = &removed[0][..last];
            exits[last] = onward.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            for row in kept.iter_mut().filter(|row| row[last] > 0.0) {
                let inflow = row[last];
                row.iter_mut()
                    .zip(onward)
                    .for_each(|(rate, on)| *rate += inflow * (on / exits[last]));
            }
        }
        let mut shares = vec![1.0];
        for state in 1..self.states {
            let inflow: f64 =
                shares.iter().zip(&rates).map(|(share, row)| share * row[state]).sum();
            // The shares add up to 1 at every step, so that none overflows.
            let total = inflow + exits[state];
            shares.iter_mut().for_each(|share| *share *= exits[state] / total);
            shares.push(inflow / total);
        }
        shares
    }

    /// The chance of each state at times 0, `step`, and so on for `steps` steps.
    pub fn transient(&self, step: f64, steps: usize) -> Vec<Vec<f64>> {
        let mut exits = vec![0.0; self.states];
        self.moves.iter().for_each(|&(from, _, rate)| exits[from] += rate);
        let fastest = exits.iter().copied().fold(0.0, f64::max);
        let halvings = (fastest * step).log2().ceil().clamp(0.0, 1000.0) as i32;
        let tick =
            |chances: &[f64]| self.tick(chances, &exits, fastest, step / 2_f64.powi(halvings));
        let only =
            |state| (0..self.states).map(|other| f64::from(other == state)).collect::<Vec<_>>();

        // Few ticks are taken one by one. For many it is quicker to square the matrix of one.
        let ticking = 2_f64.powi(halvings) * (steps * TERMS as usize * self.moves.len()) as f64;
        let squaring = f64::from(halvings + 1) * (self.states as f64).powi(3) / 8.0;
        let matrix = (squaring < ticking).then(|| {
            let one: Vec<_> = (0..self.states).map(|state| tick(&only(state))).collect();
            (0..halvings).fold(one, |rows, _| rows.iter().map(|row| apply(row, &rows)).collect())
        });
        let next = |chances: &Vec<f64>| match &matrix {
            Some(matrix) => Some(apply(chances, matrix)),
            None => Some((0..1_u64 << halvings).fold(chances.clone(), |now, _| tick(&now))),
        };
        std::iter::successors(Some(only(0)), next).take(steps + 1).collect()
    }

    /// Uniformisation over a `span` in which the `fastest` state is left once at most, on average.
    fn tick(&self, chances: &[f64], exits: &[f64], fastest: f64, span: f64) -> Vec<f64> {
        let (mut term, mut sum) = (chances.to_vec(), chances.to_vec());
        for order in 1..=TERMS {
            let weight = span / f64::from(order);
            let stays =
                term.iter().zip(exits).map(|(chance, exit)| chance * (fastest - exit) * weight);
            let mut next: Vec<f64> = stays.collect();
            self.moves.iter().for_each(|&(from, to, rate)| next[to] += term[from] * rate * weight);
            sum.iter_mut().zip(&next).for_each(|(total, part)| *total += part);
            term = next;
        }
        normalised(sum)
    }
}

fn apply(chances: &[f64], matrix: &[Vec<f64>]) -> Vec<f64> {
    let mut next = vec![0.0; chances.len()];
    for (chance, row) in chances.iter().zip(matrix).filter(|(chance, _)| **chance > 0.0) {
        next.iter_mut().zip(row).for_each(|(total, onward)| *total += chance * onward);
    }
    normalised(next)
}

fn normalised(mut chances: Vec<f64>) -> Vec<f64> {
    let total: f64 = chances.iter().sum();
    chances.iter_mut().for_each(|chance| *chance /= total);
    chances
}
