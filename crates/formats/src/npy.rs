//! NumPy's .npy files.

use npyz::{DType, NpyFile, Order, TypeChar, WriterBuilder};

use crate::table::Table;
use crate::{Place, ReadError};

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own limit.
const MAX_HEADER_BYTES: usize = 10_000;

/// Real values in row-major order.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
}

impl Array {
    pub fn vector(values: &[f64]) -> Self {
        Self { shape: vec![values.len()], values: values.to_vec() }
    }

    pub fn matrix(rows: &[Vec<f64>]) -> Self {
        Self { shape: vec![rows.len(), rows.first().map_or(0, Vec::len)], values: rows.concat() }
    }

    /// The bytes of a .npy file.
    pub fn to_npy(&self) -> std::io::Result<Vec<u8>> {
        let shape: Vec<u64> = self.shape.iter().map(|&extent| extent as u64).collect();
        let (options, mut bytes) =
            (npyz::WriteOptions::new().default_dtype().shape(&shape), Vec::new());
        let mut writer = options.writer(&mut bytes).begin_nd()?;
        writer.extend(self.values.iter().copied())?;
        writer.finish()?;
        Ok(bytes)
    }

    /// Reads a .npy file of at most this many MiB.
    pub fn read(path: &std::path::Path, mebibytes: u64) -> Result<Self, ReadError> {
        Self::parse(&crate::read_at_most(path, mebibytes)?).map_err(|error| error.in_file(path))
    }

    pub(crate) fn parse(bytes: &[u8]) -> Result<Self, ReadError> {
        let data = data(bytes)?;
        let file = NpyFile::new(bytes).map_err(damaged)?;
        let shape: Vec<usize> = file.shape().iter().map(|&extent| extent as usize).collect();
        let (order, dtype) = (file.order(), file.dtype());
        let size = shape.iter().try_fold(dtype.num_bytes().unwrap_or(0), |n, &e| n.checked_mul(e));
        let unsupported = || {
            ReadError::new(format!("its values have type {}; save them as float64", dtype.descr()))
        };
        let DType::Plain(kind) = &dtype else { return Err(unsupported()) };
        let read: fn(NpyFile<&[u8]>) -> _ = match (kind.type_char(), kind.size_field()) {
            (TypeChar::Float, 8) => |file| file.into_vec::<f64>(),
            (TypeChar::Float, 4) => |file| widen(file, f64::from as fn(f32) -> f64),
            (TypeChar::Int, 8) => |file| widen(file, |value: i64| value as f64),
            (TypeChar::Int, 4) => |file| widen(file, f64::from as fn(i32) -> f64),
            _ => return Err(unsupported()),
        };
        if size != Some(data.len()) {
            let found = data.len();
            return Err(damaged(format!("{found} bytes of values do not fill shape {shape:?}")));
        }
        let mut values = read(file).map_err(damaged)?;
        if order == Order::Fortran {
            let source = |mut index: usize| {
                shape.iter().rev().fold(0, |source, extent| {
                    let position = index % extent;
                    index /= extent;
                    source * extent + position
                })
            };
            values = (0..values.len()).map(|index| values[source(index)]).collect();
        }
        Ok(Self { shape, values })
    }

    /// Points run along the longer axis.
    pub(crate) fn into_table(self) -> Result<Table, ReadError> {
        let mut table = Table::default();
        let (points, columns, strides) = match self.shape[..] {
            _ if self.values.is_empty() => return Err(ReadError::new("the array is empty")),
            [points] => (points, 1, [1, 0]),
            [points, columns] if points >= columns => (points, columns, [columns, 1]),
            [columns, points] => {
                table.notes.push("the array's rows are taken as columns".into());
                (points, columns, [1, points])
            }
            _ => {
                let cause = format!("a curve has one or two axes, not shape {:?}", self.shape);
                return Err(ReadError::new(cause));
            }
        };
        Table::admit(points, columns).map_err(ReadError::new)?;
        for point in 0..points {
            let value = |column| self.values[point * strides[0] + column * strides[1]];
            table.push(Place::Index(point), &(0..columns).map(value).collect::<Vec<_>>())?;
        }
        Ok(table)
    }
}

fn damaged(cause: impl std::fmt::Display) -> ReadError {
    ReadError::new(format!("damaged .npy data: {cause}"))
}

fn widen<T: npyz::Deserialize>(
    file: NpyFile<&[u8]>,
    to: fn(T) -> f64,
) -> std::io::Result<Vec<f64>> {
    Ok(file.into_vec()?.into_iter().map(to).collect())
}

/// The bytes after the header. The header's parser allocates what the file claims, and recurses
/// into brackets, so both are bounded here first.
fn data(bytes: &[u8]) -> Result<&[u8], ReadError> {
    let (length, rest) = match bytes.strip_prefix(MAGIC) {
        Some([1, _, a, b, rest @ ..]) => (usize::from(u16::from_le_bytes([*a, *b])), rest),
        Some([_, _, a, b, c, d, rest @ ..]) => {
            (u32::from_le_bytes([*a, *b, *c, *d]) as usize, rest)
        }
        _ => return Err(damaged("it has no header")),
    };
    let (header, data) = (rest.split_at_checked(length).filter(|_| length <= MAX_HEADER_BYTES))
        .ok_or_else(|| damaged("its header is cut short or too long"))?;
    if header.iter().filter(|byte| b"([{".contains(byte)).count() > 2 {
        return Err(ReadError::new("it holds records or objects; save a plain float64 array"));
    }
    Ok(data)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn npy(descr: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
        let header =
            format!("{{'descr': '{descr}', 'fortran_order': {fortran}, 'shape': {shape}}}\n");
        [MAGIC, &[1, 0, header.len() as u8, 0], header.as_bytes(), data].concat()
    }

    #[test]
    fn order_width_and_byte_order_do_not_change_the_table() {
        let by_rows = [1.0, 4.0, 2.0, 5.0, 3.0, 6.0_f64].map(f64::to_le_bytes).concat();
        let by_columns = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0_f32].map(f32::to_be_bytes).concat();
        for bytes in [
            npy("<f8", "False", "(3, 2)", &by_rows),
            npy("<f8", "True", "(2, 3)", &by_rows),
            npy(">f4", "True", "(3, 2)", &by_columns),
            npy(">f4", "False", "(2, 3)", &by_columns),
        ] {
            let table = Array::parse(&bytes).unwrap().into_table().unwrap();
            assert_eq!(table.columns, [[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]);
        }
    }

    #[test]
    fn a_shape_that_lies_and_types_that_are_not_real_are_refused() {
        for (bytes, cause) in [
            (npy("<f8", "False", "(99999999999,)", &[0; 16]), "do not fill"),
            (npy("<f8", "False", "(1,)", &[0; 16]), "do not fill"),
            (npy("<c16", "False", "(1,)", &[0; 16]), "float64"),
            (npy("|O", "False", "(1,)", &[0; 16]), "float64"),
            (npy("<f8", "False", "((((1,),),),)", &[0; 8]), "records or objects"),
            ([MAGIC, &[2, 0, 255, 255, 255, 255]].concat(), "header"),
        ] {
            let error = Array::parse(&bytes).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
