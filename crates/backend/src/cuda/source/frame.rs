//! The function around a kernel's statements: its arguments, its loop over rows, and its sums over them.

use std::collections::BTreeSet;

use gnnc_ir::{Buffer, Catalog, Kernel, RowOrder, SetId};

use super::code::SourceLines;
use super::layout::{THREADS, WARP};
use super::writer::{KernelWriter, each};
use super::{BatchArray, Formats, InputPart, KernelParameter};

/// The floats of scratch that fit in 48 KiB of static shared memory, less the area that warps exchange
/// through.
const MAX_SHARED_FLOATS: usize = (48 << 10) / 4 - THREADS;
/// The scratch in global memory that all blocks together may have.
const MAX_SPILL_FLOATS: usize = 16 << 20;
const MAX_BLOCKS: usize = 1 << 20;
/// The most blocks for a kernel that sums over rows: enough to fill a large device, with few partial sums to
/// add. It is a constant so that no sum's order depends on the device.
const MAX_SUMMING_BLOCKS: usize = 1024;

/// The name and the parameters of a generated function.
pub struct KernelSignature {
    pub name: String,
    pub parameters: Vec<KernelParameter>,
}

/// How to launch a generated kernel.
pub struct KernelEntry {
    pub rows: SetId,
    pub order: RowOrder,
    pub visit: KernelSignature,
    /// A second kernel that adds up the blocks' partial sums, [`WARP`] columns to a block.
    pub finish: Option<KernelSignature>,
    /// The floats that each block needs as [`KernelParameter::Partials`].
    pub partials: usize,
    /// The floats that each block needs as [`KernelParameter::Spill`].
    pub spill: usize,
    rows_per_block: usize,
}

impl KernelEntry {
    pub fn blocks(&self, rows: usize) -> usize {
        let most = if self.partials > 0 { MAX_SUMMING_BLOCKS } else { MAX_BLOCKS };
        rows.div_ceil(self.rows_per_block).min(most).min(MAX_SPILL_FLOATS / self.spill.max(1)).max(1)
    }
}

pub fn write(
    name: String,
    catalog: &Catalog,
    kernel: &Kernel,
    formats: &Formats,
    text: &mut String,
) -> KernelEntry {
    let mut writer = KernelWriter::of(catalog, kernel, formats);
    let lanes = writer.layout.lanes;
    let (scratch, partials) =
        (writer.scratch * (THREADS / lanes), writer.sums.iter().map(|sum| sum.0.width).sum());
    let spill = if scratch > MAX_SHARED_FLOATS { scratch } else { 0 };

    let mut code = SourceLines::default();
    if partials > 0 || !writer.groups.is_empty() {
        code.line("__shared__ float exchange[THREADS];");
    }
    if spill > 0 {
        let spill = writer.parameter(KernelParameter::Spill);
        code.line(format!("float* const memory = {spill} + (u64)blockIdx.x * {scratch};"));
    } else if scratch > 0 {
        code.line(format!("__shared__ float memory[{scratch}];"));
    }
    if scratch > 0 {
        code.line(format!("float* const scratch = memory + threadIdx.x / {lanes} * {};", writer.scratch));
    }
    code.append(std::mem::take(&mut writer.head));
    visit_rows(&mut writer, &mut code);
    write_partials(&mut writer, partials, &mut code);

    let finish_name = format!("{name}_sums");
    let visit = function(name, kernel, &writer.parameters, code, text);
    let finish = (partials > 0).then(|| {
        writer.parameters.clear();
        let code = add_partials(&mut writer, partials);
        function(finish_name, kernel, &writer.parameters, code, text)
    });
    KernelEntry {
        rows: kernel.rows,
        order: kernel.order,
        visit,
        finish,
        partials,
        spill,
        rows_per_block: THREADS / lanes,
    }
}

fn visit_rows(writer: &mut KernelWriter, code: &mut SourceLines) {
    let (lanes, body) = (writer.layout.lanes, std::mem::take(&mut writer.code));
    let [begin, end] =
        [KernelParameter::Begin, KernelParameter::End].map(|parameter| writer.parameter(parameter));
    if writer.groups.is_empty() {
        let teams = THREADS / lanes;
        let first = format!("{begin} + blockIdx.x * {teams} + threadIdx.x / {lanes}");
        code.line(format!("for (u32 row = {first}; row < {end}; row += gridDim.x * {teams}) {{"));
        code.append(body);
        return code.line("}");
    }
    let offsets: Vec<_> =
        writer.groups.clone().into_iter().map(|map| writer.array(BatchArray::Offsets(map))).collect();
    let exceed = |from: &str, to: &str| {
        let tests: Vec<_> =
            offsets.iter().map(|name| format!("{name}[{to}] - {name}[{from}] > HUB")).collect();
        tests.join(" || ")
    };
    code.line(format!(
        "for (u32 tile = {begin} + blockIdx.x * WARPS; tile < {end}; tile += gridDim.x * WARPS) {{"
    ));
    code.line("// In turn 0 each warp takes a row. Then the block takes each hub among them.");
    code.line(format!("const u32 rows = {end} - tile < WARPS ? {end} - tile : WARPS;"));
    code.line(format!("const u32 turns = {} ? rows : 0;", exceed("tile", "tile + rows")));
    code.line("#pragma unroll 1");
    code.line("for (u32 turn = 0; turn <= turns; ++turn) {");
    code.line("const bool hub = turn > 0, leads = !hub || threadIdx.x < 32;");
    code.line("const u32 row = tile + (hub ? turn - 1 : threadIdx.x / 32), crew = hub ? THREADS : 32;");
    code.line(format!("if (row >= {end} || ({}) != hub) continue;", exceed("row", "row + 1")));
    code.append(body);
    code.line("}");
    code.line("}");
}

fn write_partials(writer: &mut KernelWriter, width: usize, code: &mut SourceLines) {
    let mut start = 0;
    for (total, _) in &writer.sums {
        code.line(each("SLOTS", total.width, WARP) + " {");
        code.line(format!("const float x = join_warps<Sum>({}, exchange);", total.slot()));
        let cell = format!("partials[(u64)blockIdx.x * {width} + {start} + c]");
        code.line(format!("if (threadIdx.x < 32 && c < {}) {cell} = x;", total.width));
        code.line("}");
        writer.parameters.insert(KernelParameter::Partials);
        start += total.width;
    }
}

fn add_partials(writer: &mut KernelWriter, width: usize) -> SourceLines {
    let [partials, blocks] =
        [KernelParameter::Partials, KernelParameter::Blocks].map(|parameter| writer.parameter(parameter));
    let mut code = SourceLines::default();
    code.line("__shared__ float exchange[THREADS];");
    code.line("const u32 c = blockIdx.x * 32 + threadIdx.x % 32;");
    code.line(format!("const float x = sum_blocks({partials}, {blocks}, {width}, c, exchange);"));
    code.line("if (threadIdx.x >= 32) return;");
    let mut start = 0;
    for (total, to) in std::mem::take(&mut writer.sums) {
        code.line(format!("if (c - {start} < {}) {}[c - {start}] = x;", total.width, writer.buffer(to)));
        start += total.width;
    }
    code
}

fn function(
    name: String,
    kernel: &Kernel,
    parameters: &BTreeSet<KernelParameter>,
    body: SourceLines,
    text: &mut String,
) -> KernelSignature {
    let (read, written) = (kernel.buffers_read(), kernel.buffers_written());
    let declared = |&parameter: &KernelParameter| {
        format!("\n        {} {}", type_of(parameter, &read, &written), parameter.name())
    };
    let mut code = SourceLines::default();
    code.line(format!("KERNEL {name}({}) {{", parameters.iter().map(declared).collect::<Vec<_>>().join(",")));
    code.append(body);
    code.line("}");
    text.push_str(&code.text());
    KernelSignature { name, parameters: parameters.iter().copied().collect() }
}

fn type_of(parameter: KernelParameter, read: &BTreeSet<Buffer>, written: &BTreeSet<Buffer>) -> &'static str {
    match parameter {
        KernelParameter::Begin
        | KernelParameter::End
        | KernelParameter::Rows(_)
        | KernelParameter::Blocks => "const u32",
        KernelParameter::Step => "const u64* __restrict__",
        // Lanes read each other's writes to this memory, which rules out the read-only cache.
        KernelParameter::Spill => "float*",
        KernelParameter::Buffer(buffer) if read.contains(&buffer) && written.contains(&buffer) => "float*",
        KernelParameter::Buffer(buffer) if written.contains(&buffer) => "float* __restrict__",
        KernelParameter::Partials => "float* __restrict__",
        KernelParameter::Buffer(_)
        | KernelParameter::BatchArray(BatchArray::Input(_, InputPart::Values | InputPart::Codebook)) => {
            "const float* __restrict__"
        }
        KernelParameter::BatchArray(BatchArray::Input(_, InputPart::Codes)) => "const u8* __restrict__",
        KernelParameter::BatchArray(_) => "const u32* __restrict__",
    }
}
