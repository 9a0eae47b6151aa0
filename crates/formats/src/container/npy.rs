//! NumPy's .npy files.

use acctl_physics::numeric::peak;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, TypeStr, WriterBuilder};

use crate::container::cell_table::{MAX_VALUES, Table};
use crate::{FilePosition, ReadError};

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own limit.
const MAX_HEADER_BYTES: usize = 10_000;
/// Complex values count as real if their imaginary parts stay below this share of the largest.
const NEARLY_REAL: f64 = 0.05;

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
        let decoded = decode(bytes, usize::MAX)?;
        match decoded.fields.is_empty() && !decoded.is_complex {
            true => Ok(decoded.array),
            false => Err(ReadError::new("it holds records or complex values; save it as float64")),
        }
    }

    /// Axes of length 1 do not count.
    pub(crate) fn into_table(self) -> Result<Table, ReadError> {
        let axes: Vec<usize> = self.shape.iter().copied().filter(|&extent| extent > 1).collect();
        let (rows, columns) = match axes[..] {
            _ if self.values.is_empty() => return Err(ReadError::new("the array is empty")),
            [] | [_] => (self.values.len(), 1),
            [rows, columns] => (rows, columns),
            _ => {
                let cause = format!("curves have one or two axes, not shape {:?}", self.shape);
                return Err(ReadError::new(cause));
            }
        };
        Table::admit(rows, columns).map_err(ReadError::new)?;
        let column = |k: usize| self.values[k..].iter().step_by(columns).copied().collect();
        let (columns, places) =
            ((0..columns).map(column).collect(), (0..rows).map(FilePosition::Index));
        Ok(Table { columns, places: places.collect(), ..Table::default() })
    }
}

/// The names of a record's fields are its heading.
pub(crate) fn table(bytes: &[u8]) -> Result<Table, ReadError> {
    let Decoded { array, fields, is_complex } = decode(bytes, MAX_VALUES)?;
    let mut table = array.into_table()?;
    table.heading =
        Some(fields).filter(|names| names.len() == table.columns.len()).unwrap_or_default();
    if is_complex {
        table
            .notes
            .push("the values are complex, and their small imaginary parts are dropped".into());
    }
    Ok(table)
}

struct Decoded {
    /// The fields of records are its last axis.
    array: Array,
    fields: Vec<String>,
    is_complex: bool,
}

type Complex = [f64; 2];

/// A number's size in bytes, and how its real and imaginary parts are read.
fn reader(kind: &TypeStr) -> Option<(usize, impl Fn(&[u8]) -> Complex + use<>)> {
    let (size, is_big) = (kind.num_bytes()?, kind.endianness() == Endianness::Big);
    let width = if kind.type_char() == TypeChar::Complex { size / 2 } else { size };
    let convert: fn(u64, usize) -> f64 = match (kind.type_char(), width) {
        (TypeChar::Float | TypeChar::Complex, 8) => |bits, _| f64::from_bits(bits),
        (TypeChar::Float | TypeChar::Complex, 4) => |bits, _| f32::from_bits(bits as u32).into(),
        (TypeChar::Float, 2) => |bits, _| half::f16::from_bits(bits as u16).into(),
        (TypeChar::Int, 1..=8) => |bits, spare| ((bits << spare) as i64 >> spare) as f64,
        (TypeChar::Uint, 1..=8) => |bits, _| bits as f64,
        _ => return None,
    };
    let number = move |bytes: &[u8]| {
        let shift = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let bits = if is_big { bytes.iter().fold(0, shift) } else { bytes.iter().rfold(0, shift) };
        convert(bits, 64 - 8 * width)
    };
    Some((size, move |bytes: &[u8]| [number(&bytes[..width]), number(&bytes[width..size])]))
}

fn decode(bytes: &[u8], most_values: usize) -> Result<Decoded, ReadError> {
    let data = data(bytes)?;
    let header = NpyHeader::from_reader(bytes).map_err(damaged)?;
    let (dtype, mut shape) =
        (header.dtype(), header.shape().iter().map(|&n| n as usize).collect::<Vec<_>>());
    let (fields, kinds): (Vec<String>, Vec<&DType>) = match &dtype {
        DType::Record(fields) => {
            fields.iter().map(|field| (field.name.clone(), &field.dtype)).unzip()
        }
        plain => (Vec::new(), vec![plain]),
    };
    let readers = kinds.iter().map(|kind| match kind {
        DType::Plain(kind) => reader(kind),
        _ => None,
    });
    let readers =
        readers.collect::<Option<Vec<_>>>().filter(|all| !all.is_empty()).ok_or_else(|| {
            ReadError::new(format!(
                "its values have type {:.80}; save them as float64",
                dtype.descr()
            ))
        })?;
    let size: usize = readers.iter().map(|reader| reader.0).sum();
    if shape.iter().try_fold(size, |bytes, &extent| bytes.checked_mul(extent)) != Some(data.len()) {
        return Err(damaged(format!("{} bytes of values do not fill shape {shape:?}", data.len())));
    } else if data.len() / size * readers.len() > most_values {
        return Err(ReadError::new(format!("it has over {most_values} values")));
    }
    let source = |mut index: usize| match header.order() {
        Order::C => index,
        Order::Fortran => shape.iter().rev().fold(0, |source, extent| {
            let position = index % extent;
            index /= extent;
            source * extent + position
        }),
    };
    let (mut values, mut imaginary) =
        (Vec::with_capacity(data.len() / size * readers.len()), 0.0_f64);
    for index in 0..data.len() / size {
        let mut rest = &data[source(index) * size..];
        for (size, read) in &readers {
            let [real, other] = read(rest);
            values.push(real);
            (imaginary, rest) = (imaginary.max(other.abs()), &rest[*size..]);
        }
    }
    if imaginary > NEARLY_REAL * peak(&values) {
        return Err(ReadError::new("its values are far from real; save G(τ) as float64"));
    }
    shape.extend((!fields.is_empty()).then_some(fields.len()));
    Ok(Decoded { array: Array { shape, values }, fields, is_complex: imaginary > 0.0 })
}

fn damaged(cause: impl std::fmt::Display) -> ReadError {
    ReadError::new(format!("damaged .npy data: {cause}"))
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
    let depths = header.iter().scan(0, |depth, byte| {
        *depth += i32::from(b"([{".contains(byte)) - i32::from(b")]}".contains(byte) && *depth > 0);
        Some(*depth)
    });
    if depths.max() > Some(3) {
        return Err(ReadError::new(
            "it holds nested records or objects; save a plain float64 array",
        ));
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
        let halves = [1.0, 4.0, 2.0, 5.0, 3.0, 6.0].map(|v| half::f16::from_f32(v).to_le_bytes());
        let complex: Vec<u8> =
            by_rows.chunks(8).flat_map(|real| [real, &[0; 8]].concat()).collect();
        for bytes in [
            npy("<f8", "False", "(3, 2)", &by_rows),
            npy(">f4", "True", "(3, 1, 2)", &by_columns),
            npy("<f2", "False", "(3, 2)", &halves.concat()),
            npy("<c16", "False", "(3, 2)", &complex),
            npy("|u1", "True", "(3, 2)", &[1, 2, 3, 4, 5, 6]),
        ] {
            assert_eq!(table(&bytes).unwrap().columns, [[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]);
        }
        let signed = npy(">i2", "False", "(2,)", &[255, 254, 1, 0]);
        assert_eq!(table(&signed).unwrap().columns, [[-2.0, 256.0]]);
    }

    #[test]
    fn a_shape_that_lies_and_types_that_are_not_real_are_refused() {
        for (bytes, cause) in [
            (npy("<f8", "False", "(99999999999,)", &[0; 16]), "do not fill"),
            (npy("<f8", "False", "(1,)", &[0; 16]), "do not fill"),
            (npy("<c16", "False", "(1,)", &[63; 16]), "far from real"),
            (npy("|O", "False", "(1,)", &[0; 16]), "float64"),
            (npy("<f8", "False", "((((1,),),),)", &[0; 8]), "records or objects"),
            ([MAGIC, &[2, 0, 255, 255, 255, 255]].concat(), "header"),
        ] {
            let error = Array::parse(&bytes).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
