//! Puts numbers on one device, computes with them and reads them back, and counts what crosses.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use crate::cpu::update::update;
use crate::formula::{output_shape, program_of};
use crate::math::{Math, Parcel};
use crate::{Formula, Operand, Tensor, UpdateRule};

/// What a device has done since it was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DeviceCounts {
    /// The number of training and validation examples that it has run through a network.
    pub examples: u64,
    pub bytes_from_host: u64,
    pub bytes_to_host: u64,
    /// These bytes came straight from other devices, without passing through the host.
    pub bytes_from_devices: u64,
    /// A GPU has launched kernels this many times.
    pub launches: u64,
    /// This many of those were a kernel's first launch, for which it is compiled.
    pub distinct_kernels: u64,
}

impl DeviceCounts {
    /// Returns what has been added to the `earlier` counts of the same device.
    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            examples: self.examples - earlier.examples,
            bytes_from_host: self.bytes_from_host - earlier.bytes_from_host,
            bytes_to_host: self.bytes_to_host - earlier.bytes_to_host,
            bytes_from_devices: self.bytes_from_devices - earlier.bytes_from_devices,
            launches: self.launches - earlier.launches,
            distinct_kernels: self.distinct_kernels - earlier.distinct_kernels,
        }
    }
}

/// The way to one device's memory and arithmetic. Clones share the counts.
///
/// Its methods must be called on the device's own thread, and unwind if the device fails.
#[derive(Clone, Debug)]
pub struct DeviceLink {
    math: Arc<dyn Math>,
    counts: Arc<Mutex<DeviceCounts>>,
}

fn bytes_of(tensor: &Tensor) -> u64 {
    (tensor.size() * size_of::<f32>()) as u64
}

impl DeviceLink {
    pub(crate) fn new(math: impl Math + 'static) -> Self {
        Self { math: Arc::new(math), counts: Arc::default() }
    }

    pub(crate) fn math(&self) -> &dyn Math {
        &*self.math
    }

    pub(crate) fn counts(&self) -> DeviceCounts {
        let kernels = self.math.kernel_counts();
        let counts = *self.counts.lock().unwrap_or_else(PoisonError::into_inner);
        DeviceCounts { launches: kernels.launches, distinct_kernels: kernels.distinct, ..counts }
    }

    pub(crate) fn count(&self, change: impl FnOnce(&mut DeviceCounts)) {
        change(&mut self.counts.lock().unwrap_or_else(PoisonError::into_inner));
    }

    /// Takes note that this many examples go through a network.
    pub fn count_examples(&self, examples: usize) {
        self.count(|counts| counts.examples += examples as u64);
    }

    /// Copies a tensor from the host. The CPU shares its values instead.
    pub fn upload(&self, on_host: &Tensor) -> Tensor {
        self.count(|counts| counts.bytes_from_host += bytes_of(on_host));
        self.math.upload(on_host)
    }

    /// Copies a tensor to the host, once the device has computed it.
    pub fn download(&self, tensor: &Tensor) -> Tensor {
        self.count(|counts| counts.bytes_to_host += bytes_of(tensor));
        self.math.download(tensor)
    }

    pub(crate) fn send(&self, tensor: Tensor) -> Parcel {
        let parcel = self.math.send(tensor);
        if let Parcel::OnHost(tensor) = &parcel {
            self.count(|counts| counts.bytes_to_host += bytes_of(tensor));
        }
        parcel
    }

    pub(crate) fn receive(&self, parcel: Parcel) -> Tensor {
        self.count(|counts| match &parcel {
            Parcel::OnHost(tensor) => counts.bytes_from_host += bytes_of(tensor),
            Parcel::OnSender { tensor, .. } => counts.bytes_from_devices += bytes_of(tensor),
        });
        self.math.receive(parcel)
    }

    /// Waits until the device has done all the work that it has been given.
    pub fn finish(&self) {
        self.math.finish();
    }

    /// Returns the most memory that a GPU has had to take so far.
    pub fn peak_bytes(&self) -> Option<u64> {
        self.math.reserved_bytes()
    }

    /// Makes a tensor in which every value is `value`.
    pub fn filled(&self, shape: [usize; 2], value: f32) -> Tensor {
        let copy = Formula::new(|[value]| [value]);
        self.math.evaluate(&copy.program, shape, &[Operand::Number(value)]).remove(0)
    }

    /// Applies a formula to tensors in f32, value by value.
    pub fn evaluate<const INPUTS: usize, const OUTPUTS: usize>(
        &self,
        formula: &Formula<INPUTS, OUTPUTS>,
        operands: [Operand<Tensor>; INPUTS],
    ) -> [Tensor; OUTPUTS] {
        let outputs = self.math.evaluate(&formula.program, output_shape(&operands), &operands);
        outputs.try_into().expect("a formula gives each of its outputs")
    }

    /// Changes `state` by a rule, place by place. Clones of the state keep their values.
    pub fn update<const STATE: usize, const NUMBERS: usize, Rule: UpdateRule<STATE, NUMBERS>>(
        &self,
        _rule: Rule,
        state: [&mut Tensor; STATE],
        given: Tensor,
        numbers: [f32; NUMBERS],
    ) {
        let shape = given.shape();
        assert!(state.iter().all(|vector| vector.shape() == shape), "the state has another shape");
        if given.is_on_host() {
            return update::<STATE, NUMBERS, Rule>(state, given.values(), numbers);
        }
        let vectors = state.iter().map(|vector| (*vector).clone()).chain([given]);
        let operands: Vec<_> =
            vectors.map(Operand::Matrix).chain(numbers.map(Operand::Number)).collect();
        let outputs = self.math.evaluate(&program_of::<STATE, NUMBERS, Rule>(), shape, &operands);
        state.into_iter().zip(outputs).for_each(|(vector, output)| *vector = output);
    }

    /// Returns a + b, for tensors in f32.
    pub fn add(&self, a: Tensor, b: Tensor) -> Tensor {
        let [sum] = self.evaluate(&Formula::new(|[a, b]| [a + b]), [a.into(), b.into()]);
        sum
    }

    /// Returns the sum of the values of a tensor in f32.
    pub fn total(&self, tensor: &Tensor) -> f64 {
        self.count(|counts| counts.bytes_to_host += size_of::<f32>() as u64);
        self.math.total(tensor, false)
    }

    /// Returns the sum of their squares, which is not finite if any of them is not.
    pub fn sum_of_squares(&self, tensor: &Tensor) -> f64 {
        self.count(|counts| counts.bytes_to_host += size_of::<f32>() as u64);
        self.math.total(tensor, true)
    }

    /// Copies a range of the columns of a tensor in f32.
    pub fn columns(&self, tensor: &Tensor, range: Range<usize>) -> Tensor {
        self.math.join_columns(&[(tensor, range)])
    }

    /// Lays tensors in f32 side by side.
    pub fn join<'a>(&self, tensors: impl IntoIterator<Item = &'a Tensor>) -> Tensor {
        let parts: Vec<_> = tensors.into_iter().map(|part| (part, 0..part.columns())).collect();
        self.math.join_columns(&parts)
    }
}
