// SPDX-License-Identifier: GPL-2.0

//! Links the module with the model of the kernel.

use module as _;

fn main() -> std::process::ExitCode {
    multirsv_model::main()
}
