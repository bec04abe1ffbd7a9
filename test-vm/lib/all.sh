# shellcheck shell=bash
# All that is needed to set up and build.

source "${BASH_SOURCE[0]%/*}/common.sh"
source "$repo/test-vm/lib/debian.sh"
source "$repo/test-vm/lib/toolchain.sh"
source "$repo/test-vm/lib/kernel.sh"
source "$repo/test-vm/lib/stock.sh"
source "$repo/test-vm/lib/arm64.sh"
source "$repo/test-vm/lib/build.sh"
