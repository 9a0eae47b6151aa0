//! Reads and writes NumPy's .npy files.

use std::io::Read;
use std::path::Path;

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, TypeStr, WriterBuilder};

use super::cell_table::{CellTable, MAX_FILE_VALUES};
use crate::{Array, ReadError, read_at_most};

/// Every .npy file starts with these bytes.
pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
/// This is NumPy's own limit.
const MAX_HEADER_BYTES: usize = 10_000;
/// The header of flat records nests this deep: a dictionary, its list of fields, and one field.
const MAX_BRACKET_DEPTH: usize = 3;

impl Array {
    /// Returns the bytes of a .npy file that holds this array as float64.
    pub fn to_npy(&self) -> std::io::Result<Vec<u8>> {
        let shape: Vec<u64> = self.shape.iter().map(|&extent| extent as u64).collect();
        let options = npyz::WriteOptions::new().default_dtype().shape(&shape);
        let mut bytes = Vec::new();
        let mut writer = options.writer(&mut bytes).begin_nd()?;
        writer.extend(self.values.iter().copied())?;
        writer.finish()?;
        Ok(bytes)
    }

    /// Reads a .npy file of at most this many MiB.
    pub fn read(path: &Path, mebibytes: u64) -> Result<Self, ReadError> {
        let bytes = read_at_most(path, mebibytes)?;
        Self::from_npy(&bytes).map_err(|error| error.in_file(path))
    }

    /// Reads the bytes of a .npy file of plain real numbers.
    pub(crate) fn from_npy(bytes: &[u8]) -> Result<Self, ReadError> {
        let decoded = decode(bytes, usize::MAX)?;
        if !decoded.field_names.is_empty() || !decoded.imaginary.is_empty() {
            return Err(ReadError::new("it holds records or complex values; save it as float64"));
        }
        Ok(decoded.array)
    }
}

/// Reads the bytes of a .npy file as a table. The names of a record's fields become its headings.
pub(crate) fn read_table(bytes: &[u8]) -> Result<CellTable, ReadError> {
    let DecodedNpy { array, field_names, imaginary } = decode(bytes, MAX_FILE_VALUES)?;
    let mut table = array.into_table(&imaginary)?;
    if field_names.len() == table.shape.last().copied().unwrap_or(table.width()) {
        table.headings = field_names;
    }
    Ok(table)
}

/// Returns the shape that the header of a .npy file states, without reading its values.
pub(crate) fn read_shape(file: impl Read) -> Option<Vec<u64>> {
    let mut start = Vec::new();
    file.take(2 * MAX_HEADER_BYTES as u64).read_to_end(&mut start).ok()?;
    data_after_header(&start).ok()?;
    Some(NpyHeader::from_reader(&start[..]).ok()?.shape().into())
}

/// The contents of a .npy file.
struct DecodedNpy {
    /// The real parts. If the file holds records, their fields are the last axis.
    array: Array,
    /// The names of a record's fields, or none if the file holds plain numbers.
    field_names: Vec<String>,
    /// The imaginary parts, or none if they are all zero.
    imaginary: Vec<f64>,
}

/// How one number, real or complex, is stored.
struct NumberFormat {
    /// The size of the whole number in bytes.
    size: usize,
    /// The size of its real part in bytes. An imaginary part takes the rest.
    real_size: usize,
    is_big_endian: bool,
    /// Gives the value of one part from its bits, and the count of unused bits above them.
    convert: fn(u64, usize) -> f64,
}

impl NumberFormat {
    /// Returns `None` for a type that is not a supported kind of number.
    fn new(number_type: &TypeStr) -> Option<Self> {
        let size = number_type.num_bytes()?;
        let kind = number_type.type_char();
        let real_size = if kind == TypeChar::Complex { size / 2 } else { size };
        let convert: fn(u64, usize) -> f64 = match (kind, real_size) {
            (TypeChar::Float | TypeChar::Complex, 8) => |bits, _| f64::from_bits(bits),
            (TypeChar::Float | TypeChar::Complex, 4) => {
                |bits, _| f32::from_bits(bits as u32).into()
            }
            (TypeChar::Float, 2) => |bits, _| half::f16::from_bits(bits as u16).into(),
            // Shifting up and back down copies the sign into the unused bits.
            (TypeChar::Int, 1..=8) => |bits, unused| ((bits << unused) as i64 >> unused) as f64,
            (TypeChar::Uint, 1..=8) => |bits, _| bits as f64,
            _ => return None,
        };
        let is_big_endian = number_type.endianness() == Endianness::Big;
        Some(Self { size, real_size, is_big_endian, convert })
    }

    /// Returns the real and imaginary parts of the number with which `bytes` start.
    fn read(&self, bytes: &[u8]) -> [f64; 2] {
        let real = self.read_part(&bytes[..self.real_size]);
        // For a real number this slice is empty, which reads as 0.
        let imaginary = self.read_part(&bytes[self.real_size..self.size]);
        [real, imaginary]
    }

    fn read_part(&self, bytes: &[u8]) -> f64 {
        let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let bits = if self.is_big_endian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rfold(0, append)
        };
        (self.convert)(bits, 64 - 8 * self.real_size)
    }
}

/// Returns the format of each number in an element of the array, which is one number or a record
/// of them. Returns `None` if the element holds anything else, or nothing.
fn number_formats(element_type: &DType) -> Option<Vec<NumberFormat>> {
    let format_of = |dtype: &DType| match dtype {
        DType::Plain(number_type) => NumberFormat::new(number_type),
        _ => None,
    };
    match element_type {
        DType::Record(fields) if fields.is_empty() => None,
        DType::Record(fields) => fields.iter().map(|field| format_of(&field.dtype)).collect(),
        plain => Some(vec![format_of(plain)?]),
    }
}

fn decode(bytes: &[u8], max_values: usize) -> Result<DecodedNpy, ReadError> {
    let data = data_after_header(bytes)?;
    let header = NpyHeader::from_reader(bytes).map_err(damaged)?;
    let element_type = header.dtype();
    let Some(formats) = number_formats(&element_type) else {
        let description = element_type.descr();
        let cause = format!("its values have type {description:.80}; save them as float64");
        return Err(ReadError::new(cause));
    };

    let mut shape: Vec<usize> = header.shape().iter().map(|&extent| extent as usize).collect();
    let element_size: usize = formats.iter().map(|format| format.size).sum();
    let total_size = shape.iter().try_fold(element_size, |size, &extent| size.checked_mul(extent));
    if total_size != Some(data.len()) {
        return Err(damaged(format!("{} bytes of values do not fill shape {shape:?}", data.len())));
    }
    let element_count = data.len() / element_size;
    let value_count = element_count * formats.len();
    if value_count > max_values {
        return Err(ReadError::new(format!("it has over {max_values} values")));
    }

    let mut values = Vec::with_capacity(value_count);
    let is_complex = formats.iter().any(|format| format.real_size < format.size);
    let mut imaginary_parts = Vec::new();
    for index in 0..element_count {
        let stored_index = match header.order() {
            Order::C => index,
            Order::Fortran => column_major_index(index, &shape),
        };
        let mut rest = &data[stored_index * element_size..];
        for format in &formats {
            let [real, imaginary] = format.read(rest);
            values.push(real);
            imaginary_parts.extend(is_complex.then_some(imaginary));
            rest = &rest[format.size..];
        }
    }
    if imaginary_parts.iter().all(|&part| part == 0.0) {
        imaginary_parts.clear();
    }

    let mut field_names = Vec::new();
    if let DType::Record(fields) = element_type {
        shape.push(fields.len());
        field_names.extend(fields.into_iter().map(|field| field.name));
    }
    let array = Array { shape, values };
    Ok(DecodedNpy { array, field_names, imaginary: imaginary_parts })
}

/// Returns where Fortran's order stores the element that has this index in C's order.
fn column_major_index(row_major_index: usize, shape: &[usize]) -> usize {
    let mut remaining = row_major_index;
    let mut index = 0;
    for extent in shape.iter().rev() {
        index = index * extent + remaining % extent;
        remaining /= extent;
    }
    index
}

/// Returns the bytes after the header.
///
/// The parser in `npyz` allocates whatever length the file claims for its header, and recurses into
/// brackets. Both are bounded here, before it runs.
fn data_after_header(bytes: &[u8]) -> Result<&[u8], ReadError> {
    // Two bytes give the version. The header's length takes two more in version 1, and four later.
    let (length, rest) = match bytes.strip_prefix(MAGIC) {
        Some([1, _, a, b, rest @ ..]) => (usize::from(u16::from_le_bytes([*a, *b])), rest),
        Some([_, _, a, b, c, d, rest @ ..]) => {
            (u32::from_le_bytes([*a, *b, *c, *d]) as usize, rest)
        }
        _ => return Err(damaged("it has no header")),
    };
    if length > rest.len() || length > MAX_HEADER_BYTES {
        return Err(damaged("its header is cut short or too long"));
    }
    let (header, data) = rest.split_at(length);

    let mut depth = 0_usize;
    for byte in header {
        match byte {
            b'(' | b'[' | b'{' => depth += 1,
            b')' | b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > MAX_BRACKET_DEPTH {
            let cause = "it holds nested records or objects; save a plain float64 array";
            return Err(ReadError::new(cause));
        }
    }
    Ok(data)
}

fn damaged(cause: impl std::fmt::Display) -> ReadError {
    ReadError::new(format!("damaged .npy data: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Makes a .npy file of version 1 with these entries in its header.
    fn npy(descr: &str, fortran_order: &str, shape: &str, data: &[u8]) -> Vec<u8> {
        let header =
            format!("{{'descr': '{descr}', 'fortran_order': {fortran_order}, 'shape': {shape}}}\n");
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
            assert_eq!(read_table(&bytes).unwrap().columns, [[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]);
        }
        let signed = npy(">i2", "False", "(2,)", &[255, 254, 1, 0]);
        assert_eq!(read_table(&signed).unwrap().columns, [[-2.0, 256.0]]);
    }

    #[test]
    fn a_shape_that_lies_and_types_that_are_not_real_are_refused() {
        for (bytes, cause) in [
            (npy("<f8", "False", "(99999999999,)", &[0; 16]), "do not fill"),
            (npy("<f8", "False", "(1,)", &[0; 16]), "do not fill"),
            (npy("<c16", "False", "(1,)", &[63; 16]), "complex values"),
            (npy("|O", "False", "(1,)", &[0; 16]), "float64"),
            (npy("<f8", "False", "((((1,),),),)", &[0; 8]), "records or objects"),
            ([MAGIC, &[2, 0, 255, 255, 255, 255]].concat(), "header"),
        ] {
            let error = Array::from_npy(&bytes).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
