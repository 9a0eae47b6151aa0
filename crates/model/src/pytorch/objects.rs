//! Holds the Python objects of a pickle, and recognises dictionaries and tensors among them.

use std::collections::BTreeMap;

use super::tensor::TensorView;

/// A tensor may have at most this many axes.
const MAX_AXES: usize = 8;

/// An object's index in the list of all objects. Objects refer to each other by it, so no depth of
/// nesting can exhaust the stack.
pub(super) type ObjectId = usize;

/// A Python object, in as much detail as is needed to find tensors. Text borrows from the pickle.
#[derive(Debug, PartialEq)]
pub(super) enum PythonObject<'a> {
    Integer(i64),
    Text(&'a [u8]),
    /// This is the name of a function or class, without its module.
    Global(&'a [u8]),
    /// This is a tuple or a list, or a dictionary with its keys and values in turn.
    Items(Vec<ObjectId>),
    /// This stands for what calling `function` would return, with any items put into it afterwards.
    Call {
        function: ObjectId,
        arguments: ObjectId,
        items: Vec<ObjectId>,
    },
    /// This is `None`, a float, or anything else that has no bearing on tensors.
    Other,
}

/// All the objects of a pickle. Each method returns `None` if the object is of another kind.
pub(super) struct PickledObjects<'a> {
    pub(super) objects: Vec<PythonObject<'a>>,
    /// This is the object that was saved. The others are its parts.
    pub(super) root: ObjectId,
}

impl<'a> PickledObjects<'a> {
    fn items(&self, id: ObjectId) -> Option<&[ObjectId]> {
        match &self.objects[id] {
            PythonObject::Items(items) | PythonObject::Call { items, .. } => Some(items),
            _ => None,
        }
    }

    /// Returns a string, or the name of a function or class.
    fn text(&self, id: ObjectId) -> Option<&'a [u8]> {
        match self.objects[id] {
            PythonObject::Text(text) | PythonObject::Global(text) => Some(text),
            _ => None,
        }
    }

    /// Returns an integer that is not negative.
    pub(super) fn unsigned(&self, id: ObjectId) -> Option<usize> {
        match self.objects[id] {
            PythonObject::Integer(value) => value.try_into().ok(),
            _ => None,
        }
    }

    /// Returns a dictionary whose keys are all strings.
    pub(super) fn dictionary(&self, id: ObjectId) -> Option<BTreeMap<&'a [u8], ObjectId>> {
        let (pairs, _) = self.items(id)?.as_chunks();
        pairs.iter().map(|&[key, value]| Some((self.text(key)?, value))).collect()
    }

    /// Returns a tensor, which is pickled as `_rebuild_tensor_v2(storage, offset, shape, strides,
    /// …)`. Its storage is described by the tuple `("storage", class, key, …)`.
    pub(super) fn tensor(&self, id: ObjectId) -> Option<TensorView<'a>> {
        let PythonObject::Call { function, arguments, .. } = self.objects[id] else { return None };
        if self.text(function)? != b"_rebuild_tensor_v2" {
            return None;
        }
        let &[storage, offset, shape, strides, ..] = self.items(arguments)? else { return None };
        let &[_, class, key, ..] = self.items(storage)? else { return None };

        let shape = self.number_for_each_axis(shape)?;
        let strides = self.number_for_each_axis(strides)?;
        if shape.len() != strides.len() {
            return None;
        }
        Some(TensorView {
            storage_class: self.text(class)?,
            storage_key: str::from_utf8(self.text(key)?).ok()?,
            offset: self.unsigned(offset)?,
            shape,
            strides,
        })
    }

    /// Returns a tensor's shape or its strides.
    fn number_for_each_axis(&self, id: ObjectId) -> Option<Vec<usize>> {
        let items = self.items(id)?;
        if items.len() > MAX_AXES {
            return None;
        }
        items.iter().map(|&item| self.unsigned(item)).collect()
    }
}
