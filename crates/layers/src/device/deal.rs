//! Divides a list of devices among the processes of one machine.

use super::backend::Backend;
use crate::{DeviceError, DeviceList};

impl DeviceList {
    /// Returns the number of devices that the list stands for on this machine, without taking any
    /// of their memory. It is an error if one is missing.
    pub fn count(&self) -> Result<usize, DeviceError> {
        Ok(self.find()?.len())
    }

    /// Returns a list for each of `count` processes, which get the devices in turn. Processes share
    /// devices if there are too few.
    pub fn deal(&self, count: usize) -> Result<Vec<Self>, DeviceError> {
        let found_count = self.count()?;
        let all_indices = if self.backend == Backend::Cuda && self.indices.is_empty() {
            (0..found_count).collect()
        } else {
            self.indices.clone()
        };

        let mut lists = Vec::new();
        for process in 0..count {
            let first = process % all_indices.len().max(1);
            let indices = all_indices.iter().copied().skip(first).step_by(count).collect();
            lists.push(Self { backend: self.backend, indices });
        }
        Ok(lists)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn devices_are_dealt_out_to_processes_and_shared_if_too_few() {
        let deal = |list: &str, count| {
            let lists = list.parse::<DeviceList>().unwrap().deal(count).unwrap();
            lists.iter().map(DeviceList::to_string).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(deal("cpu:0,1,4", 2), "cpu:0,4 cpu:1");
        assert_eq!(deal("cpu:0,1", 3), "cpu:0 cpu:1 cpu:0");
        assert_eq!(deal("cpu", 2), "cpu cpu");
    }
}
