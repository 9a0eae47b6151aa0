//! Parses Python's pickle format, as far as `torch.save` uses it.
//!
//! A pickle is a program for a stack machine, whose instructions build objects. Here no Python code
//! is ever run: a call is only noted, with its arguments.

use std::collections::HashMap;

use super::objects::{ObjectId, PickledObjects, PythonObject};

/// The first byte of each instruction. The names are those of Python's `pickletools`.
mod opcode {
    pub(super) const APPEND: u8 = b'a';
    pub(super) const APPENDS: u8 = b'e';
    pub(super) const BINBYTES: u8 = b'B';
    pub(super) const BINFLOAT: u8 = b'G';
    pub(super) const BINGET: u8 = b'h';
    pub(super) const BININT: u8 = b'J';
    pub(super) const BININT1: u8 = b'K';
    pub(super) const BININT2: u8 = b'M';
    pub(super) const BINPERSID: u8 = b'Q';
    pub(super) const BINPUT: u8 = b'q';
    pub(super) const BINUNICODE: u8 = b'X';
    pub(super) const BUILD: u8 = b'b';
    pub(super) const EMPTY_DICT: u8 = b'}';
    pub(super) const EMPTY_LIST: u8 = b']';
    pub(super) const EMPTY_TUPLE: u8 = b')';
    pub(super) const FRAME: u8 = 0x95;
    pub(super) const GLOBAL: u8 = b'c';
    pub(super) const LONG1: u8 = 0x8a;
    pub(super) const LONG_BINGET: u8 = b'j';
    pub(super) const LONG_BINPUT: u8 = b'r';
    pub(super) const MARK: u8 = b'(';
    pub(super) const MEMOIZE: u8 = 0x94;
    pub(super) const NEWFALSE: u8 = 0x89;
    pub(super) const NEWOBJ: u8 = 0x81;
    pub(super) const NEWTRUE: u8 = 0x88;
    pub(super) const NONE: u8 = b'N';
    pub(super) const PROTO: u8 = 0x80;
    pub(super) const REDUCE: u8 = b'R';
    pub(super) const SETITEM: u8 = b's';
    pub(super) const SETITEMS: u8 = b'u';
    pub(super) const SHORT_BINBYTES: u8 = b'C';
    pub(super) const SHORT_BINUNICODE: u8 = 0x8c;
    pub(super) const STACK_GLOBAL: u8 = 0x93;
    pub(super) const STOP: u8 = b'.';
    pub(super) const TUPLE: u8 = b't';
    pub(super) const TUPLE1: u8 = 0x85;
    pub(super) const TUPLE2: u8 = 0x86;
    pub(super) const TUPLE3: u8 = 0x87;
}

/// Returns the objects that a pickle describes. An error gives the offset of the bad instruction.
pub(super) fn parse(bytes: &[u8]) -> Result<PickledObjects<'_>, String> {
    let mut unpickler = Unpickler { unread: bytes, ..Unpickler::default() };
    loop {
        let offset = bytes.len() - unpickler.unread.len();
        let damaged =
            || format!("its pickle is damaged, or not of a plain checkpoint (byte {offset})");
        let code = unpickler.read_bytes(1).ok_or_else(damaged)?[0];
        if code == opcode::STOP {
            let root = unpickler.stack.pop().ok_or_else(damaged)?;
            return Ok(PickledObjects { objects: unpickler.objects, root });
        }
        unpickler.execute(code).ok_or_else(damaged)?;
    }
}

/// The stack machine. Each method returns `None` if the pickle is damaged or is not understood.
#[derive(Default)]
struct Unpickler<'a> {
    unread: &'a [u8],
    objects: Vec<PythonObject<'a>>,
    stack: Vec<ObjectId>,
    /// A mark is the height of the stack at which the items of a tuple, list or dictionary begin.
    marks: Vec<usize>,
    /// The pickle keeps objects here by number, to use them again.
    memo: HashMap<usize, ObjectId>,
}

impl<'a> Unpickler<'a> {
    /// Carries out one instruction, and reads any argument that follows its code.
    fn execute(&mut self, code: u8) -> Option<()> {
        match code {
            // The protocol's version and a frame's length do not matter here.
            opcode::PROTO => {
                self.read_bytes(1)?;
            }
            opcode::FRAME => {
                self.read_bytes(8)?;
            }
            opcode::MARK => self.marks.push(self.stack.len()),
            // This would set an object's attributes, which hold no tensors that are wanted.
            opcode::BUILD => {
                self.pop(1)?;
            }
            opcode::APPEND => {
                let item = self.pop(1)?;
                self.extend_top(item)?;
            }
            opcode::SETITEM => {
                let key_and_value = self.pop(2)?;
                self.extend_top(key_and_value)?;
            }
            opcode::APPENDS | opcode::SETITEMS => {
                let items = self.pop_to_mark()?;
                self.extend_top(items)?;
            }
            opcode::MEMOIZE => self.memoise_top(self.memo.len())?,
            opcode::BINPUT | opcode::LONG_BINPUT => {
                let width = if code == opcode::BINPUT { 1 } else { 4 };
                let key = self.read_unsigned(width)?;
                self.memoise_top(key)?;
            }
            opcode::BINGET | opcode::LONG_BINGET => {
                let width = if code == opcode::BINGET { 1 } else { 4 };
                let key = self.read_unsigned(width)?;
                self.stack.push(*self.memo.get(&key)?);
            }
            // This would load a storage. Its description stays on the stack, and stands in for it.
            opcode::BINPERSID => {}
            _ => {
                let object = self.build_object(code)?;
                self.stack.push(self.objects.len());
                self.objects.push(object);
            }
        }
        Some(())
    }

    /// Carries out an instruction that makes a new object, and returns that object.
    fn build_object(&mut self, code: u8) -> Option<PythonObject<'a>> {
        let object = match code {
            opcode::NONE | opcode::NEWTRUE | opcode::NEWFALSE => PythonObject::Other,
            opcode::BINFLOAT => {
                self.read_bytes(8)?;
                PythonObject::Other
            }
            opcode::LONG1 | opcode::SHORT_BINBYTES => {
                self.read_length_and_bytes(1)?;
                PythonObject::Other
            }
            opcode::BINBYTES => {
                self.read_length_and_bytes(4)?;
                PythonObject::Other
            }
            opcode::BININT1 => PythonObject::Integer(self.read_unsigned(1)? as i64),
            opcode::BININT2 => PythonObject::Integer(self.read_unsigned(2)? as i64),
            // Only the integer of four bytes has a sign.
            opcode::BININT => PythonObject::Integer(i64::from(self.read_unsigned(4)? as i32)),
            opcode::SHORT_BINUNICODE => PythonObject::Text(self.read_length_and_bytes(1)?),
            opcode::BINUNICODE => PythonObject::Text(self.read_length_and_bytes(4)?),
            opcode::EMPTY_TUPLE | opcode::EMPTY_LIST | opcode::EMPTY_DICT => {
                PythonObject::Items(Vec::new())
            }
            opcode::TUPLE1 => PythonObject::Items(self.pop(1)?),
            opcode::TUPLE2 => PythonObject::Items(self.pop(2)?),
            opcode::TUPLE3 => PythonObject::Items(self.pop(3)?),
            opcode::TUPLE => PythonObject::Items(self.pop_to_mark()?),
            opcode::GLOBAL => {
                let _module = self.read_line()?;
                PythonObject::Global(self.read_line()?)
            }
            opcode::STACK_GLOBAL => {
                let [_module, name] = self.pop_pair()?;
                let PythonObject::Text(name) = self.objects[name] else { return None };
                PythonObject::Global(name)
            }
            opcode::REDUCE | opcode::NEWOBJ => {
                let [function, arguments] = self.pop_pair()?;
                PythonObject::Call { function, arguments, items: Vec::new() }
            }
            _ => return None,
        };
        Some(object)
    }

    fn read_bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        self.unread.split_off(..count)
    }

    /// Reads an unsigned, little-endian integer of `width` bytes.
    fn read_unsigned(&mut self, width: usize) -> Option<usize> {
        let mut number = 0;
        for &byte in self.read_bytes(width)?.iter().rev() {
            number = number << 8 | usize::from(byte);
        }
        Some(number)
    }

    /// Reads a length of `width` bytes, and returns that many of the bytes that follow it.
    fn read_length_and_bytes(&mut self, width: usize) -> Option<&'a [u8]> {
        let length = self.read_unsigned(width)?;
        self.read_bytes(length)
    }

    /// Reads a line, and returns it without its newline.
    fn read_line(&mut self) -> Option<&'a [u8]> {
        let length = self.unread.iter().position(|&byte| byte == b'\n')?;
        let line = self.read_bytes(length + 1)?;
        Some(&line[..length])
    }

    /// Takes the top `count` objects off the stack, in the order in which they were pushed.
    fn pop(&mut self, count: usize) -> Option<Vec<ObjectId>> {
        let start = self.stack.len().checked_sub(count)?;
        Some(self.stack.split_off(start))
    }

    fn pop_pair(&mut self) -> Option<[ObjectId; 2]> {
        self.pop(2)?.try_into().ok()
    }

    /// Takes all objects above the latest mark off the stack, and forgets that mark.
    fn pop_to_mark(&mut self) -> Option<Vec<ObjectId>> {
        let mark = self.marks.pop()?;
        let count = self.stack.len().checked_sub(mark)?;
        self.pop(count)
    }

    /// Adds items to the list or dictionary on top of the stack.
    fn extend_top(&mut self, new_items: Vec<ObjectId>) -> Option<()> {
        let top = *self.stack.last()?;
        match &mut self.objects[top] {
            PythonObject::Items(items) | PythonObject::Call { items, .. } => {
                items.extend(new_items);
                Some(())
            }
            _ => None,
        }
    }

    fn memoise_top(&mut self, key: usize) -> Option<()> {
        let top = *self.stack.last()?;
        self.memo.insert(key, top);
        Some(())
    }
}
