//! The rules that a device may assume kernels obey. They are checked at load time and against each batch.
//!
//! Kernels that pass read only what has been written, stay inside their buffers, and give each row of
//! a buffer to one tile. So tiles can run in any order and at the same time.

use std::collections::{BTreeMap, BTreeSet};

use gnnc_ir::{
    Arg, Buffer, Catalog, Executable, GatherSource, Instr, Kernel, MapId, Op, Reg, RequiredBatchData,
    RowOrder, SetId, TableId, Type,
};

use crate::asynchronous::without_sets;
use crate::{Batch, Error};

/// The requirements that an executable's kernels place on a batch and on the tables.
#[derive(Default)]
pub(crate) struct BatchRequirements {
    pub needs: RequiredBatchData,
    pub tables_read: BTreeSet<TableId>,
    pub outputs: BTreeSet<TableId>,
    /// Buffers that are seen as rows of another set or width than their own.
    views: BTreeSet<(Buffer, SetId, usize)>,
    /// The maps along which scans read and write, and whether they run in reverse.
    links: BTreeSet<([MapId; 2], bool)>,
}

fn buffer_type(catalog: &Catalog, executable: &Executable, buffer: Buffer) -> Type {
    match buffer {
        Buffer::Input(input) => Type::new(catalog[input].set, catalog[input].width),
        Buffer::Table(table) | Buffer::Output(table) => Type::new(catalog[table].set, catalog[table].width),
        Buffer::Temp(temp) => executable.temps[temp],
    }
}

impl BatchRequirements {
    pub fn of(catalog: &Catalog, executable: &Executable) -> Result<Self, Error> {
        let mut contract = Self::default();
        let mut ready = BTreeSet::new();
        for (index, kernel) in executable.kernels.iter().enumerate() {
            let writes = kernel.buffers_written();
            let mut checker = KernelChecker {
                catalog,
                executable,
                kernel,
                contract: &mut contract,
                ready: &ready,
                writes: &writes,
                stored: BTreeMap::new(),
                visible: vec![None; kernel.registers.len()],
                group: None,
            };
            checker.kernel().map_err(|problem| Error::Executable(format!("kernel {index}: {problem}")))?;
            ready.extend(writes);
        }
        Ok(contract)
    }

    pub fn check(&self, catalog: &Catalog, executable: &Executable, batch: &Batch) -> Result<(), Error> {
        batch.check_supplies(catalog, &self.needs)?;
        self.check_shapes(catalog, executable, batch)
    }

    /// Like [`Self::check`], but leaves out the arrays that a device has made itself.
    pub fn check_host_part(
        &self,
        catalog: &Catalog,
        executable: &Executable,
        batch: &Batch,
    ) -> Result<(), Error> {
        batch.check_supplies(catalog, &without_sets(&self.needs, catalog, |set| batch.is_on_device(set)))?;
        self.check_shapes(catalog, executable, batch)
    }

    fn check_shapes(&self, catalog: &Catalog, executable: &Executable, batch: &Batch) -> Result<(), Error> {
        for &(buffer, set, width) in &self.views {
            let own = buffer_type(catalog, executable, buffer);
            if batch.rows(own.set) * own.width != batch.rows(set) * width {
                let (buffer, set) = (buffer.label(catalog), &catalog[set].name);
                return Err(Error::Executable(format!("`{buffer}` is not the size of `{set}` × {width}")));
            }
        }
        self.links.iter().try_for_each(|&(maps, reverse)| batch.check_links(catalog, maps, reverse))
    }
}

/// The part of a kernel in which a register can be read.
#[derive(Clone, Copy, PartialEq)]
enum RegisterScope {
    Tile,
    Members,
    /// The register is a reduction, which cannot be read until its block ends.
    Later,
    /// The register belongs to a block of members that has ended.
    NoLonger,
}

/// Checks one kernel's instructions in order.
struct KernelChecker<'a> {
    catalog: &'a Catalog,
    executable: &'a Executable,
    kernel: &'a Kernel,
    contract: &'a mut BatchRequirements,
    /// The buffers that earlier kernels wrote.
    ready: &'a BTreeSet<Buffer>,
    writes: &'a BTreeSet<Buffer>,
    /// The buffers that this kernel has stored so far, each with the map of its `Members` block, if any.
    stored: BTreeMap<Buffer, Option<MapId>>,
    visible: Vec<Option<RegisterScope>>,
    group: Option<MapId>,
}

/// A result, or the rule that a kernel breaks.
type CheckResult<T = ()> = Result<T, &'static str>;

fn require(condition: bool, problem: &'static str) -> CheckResult {
    if condition { Ok(()) } else { Err(problem) }
}

const WIDTHS: &str = "has widths that do not fit";

impl KernelChecker<'_> {
    fn kernel(&mut self) -> Result<(), String> {
        let kernel = self.kernel;
        self.contract.needs.sets.insert(kernel.rows);
        if kernel.order != RowOrder::Any {
            self.contract.needs.levels.insert(kernel.rows);
        }
        if let Some(guard) = kernel.guard {
            self.read(guard, SetId::SHARED, 1).map_err(|problem| format!("its guard {problem}"))?;
        }
        let mut written = BTreeSet::new();
        for (group, instr) in kernel.instructions() {
            if group.is_none() && self.group.is_some() {
                self.end_block();
            }
            self.group = group;
            let first_write = instr.buffer_written().is_none_or(|buffer| written.insert(buffer));
            require(first_write, "writes a buffer a second time")
                .and_then(|()| self.instruction(instr))
                .map_err(|problem| format!("{instr:?} {problem}"))?;
        }
        Ok(())
    }

    fn end_block(&mut self) {
        for visible in self.visible.iter_mut().flatten() {
            *visible = match *visible {
                RegisterScope::Tile | RegisterScope::Later => RegisterScope::Tile,
                RegisterScope::Members | RegisterScope::NoLonger => RegisterScope::NoLonger,
            };
        }
    }

    fn instruction(&mut self, instr: &Instr) -> CheckResult {
        let width = match instr.out() {
            Some(out) => {
                self.kernel.registers.get(out.0).copied().filter(|&width| width > 0).ok_or(WIDTHS)?
            }
            None => 0,
        };
        let mut visible = self.here();
        match *instr {
            Instr::Load { from, .. } if self.stored.get(&from) == Some(&self.group) => {
                self.view(from, self.set(), width)?;
            }
            Instr::Load { from, .. } => self.read(from, self.set(), width)?,
            Instr::Spread { from, .. } => self.read(from, SetId::SHARED, width)?,
            Instr::Gather { from: GatherSource::Buffer(from @ Buffer::Input(_)), map, .. } => {
                self.map(map)?;
                self.view(from, self.catalog[map].to, width)?;
            }
            Instr::Gather { from, map, .. } => self.gather(from, map, width)?,
            Instr::Apply { op, ref args, .. } => self.apply(op, args, width)?,
            Instr::MatMul { input, weights, k, n, .. } => {
                require(regroups(self.register(input)?, k, n, width), WIDTHS)?;
                self.read(weights, SetId::SHARED, k * n)?;
            }
            Instr::Dot { sides, length, .. } => {
                require(length > 0, WIDTHS)?;
                sides.into_iter().try_for_each(|(from, map)| self.gather(from, map, width * length))?;
            }
            Instr::Store { from, to } => {
                self.write(to, self.set(), self.register(from)?)?;
                self.stored.insert(to, self.group);
            }
            Instr::SumRows { from, to } => self.write(to, SetId::SHARED, self.register(from)?)?,
            Instr::Outer { left, right, to, k, n } => {
                require(regroups(self.register(left)?, k, n, self.register(right)?), WIDTHS)?;
                self.write(to, SetId::SHARED, k * n)?;
            }
            Instr::Members { map, .. } => {
                require(self.group.is_none(), "is among members")?;
                self.groups(map)?;
            }
            Instr::Reduce { from, .. } => {
                require(self.register(from)? == width, WIDTHS)?;
                visible = RegisterScope::Later;
            }
            Instr::Aggregate { from, map, weights, .. } => {
                require(width.is_multiple_of(weights.map_or(Ok(1), |reg| self.register(reg))?), WIDTHS)?;
                self.gather(GatherSource::Buffer(from), map, width)?;
                visible = RegisterScope::Later;
            }
        }
        require(visible != RegisterScope::Later || self.group.is_some(), "is not among members")?;
        let fresh = instr.out().is_none_or(|out| self.visible[out.0].replace(visible).is_none());
        require(fresh, "sets a register a second time")
    }

    fn apply(&mut self, op: Op, args: &[Arg], width: usize) -> CheckResult {
        let operand = |arg: &Arg| match *arg {
            Arg::Reg(reg) => self.register(reg),
            Arg::Const(_) => require(op.is_elementwise(), "takes no constant").map(|()| width),
        };
        let widths = args.iter().map(operand).collect::<CheckResult<Vec<usize>>>()?;
        let fits = match (op, widths.as_slice()) {
            (Op::Const(_) | Op::Iota, []) => true,
            (Op::RowCount(set), []) => {
                self.contract.needs.sets.insert(set);
                true
            }
            (Op::GroupSize(map), []) => {
                self.groups(map)?;
                width == 1
            }
            (Op::Random { columns, .. }, []) => {
                self.contract.needs.ids.insert(self.set());
                columns.map_or(Ok(true), |map| self.map(map).map(|()| width == 1))?
            }
            (Op::Unary(_) | Op::StopGradient, [_]) | (Op::Binary(_), [_, _]) | (Op::Select, [_, _, _]) => {
                widths.iter().all(|&operand| operand == width)
            }
            (Op::Repeat { times, inner }, &[x]) => regroups(x, inner, times * inner, width),
            (Op::Reduce { times, inner, .. }, &[x]) => regroups(x, times * inner, inner, width),
            (Op::Slice { of, start, len }, &[x]) => start + len <= of && regroups(x, of, len, width),
            (Op::Transpose { rows, columns }, &[x]) => regroups(x, rows * columns, rows * columns, width),
            (Op::Concat { outer }, parts) => {
                parts.iter().all(|part| part.is_multiple_of(outer)) && parts.iter().sum::<usize>() == width
            }
            _ => return Err("is no row-wise operator with these operands"),
        };
        require(fits, WIDTHS)
    }

    /// The set whose rows the current instruction visits.
    fn set(&self) -> SetId {
        self.group.map_or(self.kernel.rows, |map| self.catalog[map].from)
    }

    fn here(&self) -> RegisterScope {
        if self.group.is_some() { RegisterScope::Members } else { RegisterScope::Tile }
    }

    fn register(&self, reg: Reg) -> CheckResult<usize> {
        self.register_in(reg, self.here())
    }

    fn register_in(&self, reg: Reg, scope: RegisterScope) -> CheckResult<usize> {
        require(self.visible.get(reg.0) == Some(&Some(scope)), "reads a register that is not set here")?;
        Ok(self.kernel.registers[reg.0])
    }

    fn groups(&mut self, map: MapId) -> CheckResult {
        self.contract.needs.groups.insert(map);
        require(self.catalog[map].to == self.set(), "has a map that leads to other rows")
    }

    fn map(&mut self, map: MapId) -> CheckResult {
        self.contract.needs.maps.insert(map);
        self.contract.needs.grouped_reads.extend(self.group.map(|group| (group, map)));
        require(self.catalog[map].from == self.set(), "has a map that starts from other rows")
    }

    fn gather(&mut self, from: GatherSource, map: MapId, width: usize) -> CheckResult {
        self.map(map)?;
        match (from, self.kernel.order, self.group) {
            (GatherSource::Tile(reg), ..) => {
                require(self.group == Some(map), "reads the tile through another map than its members'")?;
                require(self.register_in(reg, RegisterScope::Tile)? == width, WIDTHS)
            }
            (GatherSource::Buffer(temp @ Buffer::Temp(_)), RowOrder::Levels { reverse }, Some(group))
                if self.is_scanned(temp) && self.catalog[map].to == self.kernel.rows =>
            {
                self.contract.links.insert(([map, group], reverse));
                self.view(temp, self.kernel.rows, width)
            }
            (GatherSource::Buffer(buffer), ..) => self.read(buffer, self.catalog[map].to, width),
        }
    }

    /// Whether the kernel stores to `buffer` outside any `Members` block, as a scan does with its results.
    fn is_scanned(&self, buffer: Buffer) -> bool {
        self.kernel.body.iter().any(|instr| matches!(*instr, Instr::Store { to, .. } if to == buffer))
    }

    fn read(&mut self, buffer: Buffer, set: SetId, width: usize) -> CheckResult {
        require(!self.writes.contains(&buffer), "reads rows that another tile may be writing")?;
        match buffer {
            Buffer::Input(input) => require(!self.catalog[input].encoded, "reads an encoded input")?,
            Buffer::Table(table) => self.contract.tables_read.extend([table]),
            Buffer::Output(_) => return Err("reads an output"),
            Buffer::Temp(_) => require(self.ready.contains(&buffer), "reads what nothing has written")?,
        }
        self.view(buffer, set, width)
    }

    fn write(&mut self, buffer: Buffer, set: SetId, width: usize) -> CheckResult {
        match buffer {
            Buffer::Input(_) | Buffer::Table(_) => return Err("writes what is only for reading"),
            Buffer::Output(table) => self.contract.outputs.extend([table]),
            Buffer::Temp(_) => {}
        }
        self.view(buffer, set, width)
    }

    /// Records that a buffer is taken as rows of this set and width.
    fn view(&mut self, buffer: Buffer, set: SetId, width: usize) -> CheckResult {
        if let Buffer::Temp(temp) = buffer {
            require(temp < self.executable.temps.len(), "names no temporary")?;
        }
        let own = buffer_type(self.catalog, self.executable, buffer);
        let same = own == Type::new(set, width);
        if let Buffer::Input(input) = buffer {
            self.contract.needs.inputs.insert(input);
            require(same || !self.catalog[input].encoded, "reshapes an encoded input")?;
        }
        self.contract.needs.sets.extend([set, own.set]);
        self.contract.views.extend((!same).then_some((buffer, set, width)));
        Ok(())
    }
}

/// Whether turning each `from` columns of an operand into `to` columns gives the result's width.
fn regroups(operand: usize, from: usize, to: usize, result: usize) -> bool {
    from > 0 && operand.is_multiple_of(from) && operand / from * to == result
}
