//! Sums vectors over the devices of one process, and copies vectors to all of them.
//!
//! Both go along a binary tree, so n devices need ⌈log₂ n⌉ rounds of copies between pairs. Under
//! CUDA, burn makes each copy with NCCL. Its own all-reduce cannot be used, because burn 0.21 does
//! not compile it beside the CPU's back end (<https://github.com/tracel-ai/burn/issues/4794>).

use super::work::run_together;
use super::{Device, DeviceError, Devices};
use crate::Vector;

/// A copy of some vectors from one device to another. Both are named by their place in the list.
struct VectorCopy {
    from: usize,
    to: usize,
    vectors: Vec<Vector>,
}

/// Vectors on their way to a device.
enum VectorsInTransit {
    /// These are still on the device that they come from.
    OnDevice(Vec<Vector>),
    OnHost(Vec<Vec<f32>>),
}

impl VectorsInTransit {
    /// Puts the vectors on `device`. It must be called on that device's thread.
    fn arrive(self, device: &Device) -> Vec<Vector> {
        match self {
            Self::OnHost(all) => all.iter().map(|values| device.upload(values)).collect(),
            Self::OnDevice(all) => {
                let values: usize = all.iter().map(|vector| vector.dims()[0]).sum();
                let bytes = (values * size_of::<f32>()) as u64;
                device.link.count(|counts| counts.bytes_from_devices += bytes);
                all.into_iter().map(|vector| vector.to_device(&device.link.handle)).collect()
            }
        }
    }
}

impl Devices {
    /// Adds up the lists of vectors that the first devices hold, place by place, and returns the
    /// sums on the first device. The order of the additions depends only on the number of lists.
    #[doc(hidden)]
    pub fn sum_on_first(&self, mut held: Vec<Vec<Vector>>) -> Result<Vec<Vector>, DeviceError> {
        for distance in tree_distances(held.len()) {
            let mut copies = Vec::new();
            let mut own_terms = Vec::new();
            for to in (0..held.len() - distance).step_by(2 * distance) {
                let from = to + distance;
                copies.push(VectorCopy { from, to, vectors: std::mem::take(&mut held[from]) });
                own_terms.push(std::mem::take(&mut held[to]));
            }

            let sums = self.copy_and_then(copies, own_terms, |own, received| {
                own.into_iter().zip(received).map(|(own, received)| own + received).collect()
            })?;
            for (place, sum) in held.iter_mut().step_by(2 * distance).zip(sums) {
                *place = sum;
            }
        }
        Ok(held.into_iter().next().unwrap_or_default())
    }

    /// Copies `vectors` from the first device, and returns a list for each of the first `count`.
    #[doc(hidden)]
    pub fn broadcast(
        &self,
        vectors: Vec<Vector>,
        count: usize,
    ) -> Result<Vec<Vec<Vector>>, DeviceError> {
        let mut held = vec![vectors];
        held.resize(count, Vec::new());
        for distance in tree_distances(count).into_iter().rev() {
            let copies: Vec<VectorCopy> = (0..count - distance)
                .step_by(2 * distance)
                .map(|from| VectorCopy { from, to: from + distance, vectors: held[from].clone() })
                .collect();
            let no_inputs = vec![(); copies.len()];
            let received = self.copy_and_then(copies, no_inputs, |(), received| received)?;
            for (place, copy) in held[distance..].iter_mut().step_by(2 * distance).zip(received) {
                *place = copy;
            }
        }
        Ok(held)
    }

    /// Makes the copies at the same time. Each receiving device then calls `finish` with its one of
    /// the `inputs` and with what it has received.
    fn copy_and_then<I: Send>(
        &self,
        copies: Vec<VectorCopy>,
        inputs: Vec<I>,
        finish: impl Fn(I, Vec<Vector>) -> Vec<Vector> + Sync,
    ) -> Result<Vec<Vec<Vector>>, DeviceError> {
        let receivers: Vec<&Device> = copies.iter().map(|copy| &*self.all[copy.to]).collect();
        let in_transit: Vec<VectorsInTransit> = if self.has_direct_copies {
            copies.into_iter().map(|copy| VectorsInTransit::OnDevice(copy.vectors)).collect()
        } else {
            let jobs = copies.into_iter().map(|copy| (&*self.all[copy.from], copy.vectors));
            let download = |device: &Device, vectors: Vec<Vector>| {
                VectorsInTransit::OnHost(
                    vectors.into_iter().map(|one| device.download(one)).collect(),
                )
            };
            run_together(jobs.collect(), &download).into_iter().collect::<Result<_, _>>()?
        };

        let jobs = receivers.into_iter().zip(inputs.into_iter().zip(in_transit));
        let receive = |device: &Device, (input, vectors): (I, VectorsInTransit)| {
            finish(input, vectors.arrive(device))
        };
        run_together(jobs.collect(), &receive).into_iter().collect()
    }

    /// Checks that numbers get from the first device to each of the others and back.
    #[doc(hidden)]
    pub fn probe_copies(&self) -> Result<(), DeviceError> {
        let count = self.count();
        let first = self.first();
        let sent = first.run(|device| device.upload(&[1.0, 2.0]))?;
        let sum = self.sum_on_first(self.broadcast(vec![sent], count)?)?.remove(0);
        if first.run(|device| device.download(sum))? != [count as f32, 2.0 * count as f32] {
            return Err(first.failed("its copies to the other devices arrive wrong"));
        }
        Ok(())
    }
}

/// Returns 1, 2, 4 and so on below `count`. A round pairs devices that are so far apart.
fn tree_distances(count: usize) -> Vec<usize> {
    (0..).map(|level| 1 << level).take_while(|&distance| distance < count).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_devices_sum_and_broadcast_directly_or_through_the_host() {
        for (count, has_direct_copies) in (1..=8).flat_map(|count| [(count, true), (count, false)])
        {
            let list = "cpu:0,1,2,3,4,5,6,7".parse().unwrap();
            let devices = Devices { has_direct_copies, ..Devices::open(&list).unwrap() };
            let powers_of_two = (0..count).map(|k| (1 << k) as f32);
            let held = devices.run_each(powers_of_two, |device, value| {
                vec![device.upload(&[value]), device.upload(&[1.0, -value])]
            });
            let sums = devices.sum_on_first(held.unwrap()).unwrap();
            let copies = devices.broadcast(sums, count).unwrap();

            // Each device but the first has sent and received the three values once.
            let counts = devices.counts();
            let direct: u64 = counts.iter().map(|one| one.bytes_from_devices).sum();
            let through_host: u64 = counts.iter().map(|one| one.bytes_to_host).sum();
            let moved = 2 * 12 * (count as u64 - 1);
            let expected = if has_direct_copies { [moved, 0] } else { [0, moved] };
            assert_eq!([direct, through_host], expected);

            let read = |device: &Device, copy| device.download(Vector::cat(copy, 0));
            let total = ((1 << count) - 1) as f32;
            let expected = vec![vec![total, count as f32, -total]; count];
            assert_eq!(devices.run_each(copies, read).unwrap(), expected);
        }
    }
}
