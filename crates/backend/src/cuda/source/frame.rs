//! The function around a kernel's statements: its loop over rows, and its sums over them.

use gnnc_ir::{Buffer, Catalog, Kernel, MapId, RowOrder, SetId};

use super::code::SourceLines;
use super::functions::{Functions, Linkage};
use super::hubs::{CHUNK, HUB};
use super::layout::{THREADS, WARP};
use super::updates::UpdateJob;
use super::writer::{KernelWriter, each};
use super::{BatchArray, BatchWord, Formats, KernelParameter, KernelSignature};
use crate::cuda::cut::CutExecutable;

/// The floats of scratch that fit in 48 KiB of static shared memory, less the area that warps exchange
/// through.
const MAX_SHARED_FLOATS: usize = (48 << 10) / 4 - THREADS;
/// The scratch in global memory that all blocks together may have.
const MAX_SPILL_FLOATS: usize = 16 << 20;
const MAX_BLOCKS: usize = 1 << 20;
/// The blocks that fill a large device. A kernel that sums over rows has no more, so that there are few partial
/// sums to add. It is a constant so that no sum's order depends on the device.
const FULL_DEVICE: usize = 1024;

/// The most blocks for a kernel that visits members. A block lasts as long as its slowest warp, and over many rows
/// the warps' degrees even out.
const MAX_MEMBER_BLOCKS: usize = 3 * FULL_DEVICE;

/// How to launch a generated kernel.
pub struct KernelEntry {
    pub rows: SetId,
    pub order: RowOrder,
    pub visit: KernelSignature,
    /// The map of each pass that comes before the rows. A pass is launched only if its map has a hub to split.
    pub passes: Vec<MapId>,
    /// A second kernel that adds up the blocks' partial sums, [`WARP`] columns to a block.
    pub finish: Option<KernelSignature>,
    /// The floats that each block needs as [`KernelParameter::Partials`].
    pub partials: usize,
    /// The floats that each block needs as [`KernelParameter::Spill`].
    spill: usize,
    /// The floats of one chunk's totals.
    chunk_floats: usize,
    /// The sets of the members that the kernel visits.
    members: Vec<SetId>,
    rows_per_block: usize,
}

/// How a kernel's rows are shared out among blocks.
pub struct Geometry {
    pub blocks: usize,
    /// The rows that a block takes at a time.
    pub span: usize,
}

/// Where a kernel's parts of the work area start, and where it ends, in floats. The partial sums come first.
pub struct WorkLayout {
    pub spill: usize,
    pub chunk_totals: usize,
    pub floats: usize,
}

impl KernelEntry {
    pub fn most_blocks(&self) -> usize {
        let most = match (self.partials, &self.members[..]) {
            (1.., _) => FULL_DEVICE,
            (0, [_, ..]) => MAX_MEMBER_BLOCKS,
            (0, []) => MAX_BLOCKS,
        };
        most.min(MAX_SPILL_FLOATS / self.spill.max(1)).max(1)
    }

    fn most_members(&self, rows: impl Fn(SetId) -> usize) -> usize {
        self.members.iter().map(|&set| rows(set)).max().unwrap_or(0)
    }

    pub fn blocks_of_level(&self, rows: usize) -> usize {
        rows.div_ceil(self.rows_per_block).clamp(1, self.most_blocks())
    }

    /// The geometry for a visit of all the rows. It depends on the row counts alone, and so do the sums.
    pub fn geometry(&self, count: impl Fn(SetId) -> usize + Copy) -> Geometry {
        let (rows, members) = (count(self.rows), self.most_members(count));
        // A few rows that are mostly hubs, such as the relations of a knowledge graph, get a block each.
        let span = if rows <= FULL_DEVICE && members > rows * HUB / 2 { 1 } else { self.rows_per_block };
        let chunks = if self.passes.is_empty() { 0 } else { members.div_ceil(CHUNK) };
        Geometry { blocks: rows.div_ceil(span).max(chunks).clamp(1, self.most_blocks()), span }
    }

    pub fn work(&self, blocks: usize, count: impl Fn(SetId) -> usize) -> WorkLayout {
        let spill = (blocks * self.partials).next_multiple_of(4);
        let chunk_totals = spill + blocks * self.spill;
        let chunks = self.most_members(count).div_ceil(CHUNK);
        WorkLayout { spill, chunk_totals, floats: chunk_totals + 2 * chunks * self.chunk_floats }
    }
}

pub fn write(
    name: String,
    catalog: &Catalog,
    kernel: &Kernel,
    cut: &CutExecutable,
    formats: &Formats,
    functions: &mut Functions,
) -> KernelEntry {
    let mut writer = KernelWriter::of(catalog, kernel, formats);
    let lanes = writer.layout.lanes;
    let (scratch, partials) =
        (writer.scratch * (THREADS / lanes), writer.sums.iter().map(|sum| sum.0.width).sum());
    let spill = if scratch > MAX_SHARED_FLOATS { scratch } else { 0 };

    let mut code = SourceLines::default();
    if partials > 0 {
        code.line("const u32 block = blockIdx.x;");
        code.line(format!("if (block >= {}) return;", writer.word(BatchWord::Blocks)));
    } else {
        code.line("const u32 block = blockIdx.x, blocks = gridDim.x;");
    }
    if partials > 0 || !writer.groups.is_empty() {
        code.line("__shared__ float exchange[THREADS];");
    }
    if spill > 0 {
        let spill = writer.parameter(KernelParameter::Spill);
        code.line(format!("float* const memory = {spill} + (u64)block * {scratch};"));
    } else if scratch > 0 {
        code.line(format!("__shared__ __align__(16) float memory[{scratch}];"));
    }
    if scratch > 0 {
        code.line(format!("float* const scratch = memory + threadIdx.x / {lanes} * {};", writer.scratch));
    }
    code.append(std::mem::take(&mut writer.head));
    let range = match kernel.order {
        RowOrder::Any => ["0".into(), writer.word(BatchWord::Rows(kernel.rows))],
        RowOrder::Levels { .. } => {
            [KernelParameter::Begin, KernelParameter::End].map(|it| writer.parameter(it))
        }
    };
    if writer.groups.is_empty() {
        visit_rows(&mut writer, &range, &mut code);
    } else {
        visit_rows_and_hubs(&mut writer, &range, &mut code);
    }
    clear_padding(&mut writer, cut, &mut code);
    write_partials(&mut writer, partials, &mut code);

    let finish_name = format!("{name}_sums");
    let visit = functions.add(name, Linkage::Kernel, kernel, &writer.parameters, code);
    let finish = (partials > 0).then(|| {
        let code = add_partials(&mut writer, partials);
        functions.add(finish_name, Linkage::Kernel, kernel, &writer.parameters, code)
    });
    let members = writer.groups.iter().filter(|_| kernel.order == RowOrder::Any);
    KernelEntry {
        rows: kernel.rows,
        order: kernel.order,
        visit,
        finish,
        partials,
        spill,
        members: members.map(|&map| catalog[map].from).collect(),
        passes: writer.splits.maps,
        chunk_floats: writer.splits.floats,
        rows_per_block: THREADS / lanes,
    }
}

/// Writes a kernel that updates tables as a function for a shared launch. Returns None if it needs scratch.
pub fn write_update(
    name: &str,
    catalog: &Catalog,
    kernel: &Kernel,
    functions: &mut Functions,
) -> Option<UpdateJob> {
    let (formats, rows) = (Formats::new(), catalog[kernel.rows].fixed_rows?);
    let (mut writer, mut code) = (KernelWriter::of(catalog, kernel, &formats), SourceLines::default());
    if writer.scratch > 0 {
        return None;
    }
    let range = ["0".into(), writer.parameter(KernelParameter::End)];
    visit_rows(&mut writer, &range, &mut code);
    let signature = functions.add(name.into(), Linkage::Device, kernel, &writer.parameters, code);
    let blocks = rows.div_ceil(THREADS / writer.layout.lanes).clamp(1, MAX_BLOCKS);
    Some(UpdateJob { signature, rows, blocks })
}

fn visit_rows(writer: &mut KernelWriter, [begin, end]: &[String; 2], code: &mut SourceLines) {
    let (lanes, teams) = (writer.layout.lanes, THREADS / writer.layout.lanes);
    let first = format!("{begin} + block * {teams} + threadIdx.x / {lanes}");
    code.line("#pragma unroll 1");
    code.line(format!("for (u32 row = {first}; row < {end}; row += blocks * {teams}) {{"));
    code.append(std::mem::take(&mut writer.code));
    code.line("}");
}

fn visit_rows_and_hubs(writer: &mut KernelWriter, [begin, end]: &[String; 2], code: &mut SourceLines) {
    let [offsets, passes] = [Vec::from_iter(writer.groups.clone()), writer.splits.maps.clone()]
        .map(|maps| Vec::from_iter(maps.into_iter().map(|map| writer.array(BatchArray::Offsets(map)))));
    let exceed = |from: &str, to: &str| {
        Vec::from_iter(offsets.iter().map(|name| format!("{name}[{to}] - {name}[{from}] > HUB"))).join(" || ")
    };
    let span =
        if writer.kernel.order == RowOrder::Any { writer.word(BatchWord::Span) } else { "WARPS".into() };
    let tiles = format!("({end} - {begin} + {span} - 1) / {span}");
    if let Some((last, earlier)) = passes.split_last() {
        let pass = writer.parameter(KernelParameter::Pass);
        let choices = earlier.iter().enumerate().map(|(at, name)| format!("{pass} == {at} ? {name} : "));
        code.line(format!("constexpr u32 CHUNK_FLOATS = {};", writer.splits.floats));
        code.line(format!("const bool by_chunks = {pass} < {};", passes.len()));
        code.line(format!("const u32* const chunked = {}{last};", String::from_iter(choices)));
        code.line(format!("const u32 tiles = by_chunks ? (chunked[{end}] + CHUNK - 1) / CHUNK : {tiles};"));
    } else {
        code.line("constexpr bool by_chunks = false;");
        code.line("const u32* const chunked = nullptr;");
        code.line(format!("const u32 tiles = {tiles};"));
    }
    code.line("#pragma unroll 1");
    code.line("for (u32 tile = block; tile < tiles; tile += blocks) {");
    code.line("// In turn 0 each warp takes a row. Then the block takes each hub among them, or the two of a chunk.");
    code.line("u32 first, last, turns;");
    code.line("if (by_chunks) {");
    code.line(format!("const Members chunk = within_chunk(Members{{0, chunked[{end}]}}, tile);"));
    code.line(format!("first = owner_of(chunked, {end}, chunk.first);"));
    code.line(format!(
        "last = chunked[first + 1] >= chunk.last ? first : owner_of(chunked, {end}, chunk.last - 1);"
    ));
    code.line("turns = first == last ? 1 : 2;");
    code.line("} else {");
    code.line(format!("first = {begin} + tile * {span};"));
    code.line(format!("last = {end} - first < {span} ? {end} : first + {span};"));
    code.line(format!("turns = {} ? last - first : 0;", exceed("first", "last")));
    code.line("}");
    code.line("#pragma unroll 1");
    code.line("for (u32 turn = by_chunks; turn <= turns; ++turn) {");
    code.line("const bool hub = turn > 0, leads = !by_chunks && (!hub || threadIdx.x < 32);");
    code.line("const u32 row = by_chunks && turn == 2 ? last : first + (hub ? turn - 1 : threadIdx.x / 32);");
    let is_not_due = format!("row >= last || ({}) != hub", exceed("row", "row + 1"));
    code.line(format!("if (by_chunks ? !is_split(members_of(chunked, row)) : {is_not_due}) continue;"));
    code.append(std::mem::take(&mut writer.code));
    code.line("}");
    code.line("}");
}

/// Fills with zeros the rows past the batch's own, in the temporaries that padded products read.
fn clear_padding(writer: &mut KernelWriter, cut: &CutExecutable, code: &mut SourceLines) {
    for buffer in writer.kernel.buffers_written() {
        if let Buffer::Temp(temp) = buffer
            && cut.padding.operands.contains(&temp)
        {
            let (ty, name) = (cut.executable.temps[temp], writer.buffer(buffer));
            let [rows, padded] =
                [BatchWord::Rows, BatchWord::PaddedRows].map(|word| writer.word(word(ty.set)));
            code.line(format!("clear_padding({name}, {}, {rows}, {padded}, block, blocks);", ty.width));
        }
    }
}

fn write_partials(writer: &mut KernelWriter, width: usize, code: &mut SourceLines) {
    let (mut start, has_passes) = (0, !writer.splits.maps.is_empty());
    for (total, _) in &writer.sums {
        code.line(each("SLOTS", total.width, WARP) + " {");
        code.line(format!("const float x = join_warps<Sum>({}, exchange);", total.slot()));
        let cell = format!("partials[(u64)block * {width} + {start} + c]");
        let value = if has_passes { format!("continues ? {cell} + x : x") } else { "x".into() };
        code.line(format!("if (threadIdx.x < 32 && c < {}) {cell} = {value};", total.width));
        code.line("}");
        writer.parameters.extend([KernelParameter::Partials, KernelParameter::Continues]);
        start += total.width;
    }
}

fn add_partials(writer: &mut KernelWriter, width: usize) -> SourceLines {
    let mut code = SourceLines::default();
    code.line("__shared__ float exchange[THREADS];");
    code.line("const u32 c = blockIdx.x * 32 + threadIdx.x % 32;");
    code.line(format!("const float x = sum_blocks(partials, blocks, {width}, c, exchange);"));
    code.line("if (threadIdx.x >= 32) return;");
    let mut start = 0;
    for (total, to) in std::mem::take(&mut writer.sums) {
        code.line(format!("if (c - {start} < {}) {}[c - {start}] = x;", total.width, writer.buffer(to)));
        start += total.width;
    }
    code
}
