//! Joins the kernels that update parameters into one launch, in which each takes a range of the blocks.

use super::code::SourceLines;
use super::functions::Functions;
use super::{KernelParameter, KernelSignature};

/// The words that fit in a launch's 4 KiB of parameters.
const MAX_WORDS: usize = 512;

/// One kernel of such a launch.
pub struct UpdateJob {
    pub signature: KernelSignature,
    pub rows: usize,
    pub blocks: usize,
}

/// A kernel whose one parameter is an array of its jobs' arguments.
pub struct UpdateLaunch {
    pub name: String,
    pub jobs: Vec<UpdateJob>,
}

impl UpdateLaunch {
    pub fn blocks(&self) -> usize {
        self.jobs.iter().map(|job| job.blocks).sum()
    }
}

/// Writes as few launches as can hold the jobs' arguments. Each job comes with its kernel's index.
pub fn write(
    mut jobs: Vec<(UpdateJob, usize)>,
    functions: &mut Functions,
) -> Vec<(UpdateLaunch, Vec<usize>)> {
    jobs.sort_by(|(a, _), (b, _)| (&a.signature.name, a.blocks).cmp(&(&b.signature.name, b.blocks)));
    let (mut launches, mut words) = (Vec::<(UpdateLaunch, Vec<usize>)>::new(), MAX_WORDS);
    for (job, kernel) in jobs {
        words += job.signature.parameters.len();
        if words > MAX_WORDS {
            words = job.signature.parameters.len();
            launches.push((
                UpdateLaunch { name: format!("update{}", launches.len()), jobs: Vec::new() },
                Vec::new(),
            ));
        }
        let last = launches.len() - 1;
        launches[last].0.jobs.push(job);
        launches[last].1.push(kernel);
    }
    launches.iter().for_each(|(launch, _)| functions.text += &source(launch));
    launches
}

fn source(UpdateLaunch { name, jobs }: &UpdateLaunch) -> String {
    let (mut code, mut start) = (SourceLines::default(), 0);
    let words: usize = jobs.iter().map(|job| job.signature.parameters.len()).sum();
    code.line(format!("\nstruct Of_{name} {{ u64 words[{words}]; }};"));
    code.line(format!("KERNEL {name}(const __grid_constant__ Of_{name} arguments) {{"));
    code.line("u32 block = blockIdx.x;");
    for alike in jobs.chunk_by(|a, b| (&a.signature.name, a.blocks) == (&b.signature.name, b.blocks)) {
        let UpdateJob { signature: KernelSignature { name, parameters }, blocks, .. } = &alike[0];
        let argument = |(at, parameter): (usize, &KernelParameter)| match parameter {
            KernelParameter::Buffer(_) => format!(", (float*)own[{at}]"),
            _ => format!(", (u32)own[{at}]"),
        };
        let (all, arguments) =
            (alike.len() * blocks, String::from_iter(parameters.iter().enumerate().map(argument)));
        code.line(format!("if (block < {all}) {{"));
        code.line(format!(
            "const u64* const own = arguments.words + {start} + block / {blocks} * {};",
            parameters.len()
        ));
        code.line(format!("return {name}(block % {blocks}, {blocks}{arguments});"));
        code.line("}");
        code.line(format!("block -= {all};"));
        start += alike.len() * parameters.len();
    }
    code.line("}");
    code.text()
}
