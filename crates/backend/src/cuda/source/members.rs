//! Writes a loop over a row's members, and the joining of its totals.

use gnnc_ir::{Instr, MapId, Reducer, Reg};

use super::cells::{OWN, held};
use super::layout::{WARP, lanes_for};
use super::writer::{Accumulator, CodegenScope, KernelWriter, accumulate, each, operator};
use super::{BatchArray, KernelParameter};

/// The number of members whose loads are in flight together.
const MEMBERS_IN_FLIGHT: usize = 4;
/// Beyond these, the members in flight would not fit in a lane's registers.
const MAX_LIGHT_INSTRUCTIONS: usize = 24;
const MAX_LIGHT_COLUMNS: usize = 512;

impl<'a> KernelWriter<'a> {
    pub fn members(&mut self, map: MapId, body: &'a [Instr]) {
        let (lanes, pass) = (lanes_for(self.kernel, body), self.splits.next_block());
        let inner = CodegenScope::new(Some(map), lanes, body);
        let (tile, before) = (std::mem::replace(&mut self.scope, inner), std::mem::take(&mut self.code));
        self.body(body);
        let (inner, inside) =
            (std::mem::replace(&mut self.scope, tile), std::mem::replace(&mut self.code, before));
        self.code.append(std::mem::take(&mut self.before_members));
        let totals = std::mem::take(&mut self.totals);
        let results: Vec<String> = totals.iter().map(|&(_, out)| self.declare(out)).collect();
        let chunk_cells: Vec<String> = totals.iter().map(|(total, _)| self.chunk_cell(total, pass)).collect();

        let offsets = self.array(BatchArray::Offsets(map));
        self.code.line("{");
        self.code.line(format!("const Members all = members_of({offsets}, row);"));
        let own = self.members_in_pass(map, pass);
        if let Some(pass) = pass {
            self.code.line(format!("if (pass > {pass} && is_split(own)) FOR_CHUNKS(all, {lanes}) {{"));
            for ((total, _), cell) in totals.iter().zip(&chunk_cells) {
                let step =
                    accumulate(&held(&total.name, total.place, OWN), total.reducer, (cell.clone(), None));
                self.code.line(format!("{} {step}", each("COLUMNS", total.width, lanes)));
            }
            self.code.line("}");
        }
        let together = if !inner.shares_scratch && self.is_light(body) { MEMBERS_IN_FLIGHT } else { 1 };
        let otherwise = if pass.is_some() { "else " } else { "" };
        self.code.line(format!(
            "{otherwise}for_members<{lanes}, {together}>(of_warp({own}, hub), [&](const u32 at) {{"
        ));
        if inner.names_member {
            let order = self.array(BatchArray::Order(map));
            self.code.line(format!("const u32 member = listed({order}, at);"));
        }
        self.code.append(inside);
        self.code.line("});");
        self.code.line("sync_row(hub);");
        for (((total, out), result), chunk_cell) in totals.iter().zip(&results).zip(&chunk_cells) {
            self.join_total(total, *out, result, pass.map(|pass| (pass, &**chunk_cell)));
        }
        self.code.line("}");
        pass.inspect(|pass| self.code.line(format!("if (pass == {pass}) continue;")));
    }

    fn is_light(&self, body: &[Instr]) -> bool {
        let columns = |instr: &Instr| match *instr {
            Instr::MatMul { k, n, .. } | Instr::Outer { k, n, .. } => k * n,
            Instr::Dot { out, length, .. } => self.width(out) * length,
            _ => instr.out().map_or(0, |out| self.width(out)),
        };
        body.len() <= MAX_LIGHT_INSTRUCTIONS && body.iter().all(|instr| columns(instr) <= MAX_LIGHT_COLUMNS)
    }

    /// Declares the members that the launch visits, and returns their C expression.
    fn members_in_pass(&mut self, map: MapId, pass: Option<usize>) -> &'static str {
        let passes = self.splits.maps.len();
        if passes == 0 {
            return "all";
        }
        // A pass skips the loops that its own does not depend on, which are those over other maps.
        let others = (0..passes).filter(|&other| pass.is_none() || self.splits.maps[other] != map);
        let skipped = Vec::from_iter(others.map(|other| format!("pass == {other} ? Members{{0, 0}} : ")));
        let chunk =
            pass.map_or_else(String::new, |pass| format!("pass == {pass} ? within_chunk(all, tile) : "));
        self.code.line(format!("const Members own = {}{chunk}all;", skipped.concat()));
        "own"
    }

    /// Makes room for a total among each chunk's, and returns its cell for the C variable `chunk`.
    fn chunk_cell(&mut self, total: &Accumulator, pass: Option<usize>) -> String {
        if pass.is_none() {
            return String::new();
        }
        let (buffer, start) = (self.parameter(KernelParameter::ChunkTotals), self.splits.floats);
        self.splits.floats += total.width;
        format!("{buffer}[chunk_slot(all, chunk) * CHUNK_FLOATS + {start} + c]")
    }

    /// Joins the seats' and the warps' parts of a total. In the loop's own pass, it becomes the chunk's.
    fn join_total(&mut self, total: &Accumulator, out: Reg, result: &str, pass: Option<(usize, &str)>) {
        let width = total.width;
        self.code.line(each("SLOTS", width, WARP) + " {");
        self.code.line(format!("float x = {};", total.slot()));
        self.code.line(format!("if (hub) x = join_warps<{}>(x, exchange);", operator(total.reducer)));
        if total.reducer == Reducer::Max {
            self.code.line("if (all.first == all.last) x = 0.0f;");
        }
        if let Some((pass, cell)) = pass {
            self.code.line(format!(
                "if (const u32 chunk = tile; pass == {pass} && threadIdx.x < 32 && c < {width}) {cell} = x;"
            ));
        }
        self.code.line(match width {
            1 => format!("{result} = __shfl_sync(0xffffffffu, x, 0);"),
            _ => format!("if (c < {width}) {result} = x;"),
        });
        self.code.line("}");
        self.publish(out);
    }
}
