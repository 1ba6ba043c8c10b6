//! The opcodes of pickle protocols 2 to 5, under the names that Python's `pickletools` gives them.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use super::{AllowedGlobal, MAX_TEXT, Pickle, PickleObject, PickleObjectId, text_of};
use crate::error::{Error, Result};
use crate::import::job::ImportJob;

/// The most containers that may be open at once.
const MAX_NESTING: usize = 64;
/// The most bytes that an opcode allocates: an object and a reference to it, allowing for spare capacity.
const BYTES_PER_OPCODE: usize = 2 * (size_of::<PickleObject>() + 2 * size_of::<PickleObjectId>());
const STOP: u8 = b'.';
const DAMAGED: &str = "the pickle is damaged";
const CUT_SHORT: &str = "the pickle is cut short";

/// The stack machine that runs a pickle's opcodes. It records calls and never makes them.
struct Unpickler {
    input: BufReader<File>,
    /// A second handle, which reads strings without disturbing the first.
    strings: File,
    position: u64,
    length: u64,
    objects: Vec<PickleObject>,
    stack: Vec<PickleObjectId>,
    marks: Vec<usize>,
    memo: Vec<PickleObjectId>,
}

type OpcodeResult<T = ()> = std::result::Result<T, String>;

/// Reads the pickle that starts at byte `start`.
pub fn run(path: &Path, start: u64, job: &ImportJob) -> Result<Pickle> {
    let open = || File::open(path).map_err(Error::io(path));
    let mut input = BufReader::new(open()?);
    input.seek(SeekFrom::Start(start)).map_err(Error::io(path))?;
    if !matches!(input.fill_buf().map_err(Error::io(path))?, [0x80] | [0x80, 2..=5, ..]) {
        return Err(Error::file(path, "expected a pickle of protocol 2 to 5"));
    }
    let length = input.get_ref().metadata().map_err(Error::io(path))?.len();
    let (objects, stack, marks, memo) = Default::default();
    let mut machine =
        Unpickler { input, strings: open()?, position: start, length, objects, stack, marks, memo };
    let mut hold = job.budget.hold(0, "a pickle's objects")?;
    let mut opcodes = 0usize;
    loop {
        opcodes += 1;
        if opcodes.is_multiple_of(1024) {
            hold.resize(
                machine.objects.len() * BYTES_PER_OPCODE + opcodes * 2 * size_of::<PickleObjectId>(),
            )?;
        }
        let at = machine.position;
        let outcome = machine.step().map_err(|problem| Error::file(path, format!("byte {at}: {problem}")))?;
        if let Some(root) = outcome {
            let Unpickler { strings: file, objects, position: end, .. } = machine;
            return Ok(Pickle {
                root,
                path: path.into(),
                file,
                objects,
                end,
                storages: Default::default(),
                _hold: hold,
            });
        }
    }
}

impl Unpickler {
    /// Runs one opcode. After the last, it gives the pickle's result.
    fn step(&mut self) -> OpcodeResult<Option<PickleObjectId>> {
        match self.number(1)? as u8 {
            STOP => return self.pop().map(Some),
            // Protocol and framing opcodes: PROTO, FRAME.
            0x80 => _ = self.skip(1)?,
            0x95 => _ = self.skip(8)?,
            // Opcodes on the stack: MARK, POP, POP_MARK.
            b'(' if self.marks.len() == MAX_NESTING => {
                return Err(format!("a pickle may nest at most {MAX_NESTING} deep"));
            }
            b'(' => self.marks.push(self.stack.len()),
            b'0' => _ = self.pop()?,
            b'1' => _ = self.pop_marked()?,
            // Opcodes on the memo table: BINPUT, LONG_BINPUT, MEMOIZE, BINGET, LONG_BINGET.
            b'q' => self.number(1).and_then(|slot| self.remember(slot as usize))?,
            b'r' => self.number(4).and_then(|slot| self.remember(slot as usize))?,
            0x94 => self.remember(self.memo.len())?,
            b'h' => self.recall(1)?,
            b'j' => self.recall(4)?,
            // Opcodes that fill lists and dicts: APPEND, APPENDS, SETITEM, SETITEMS.
            b'a' => self.pop_some(1).and_then(|items| self.extend(items, false))?,
            b'e' => self.pop_marked().and_then(|items| self.extend(items, false))?,
            b's' => self.pop_some(2).and_then(|items| self.extend(items, true))?,
            b'u' => self.pop_marked().and_then(|items| self.extend(items, true))?,
            // The opcode that sets an object's state: BUILD.
            b'b' => {
                let given = self.pop()?;
                let PickleObject::Call { state, .. } = self.top()? else { return Err(DAMAGED.into()) };
                *state = Some(given);
            }
            opcode => {
                let object = self.make(opcode)?;
                self.stack.push(
                    PickleObjectId::try_from(self.objects.len())
                        .map_err(|_| "the pickle has too many objects")?,
                );
                self.objects.push(object);
            }
        }
        Ok(None)
    }

    fn make(&mut self, opcode: u8) -> OpcodeResult<PickleObject> {
        Ok(match opcode {
            // Opcodes for `None` and floats: NONE, BINFLOAT.
            b'N' => PickleObject::Opaque,
            b'G' => PickleObject::Float(f64::from_bits(self.number(8)?.swap_bytes())),
            // Opcodes for booleans and integers: NEWTRUE, NEWFALSE, BININT1, BININT2, BININT, LONG1.
            0x88 => PickleObject::Integer(1),
            0x89 => PickleObject::Integer(0),
            b'K' => PickleObject::Integer(self.number(1)? as i64),
            b'M' => PickleObject::Integer(self.number(2)? as i64),
            b'J' => PickleObject::Integer((self.number(4)? as i32).into()),
            0x8a => match self.number(1)? {
                0 => PickleObject::Integer(0),
                bytes @ 1..=8 => {
                    let unused = 64 - 8 * bytes;
                    PickleObject::Integer((self.number(bytes as usize)? << unused) as i64 >> unused)
                }
                bytes => self.skip(bytes).map(|_| PickleObject::Opaque)?,
            },
            // Opcodes for byte strings: SHORT_BINSTRING, SHORT_BINBYTES; BINSTRING, BINBYTES; BINBYTES8, BYTEARRAY8.
            b'U' | b'C' => PickleObject::Bytes(self.counted(1)?),
            b'T' | b'B' => PickleObject::Bytes(self.counted(4)?),
            0x8e | 0x96 => PickleObject::Bytes(self.counted(8)?),
            // Opcodes for text: SHORT_BINUNICODE, BINUNICODE, BINUNICODE8.
            0x8c => PickleObject::Text(self.counted(1)?),
            b'X' => PickleObject::Text(self.counted(4)?),
            0x8d => PickleObject::Text(self.counted(8)?),
            // Opcodes that make containers: EMPTY_LIST, EMPTY_TUPLE; TUPLE1 to TUPLE3; TUPLE; EMPTY_DICT.
            b']' | b')' => PickleObject::List(Vec::new()),
            0x85..=0x87 => PickleObject::List(self.pop_some(usize::from(opcode - 0x84))?),
            b't' => PickleObject::List(self.pop_marked()?),
            b'}' => PickleObject::Dict(Vec::new()),
            // Opcodes that name a class or a function: GLOBAL, STACK_GLOBAL.
            b'c' => known(&self.line()?, &self.line()?)?,
            0x93 => {
                let (name, module) = (self.pop_text()?, self.pop_text()?);
                known(&module, &name)?
            }
            // Opcodes for calls, which are recorded and never run: REDUCE, NEWOBJ.
            b'R' | 0x81 => {
                let (arguments, callee) = (self.pop()?, self.pop()?);
                match self.objects[callee as usize] {
                    PickleObject::Name(AllowedGlobal::Dict) => PickleObject::Dict(Vec::new()),
                    PickleObject::Name(name) => PickleObject::Call { name, arguments, state: None },
                    _ => return Err(DAMAGED.into()),
                }
            }
            // The opcode that refers to an object outside the pickle: BINPERSID.
            b'Q' => PickleObject::Persistent(self.pop()?),
            _ => {
                return Err(format!("the pickle is damaged, or holds more than data (opcode {opcode:#04x})"));
            }
        })
    }

    /// An unsigned little-endian number.
    fn number(&mut self, bytes: usize) -> OpcodeResult<u64> {
        let mut word = [0; 8];
        self.input.read_exact(&mut word[..bytes]).map_err(|_| CUT_SHORT)?;
        self.position += bytes as u64;
        Ok(u64::from_le_bytes(word))
    }

    fn skip(&mut self, bytes: u64) -> OpcodeResult<Range<u64>> {
        let start = self.position;
        self.position = start.checked_add(bytes).filter(|&end| end <= self.length).ok_or(CUT_SHORT)?;
        self.input.seek_relative(bytes as i64).map_err(|cause| cause.to_string())?;
        Ok(start..self.position)
    }

    /// Skips a string whose length comes first.
    fn counted(&mut self, length_bytes: usize) -> OpcodeResult<Range<u64>> {
        self.number(length_bytes).and_then(|length| self.skip(length))
    }

    fn line(&mut self) -> OpcodeResult<String> {
        let mut line = String::new();
        self.position += (&mut self.input).take(MAX_TEXT).read_line(&mut line).map_err(|_| DAMAGED)? as u64;
        Ok(line.strip_suffix('\n').ok_or(CUT_SHORT)?.into())
    }

    fn pop(&mut self) -> OpcodeResult<PickleObjectId> {
        Ok(self.stack.pop().ok_or(DAMAGED)?)
    }

    fn pop_text(&mut self) -> OpcodeResult<String> {
        let id = self.pop()?;
        Ok(text_of(&self.objects[id as usize], &self.strings).ok_or(DAMAGED)?)
    }

    fn pop_some(&mut self, count: usize) -> OpcodeResult<Vec<PickleObjectId>> {
        let start = self.stack.len().checked_sub(count).ok_or(DAMAGED)?;
        Ok(self.stack.drain(start..).collect())
    }

    fn pop_marked(&mut self) -> OpcodeResult<Vec<PickleObjectId>> {
        let count = self.marks.pop().and_then(|mark| self.stack.len().checked_sub(mark));
        self.pop_some(count.ok_or(DAMAGED)?)
    }

    fn top(&mut self) -> OpcodeResult<&mut PickleObject> {
        Ok(&mut self.objects[*self.stack.last().ok_or(DAMAGED)? as usize])
    }

    fn extend(&mut self, added: Vec<PickleObjectId>, are_pairs: bool) -> OpcodeResult {
        match (self.top()?, are_pairs) {
            (PickleObject::List(items), false) => items.extend(added),
            (PickleObject::Dict(items), true) if added.len().is_multiple_of(2) => items.extend(added),
            _ => return Err(DAMAGED.into()),
        }
        Ok(())
    }

    /// Puts the top of the stack in the memo. Python fills that in order, from 0 or from 1, so a far slot,
    /// which would force a large allocation, is refused.
    fn remember(&mut self, slot: usize) -> OpcodeResult {
        let id = *self.stack.last().filter(|_| slot <= self.memo.len().max(1)).ok_or(DAMAGED)?;
        self.memo.resize(self.memo.len().max(slot + 1), id);
        self.memo[slot] = id;
        Ok(())
    }

    fn recall(&mut self, slot_bytes: usize) -> OpcodeResult {
        let slot = self.number(slot_bytes)?;
        self.stack.push(*self.memo.get(slot as usize).ok_or(DAMAGED)?);
        Ok(())
    }
}

fn known(module: &str, name: &str) -> OpcodeResult<PickleObject> {
    let refusal = || format!("the pickle asks for `{module}.{name}`; pickles are read as data and never run");
    AllowedGlobal::parse(module, name).map(PickleObject::Name).ok_or_else(refusal)
}
