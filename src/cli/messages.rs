//! Shows a session's messages on standard error, with a bar for each download.

use std::sync::{Mutex, PoisonError};

use gnnc::Message;
use indicatif::{ProgressBar, ProgressStyle};

use super::console;

#[derive(Default)]
pub struct MessagePrinter {
    download: Mutex<Option<ProgressBar>>,
}

impl MessagePrinter {
    pub fn show(&self, message: Message) {
        let mut download = self.download.lock().unwrap_or_else(PoisonError::into_inner);
        let (print, text): (fn(&str), _) = match message {
            Message::Status(text) => (console::status, text),
            Message::Note(text) => (console::note, text),
            Message::Warning(text) => (console::warning, text),
            Message::DownloadProgress { file, bytes, total, .. } => {
                let bar = download.get_or_insert_with(download_bar);
                total.map_or_else(|| bar.unset_length(), |total| bar.set_length(total));
                bar.set_message(file.to_owned());
                return bar.set_position(bytes);
            }
            Message::DownloadEnded => return download.take().iter().for_each(ProgressBar::finish_and_clear),
            _ => return,
        };
        match &*download {
            Some(bar) => bar.suspend(|| print(text)),
            None => print(text),
        }
    }
}

fn download_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("[{bar:24}] {bytes} {bytes_per_sec}  {wide_msg}");
    ProgressBar::no_length().with_style(style.expect("the template is valid").progress_chars("=> "))
}
