//! A row-major matrix of numbers, in the host's memory or in a GPU's.

use std::sync::Arc;

#[cfg(feature = "gpu")]
use crate::ComputeDtype;

/// A row-major matrix. Clones share its values.
#[derive(Clone, Debug)]
pub struct Tensor {
    shape: [usize; 2],
    storage: Storage,
}

#[derive(Clone, Debug)]
enum Storage {
    Host(Arc<Vec<f32>>),
    #[cfg(feature = "gpu")]
    Gpu(cubecl::server::Handle, ComputeDtype),
}

impl Tensor {
    /// Makes a matrix on the host, whose `shape` is rows × columns.
    pub fn new(values: impl Into<Arc<Vec<f32>>>, shape: [usize; 2]) -> Self {
        let values = values.into();
        assert_eq!(values.len(), shape[0] * shape[1], "the values do not fill {shape:?}");
        Self { shape, storage: Storage::Host(values) }
    }

    /// Makes a single row on the host.
    pub fn vector(values: impl Into<Arc<Vec<f32>>>) -> Self {
        let values = values.into();
        let shape = [1, values.len()];
        Self::new(values, shape)
    }

    pub(crate) fn zeros(shape: [usize; 2]) -> Self {
        Self::new(vec![0.0; shape[0] * shape[1]], shape)
    }

    /// Returns the numbers of rows and of columns.
    pub fn shape(&self) -> [usize; 2] {
        self.shape
    }

    pub(crate) fn rows(&self) -> usize {
        self.shape[0]
    }

    pub(crate) fn columns(&self) -> usize {
        self.shape[1]
    }

    /// Returns the number of values.
    pub fn size(&self) -> usize {
        self.rows() * self.columns()
    }

    /// Cuts the same values into rows of another length.
    pub(crate) fn reshape(self, shape: [usize; 2]) -> Self {
        assert_eq!(self.size(), shape[0] * shape[1], "{:?} is not {shape:?}", self.shape);
        Self { shape, ..self }
    }

    pub(crate) fn is_on_host(&self) -> bool {
        matches!(self.storage, Storage::Host(_))
    }

    /// Returns the type in which the values are stored.
    #[cfg(feature = "gpu")]
    pub(crate) fn dtype(&self) -> ComputeDtype {
        match self.storage {
            Storage::Host(_) => ComputeDtype::F32,
            Storage::Gpu(_, dtype) => dtype,
        }
    }

    /// Returns the values, which must be on the host.
    pub fn values(&self) -> &[f32] {
        self.shared_values()
    }

    /// Returns the values, which must be on the host, in a form that can outlive this.
    pub fn shared_values(&self) -> &Arc<Vec<f32>> {
        match &self.storage {
            Storage::Host(values) => values,
            #[cfg(feature = "gpu")]
            Storage::Gpu(..) => panic!("the values are on a GPU"),
        }
    }

    /// Returns the values on the host for changing. They are copied first if a clone shares them.
    pub fn values_mut(&mut self) -> &mut [f32] {
        match &mut self.storage {
            Storage::Host(values) => Arc::make_mut(values).as_mut_slice(),
            #[cfg(feature = "gpu")]
            Storage::Gpu(..) => panic!("the values are on a GPU"),
        }
    }
}

#[cfg(feature = "gpu")]
impl Tensor {
    pub(crate) fn on_gpu(
        handle: cubecl::server::Handle,
        dtype: ComputeDtype,
        shape: [usize; 2],
    ) -> Self {
        Self { shape, storage: Storage::Gpu(handle, dtype) }
    }

    pub(crate) fn handle(&self) -> &cubecl::server::Handle {
        match &self.storage {
            Storage::Gpu(handle, _) => handle,
            Storage::Host(_) => panic!("the values are on the host"),
        }
    }
}
