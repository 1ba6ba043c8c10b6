//! What a session has to say while it works.

/// A remark from any call of a [`Session`](crate::Session), for [its handler](crate::Session::on_message).
///
/// The text may hold names and values from the data, and so any character.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Message<'a> {
    /// What is being done or has been done, such as a file that was written.
    Status(&'a str),
    /// A guess or a choice that was made for the user.
    Note(&'a str),
    /// A reason to doubt an input.
    Warning(&'a str),
    /// More of a public data set has arrived.
    #[non_exhaustive]
    DownloadProgress {
        /// The name of the file that is arriving.
        file: &'a str,
        /// The bytes of the file so far.
        bytes: u64,
        /// The file's size, if the server gives it.
        total: Option<u64>,
    },
    /// A download has finished or failed, so a progress bar can go.
    DownloadEnded,
}
