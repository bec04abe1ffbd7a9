// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Safe wrappers for the little of libavformat and libavcodec that decoding takes.
//!
//! The `ffmpeg-next` crate would do, but it runs bindgen at build time. Everyone who builds the
//! player, on a board too, would need libclang, and about 40 s more of a PC's CPU.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::{NonNull, null, null_mut};

use crate::Error;

const NO_TIMESTAMP: i64 = i64::MIN;
const LOG_QUIET: c_int = -8;

/// An `AVRational`.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ratio {
    pub num: c_int,
    pub den: c_int,
}

#[repr(C)]
#[derive(Clone, Copy)]
struct RawStream {
    parameters: *const c_void,
    codec_id: c_int,
    is_video: c_int,
    is_audio: c_int,
    is_cover: c_int,
    width: c_int,
    height: c_int,
    tick: Ratio,
    rate: Ratio,
    declared_frames: i64,
}

#[repr(C)]
struct RawPacket {
    pts: i64,
    dts: i64,
    stream: c_int,
    size: c_int,
    is_key: c_int,
    is_corrupt: c_int,
}

#[repr(C)]
struct RawFrame {
    pts: i64,
    letter: c_int,
    is_corrupt: c_int,
}

type Handle = *mut c_void;

unsafe extern "C" {
    safe static glue_again: c_int;
    safe static glue_end: c_int;
    fn glue_stream_count(format: Handle) -> c_int;
    fn glue_stream(format: Handle, index: c_int) -> RawStream;
    fn glue_packet(packet: Handle) -> RawPacket;
    fn glue_label_packet(packet: Handle, label: i64);
    fn glue_frame(frame: Handle) -> RawFrame;
    fn glue_references_only(codec: Handle, only: c_int);

    safe fn av_log_set_level(level: c_int);
    fn av_strerror(code: c_int, text: *mut c_char, size: usize) -> c_int;
    fn av_dict_set(map: *mut Handle, key: *const c_char, value: *const c_char, _: c_int) -> c_int;
    fn av_dict_free(map: *mut Handle);
    safe fn av_packet_alloc() -> Handle;
    fn av_packet_free(packet: *mut Handle);
    safe fn av_frame_alloc() -> Handle;
    fn av_frame_free(frame: *mut Handle);
    fn avformat_open_input(
        format: *mut Handle,
        url: *const c_char,
        kind: *const c_void,
        options: *mut Handle,
    ) -> c_int;
    fn avformat_find_stream_info(format: Handle, options: *mut Handle) -> c_int;
    fn avformat_close_input(format: *mut Handle);
    fn av_read_frame(format: Handle, packet: Handle) -> c_int;
    safe fn avcodec_get_name(id: c_int) -> *const c_char;
    safe fn avcodec_find_decoder(id: c_int) -> *const c_void;
    fn avcodec_alloc_context3(decoder: *const c_void) -> Handle;
    fn avcodec_free_context(codec: *mut Handle);
    fn avcodec_parameters_to_context(codec: Handle, parameters: *const c_void) -> c_int;
    fn avcodec_open2(codec: Handle, decoder: *const c_void, options: *mut Handle) -> c_int;
    fn avcodec_send_packet(codec: Handle, packet: Handle) -> c_int;
    fn avcodec_receive_frame(codec: Handle, frame: Handle) -> c_int;
    fn avcodec_flush_buffers(codec: Handle);
}

/// An object of FFmpeg's, with the function that frees it.
struct Owned(NonNull<c_void>, unsafe extern "C" fn(*mut Handle));

// SAFETY: FFmpeg's objects may move between threads, and `Owned` is their only user.
unsafe impl Send for Owned {}

impl Owned {
    fn new(object: Handle, free: unsafe extern "C" fn(*mut Handle)) -> Self {
        Self(NonNull::new(object).expect("FFmpeg is out of memory"), free)
    }

    fn get(&self) -> Handle {
        self.0.as_ptr()
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: the object is live and was paired with its own free function.
        unsafe { (self.1)(&mut self.get()) }
    }
}

fn describe(code: c_int) -> String {
    let mut text = [0; 128];
    // SAFETY: av_strerror always leaves a closed string within the size given.
    let text = unsafe {
        av_strerror(code, text.as_mut_ptr(), text.len());
        CStr::from_ptr(text.as_ptr())
    };
    text.to_string_lossy().into_owned()
}

fn check(code: c_int) -> Result<(), String> {
    if code < 0 {
        Err(describe(code))
    } else {
        Ok(())
    }
}

/// One coded frame.
pub(crate) struct Packet {
    raw: Owned,
    /// When it is shown, in the stream's ticks.
    pub shown_at: Option<i64>,
    /// When it is decoded.
    pub decoded_at: Option<i64>,
    pub bytes: u32,
    pub key: bool,
    pub corrupt: bool,
}

/// The first video stream of a file.
pub(crate) struct Demuxer {
    format: Owned,
    index: c_int,
    stream: RawStream,
    packets_read: i64,
}

impl Demuxer {
    pub fn open(path: &Path) -> Result<Self, Error> {
        av_log_set_level(LOG_QUIET);
        // The prefix and the list keep a name or a playlist from being taken for a network address.
        let url = CString::new([b"file:", path.as_os_str().as_bytes()].concat())
            .map_err(|_| Error::NotMedia("the name holds a NUL".into()))?;
        let (mut format, mut options) = (null_mut(), null_mut());
        // SAFETY: the strings are closed, and both handles start null, as FFmpeg requires.
        let opened = unsafe {
            av_dict_set(
                &mut options,
                c"protocol_whitelist".as_ptr(),
                c"file".as_ptr(),
                0,
            );
            let opened = avformat_open_input(&mut format, url.as_ptr(), null(), &mut options);
            av_dict_free(&mut options);
            opened
        };
        check(opened).map_err(Error::NotMedia)?;
        let format = Owned::new(format, avformat_close_input);
        // SAFETY: the input is open, and each index is below its count of streams.
        let streams: Vec<_> = unsafe {
            check(avformat_find_stream_info(format.get(), null_mut())).map_err(Error::NotMedia)?;
            (0..glue_stream_count(format.get()))
                .map(|index| (index, glue_stream(format.get(), index)))
                .collect()
        };
        let video = streams
            .iter()
            .find(|(_, s)| s.is_video != 0 && s.is_cover == 0);
        match video {
            Some(&(index, stream)) => Ok(Self {
                format,
                index,
                stream,
                packets_read: 0,
            }),
            None if streams.iter().any(|(_, s)| s.is_audio != 0) => Err(Error::AudioOnly),
            None => Err(Error::NoVideo),
        }
    }

    pub fn codec_name(&self) -> String {
        // SAFETY: avcodec_get_name returns a static string for any number.
        let name = unsafe { CStr::from_ptr(avcodec_get_name(self.stream.codec_id)) };
        name.to_string_lossy().into_owned()
    }

    pub fn size(&self) -> (u32, u32) {
        (
            self.stream.width.unsigned_abs(),
            self.stream.height.unsigned_abs(),
        )
    }

    /// The unit of timestamps, in seconds.
    pub fn tick(&self) -> Ratio {
        self.stream.tick
    }

    /// The nominal frames a second.
    pub fn rate(&self) -> Ratio {
        self.stream.rate
    }

    /// How many frames the header promises; 0 if it does not say.
    pub fn declared_frames(&self) -> usize {
        self.stream.declared_frames.try_into().unwrap_or(0)
    }

    /// The next frame in coding order, labelled with its place in that order.
    pub fn next_packet(&mut self) -> Result<Option<Packet>, String> {
        loop {
            let raw = Owned::new(av_packet_alloc(), av_packet_free);
            // SAFETY: the input is open and the packet is blank.
            let (code, fields) = unsafe {
                (
                    av_read_frame(self.format.get(), raw.get()),
                    glue_packet(raw.get()),
                )
            };
            if code == glue_end {
                return Ok(None);
            }
            check(code)?;
            // An empty packet would tell the decoder that the stream has ended.
            if fields.stream != self.index || fields.size == 0 {
                continue;
            }
            // SAFETY: the packet is live and ours alone.
            unsafe { glue_label_packet(raw.get(), self.packets_read) };
            self.packets_read += 1;
            return Ok(Some(Packet {
                raw,
                shown_at: (fields.pts != NO_TIMESTAMP).then_some(fields.pts),
                decoded_at: (fields.dts != NO_TIMESTAMP).then_some(fields.dts),
                bytes: fields.size.unsigned_abs(),
                key: fields.is_key != 0,
                corrupt: fields.is_corrupt != 0,
            }));
        }
    }

    /// A decoder that works in the calling thread alone, which is libavcodec's default.
    pub fn decoder(&self) -> Result<Decoder, Error> {
        let unusable = |cause| Error::NoDecoder {
            codec: self.codec_name(),
            cause,
        };
        let kind = avcodec_find_decoder(self.stream.codec_id);
        if kind.is_null() {
            return Err(unusable("this FFmpeg has no decoder for it".into()));
        }
        // SAFETY: `kind` is a decoder, and the parameters live as long as the open input.
        let codec = unsafe {
            let codec = Owned::new(avcodec_alloc_context3(kind), avcodec_free_context);
            check(avcodec_parameters_to_context(
                codec.get(),
                self.stream.parameters,
            ))
            .and_then(|()| check(avcodec_open2(codec.get(), kind, null_mut())))
            .map_err(unusable)?;
            codec
        };
        Ok(Decoder {
            codec,
            frame: Owned::new(av_frame_alloc(), av_frame_free),
        })
    }
}

/// A picture that left the decoder. They leave in display order.
pub(crate) struct Picture {
    /// Its packet's place in coding order.
    pub index: usize,
    /// `I`, `P`, `B`, or one of FFmpeg's rarer letters.
    pub letter: u8,
    pub corrupt: bool,
}

pub(crate) struct Decoder {
    codec: Owned,
    frame: Owned,
}

impl Decoder {
    /// Decodes `packet` and hands over the pictures now due. False if the decoder objected.
    pub fn decode(&mut self, packet: &Packet, show: impl FnMut(Picture)) -> bool {
        self.feed(packet.raw.get(), show)
    }

    /// Hands over the last pictures, and gets ready for the stream's start.
    pub fn rewind(&mut self, show: impl FnMut(Picture)) {
        self.feed(null_mut(), show);
        // SAFETY: the decoder is open.
        unsafe { avcodec_flush_buffers(self.codec.get()) }
    }

    /// Makes the decoder pass over frames that no other frame refers to.
    pub fn references_only(&mut self, only: bool) {
        // SAFETY: the decoder is open, and this field may change between packets.
        unsafe { glue_references_only(self.codec.get(), only.into()) }
    }

    fn feed(&mut self, packet: Handle, mut show: impl FnMut(Picture)) -> bool {
        // SAFETY: the decoder is open; it only reads the packet, and null means the end.
        let accepted = unsafe { avcodec_send_packet(self.codec.get(), packet) } >= 0;
        loop {
            // SAFETY: the decoder is open, and it empties our frame before filling it.
            let (code, frame) = unsafe {
                let code = avcodec_receive_frame(self.codec.get(), self.frame.get());
                (code, glue_frame(self.frame.get()))
            };
            if code < 0 {
                return accepted && (code == glue_again || code == glue_end);
            }
            if let Ok(index) = frame.pts.try_into() {
                show(Picture {
                    index,
                    letter: frame.letter as u8,
                    corrupt: frame.is_corrupt != 0,
                });
            }
        }
    }
}
