// SPDX-License-Identifier: GPL-2.0

//! rustc insists on a crate of this name. The kernel has `memcpy` and its kin; code that needs any
//! other helper, as for floats or 128-bit division, fails to link.

#![allow(internal_features)]
#![feature(compiler_builtins)]
#![compiler_builtins]
#![no_builtins]
#![no_std]
