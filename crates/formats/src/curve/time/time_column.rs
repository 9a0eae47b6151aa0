//! Describes the spacing and the ends of a τ column, in the file's own unit.

use std::cmp::Ordering;

use acctl_physics::Kernel;

use super::period::evident_span;
use crate::PeriodSpan;

/// Times count as even if each is within this many steps of an even grid.
const EVEN_TOLERANCE: f64 = 0.02;

/// A τ column in ascending order, whose unit is not known yet.
pub(super) struct TimeColumn<'a> {
    pub(super) values: &'a [f64],
    pub(super) first: f64,
    pub(super) last: f64,
    /// The mean step between two times.
    pub(super) step: f64,
    pub(super) is_even: bool,
    /// Whether the times are whole numbers from 0 or 1, as the numbers of slices are.
    pub(super) is_counting: bool,
}

impl<'a> TimeColumn<'a> {
    /// Describes two or more ascending times.
    pub(super) fn new(values: &'a [f64]) -> Self {
        let first = values[0];
        let last = values[values.len() - 1];
        let step = (last - first) / (values.len() - 1) as f64;
        let is_even = values
            .iter()
            .enumerate()
            .all(|(i, time)| ((time - first) / step - i as f64).abs() < EVEN_TOLERANCE);
        let is_counting = first <= 1.0 && values.iter().all(|time| time.fract() == 0.0);
        Self { values, first, last, step, is_even, is_counting }
    }

    /// Returns whether two times are within half a step of each other.
    pub(super) fn is_near(&self, time: f64, other: f64) -> bool {
        (time - other).abs() <= self.step / 2.0
    }

    /// Returns whether the last time is at `end`, or up to one step short of it.
    pub(super) fn ends_at(&self, end: f64) -> bool {
        (-0.05..1.05).contains(&((end - self.last) / self.step))
    }

    /// Compares the digits of `period` with those of the other end that the times could have: their
    /// last, or one step beyond it. People choose round numbers, so `Less` speaks for the period.
    pub(super) fn compare_digits(&self, period: f64) -> Ordering {
        let digits = |value: f64| {
            let has_digits = |count: &usize| {
                let rounded: f64 = format!("{value:.*e}", count - 1).parse().unwrap_or(value);
                (rounded - value).abs() < 1e-3 * self.step
            };
            (1..17).find(has_digits).unwrap_or(17)
        };
        if self.is_counting {
            return Ordering::Equal;
        }
        let other_end =
            if self.is_near(period, self.last) { self.last + self.step } else { self.last };
        digits(period).cmp(&digits(other_end))
    }

    /// Returns the period in the column's unit, if the times cover this span of it.
    pub(super) fn period_with(&self, span: PeriodSpan) -> f64 {
        self.step * span.steps_in_period(self.values.len()) as f64
    }

    /// Returns the period in the column's unit, if the times are even, start within a step of 0,
    /// and `g` is evidently one whole period on them.
    pub(super) fn evident_period(&self, g: &[f64], kernel: Kernel) -> Option<f64> {
        let Self { first, last, step, .. } = *self;
        if !self.is_even || first > step * (1.0 + EVEN_TOLERANCE) {
            return None;
        }

        // On (0, β] the curve is that on [0, β) read backwards.
        if first > step * (1.0 - EVEN_TOLERANCE) {
            let backwards: Vec<f64> = g.iter().rev().copied().collect();
            if evident_span(&backwards, kernel) == Some(PeriodSpan::Open) {
                return Some(last);
            }
        }

        // The sum rule of fermions needs the point at τ = 0.
        let kernel = if first == 0.0 { kernel } else { Kernel::Symmetric };
        let span = evident_span(g, kernel)?;
        let steps_beyond_last = span.steps_in_period(g.len()) - (g.len() - 1);
        Some(first + last + step * steps_beyond_last as f64)
    }
}
