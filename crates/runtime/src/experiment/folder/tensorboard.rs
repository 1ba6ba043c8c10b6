//! TensorBoard's events: protocol buffers in TFRecord frames. The field numbers are those of its `event.proto`
//! and `summary.proto`.

use std::time::SystemTime;

const VARINT: u8 = 0;
const FIXED_64: u8 = 1;
const DELIMITED: u8 = 2;
const FIXED_32: u8 = 5;

/// The first record of a file.
pub fn header() -> Vec<u8> {
    record(delimited(3, b"brain.Event:2"))
}

pub fn scalars(step: u32, values: impl Iterator<Item = (String, f64)>) -> Vec<u8> {
    let value = |(tag, value): (String, f64)| {
        delimited(
            1,
            &[delimited(1, tag.as_bytes()), field(2, FIXED_32, &(value as f32).to_le_bytes())].concat(),
        )
    };
    let summary: Vec<u8> = values.flat_map(value).collect();
    record([field(2, VARINT, &varint(step as usize)), delimited(5, &summary)].concat())
}

/// Stamps an event with the time, and frames it.
fn record(fields: Vec<u8>) -> Vec<u8> {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
    let event = [field(1, FIXED_64, &now.to_le_bytes()), fields].concat();
    let length = (event.len() as u64).to_le_bytes();
    let masked_sum = |bytes| crc32c::crc32c(bytes).rotate_right(15).wrapping_add(0xa282_ead8).to_le_bytes();
    [&length[..], &masked_sum(&length), &event, &masked_sum(&event)].concat()
}

fn field(number: u8, kind: u8, bytes: &[u8]) -> Vec<u8> {
    [&[number << 3 | kind], bytes].concat()
}

fn delimited(number: u8, bytes: &[u8]) -> Vec<u8> {
    field(number, DELIMITED, &[&varint(bytes.len()), bytes].concat())
}

fn varint(mut number: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
    bytes
}
