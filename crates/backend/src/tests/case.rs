//! Builds a batch, a program and its kernels side by side, and runs them on every back end.

use std::collections::BTreeMap;
use std::sync::Arc;

use gnnc_ir::*;

use crate::{
    Backend, Batch, BatchSource, Cpu, IndexMapping, InputData, Reference, SharedSlice, Simd, TrainingStep,
};

pub const STEP: TrainingStep = TrainingStep { seed: 11, number: 4 };

/// A value of the program, and the register of the current kernel that holds it.
#[derive(Clone, Copy)]
pub struct Held(pub Value, pub Reg);

/// A value of the program, and the buffer that holds it.
#[derive(Clone, Copy)]
pub struct Kept(pub Value, pub Buffer);

#[derive(Default)]
pub struct Case {
    pub catalog: Catalog,
    pub executable: Executable,
    pub rows: BTreeMap<SetId, usize>,
    pub ids: BTreeMap<SetId, SharedSlice<u64>>,
    pub levels: Vec<usize>,
    pub maps: Vec<IndexMapping>,
    pub inputs: Vec<InputData>,
    pub tables: Vec<(TableId, Vec<f32>)>,
    group: Option<MapId>,
    draws: u64,
}

impl BatchSource for Case {
    fn rows(&self, set: SetId) -> usize {
        self.catalog[set].fixed_rows.unwrap_or_else(|| self.rows[&set])
    }

    fn ids(&self, set: SetId) -> Option<SharedSlice<u64>> {
        self.ids.get(&set).cloned()
    }

    fn levels(&self, _: SetId) -> Vec<usize> {
        self.levels.clone()
    }

    fn map(&self, map: MapId) -> IndexMapping {
        self.maps[map.index()].clone()
    }

    fn input(&self, input: InputId) -> InputData {
        self.inputs[input.index()].clone()
    }
}

/// The data.
impl Case {
    pub fn below(&mut self, bound: usize) -> usize {
        self.draws =
            self.draws.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.draws >> 33) as usize % bound
    }

    pub fn floats(&mut self, len: usize) -> Vec<f32> {
        (0..len).map(|_| self.below(1 << 24) as f32 / (1 << 23) as f32 - 1.0).collect()
    }

    pub fn set(&mut self, rows: usize) -> SetId {
        let name = format!("set{}", self.catalog.sets.len());
        let set = self.catalog.add_set(SetDef { name, fixed_rows: None, grouped_by: None });
        self.rows.insert(set, rows);
        set
    }

    pub fn mapping(&mut self, from: SetId, to: SetId, mapping: IndexMapping) -> MapId {
        self.maps.push(mapping);
        self.catalog.add_map(MapDef { name: format!("map{}", self.catalog.maps.len()), from, to })
    }

    pub fn random_map(&mut self, from: SetId, to: SetId) -> MapId {
        let indices: Vec<u32> = (0..self.rows(from)).map(|_| self.below(self.rows(to)) as u32).collect();
        self.mapping(from, to, IndexMapping::Indices(Arc::new(indices)))
    }

    pub fn data(&mut self, set: SetId, width: usize, data: InputData) -> Kept {
        let encoded = matches!(data, InputData::Encoded(_));
        self.inputs.push(data);
        let name = format!("input{}", self.catalog.inputs.len());
        let input = self.catalog.add_input(InputDef { name, set, width, encoded });
        Kept(self.value(Op::Input(input), &[], Type::new(set, width)), Buffer::Input(input))
    }

    pub fn input(&mut self, set: SetId, width: usize) -> Kept {
        let floats = self.floats(self.rows(set) * width);
        self.data(set, width, InputData::Dense(Arc::new(floats)))
    }

    fn add_table(&mut self, Type { set, width }: Type) -> TableId {
        self.catalog.add_table(TableDef { name: format!("table{}", self.catalog.tables.len()), set, width })
    }

    pub fn table(&mut self, set: SetId, width: usize) -> Kept {
        let (table, floats) = (self.add_table(Type::new(set, width)), self.floats(self.rows(set) * width));
        self.tables.push((table, floats));
        Kept(self.value(Op::Table(table), &[], Type::new(set, width)), Buffer::Table(table))
    }
}

/// The program and its kernels.
impl Case {
    pub fn value(&mut self, op: Op, args: &[Value], ty: Type) -> Value {
        self.executable.program.graph.push(Node { op, args: args.to_vec(), ty })
    }

    pub fn ty(&self, value: Value) -> Type {
        self.executable.program.graph[value].ty
    }

    pub fn kernel(&mut self, rows: SetId) {
        self.executable.reuse_buffers = true;
        self.executable.kernels.push(Kernel {
            rows,
            order: RowOrder::Any,
            guard: None,
            registers: Vec::new(),
            body: Vec::new(),
        });
    }

    pub fn current(&mut self) -> &mut Kernel {
        self.executable.kernels.last_mut().unwrap()
    }

    pub fn emit(&mut self, instr: Instr) {
        let among_members = self.group.is_some();
        match self.current().body.last_mut() {
            Some(Instr::Members { body, .. }) if among_members => body.push(instr),
            _ => self.current().body.push(instr),
        }
    }

    pub fn hold(&mut self, value: Value, instr: impl FnOnce(Reg) -> Instr) -> Held {
        let (width, reg) = (self.ty(value).width, Reg(self.current().registers.len()));
        self.current().registers.push(width);
        self.emit(instr(reg));
        Held(value, reg)
    }

    /// A value on the rows that are being visited.
    fn here(&mut self, op: Op, args: &[Value], width: usize) -> Value {
        let rows = self.current().rows;
        self.value(op, args, Type::new(self.group.map_or(rows, |map| self.catalog[map].from), width))
    }

    pub fn members<T>(&mut self, map: MapId, body: impl FnOnce(&mut Self) -> T) -> T {
        self.emit(Instr::Members { map, body: Vec::new() });
        self.group = Some(map);
        let result = body(self);
        self.group = None;
        result
    }

    pub fn load(&mut self, Kept(value, from): Kept) -> Held {
        self.hold(value, |out| Instr::Load { out, from })
    }

    pub fn spread(&mut self, Kept(value, from): Kept) -> Held {
        let value = self.here(Op::Spread, &[value], self.ty(value).width);
        self.hold(value, |out| Instr::Spread { out, from })
    }

    fn gathered(&mut self, value: Value, map: MapId) -> Value {
        self.here(Op::Gather(map), &[value], self.ty(value).width)
    }

    pub fn gather(&mut self, from: impl Into<(Value, GatherSource)>, map: MapId) -> Held {
        let (value, from) = from.into();
        let value = self.gathered(value, map);
        self.hold(value, |out| Instr::Gather { out, from, map })
    }

    pub fn apply(&mut self, op: Op, args: &[Held], width: usize) -> Held {
        let value = self.here(op, &args.iter().map(|arg| arg.0).collect::<Vec<_>>(), width);
        self.hold(value, |out| Instr::Apply {
            out,
            op,
            args: args.iter().map(|arg| Arg::Reg(arg.1)).collect(),
        })
    }

    pub fn elementwise(&mut self, op: Op, args: &[Result<Held, f32>], width: usize) -> Held {
        let value = |arg: &Result<Held, f32>| match *arg {
            Ok(held) => held.0,
            Err(constant) => self.here(Op::Const(HashableFloat(constant.into())), &[], width),
        };
        let values: Vec<Value> = args.iter().map(value).collect();
        let args = args.iter().map(|arg| arg.map_or_else(Arg::Const, |held| Arg::Reg(held.1))).collect();
        let value = self.here(op, &values, width);
        self.hold(value, |out| Instr::Apply { out, op, args })
    }

    pub fn unary(&mut self, op: UnaryOp, x: Held) -> Held {
        self.apply(Op::Unary(op), &[x], self.ty(x.0).width)
    }

    pub fn binary(&mut self, op: BinaryOp, x: Held, y: Held) -> Held {
        self.apply(Op::Binary(op), &[x, y], self.ty(x.0).width)
    }

    pub fn matmul(&mut self, x: Held, k: usize, n: usize, transposed: bool) -> Held {
        let Kept(matrix, weights) = self.table(SetId::SHARED, k * n);
        let value = self.here(Op::MatMul { k, n, transposed }, &[x.0, matrix], self.ty(x.0).width / k * n);
        self.hold(value, |out| Instr::MatMul { out, input: x.1, weights, k, n, transposed })
    }

    pub fn dot(&mut self, sides: [((Value, GatherSource), MapId); 2], length: usize) -> Held {
        let rows = sides.map(|((value, _), map)| self.gathered(value, map));
        let width = self.ty(rows[0]).width;
        let products = self.here(Op::Binary(BinaryOp::Mul), &rows, width);
        let op = Op::Reduce { reducer: Reducer::Sum, times: length, inner: 1 };
        let value = self.here(op, &[products], width / length);
        self.hold(value, |out| Instr::Dot { out, sides: sides.map(|((_, from), map)| (from, map)), length })
    }

    fn segment(&mut self, reducer: Reducer, value: Value) -> Value {
        let map = self.group.unwrap();
        self.value(
            Op::Segment { map, reducer },
            &[value],
            Type::new(self.catalog[map].to, self.ty(value).width),
        )
    }

    pub fn reduce(&mut self, reducer: Reducer, Held(value, from): Held) -> Held {
        let value = self.segment(reducer, value);
        self.hold(value, |out| Instr::Reduce { out, reducer, from })
    }

    pub fn aggregate(
        &mut self,
        reducer: Reducer,
        Kept(rows, from): Kept,
        map: MapId,
        by: Option<Held>,
    ) -> Held {
        let (mut terms, width) = (self.gathered(rows, map), self.ty(rows).width);
        if let Some(Held(weights, _)) = by {
            let weights =
                self.here(Op::Repeat { times: width / self.ty(weights).width, inner: 1 }, &[weights], width);
            terms = self.here(Op::Binary(BinaryOp::Mul), &[weights, terms], width);
        }
        let value = self.segment(reducer, terms);
        self.hold(value, |out| Instr::Aggregate { out, reducer, from, map, weights: by.map(|held| held.1) })
    }

    pub fn temp(&mut self, ty: Type) -> Buffer {
        self.executable.temps.push(ty);
        Buffer::Temp(self.executable.temps.len() - 1)
    }

    pub fn keep(&mut self, Held(value, from): Held) -> Kept {
        let to = self.temp(self.ty(value));
        self.emit(Instr::Store { from, to });
        Kept(value, to)
    }

    fn result(&mut self, value: Value) -> Buffer {
        let table = self.add_table(self.ty(value));
        self.executable.program.outputs.push((table, value));
        Buffer::Output(table)
    }

    pub fn output(&mut self, Held(value, from): Held) {
        let to = self.result(value);
        self.emit(Instr::Store { from, to });
    }

    /// Makes a value the next contents of a table.
    pub fn replace(&mut self, Kept(_, table): Kept, Held(value, from): Held) {
        let Buffer::Table(table) = table else { panic!("{table:?} is no table") };
        self.executable.program.outputs.push((table, value));
        self.emit(Instr::Store { from, to: Buffer::Output(table) });
    }

    pub fn output_sum(&mut self, Held(value, from): Held) {
        let value = self.value(Op::SumRows, &[value], Type::shared(self.ty(value).width));
        let to = self.result(value);
        self.emit(Instr::SumRows { from, to });
    }

    pub fn output_outer(&mut self, left: Held, right: Held, k: usize, n: usize) {
        let value = self.value(Op::Outer { k, n }, &[left.0, right.0], Type::shared(k * n));
        let to = self.result(value);
        self.emit(Instr::Outer { left: left.1, right: right.1, to, k, n });
    }
}

impl From<Kept> for (Value, GatherSource) {
    fn from(Kept(value, buffer): Kept) -> Self {
        (value, GatherSource::Buffer(buffer))
    }
}

impl From<Held> for (Value, GatherSource) {
    fn from(Held(value, reg): Held) -> Self {
        (value, GatherSource::Tile(reg))
    }
}

/// The runs.
impl Case {
    pub fn batch(&self) -> Result<Batch, crate::Error> {
        Batch::assemble(&self.catalog, &RequiredBatchData::of([&self.executable], &self.catalog), self)
    }

    pub fn cpu(&self, threads: usize, simd: Simd) -> Cpu {
        Cpu::new(Arc::new(self.catalog.clone()), threads, simd).unwrap()
    }

    pub fn reference(&self) -> Reference {
        Reference::new(Arc::new(self.catalog.clone()))
    }

    /// Every output after two runs, of which the second finds used memory.
    pub fn run(&self, backend: &mut dyn Backend) -> Result<Vec<Vec<f32>>, crate::Error> {
        self.run_as(self.executable.clone(), backend)
    }

    /// The same with other kernels for the program.
    pub fn run_as(
        &self,
        kernels: Executable,
        backend: &mut dyn Backend,
    ) -> Result<Vec<Vec<f32>>, crate::Error> {
        let (batch, loaded) = (self.batch()?, backend.load(&Arc::new(kernels))?);
        self.tables.iter().try_for_each(|(table, values)| backend.write(*table, values))?;
        backend.run(loaded, &batch, TrainingStep::default())?;
        backend.run(loaded, &batch, STEP)?;
        let read = |&(table, _): &(TableId, Value)| {
            let mut values = Vec::new();
            backend.read(table, &mut values).map(|()| values)
        };
        self.executable.program.outputs.iter().map(read).collect()
    }

    /// The outputs, having checked that they have the same bits on every path and thread count.
    #[track_caller]
    pub fn on_every_cpu(&self) -> Vec<Vec<f32>> {
        let first = self.run(&mut self.cpu(1, Simd::available()[0])).unwrap();
        for simd in Simd::available() {
            let outputs = self.run(&mut self.cpu(2 + simd as usize, simd)).unwrap();
            for (index, (output, first)) in outputs.iter().zip(&first).enumerate() {
                assert!(bits(output) == bits(first), "output {index} differs on {simd:?}");
            }
        }
        first
    }

    /// The same, having also checked them against the reference, as well as those of the kernels' CUDA form.
    #[track_caller]
    pub fn check(&self) -> Vec<Vec<f32>> {
        let (outputs, expected) = (self.on_every_cpu(), self.run(&mut self.reference()).unwrap());
        assert_close(&outputs, &expected);
        assert_close(&super::on_cuda::outputs(self), &expected);
        outputs
    }
}

#[track_caller]
fn assert_close(outputs: &[Vec<f32>], expected: &[Vec<f32>]) {
    for (index, (output, expected)) in outputs.iter().zip(expected).enumerate() {
        assert_eq!(output.len(), expected.len(), "output {index}");
        let scale = expected.iter().filter(|x| x.is_finite()).fold(1.0, |scale, x| x.abs().max(scale));
        for (at, (&x, &y)) in output.iter().zip(expected).enumerate() {
            let close = x == y || (x.is_nan() && y.is_nan()) || (x - y).abs() <= 2e-5 * scale;
            assert!(close, "output {index}, value {at}: {x} is not {y}");
        }
    }
}

pub fn bits(floats: &[f32]) -> Vec<u32> {
    floats.iter().map(|float| float.to_bits()).collect()
}
