//! Draws the parameters and the choices of a mechanism.

use rand::RngExt;

use crate::random::{Stream, log_uniform, normal, uniform};

/// The source of every random number in one spectrum.
pub(super) struct Draws<'a>(pub(super) &'a mut Stream);

impl Draws<'_> {
    pub(super) fn uniform(&mut self, low: f64, high: f64) -> f64 {
        uniform(self.0, [low, high])
    }

    pub(super) fn log_uniform(&mut self, low: f64, high: f64) -> f64 {
        log_uniform(self.0, [low, high])
    }

    pub(super) fn normal(&mut self) -> f64 {
        normal(self.0)
    }

    /// Returns true with this probability.
    pub(super) fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    /// Returns −1 or 1.
    pub(super) fn sign(&mut self) -> f64 {
        if self.chance(0.5) { 1.0 } else { -1.0 }
    }

    /// Returns an index of `odds`, each with a probability in proportion to its value.
    pub(super) fn pick(&mut self, odds: &[f64]) -> usize {
        let mut rest = self.uniform(0.0, odds.iter().sum());
        let is_reached = |odds: &f64| {
            rest -= odds;
            rest < 0.0
        };
        odds.iter().position(is_reached).unwrap_or(odds.len() - 1)
    }

    /// Returns what `draw` gives with this probability, and otherwise zero.
    pub(super) fn perhaps(&mut self, probability: f64, draw: impl FnOnce(&mut Self) -> f64) -> f64 {
        if self.chance(probability) { draw(self) } else { 0.0 }
    }
}
