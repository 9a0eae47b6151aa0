//! Python's pickle format, as far as `torch.save` uses it. Nothing is ever run: a call is only
//! noted, with its arguments. Objects refer to each other by index, so no nesting can exhaust the
//! stack.

use std::collections::HashMap;

pub(crate) type Id = usize;

#[derive(Debug, PartialEq)]
pub(crate) enum Object<'a> {
    Integer(i64),
    Text(&'a [u8]),
    /// A function or class, without its module.
    Global(&'a [u8]),
    /// A tuple or list; or a dictionary, with keys and values in turn.
    Items(Vec<Id>),
    /// What calling `function` would return, and any items put into that afterwards.
    Call {
        function: Id,
        arguments: Id,
        items: Vec<Id>,
    },
    /// None, a float, and whatever else has no bearing on tensors.
    Other,
}

/// All objects, and which of them is the root.
pub(crate) fn parse(bytes: &[u8]) -> Result<(Vec<Object<'_>>, Id), String> {
    let mut machine = Machine { rest: bytes, ..Machine::default() };
    loop {
        let offset = bytes.len() - machine.rest.len();
        let failed =
            || format!("its pickle is damaged, or not of a plain checkpoint (byte {offset})");
        match machine.take(1).ok_or_else(failed)?[0] {
            b'.' => {
                return machine.stack.pop().map(|root| (machine.objects, root)).ok_or_else(failed);
            }
            code => machine.step(code).ok_or_else(failed)?,
        }
    }
}

#[derive(Default)]
struct Machine<'a> {
    rest: &'a [u8],
    objects: Vec<Object<'a>>,
    stack: Vec<Id>,
    marks: Vec<usize>,
    memo: HashMap<usize, Id>,
}

impl<'a> Machine<'a> {
    fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.rest.split_off(..count)
    }

    /// Unsigned and little-endian.
    fn number(&mut self, width: usize) -> Option<usize> {
        Some(
            self.take(width)?.iter().rev().fold(0, |number, &byte| number << 8 | usize::from(byte)),
        )
    }

    /// Bytes that follow their length.
    fn counted(&mut self, width: usize) -> Option<&'a [u8]> {
        self.number(width).and_then(|count| self.take(count))
    }

    fn line(&mut self) -> Option<&'a [u8]> {
        let length = self.rest.iter().position(|&byte| byte == b'\n')?;
        Some(&self.take(length + 1)?[..length])
    }

    fn pop(&mut self, count: usize) -> Option<Vec<Id>> {
        Some(self.stack.split_off(self.stack.len().checked_sub(count)?))
    }

    fn pop_marked(&mut self) -> Option<Vec<Id>> {
        let mark = self.marks.pop()?;
        self.pop(self.stack.len().checked_sub(mark)?)
    }

    fn extend(&mut self, more: Vec<Id>) -> Option<()> {
        let (Object::Items(items) | Object::Call { items, .. }) =
            &mut self.objects[*self.stack.last()?]
        else {
            return None;
        };
        items.extend(more);
        Some(())
    }

    /// The names of the codes are those of Python's `pickletools`.
    fn step(&mut self, code: u8) -> Option<()> {
        match code {
            0x80 /* PROTO */ => drop(self.take(1)?),
            0x95 /* FRAME */ => drop(self.take(8)?),
            b'(' /* MARK */ => self.marks.push(self.stack.len()),
            b'b' /* BUILD */ => drop(self.pop(1)?),
            b'a' /* APPEND */ => self.pop(1).and_then(|item| self.extend(item))?,
            b's' /* SETITEM */ => self.pop(2).and_then(|pair| self.extend(pair))?,
            b'e' | b'u' /* APPENDS, SETITEMS */ => self.pop_marked().and_then(|m| self.extend(m))?,
            b'q' | b'r' | 0x94 /* BINPUT, LONG_BINPUT, MEMOIZE */ => {
                let key = match code {
                    0x94 => self.memo.len(),
                    _ => self.number(if code == b'q' { 1 } else { 4 })?,
                };
                self.memo.insert(key, *self.stack.last()?);
            }
            b'h' | b'j' /* BINGET, LONG_BINGET */ => {
                let key = self.number(if code == b'h' { 1 } else { 4 })?;
                self.stack.push(*self.memo.get(&key)?);
            }
            // The description of a storage stands in for the storage.
            b'Q' /* BINPERSID */ => {}
            _ => {
                let object = self.object(code)?;
                self.stack.push(self.objects.len());
                self.objects.push(object);
            }
        }
        Some(())
    }

    fn object(&mut self, code: u8) -> Option<Object<'a>> {
        Some(match code {
            b'N' | 0x88 | 0x89 /* NONE, NEWTRUE, NEWFALSE */ => Object::Other,
            b'G' /* BINFLOAT */ => self.take(8).map(|_| Object::Other)?,
            0x8a | b'C' /* LONG1, SHORT_BINBYTES */ => self.counted(1).map(|_| Object::Other)?,
            b'B' /* BINBYTES */ => self.counted(4).map(|_| Object::Other)?,
            b'K' /* BININT1 */ => Object::Integer(self.number(1)? as i64),
            b'M' /* BININT2 */ => Object::Integer(self.number(2)? as i64),
            b'J' /* BININT */ => Object::Integer((self.number(4)? as i32).into()),
            0x8c /* SHORT_BINUNICODE */ => Object::Text(self.counted(1)?),
            b'X' /* BINUNICODE */ => Object::Text(self.counted(4)?),
            b')' | b']' | b'}' /* EMPTY_TUPLE, EMPTY_LIST, EMPTY_DICT */ => Object::Items(Vec::new()),
            0x85..=0x87 /* TUPLE1 to TUPLE3 */ => Object::Items(self.pop(usize::from(code - 0x84))?),
            b't' /* TUPLE */ => Object::Items(self.pop_marked()?),
            b'c' /* GLOBAL */ => Object::Global(self.line().and_then(|_| self.line())?),
            0x93 /* STACK_GLOBAL */ => match self.pop(2).map(|names| &self.objects[names[1]])? {
                Object::Text(name) => Object::Global(name),
                _ => return None,
            },
            b'R' | 0x81 /* REDUCE, NEWOBJ */ => {
                let call = self.pop(2)?;
                Object::Call { function: call[0], arguments: call[1], items: Vec::new() }
            }
            _ => return None,
        })
    }
}
