//! The parameters of generated kernels: their names and types in C, and how a kernel comes by their values.

use gnnc_ir::{Buffer, InputId, Kernel, MapId, SetId};

/// One argument of a generated CUDA kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum KernelParameter {
    /// The words that describe the batch, in device memory.
    Words,
    /// The index of one of those words.
    Word(BatchWord),
    /// The first row of a level. `End` is one past the last.
    Begin,
    End,
    /// The number of the `Members` block whose split hubs this launch takes, or the count of the blocks if it
    /// takes the rows.
    Pass,
    /// Whether an earlier pass has left partial sums to add to.
    Continues,
    /// The key of one stream of random numbers.
    Stream(u64),
    /// A table or a temporary.
    Buffer(Buffer),
    /// The buffer for each block's partial sums over rows.
    Partials,
    /// Scratch that is too large for shared memory.
    Spill,
    /// The buffer for the totals of split hubs, chunk by chunk.
    ChunkTotals,
}

/// A value that changes with the batch. A kernel reads it from device memory, so that a CUDA graph can be replayed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum BatchWord {
    /// The step's key for random numbers.
    Step,
    Rows(SetId),
    PaddedRows(SetId),
    Array(BatchArray),
    /// The number of blocks that share the kernel's sums over rows. The launch may have more.
    Blocks,
    /// The number of rows that a block takes at a time, in a kernel that visits members.
    Span,
}

/// An array that comes with a batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum BatchArray {
    /// The target of each row of a map. It is absent for a prefix map.
    Targets(MapId),
    /// The position at which each target's members start, as in CSR.
    Offsets(MapId),
    /// The map's rows, sorted by target. It is absent if they are already in that order.
    Order(MapId),
    /// The targets of `map` in the order of `group`'s members.
    Grouped {
        group: MapId,
        map: MapId,
    },
    /// The rows' global ids. They are absent where each row's id is its number.
    Ids(SetId),
    Input(InputId, InputPart),
}

/// One of the arrays that hold an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum InputPart {
    Values,
    Offsets,
    Columns,
    Codes,
    Codebook,
}

impl BatchWord {
    fn name(self) -> String {
        match self {
            Self::Step => "step".into(),
            Self::Blocks => "blocks".into(),
            Self::Span => "span".into(),
            Self::Rows(set) => format!("rows{}", set.0),
            Self::PaddedRows(set) => format!("padded{}", set.0),
            Self::Array(BatchArray::Targets(map)) => format!("map{}", map.0),
            Self::Array(BatchArray::Offsets(map)) => format!("offsets{}", map.0),
            Self::Array(BatchArray::Order(map)) => format!("order{}", map.0),
            Self::Array(BatchArray::Grouped { group, map }) => format!("map{}_by{}", map.0, group.0),
            Self::Array(BatchArray::Ids(set)) => format!("ids{}", set.0),
            Self::Array(BatchArray::Input(input, part)) => {
                format!("input{}_{part:?}", input.0).to_lowercase()
            }
        }
    }

    /// The C statement that declares a variable of this name, from the word at the index `at`.
    pub fn declaration(self, name: &str, at: &str) -> String {
        let element = match self {
            Self::Step => return format!("const u64 {name} = words[{at}];"),
            Self::Rows(_) | Self::PaddedRows(_) | Self::Blocks | Self::Span => {
                return format!("const u32 {name} = (u32)words[{at}];");
            }
            Self::Array(BatchArray::Input(_, InputPart::Values | InputPart::Codebook)) => "float",
            Self::Array(BatchArray::Input(_, InputPart::Codes)) => "u8",
            Self::Array(BatchArray::Input(..) | BatchArray::Offsets(_)) => "u32",
            Self::Array(_) => return format!("const List {name} = list(words, {at});"),
        };
        format!("const {element}* const {name} = array<{element}>(words, {at});")
    }
}

impl KernelParameter {
    pub fn of_buffer(buffer: Buffer) -> Self {
        match buffer {
            Buffer::Input(input) => Self::Word(BatchWord::Array(BatchArray::Input(input, InputPart::Values))),
            _ => Self::Buffer(buffer),
        }
    }

    /// The name by which the kernel's statements know the value.
    pub fn name(self) -> String {
        match self {
            Self::Word(word) => word.name(),
            Self::Stream(stream) => format!("stream{stream:x}"),
            Self::Buffer(Buffer::Input(input)) => format!("input{}", input.0),
            Self::Buffer(Buffer::Table(table)) => format!("table{}", table.0),
            Self::Buffer(Buffer::Output(table)) => format!("next{}", table.0),
            Self::Buffer(Buffer::Temp(temp)) => format!("t{temp}"),
            Self::ChunkTotals => "chunk_totals".into(),
            Self::Words
            | Self::Begin
            | Self::End
            | Self::Pass
            | Self::Continues
            | Self::Partials
            | Self::Spill => format!("{self:?}").to_lowercase(),
        }
    }

    pub fn c_type(self, kernel: &Kernel) -> &'static str {
        match self {
            Self::Words => "const u64* __restrict__",
            Self::Word(_) | Self::Begin | Self::End | Self::Pass | Self::Continues => "const u32",
            Self::Stream(_) => "const u64",
            // Lanes read each other's writes to this memory, which rules out the read-only cache.
            Self::Spill => "float*",
            Self::Partials | Self::ChunkTotals => "float* __restrict__",
            Self::Buffer(buffer) => {
                match (kernel.buffers_read().contains(&buffer), kernel.buffers_written().contains(&buffer)) {
                    (true, true) => "float*",
                    (false, true) => "float* __restrict__",
                    (_, false) => "const float* __restrict__",
                }
            }
        }
    }
}
