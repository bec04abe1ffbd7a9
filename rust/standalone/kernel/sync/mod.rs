// SPDX-License-Identifier: GPL-2.0

//! Sharing between threads.

mod arc;
mod mutex;

pub use crate::new_mutex;
pub use arc::Arc;
pub use mutex::{LockClass, Mutex, MutexGuard, NewMutex};
