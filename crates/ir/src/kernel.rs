//! Fused kernels, which are the form of a program that a device runs.
//!
//! A kernel visits the rows of one set, a tile at a time, and keeps its values in registers. Inside
//! [`Instr::Members`] it visits the rows that a map sends to that tile, such as their incoming edges.
//! Only what another kernel needs reaches a buffer.

use std::collections::BTreeSet;

use serde::Serialize;

use crate::{Catalog, InputId, MapId, Op, Program, Reducer, SetId, TableId, Type};

/// A program together with the kernels that compute it.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Executable {
    pub program: Program,
    pub kernels: Vec<Kernel>,
    /// The types of the [`Buffer::Temp`]s.
    pub temps: Vec<Type>,
    /// Whether temporaries that are never live together may share memory.
    pub reuse_buffers: bool,
}

/// A fused loop over the rows of one set, a tile of rows at a time.
#[derive(Clone, Debug, Serialize)]
pub struct Kernel {
    pub rows: SetId,
    pub order: RowOrder,
    /// A buffer with one number. When it is 0, no result depends on what the kernel writes, so a device may
    /// skip the kernel.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub guard: Option<Buffer>,
    /// The width of each register. Each register is set by exactly one instruction.
    pub registers: Vec<usize>,
    pub body: Vec<Instr>,
}

/// The order in which a kernel must visit its rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum RowOrder {
    Any,
    /// Rows are visited a level at a time, because they read the results of earlier levels.
    Levels {
        reverse: bool,
    },
}

/// A matrix in memory that kernels read or write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub enum Buffer {
    Input(InputId),
    Table(TableId),
    /// The contents that a table takes when the run ends. No kernel reads them.
    Output(TableId),
    Temp(usize),
}

/// A kernel's register, which holds one value for the rows that are being visited.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Reg(pub usize);

/// An operand of an instruction: a register or a constant.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum Arg {
    Reg(Reg),
    Const(f32),
}

/// Where a gather finds the rows that it reads through a map.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum GatherSource {
    Buffer(Buffer),
    /// A register of the tile, read by its members through their own map.
    Tile(Reg),
}

/// One instruction of a kernel.
#[derive(Clone, Debug, Serialize)]
pub enum Instr {
    Load {
        out: Reg,
        from: Buffer,
    },
    /// Broadcasts the single row of a shared buffer to every row.
    Spread {
        out: Reg,
        from: Buffer,
    },
    Gather {
        out: Reg,
        from: GatherSource,
        map: MapId,
    },
    /// Applies an operator that is row-wise (other than a matrix product) or has no operands. Only
    /// elementwise operators take constants.
    Apply {
        out: Reg,
        op: Op,
        args: Vec<Arg>,
    },
    MatMul {
        out: Reg,
        input: Reg,
        weights: Buffer,
        k: usize,
        n: usize,
        transposed: bool,
    },
    /// Multiplies two gathered rows elementwise, and sums each run of `length` products.
    Dot {
        out: Reg,
        sides: [(GatherSource, MapId); 2],
        length: usize,
    },
    Store {
        from: Reg,
        to: Buffer,
    },
    /// [`Op::SumRows`], over every row that the kernel visits.
    SumRows {
        from: Reg,
        to: Buffer,
    },
    /// [`Op::Outer`], over every row that the kernel visits.
    Outer {
        left: Reg,
        right: Reg,
        to: Buffer,
        k: usize,
        n: usize,
    },
    /// Runs `body` on the tile's members: the rows that `map` sends to it, such as its nodes' incoming edges.
    /// Blocks do not nest.
    Members {
        map: MapId,
        body: Vec<Instr>,
    },
    /// Inside a `Members` block, reduces each target's members into a register of the tile.
    Reduce {
        out: Reg,
        reducer: Reducer,
        from: Reg,
    },
    /// Inside a `Members` block, gathers and reduces in one step, without storing a row for any member. Each
    /// column of `weights` scales an equal share of the row, such as one attention head.
    Aggregate {
        out: Reg,
        reducer: Reducer,
        from: Buffer,
        map: MapId,
        weights: Option<Reg>,
    },
}

impl Instr {
    pub fn out(&self) -> Option<Reg> {
        match *self {
            Self::Load { out, .. }
            | Self::Spread { out, .. }
            | Self::Gather { out, .. }
            | Self::Apply { out, .. }
            | Self::MatMul { out, .. }
            | Self::Dot { out, .. }
            | Self::Reduce { out, .. }
            | Self::Aggregate { out, .. } => Some(out),
            Self::Store { .. } | Self::SumRows { .. } | Self::Outer { .. } | Self::Members { .. } => None,
        }
    }

    /// The rows that the instruction reads through maps.
    pub fn gathers(&self) -> Vec<(GatherSource, MapId)> {
        match *self {
            Self::Gather { from, map, .. } => vec![(from, map)],
            Self::Aggregate { from, map, .. } => vec![(GatherSource::Buffer(from), map)],
            Self::Dot { sides, .. } => sides.to_vec(),
            _ => Vec::new(),
        }
    }

    pub fn registers_read(&self) -> Vec<Reg> {
        let mut read = match self {
            Self::Apply { args, .. } => args
                .iter()
                .filter_map(|arg| if let Arg::Reg(reg) = arg { Some(*reg) } else { None })
                .collect(),
            Self::MatMul { input: from, .. }
            | Self::Store { from, .. }
            | Self::SumRows { from, .. }
            | Self::Reduce { from, .. }
            | Self::Aggregate { weights: Some(from), .. } => vec![*from],
            Self::Outer { left, right, .. } => vec![*left, *right],
            _ => Vec::new(),
        };
        for (source, _) in self.gathers() {
            if let GatherSource::Tile(reg) = source {
                read.push(reg);
            }
        }
        read
    }

    pub fn buffers_read(&self) -> Vec<Buffer> {
        let mut read = match *self {
            Self::Load { from, .. } | Self::Spread { from, .. } | Self::MatMul { weights: from, .. } => {
                vec![from]
            }
            _ => Vec::new(),
        };
        for (source, _) in self.gathers() {
            if let GatherSource::Buffer(buffer) = source {
                read.push(buffer);
            }
        }
        read
    }

    pub fn buffer_written(&self) -> Option<Buffer> {
        match *self {
            Self::Store { to, .. } | Self::SumRows { to, .. } | Self::Outer { to, .. } => Some(to),
            _ => None,
        }
    }
}

impl Kernel {
    /// Every instruction in order, each with the map whose members it runs on.
    pub fn instructions(&self) -> impl Iterator<Item = (Option<MapId>, &Instr)> {
        self.body.iter().flat_map(|instr| {
            let (group, inner) = match instr {
                Instr::Members { map, body } => (Some(*map), body.as_slice()),
                _ => (None, &[][..]),
            };
            std::iter::once((None, instr)).chain(inner.iter().map(move |member| (group, member)))
        })
    }

    pub fn buffers_read(&self) -> BTreeSet<Buffer> {
        self.instructions().flat_map(|(_, instr)| instr.buffers_read()).chain(self.guard).collect()
    }

    pub fn buffers_written(&self) -> BTreeSet<Buffer> {
        self.instructions().filter_map(|(_, instr)| instr.buffer_written()).collect()
    }
}

/// The data that a batch must supply for some executables to run on it.
#[derive(Clone, Debug, Default)]
pub struct RequiredBatchData {
    pub sets: BTreeSet<SetId>,
    /// Sets whose rows draw random numbers, and so need their global ids.
    pub ids: BTreeSet<SetId>,
    pub levels: BTreeSet<SetId>,
    pub maps: BTreeSet<MapId>,
    /// Maps whose rows must be listed by target.
    pub groups: BTreeSet<MapId>,
    /// Pairs `(group, read)`: the batch supplies `read`'s targets with the rows sorted by `group`'s targets.
    pub grouped_reads: BTreeSet<(MapId, MapId)>,
    pub inputs: BTreeSet<InputId>,
}

impl RequiredBatchData {
    pub fn of<'a>(executables: impl IntoIterator<Item = &'a Executable>, catalog: &Catalog) -> Self {
        let mut needs = Self::default();
        for executable in executables {
            needs.add_program(&executable.program);
            for (group, instr) in executable.kernels.iter().flat_map(Kernel::instructions) {
                let Some(group) = group else { continue };
                needs.groups.insert(group);
                needs.grouped_reads.extend(instr.gathers().into_iter().map(|(_, map)| (group, map)));
                if let Instr::Apply { op: Op::Random { columns: Some(map), .. }, .. } = instr {
                    needs.grouped_reads.insert((group, *map));
                }
            }
        }
        needs.sets.extend(needs.maps.iter().flat_map(|&map| [catalog[map].from, catalog[map].to]));
        needs
    }

    fn add_program(&mut self, program: &Program) {
        for value in program.graph.values() {
            let node = &program.graph[value];
            self.sets.insert(node.ty.set);
            match node.op {
                Op::Input(input) => self.inputs.extend([input]),
                Op::RowCount(set) => self.sets.extend([set]),
                Op::Random { columns, .. } => {
                    self.ids.insert(node.ty.set);
                    self.maps.extend(columns);
                }
                Op::GroupSize(map) => {
                    self.maps.insert(map);
                    self.groups.insert(map);
                }
                Op::Gather(map) | Op::Segment { map, .. } | Op::Softmax(map) => self.maps.extend([map]),
                Op::Scan { links, .. } => {
                    self.levels.insert(node.ty.set);
                    self.maps.extend([links.read, links.write]);
                }
                _ => {}
            }
        }
    }
}
