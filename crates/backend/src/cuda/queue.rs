//! The compute stream. Commands that it has seen before are replayed as a CUDA graph.

use super::api::{Address, Blas, CudaStream, Function, Graph};
use super::cut::GemmForm;
use super::source::THREADS;
use crate::Error;

/// The number of runs whose CUDA graphs are kept. A training step needs two, because its tables alternate
/// between two buffers. A few more serve the batches of an evaluation.
const REMEMBERED: usize = 8;

/// One launch, product or fill on the compute stream.
#[derive(PartialEq)]
pub enum Command {
    Launch { function: Function, blocks: u32, arguments: Vec<u64> },
    Multiply { form: GemmForm, sizes: [i32; 3], matrices: [Address; 3] },
    Zero { at: Address, bytes: usize },
}

/// The latest runs of one executable, oldest first. Equal commands mean equal shapes and addresses, so a
/// graph can never be stale.
#[derive(Default)]
pub struct GraphCache(Vec<(Vec<Command>, Option<Graph>)>);

/// The compute stream, with the cuBLAS handle that launches on it.
pub struct Queue {
    /// The cuBLAS handle, which is made when first needed because that takes long.
    blas: Option<Blas>,
    architecture: u32,
    pub stream: CudaStream,
}

impl Queue {
    pub fn new(architecture: u32) -> Result<Self, Error> {
        Ok(Self { blas: None, architecture, stream: CudaStream::new()? })
    }

    /// Starts the commands, and does not wait for them.
    pub fn submit(
        &mut self,
        commands: Vec<Command>,
        GraphCache(history): &mut GraphCache,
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

    fn issue(&mut self, commands: &[Command]) -> Result<(), Error> {
        if self.blas.is_none() && commands.iter().any(|command| matches!(command, Command::Multiply { .. })) {
            self.blas = Some(Blas::new(&self.stream, self.architecture)?);
        }
        commands.iter().try_for_each(|command| self.start(command))
    }

    fn start(&self, command: &Command) -> Result<(), Error> {
        match *command {
            Command::Launch { function, blocks, ref arguments } => {
                self.stream.launch(function, blocks, THREADS as u32, arguments)
            }
            Command::Multiply { form, sizes, matrices } => {
                self.blas.as_ref().expect("`issue` has seen these commands").multiply(form, sizes, matrices)
            }
            Command::Zero { at, bytes } => self.stream.zero(at, bytes),
        }
    }
}
