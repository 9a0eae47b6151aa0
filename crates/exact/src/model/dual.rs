//! Carries derivatives through a formula, so that the prior is written only once.

use std::ops::{Add, Mul};

use crate::lanes::Lanes;

/// A peak depends on this many variables: its own three, and those that all peaks share.
pub(super) const INPUTS: usize = 11;

/// A quantity of eight peaks, with or without its derivatives.
pub(super) trait Quantity:
    Copy + Add<Output = Self> + Mul<Output = Self> + Add<f64, Output = Self> + Mul<f64, Output = Self>
{
    /// Makes an independent variable. `number`, below [`INPUTS`], says which one it is.
    fn input(number: usize, value: Lanes) -> Self;

    fn value(self) -> Lanes;

    /// Returns f(self), given the value and the slope of f there.
    fn chain(self, value: Lanes, slope: Lanes) -> Self;

    /// Adds a constant that differs from peak to peak.
    #[inline(always)]
    fn shifted(self, offsets: Lanes) -> Self {
        self.chain(self.value() + offsets, Lanes::splat(1.0))
    }

    /// Multiplies by a constant that differs from peak to peak.
    #[inline(always)]
    fn scaled(self, factors: Lanes) -> Self {
        self.chain(self.value() * factors, factors)
    }

    #[inline(always)]
    fn exp(self) -> Self {
        let value = self.value().exp();
        self.chain(value, value)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        let value = self.value().sqrt();
        self.chain(value, Lanes::splat(0.5) / value)
    }

    #[inline(always)]
    fn recip(self) -> Self {
        let value = Lanes::splat(1.0) / self.value();
        self.chain(value, value * value * -1.0)
    }

    #[inline(always)]
    fn asinh(self) -> Self {
        let x = self.value();
        self.chain(x.asinh(), Lanes::splat(1.0) / (x * x + 1.0).sqrt())
    }
}

impl Quantity for Lanes {
    #[inline(always)]
    fn input(_: usize, value: Lanes) -> Self {
        value
    }

    #[inline(always)]
    fn value(self) -> Lanes {
        self
    }

    #[inline(always)]
    fn chain(self, value: Lanes, _: Lanes) -> Self {
        value
    }
}

/// A value with its derivative by each input.
#[derive(Clone, Copy)]
pub(super) struct Dual {
    pub(super) value: Lanes,
    pub(super) slopes: [Lanes; INPUTS],
    /// Bit i is set if the value depends on input i. The compiler works this out, and so leaves
    /// out the arithmetic on the other slopes, which are zero.
    dependencies: u16,
}

/// Runs `$body` for each input on which `$dual` depends. The loop is written out, since the
/// compiler must see each input's number to drop the others.
macro_rules! for_each_dependency {
    ($dual:expr, $input:ident => $body:expr) => {
        for_each_dependency!($dual, $input => $body, 0 1 2 3 4 5 6 7 8 9 10)
    };
    ($dual:expr, $input:ident => $body:expr, $($number:literal)*) => {
        $(
            let $input: usize = $number;
            if $dual.dependencies & (1 << $input) != 0 {
                $body;
            }
        )*
    };
}

/// Returns the derivatives by each input of a function of three `quantities` of the peak in this
/// `lane`, given its derivatives by those.
#[inline(always)]
pub(super) fn chain_rule(
    quantities: &[Dual; 3],
    lane: usize,
    by_quantity: [Lanes; 3],
) -> [Lanes; INPUTS] {
    // The compiler leaves out an addition to −0, but not one to 0.
    let mut by_input = [Lanes::splat(-0.0); INPUTS];
    let [first, second, third] = quantities;
    for_each_dependency!(first, input => {
        by_input[input] = by_input[input] + by_quantity[0] * first.slopes[input].0[lane];
    });
    for_each_dependency!(second, input => {
        by_input[input] = by_input[input] + by_quantity[1] * second.slopes[input].0[lane];
    });
    for_each_dependency!(third, input => {
        by_input[input] = by_input[input] + by_quantity[2] * third.slopes[input].0[lane];
    });
    by_input
}

impl Quantity for Dual {
    #[inline(always)]
    fn input(number: usize, value: Lanes) -> Self {
        let mut slopes = [Lanes::ZERO; INPUTS];
        slopes[number] = Lanes::splat(1.0);
        Self { value, slopes, dependencies: 1 << number }
    }

    #[inline(always)]
    fn value(self) -> Lanes {
        self.value
    }

    #[inline(always)]
    fn chain(mut self, value: Lanes, slope: Lanes) -> Self {
        for_each_dependency!(self, input => self.slopes[input] = self.slopes[input] * slope);
        Self { value, ..self }
    }
}

impl Add for Dual {
    type Output = Self;

    #[inline(always)]
    fn add(mut self, other: Self) -> Self {
        for_each_dependency!(other, input => {
            self.slopes[input] = self.slopes[input] + other.slopes[input];
        });
        let dependencies = self.dependencies | other.dependencies;
        Self { value: self.value + other.value, slopes: self.slopes, dependencies }
    }
}

impl Mul for Dual {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        self.chain(self.value * other.value, other.value) + other.chain(Lanes::ZERO, self.value)
    }
}

impl Add<f64> for Dual {
    type Output = Self;

    #[inline(always)]
    fn add(self, constant: f64) -> Self {
        Self { value: self.value + constant, ..self }
    }
}

impl Mul<f64> for Dual {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        self.chain(self.value * factor, Lanes::splat(factor))
    }
}
