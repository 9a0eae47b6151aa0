//! Sums tensors over the devices of one process, and copies a tensor to all of them.

use super::tree::rounds;
use super::work::run_together;
use super::{Device, DeviceError, Devices};
use crate::Tensor;

impl Devices {
    /// Adds up the tensors that the first devices hold, one each, and returns the sum on the first
    /// device. The order of the additions depends only on their number.
    pub fn sum_on_first(&self, held: Vec<Tensor>) -> Result<Option<Tensor>, DeviceError> {
        let mut held: Vec<Option<Tensor>> = held.into_iter().map(Some).collect();
        for round in rounds(held.len()) {
            let mut take = |place: usize| held[place].take().expect("it has not been sent yet");
            let copies = round.iter().map(|&[near, far]| (far, near, take(far), take(near)));
            let sums =
                self.copy(copies.collect(), |device, own, sent| device.link.add(own, sent))?;
            for ([near, _], sum) in round.into_iter().zip(sums) {
                held[near] = Some(sum);
            }
        }
        Ok(held.into_iter().next().flatten())
    }

    /// Copies a tensor from the first device, and returns one on each of the first `count`.
    pub fn broadcast(&self, tensor: Tensor, count: usize) -> Result<Vec<Tensor>, DeviceError> {
        // A place holds the first device's tensor until its own copy has come.
        let mut held = vec![tensor; count];
        for round in rounds(count).into_iter().rev() {
            let copies = round.iter().map(|&[near, far]| (near, far, held[near].clone(), ()));
            let received = self.copy(copies.collect(), |_, (), sent| sent)?;
            for ([_, far], copy) in round.into_iter().zip(received) {
                held[far] = copy;
            }
        }
        Ok(held)
    }

    /// Makes copies at the same time. Each is given as the places of its sender and its receiver,
    /// the tensor, and an input. The receiver calls `finish` with that input and with its copy.
    fn copy<I: Send>(
        &self,
        copies: Vec<(usize, usize, Tensor, I)>,
        finish: impl Fn(&Device, I, Tensor) -> Tensor + Sync,
    ) -> Result<Vec<Tensor>, DeviceError> {
        let mut sending = Vec::new();
        let mut receivers = Vec::new();
        for (from, to, tensor, input) in copies {
            sending.push((&*self.all[from], tensor));
            receivers.push((&*self.all[to], input));
        }
        let parcels = run_together(sending, &|device, tensor| device.link.send(tensor));

        let mut receiving = Vec::new();
        for ((device, input), parcel) in receivers.into_iter().zip(parcels) {
            receiving.push((device, (input, parcel?)));
        }
        let received = run_together(receiving, &|device, (input, parcel)| {
            finish(device, input, device.link.receive(parcel))
        });
        received.into_iter().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_devices_sum_and_broadcast() {
        for count in 1..=8 {
            let devices = Devices::open(&"cpu:0,1,2,3,4,5,6,7".parse().unwrap()).unwrap();
            let terms = (0..count).map(|k| Tensor::vector(vec![(1 << k) as f32, 1.0])).collect();
            let sum = devices.sum_on_first(terms).unwrap().unwrap();
            let copies = devices.broadcast(sum, count).unwrap();
            assert_eq!(copies.len(), count);
            for copy in copies {
                assert_eq!(copy.values(), [((1 << count) - 1) as f32, count as f32]);
            }

            // Each device but the first has sent and received the two values once.
            let moved: u64 = devices.counts().iter().map(|one| one.bytes_from_devices).sum();
            assert_eq!(moved, 2 * 8 * (count as u64 - 1));
        }
    }
}
