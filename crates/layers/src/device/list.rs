//! Parses and prints the value of `--devices`.

use std::fmt;
use std::str::FromStr;

use super::backend::Backend;

/// Device numbers must be below this.
const MAX_DEVICES: usize = 1024;

/// Devices of one back end, as a user names them: `cpu`, `cuda`, `cuda:0,1` or `wgpu:1`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DeviceList {
    pub(super) backend: Backend,
    /// With no numbers, the list stands for the back end's usual choice of devices.
    pub(super) indices: Vec<usize>,
}

impl DeviceList {
    /// Lists each back end by its bare name, whether or not it is built in.
    pub fn backends() -> impl Iterator<Item = Self> {
        Backend::ALL.into_iter().map(|backend| Self { backend, indices: Vec::new() })
    }

    /// Returns the number of devices in the list, unless that depends on the machine.
    pub fn stated_count(&self) -> Option<usize> {
        let is_every_gpu = self.backend == Backend::Cuda && self.indices.is_empty();
        (!is_every_gpu).then_some(self.indices.len().max(1))
    }
}

impl FromStr for DeviceList {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, numbers) = match text.split_once(':') {
            Some((name, numbers)) => (name, Some(numbers)),
            None => (text, None),
        };
        let Some(backend) = Backend::ALL.into_iter().find(|backend| backend.name() == name) else {
            return Err("expected cpu, cuda or wgpu, perhaps with numbers, as in cuda:0,1".into());
        };
        let indices = match numbers {
            Some(numbers) => parse_indices(name, numbers)?,
            None => Vec::new(),
        };
        Ok(Self { backend, indices })
    }
}

/// Parses the part after the first colon. A number may repeat the back end's `name`, as in
/// `cuda:0,cuda:1`.
fn parse_indices(name: &str, numbers: &str) -> Result<Vec<usize>, String> {
    let prefix = format!("{name}:");
    let mut indices = Vec::new();
    for item in numbers.split(',') {
        let number = item.strip_prefix(&prefix).unwrap_or(item);
        let Ok(index @ ..MAX_DEVICES) = number.parse::<usize>() else {
            return Err(format!(
                "{item:?} is not the number of a {name} device, which is below {MAX_DEVICES}; back \
                 ends cannot be mixed"
            ));
        };
        if indices.contains(&index) {
            return Err(format!("{name}:{index} is named twice"));
        }
        indices.push(index);
    }
    Ok(indices)
}

impl fmt::Display for DeviceList {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.backend.name())?;
        for (position, index) in self.indices.iter().enumerate() {
            let separator = if position == 0 { ':' } else { ',' };
            write!(formatter, "{separator}{index}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_are_read_in_either_spelling_and_nonsense_is_refused() {
        let read = |text: &str| text.parse::<DeviceList>().map(|list| list.to_string());
        for text in ["cpu", "cuda", "cuda:2,0", "wgpu:1"] {
            assert_eq!(read(text).unwrap(), text);
        }
        assert_eq!(read("cuda:0,cuda:1").unwrap(), "cuda:0,1");
        for text in ["", "gpu", "cuda:", "cuda:0,", "cuda:-1", "cuda:0,0", "cuda:0,cpu", "cpu:9999"]
        {
            assert!(read(text).is_err(), "{text}");
        }
    }
}
