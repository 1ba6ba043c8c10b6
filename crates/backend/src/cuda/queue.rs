//! The compute stream. Commands that it has seen before are replayed as a CUDA graph.

use super::api::{CublasHandle, CudaFunction, CudaStream, DevicePointer, Graph};
use super::cut::GemmForm;
use super::source::THREADS;
use crate::Error;

/// The number of runs whose CUDA graphs are kept. A training step needs two, because its tables alternate
/// between two buffers. A few more serve the batches of an evaluation.
const REMEMBERED: usize = 8;

/// One launch, product or fill on the compute stream.
#[derive(PartialEq)]
pub enum StreamCommand {
    Launch { function: CudaFunction, blocks: u32, arguments: Vec<u64> },
    Multiply { form: GemmForm, sizes: [i32; 3], matrices: [DevicePointer; 3] },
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
    pub stream: CudaStream,
}

impl ComputeStream {
    pub fn new(architecture: u32) -> Result<Self, Error> {
        Ok(Self { blas: None, architecture, stream: CudaStream::new()? })
    }

    /// Starts the commands, and does not wait for them.
    pub fn submit(
        &mut self,
        commands: Vec<StreamCommand>,
        CudaGraphCache(history): &mut CudaGraphCache,
    ) -> Result<(), Error> {
        if commands.is_empty() {
            return Ok(());
        }
        let seen = history.iter().position(|(earlier, _)| *earlier == commands);
        let graph = match seen.map(|at| history.remove(at).1) {
            None => {
                self.issue(&commands)?;
                None
            }
            Some(Some(graph)) => Some(graph),
            // The first run created and warmed up cuBLAS, which must not happen during a capture.
            Some(None) => {
                Some(self.stream.capture(|| commands.iter().try_for_each(|command| self.start(command)))?)
            }
        };
        graph.iter().try_for_each(|graph| self.stream.replay(graph))?;
        if history.len() == REMEMBERED {
            history.remove(0);
        }
        history.push((commands, graph));
        Ok(())
    }

    fn issue(&mut self, commands: &[StreamCommand]) -> Result<(), Error> {
        if self.blas.is_none()
            && commands.iter().any(|command| matches!(command, StreamCommand::Multiply { .. }))
        {
            self.blas = Some(CublasHandle::new(&self.stream, self.architecture)?);
        }
        commands.iter().try_for_each(|command| self.start(command))
    }

    fn start(&self, command: &StreamCommand) -> Result<(), Error> {
        match *command {
            StreamCommand::Launch { function, blocks, ref arguments } => {
                self.stream.launch(function, blocks, THREADS as u32, arguments)
            }
            StreamCommand::Multiply { form, sizes, matrices } => {
                self.blas.as_ref().expect("`issue` has seen these commands").multiply(form, sizes, matrices)
            }
            StreamCommand::Zero { at, bytes } => self.stream.zero(at, bytes),
        }
    }
}
