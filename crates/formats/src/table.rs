//! A rectangle of numbers, each row knowing where it came from.

use acctl_physics::Curve;

use crate::{Place, ReadError};

const MAX_COLUMNS: usize = 64;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Table {
    pub(crate) columns: Vec<Vec<f64>>,
    pub(crate) places: Vec<Place>,
    /// The last line above the numbers, split into fields, if there is one.
    pub(crate) heading: Vec<String>,
    /// What was decided about the file's layout, for the record.
    pub(crate) notes: Vec<String>,
}

impl Table {
    /// Refuses a size past the limits.
    pub(crate) fn admit(rows: usize, columns: usize) -> Result<(), String> {
        if rows > Curve::MAX_POINTS {
            Err(format!("a curve may have at most {} points", Curve::MAX_POINTS))
        } else if columns > MAX_COLUMNS {
            Err(format!(
                "there are over {MAX_COLUMNS} columns; give one curve, a point in each row"
            ))
        } else {
            Ok(())
        }
    }

    pub(crate) fn push(&mut self, place: Place, row: &[f64]) -> Result<(), ReadError> {
        Self::admit(self.places.len() + 1, row.len()).map_err(|e| ReadError::at(place, e))?;
        if self.places.is_empty() {
            self.columns = vec![Vec::new(); row.len()];
        } else if row.len() != self.columns.len() {
            let (found, expected) = (row.len(), self.columns.len());
            let cause = format!("this row has {found} columns, but the rows above have {expected}");
            return Err(ReadError::at(place, cause));
        }
        self.columns.iter_mut().zip(row).for_each(|(column, &value)| column.push(value));
        self.places.push(place);
        Ok(())
    }
}
