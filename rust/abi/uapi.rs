// SPDX-License-Identifier: GPL-2.0

//! `include/multirsv_uapi.h`, as bindgen reads it.

#![allow(dead_code, non_camel_case_types, unreachable_pub, unsafe_code)]
#![allow(clippy::undocumented_unsafe_blocks)]

include!(concat!(env!("MULTIRSV_GENERATED"), "/uapi_generated.rs"));
