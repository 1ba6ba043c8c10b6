//! Writes the instructions of each kernel.

use gnnc_ir::{Arg, Buffer, GatherSource, Instr, Kernel, MapId, Op, Reg, Type, Value};
use rustc_hash::FxHashMap;

use super::reads::{FusedPattern, GatheredOperand};
use super::regions::{FusionGroup, KernelSchedule};
use super::{FusionState, Materialization, behind_view};

impl FusionState<'_> {
    /// The kernels, and the types of their temporaries.
    pub(super) fn emit(&self, schedule: &KernelSchedule) -> (Vec<Kernel>, Vec<Type>) {
        let stored: Vec<Value> =
            self.graph.values().filter(|value| schedule.stored.contains(value)).collect();
        let temps = stored.iter().enumerate().map(|(temp, &value)| (value, Buffer::Temp(temp))).collect();
        let kernel = |region| {
            let emitter = KernelEmitter {
                fusion: self,
                temps: &temps,
                registers: Vec::new(),
                tile: InstrBlock::default(),
                members: None,
                scan: None,
            };
            emitter.kernel(region, schedule)
        };
        (
            schedule.regions.iter().map(kernel).collect(),
            stored.iter().map(|&value| self.graph[value].ty).collect(),
        )
    }
}

/// A list of instructions that is being written, and the values that it has in registers.
#[derive(Default)]
struct InstrBlock {
    body: Vec<Instr>,
    values: FxHashMap<Value, Reg>,
}

/// Writes the instructions of one kernel.
struct KernelEmitter<'a> {
    fusion: &'a FusionState<'a>,
    temps: &'a FxHashMap<Value, Buffer>,
    registers: Vec<usize>,
    tile: InstrBlock,
    /// The loop over a row's members, such as a node's incoming edges, that is being written, if any.
    members: Option<(MapId, InstrBlock)>,
    /// The scan whose body is being written.
    scan: Option<Value>,
}

impl KernelEmitter<'_> {
    fn kernel(mut self, region: &FusionGroup, schedule: &KernelSchedule) -> Kernel {
        let slot = |anchor: &Value| schedule.homes[anchor].slot;
        let mut anchors = region.anchors.clone();
        anchors.sort_by_key(slot);
        for anchors in anchors.chunk_by(|a, b| slot(a) == slot(b)) {
            let all = |emitter: &mut Self| anchors.iter().for_each(|&anchor| emitter.anchor(anchor));
            match slot(&anchors[0]) {
                slot if slot % 2 == 1 => self.among_members(region.phases[slot / 2], all),
                _ => all(&mut self),
            }
        }
        let guard = region.guard.map(|guard| self.buffer(guard));
        Kernel {
            rows: region.rows,
            order: region.order,
            guard,
            registers: self.registers,
            body: self.tile.body,
        }
    }

    fn among_members(&mut self, map: MapId, write: impl FnOnce(&mut Self)) {
        self.members = Some((map, InstrBlock::default()));
        let tile_stores = self.tile.body.len();
        write(self);
        // The stores of reduced rows were queued on the tile, and must follow the block.
        if let Some((_, InstrBlock { body, .. })) = self.members.take() {
            self.tile.body.insert(tile_stores, Instr::Members { map, body });
        }
    }

    fn group(&self) -> Option<MapId> {
        self.members.as_ref().map(|(map, _)| *map)
    }

    fn block(&mut self) -> &mut InstrBlock {
        self.members.as_mut().map_or(&mut self.tile, |(_, block)| block)
    }

    fn held(&self, value: Value) -> Option<Reg> {
        self.members.as_ref().map_or(&self.tile, |(_, block)| block).values.get(&value).copied()
    }

    fn register(&self, value: Value) -> Reg {
        self.held(value).expect("operands are written before their readers")
    }

    fn new_register(&mut self, value: Value) -> Reg {
        self.registers.push(self.fusion.graph[value].ty.width);
        Reg(self.registers.len() - 1)
    }

    fn buffer(&self, value: Value) -> Buffer {
        let value = behind_view(&self.fusion.graph, value);
        match self.fusion.graph[value].op {
            Op::Input(input) => Buffer::Input(input),
            Op::Table(table) => Buffer::Table(table),
            _ => self.temps[&value],
        }
    }

    fn source(&self, (value, map): GatheredOperand) -> (GatherSource, MapId) {
        let in_tile = self.tile.values.get(&value).filter(|_| self.group() == Some(map));
        (
            in_tile.map_or_else(|| GatherSource::Buffer(self.buffer(value)), |&reg| GatherSource::Tile(reg)),
            map,
        )
    }

    /// Puts `operands` in registers, loading or recomputing what is not there yet.
    fn fetch(&mut self, operands: &[Value]) {
        for value in self.fusion.closure(operands, self.group(), |value| self.held(value).is_some()) {
            let out = self.new_register(value);
            match (self.fusion.class(value), self.fusion.graph[value].op) {
                (Materialization::Inline, Op::Carry(_)) => self.carry(out),
                (Materialization::Inline, _) => self.compute(value, out),
                _ => {
                    let from = self.buffer(value);
                    self.block().body.push(Instr::Load { out, from });
                }
            }
            self.block().values.insert(value, out);
        }
    }

    fn carry(&mut self, out: Reg) {
        let scan = self.scan.expect("a carry is read only by its scan");
        let node = &self.fusion.graph[scan];
        let Op::Scan { links, .. } = node.op else { return };
        self.among_members(links.write, |emitter| {
            emitter.fetch(&node.args[1..]);
            let (from, weights) =
                (emitter.buffer(scan), node.args.get(1).map(|&weights| emitter.register(weights)));
            emitter.block().body.push(Instr::Aggregate {
                out,
                reducer: links.reducer,
                from,
                map: links.read,
                weights,
            });
        });
    }

    fn anchor(&mut self, anchor: Value) {
        let node = &self.fusion.graph[anchor];
        self.scan = matches!(node.op, Op::Scan { .. }).then_some(anchor);
        self.fetch(&self.fusion.reads(anchor, self.group()).rows);
        let operand = |at: usize| self.register(node.args[at]);
        let sink = match node.op {
            Op::StopGradient => {
                Instr::Store { from: operand(0), to: Buffer::Output(self.fusion.sinks[&anchor]) }
            }
            Op::Scan { .. } => Instr::Store { from: operand(0), to: self.buffer(anchor) },
            Op::SumRows => Instr::SumRows { from: operand(0), to: self.buffer(anchor) },
            Op::Outer { k, n } => {
                Instr::Outer { left: operand(0), right: operand(1), to: self.buffer(anchor), k, n }
            }
            op => {
                let out = self.new_register(anchor);
                self.compute(anchor, out);
                let store = self.temps.get(&anchor).map(|&to| Instr::Store { from: out, to });
                let block = if matches!(op, Op::Segment { .. }) { &mut self.tile } else { self.block() };
                block.values.insert(anchor, out);
                block.body.extend(store);
                return;
            }
        };
        self.block().body.push(sink);
    }

    fn compute(&mut self, value: Value, out: Reg) {
        let node = &self.fusion.graph[value];
        let instr = match (self.fusion.pattern(value, self.group()), node.op) {
            (FusedPattern::Dot(sides), Op::Reduce { times, .. }) => {
                Instr::Dot { out, sides: sides.map(|side| self.source(side)), length: times }
            }
            (FusedPattern::Aggregate { from: (from, map), weights }, Op::Segment { reducer, .. }) => {
                let weights = weights.map(|weights| self.register(weights));
                Instr::Aggregate { out, reducer, from: self.buffer(from), map, weights }
            }
            (_, Op::Segment { reducer, .. }) => {
                Instr::Reduce { out, reducer, from: self.register(node.args[0]) }
            }
            (_, Op::Gather(map)) => Instr::Gather { out, from: self.source((node.args[0], map)).0, map },
            (_, Op::Spread) => Instr::Spread { out, from: self.buffer(node.args[0]) },
            (_, Op::MatMul { k, n, transposed }) => Instr::MatMul {
                out,
                input: self.register(node.args[0]),
                weights: self.buffer(node.args[1]),
                k,
                n,
                transposed,
            },
            (_, op) => {
                let arg = |&arg: &Value| match self.fusion.graph[arg].op {
                    Op::Const(number) if op.is_elementwise() => Arg::Const(number.0 as f32),
                    _ => Arg::Reg(self.register(arg)),
                };
                Instr::Apply { out, op, args: node.args.iter().map(arg).collect() }
            }
        };
        self.block().body.push(instr);
    }
}
