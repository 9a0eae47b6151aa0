//! Defines the DiT that draws samples in a curve's [`Cells`].
//!
//! A few layers run once for a curve. They guess a centre and a spread for each cell, and what is
//! diffused is the standard score z under that guess, as x_t = (1 − t)·z + t·ε. So a narrow
//! posterior is as easy to learn as a wide one. With s² = (1 − t)² + t², the best linear prediction
//! of z is (1 − t)·x_t/s², and the blocks add t/s times their output to that.

use acctl_layers::{
    FeedForward, Formula, Initialiser, Linear, Matrix, Norm, Operand, Parameter, ParameterLayout,
    Pass,
};
use rayon::prelude::*;

use super::cells::{CELL_FEATURES, CELLS, Cells};
use super::encoder::{Block, TOKENS};
use super::heads::Heads;
use crate::blocks::{
    AdaptiveNorm, Attention, Modulation, TIME_FEATURES, feed_forward, linear, time_features,
};
use crate::dit::data::{FACTS, Features};
use crate::dit::design::DitArchitecture;

/// The layers that run once for a curve have this width, and so many blocks.
const GUIDE_WIDTH: usize = 160;
const GUIDE_BLOCKS: usize = 2;
/// They see this many numbers of the encoder's token under each pair of cells.
const BORROWED: usize = 32;
/// The vector that modulates the norms has this width.
const CONTEXT: usize = 64;
/// A true standard score is taken as no further from zero than this.
const LARGEST_SCORE: f32 = 20.0;
/// The guess is a Student's distribution with this many degrees of freedom, so that rare lines do
/// not set its spread.
const DEGREES_OF_FREEDOM: f32 = 5.0;
const GUESS_WEIGHT: f32 = 0.2;

#[derive(Clone, Debug)]
struct DitBlock {
    attention_norm: AdaptiveNorm,
    attention: Attention,
    norm: AdaptiveNorm,
    feed_forward: FeedForward,
}

#[derive(Clone, Debug)]
pub(in crate::dit) struct Denoiser {
    tokens: usize,

    // These layers run once for a curve.
    borrowed: Linear,
    cells: Linear,
    places: Parameter,
    guide: Vec<Block>,
    shift: Linear,
    log_spread: Linear,
    token_context: Linear,
    curve_context: Linear,

    // These layers run at each diffusion time.
    time_context: Linear,
    input: Linear,
    blocks: Vec<DitBlock>,
    output_norm: AdaptiveNorm,
    output: Linear,
}

/// What the denoiser takes from each curve, with a row for each.
pub(in crate::dit) struct Guess {
    centre: Matrix,
    spread: Matrix,
    /// This is added to a sample's tokens, which lie side by side in it.
    tokens: Matrix,
    context: Matrix,
}

impl Guess {
    /// Returns the guess of each of `samples` samples, of which every curve has as many in turn.
    pub(in crate::dit) fn for_samples(&self, pass: &Pass, samples: usize) -> Self {
        let per_curve = samples / self.centre.shape()[0];
        let curves: Vec<u32> = (0..samples).map(|sample| (sample / per_curve) as u32).collect();
        let [centre, spread, tokens, context] =
            [&self.centre, &self.spread, &self.tokens, &self.context]
                .map(|by_curve| pass.take_rows(by_curve, &curves));
        Self { centre, spread, tokens, context }
    }

    /// Returns the latent vectors that have these standard `scores`.
    pub(in crate::dit) fn latent(&self, pass: &Pass, scores: &Matrix) -> Matrix {
        let operands = [scores, &self.centre.detach(), &self.spread.detach()].map(Into::into);
        let [latent] =
            pass.evaluate(&Formula::new(|[z, centre, spread]| [centre + spread * z]), operands);
        latent
    }
}

/// The terms of the denoiser's losses, with a row for each curve, and its predictions of z.
pub(in crate::dit) struct DenoiserLoss {
    pub(in crate::dit) of_guess: Matrix,
    pub(in crate::dit) of_blocks: Matrix,
    pub(in crate::dit) prediction: Matrix,
}

impl Denoiser {
    pub(in crate::dit) fn new(layout: &mut ParameterLayout, sizes: &DitArchitecture) -> Self {
        let &DitArchitecture { width, hidden, tokens, heads, encoder_width, .. } = sizes;
        let patch = CELLS / tokens;
        let described = patch * CELL_FEATURES + FACTS + patch / 2 * BORROWED;
        let places = [tokens, GUIDE_WIDTH];
        let block = |layout: &mut ParameterLayout, index: usize| {
            let name = |part| format!("blocks.{index}.{part}");
            DitBlock {
                attention_norm: AdaptiveNorm::new(layout, &name("attention_norm"), CONTEXT, width),
                attention: Attention::new(layout, &name("attention"), width, heads),
                norm: AdaptiveNorm::new(layout, &name("norm"), CONTEXT, width),
                feed_forward: feed_forward(layout, &name("feed_forward"), width, hidden),
            }
        };

        // Layers enter the flat parameter vector in the order in which they are made here.
        layout.start_bucket();
        Self {
            tokens,
            borrowed: linear(layout, "borrowed", [encoder_width, BORROWED], 0.5),
            cells: linear(layout, "cells", [described, GUIDE_WIDTH], 1.0),
            places: layout.declare("places".into(), places, Initialiser::Normal(0.5)),
            guide: (0..GUIDE_BLOCKS)
                .map(|index| Block::new(layout, &format!("guide.{index}"), GUIDE_WIDTH))
                .collect(),
            shift: linear(layout, "shift", [GUIDE_WIDTH, patch], 0.0),
            log_spread: linear(layout, "log_spread", [GUIDE_WIDTH, patch], 0.0),
            token_context: linear(layout, "token_context", [GUIDE_WIDTH, width], 0.7),
            curve_context: linear(layout, "curve_context", [tokens * GUIDE_WIDTH, CONTEXT], 0.7),
            time_context: linear(layout, "time_context", [TIME_FEATURES, CONTEXT], 1.4),
            input: linear(layout, "input", [CELLS, tokens * width], 1.0),
            blocks: (0..sizes.blocks).map(|index| block(layout, index)).collect(),
            output_norm: AdaptiveNorm::new(layout, "output_norm", CONTEXT, width),
            output: linear(layout, "output", [tokens * width, CELLS], 0.0),
        }
    }

    /// Runs the layers that depend on the curves alone. `encoded` has the encoder's tokens, and no
    /// gradient flows into it.
    pub(in crate::dit) fn guess(
        &self,
        pass: &Pass,
        encoded: &Matrix,
        curves: &[(Features, &Heads, &Cells)],
    ) -> Guess {
        let count = curves.len();
        let rows = count * self.tokens;
        let describe = |&(curve, heads, cells): &(Features, &Heads, &Cells)| {
            let features = cells.features(curve, heads);
            let by_token = features.chunks(features.len() / self.tokens);
            by_token.map(|token| [token, curve.facts()].concat()).collect::<Vec<_>>().concat()
        };
        let described: Vec<Vec<f32>> = curves.par_iter().map(describe).collect();
        let mut under_cells = Vec::new();
        for (index, (_, heads, cells)) in curves.iter().enumerate() {
            under_cells.extend(cells.tokens(heads).map(|token| (index * TOKENS + token) as u32));
        }
        let borrowed =
            pass.take_rows(&pass.linear(&self.borrowed, &encoded.detach()), &under_cells);
        let borrowed = borrowed.reshape([rows, under_cells.len() * BORROWED / rows]);
        let described = pass.join(&[&pass.upload(&described.concat(), rows), &borrowed]);

        let mut x = pass.add_parameter(self.places, pass.linear(&self.cells, &described));
        for block in &self.guide {
            x = block.apply(pass, x, count);
        }
        let x = pass.norm(Norm::Rms, &x);
        let by_curve = |layer: &Linear| {
            let output = pass.linear(layer, &x);
            let [_, columns] = output.shape();
            output.reshape([count, self.tokens * columns])
        };

        let means: Vec<f32> = curves.iter().flat_map(|(.., cells)| cells.centre()).collect();
        let widths: Vec<f32> =
            curves.iter().flat_map(|(_, heads, cells)| cells.spread(heads)).collect();
        let guess = Formula::new(|[shift, log, mean, width]| {
            [mean + 0.3 * width * shift, width * log.exp() + 5e-4]
        });
        let operands = [
            &by_curve(&self.shift),
            &by_curve(&self.log_spread),
            &pass.upload(&means, count),
            &pass.upload(&widths, count),
        ];
        let [centre, spread] = pass.evaluate(&guess, operands.map(Into::into));
        let tokens = by_curve(&self.token_context);
        let context =
            pass.linear(&self.curve_context, &x.reshape([count, self.tokens * GUIDE_WIDTH]));
        Guess { centre, spread, tokens, context }
    }

    /// Returns the modulation of each norm, with a row for each row of the guess and its time.
    pub(in crate::dit) fn modulations(
        &self,
        pass: &Pass,
        guess: &Guess,
        times: &[f32],
    ) -> Vec<Modulation> {
        let waves: Vec<f32> = times.iter().flat_map(time_features).collect();
        let waves = pass.upload(&waves, times.len());
        let context = pass.add_linear(&self.time_context, &waves, guess.context.clone());
        let [context] = pass.evaluate(&Formula::new(|[x]| [x.relu()]), [(&context).into()]);
        let norms = self.blocks.iter().flat_map(|block| [&block.attention_norm, &block.norm]);
        norms.chain([&self.output_norm]).map(|norm| norm.modulation(pass, &context)).collect()
    }

    /// Returns the blocks' output and the prediction of z. The guess has a row for each row of `x`,
    /// and `t` has that too or is one number.
    pub(in crate::dit) fn denoise(
        &self,
        pass: &Pass,
        guess: &Guess,
        modulations: &[Modulation],
        x: &Matrix,
        t: Operand<Matrix>,
    ) -> [Matrix; 2] {
        let unit = Formula::new(|[x, t]| [x / (t.square() + (1.0 - t).square()).sqrt()]);
        let [scaled] = pass.evaluate(&unit, [x.into(), t.clone()]);
        let hidden = pass.add_linear(&self.input, &scaled, guess.tokens.clone());
        let [samples, sample_width] = hidden.shape();
        let mut hidden = hidden.reshape([samples * self.tokens, sample_width / self.tokens]);
        for (block, modulations) in self.blocks.iter().zip(modulations.chunks(2)) {
            hidden =
                block.attention.add(pass, &modulations[0].apply(pass, &hidden), samples, hidden);
            let normed = modulations[1].apply(pass, &hidden);
            hidden = pass.add_feed_forward(&block.feed_forward, &normed, hidden);
        }
        let normed = modulations[2 * self.blocks.len()].apply(pass, &hidden);
        let output = pass.linear(&self.output, &normed.reshape([samples, sample_width]));

        let predict = Formula::new(|[output, scaled, t]| {
            [((1.0 - t) * scaled + t * output) / (t.square() + (1.0 - t).square()).sqrt()]
        });
        let [prediction] = pass.evaluate(&predict, [(&output).into(), (&scaled).into(), t]);
        [output, prediction]
    }

    /// Returns the losses on the true `latent` vectors, each at as many `times` as it has rows of
    /// `noise`. Each loss is a mean.
    pub(in crate::dit) fn loss(
        &self,
        pass: &Pass,
        guess: &Guess,
        latent: &[f32],
        times: &[f32],
        noise: &[f32],
    ) -> DenoiserLoss {
        let [curves, _] = guess.centre.shape();
        let samples = times.len();
        let likelihood = Formula::new(|[truth, centre, spread, share]| {
            let z = (truth - centre) / spread;
            let surprise =
                (DEGREES_OF_FREEDOM + 1.0) / 2.0 * (1.0 + z * z / DEGREES_OF_FREEDOM).ln();
            let largest = z.constant(LARGEST_SCORE);
            let limited = z.abs().if_less(largest, z, largest * z / z.abs());
            // The offset keeps the objective positive.
            [GUESS_WEIGHT * share * (surprise + spread.ln() + 5.0), limited]
        });
        let operands = [
            (&pass.upload(latent, curves)).into(),
            (&guess.centre).into(),
            (&guess.spread).into(),
            (1.0 / latent.len() as f32).into(),
        ];
        let [of_guess, scores] = pass.evaluate(&likelihood, operands);

        let curve_of: Vec<u32> = (0..samples).map(|row| (row * curves / samples) as u32).collect();
        let scores = pass.take_rows(&scores.detach(), &curve_of);
        let t = pass.upload(times, samples);
        let interpolant = Formula::new(|[z, noise, t]| {
            let wanted = (t * z - (1.0 - t) * noise) / (t.square() + (1.0 - t).square()).sqrt();
            [(1.0 - t) * z + t * noise, wanted]
        });
        let operands = [&scores, &pass.upload(noise, samples), &t];
        let [noisy, wanted] = pass.evaluate(&interpolant, operands.map(Into::into));

        let guess = guess.for_samples(pass, samples);
        let modulations = self.modulations(pass, &guess, times);
        let [output, prediction] = self.denoise(pass, &guess, &modulations, &noisy, (&t).into());
        let error = Formula::new(|[output, wanted, share]| [share * (output - wanted).square()]);
        let share = 1.0 / noise.len() as f32;
        let [of_blocks] = pass.evaluate(&error, [(&output).into(), (&wanted).into(), share.into()]);
        DenoiserLoss {
            of_guess,
            of_blocks: of_blocks.reshape([curves, noise.len() / curves]),
            prediction,
        }
    }
}
