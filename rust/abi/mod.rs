// SPDX-License-Identifier: GPL-2.0

//! What crosses `/dev/multirsv`: the structures, their checks, and the reasons for a refusal.

pub(crate) mod buffer;
pub(crate) mod refusal;
pub(crate) mod selector;
pub(crate) mod uapi;
pub(crate) mod validate;
