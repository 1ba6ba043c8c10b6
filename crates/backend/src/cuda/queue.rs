//! The compute stream. Commands that it has seen before are replayed as a CUDA graph.

use super::api::{CublasHandle, CudaFunction, DevicePointer, Event, Graph, OperandPrecision, StagedStream};
use super::cut::GemmForm;
use super::source::THREADS;
use crate::Error;

/// The number of runs whose CUDA graphs are kept. A training step needs two, because its tables alternate
/// between two buffers, and two for each combination of padded sizes if its batches vary.
const REMEMBERED: usize = 64;

/// One launch, product or fill on the compute stream.
#[derive(PartialEq)]
pub enum StreamCommand {
    Launch { function: CudaFunction, blocks: u32, arguments: Vec<u64> },
    Multiply { form: GemmForm, precision: OperandPrecision, sizes: [i32; 3], matrices: [DevicePointer; 3] },
    Zero { at: DevicePointer, bytes: usize },
}

/// The latest runs of one executable, oldest first. Equal commands mean equal shapes and addresses, so a
/// graph can never be stale.
#[derive(Default)]
pub struct CudaGraphCache(Vec<(Vec<StreamCommand>, Option<Graph>)>);

/// The compute stream, with the cuBLAS handle that launches on it.
pub struct ComputeStream {
    /// The cuBLAS handle, which is made when first needed because that takes long.
    blas: Option<CublasHandle>,
    architecture: u32,
    pub staged: StagedStream,
}

impl ComputeStream {
    pub fn new(architecture: u32) -> Result<Self, Error> {
        Ok(Self { blas: None, architecture, staged: StagedStream::new()? })
    }

    /// Starts the commands, and does not wait for them. With `marks`, it records the first event before them, and
    /// each other one after as many commands as its place in the list of counts says.
    pub fn submit(
        &mut self,
        commands: Vec<StreamCommand>,
        marks: Option<(&[Event], &[usize])>,
        CudaGraphCache(history): &mut CudaGraphCache,
    ) -> Result<(), Error> {
        if self.blas.is_none()
            && commands.iter().any(|command| matches!(command, StreamCommand::Multiply { .. }))
        {
            self.blas = Some(CublasHandle::new(&self.staged.stream, self.architecture)?);
        }
        let (stream, seen) =
            (&self.staged.stream, history.iter().rposition(|(earlier, _)| *earlier == commands));
        let issue = |commands: &[StreamCommand]| commands.iter().try_for_each(|command| self.start(command));
        let graph = match (seen.map(|at| history.remove(at).1), marks) {
            (_, Some((events, ends))) => {
                let mut start = 0;
                for (event, &end) in events.iter().zip([0].iter().chain(ends)) {
                    issue(&commands[std::mem::replace(&mut start, end)..end])?;
                    stream.record(event)?;
                }
                None
            }
            (Some(Some(graph)), None) => Some(graph),
            // An earlier run of the same products warmed cuBLAS up, which must not happen during a capture.
            (Some(None), None) if !commands.is_empty() => Some(stream.capture(|| issue(&commands))?),
            (_, None) => issue(&commands).map(|()| None)?,
        };
        graph.iter().try_for_each(|graph| stream.replay(graph))?;
        if history.len() == REMEMBERED {
            history.remove(0);
        }
        history.push((commands, graph));
        Ok(())
    }

    fn start(&self, command: &StreamCommand) -> Result<(), Error> {
        match *command {
            StreamCommand::Launch { function, blocks, ref arguments } => {
                self.staged.stream.launch(function, blocks, THREADS as u32, arguments)
            }
            StreamCommand::Multiply { form, precision, sizes, matrices } => {
                let blas = self.blas.as_ref().expect("`submit` has seen these commands");
                blas.multiply(form, precision, sizes, matrices)
            }
            StreamCommand::Zero { at, bytes } => self.staged.stream.zero(at, bytes),
        }
    }
}
