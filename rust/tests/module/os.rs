// SPDX-License-Identifier: GPL-2.0

//! Stands in for the little of the kernel that the tested files use.

pub(crate) mod memory {
    use std::ops::{Deref, DerefMut};

    #[derive(Debug)]
    pub(crate) struct AllocError;

    pub(crate) struct Array<T>(Vec<T>);

    impl<T> Array<T> {
        pub(crate) fn new(len: usize, value: impl FnMut() -> T) -> Result<Self, AllocError> {
            Ok(Self(std::iter::repeat_with(value).take(len).collect()))
        }
    }

    impl<T> Deref for Array<T> {
        type Target = [T];

        fn deref(&self) -> &[T] {
            &self.0
        }
    }

    impl<T> DerefMut for Array<T> {
        fn deref_mut(&mut self) -> &mut [T] {
            &mut self.0
        }
    }
}

pub(crate) mod warn {
    pub(crate) trait OrWarn {
        fn or_warn(self) -> Self;
    }

    impl<T> OrWarn for Option<T> {
        #[track_caller]
        fn or_warn(self) -> Self {
            assert!(self.is_some(), "impossible state");
            self
        }
    }
}
