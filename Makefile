# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# The module's own rules are in Kbuild. `make help` prints the ## comments.

CARGO ?= test-vm/cargo
VIDEO ?= $(if $(shell pkg-config --exists libavformat libavcodec libavutil 2>/dev/null && echo found),yes,no)

# The module is installed or packaged only for a kernel that was asked for.
with_module := $(if $(KDIR),module)
packaging := $(if $(KDIR),MODULE=multirsv.ko) VIDEO=$(VIDEO)
KDIR ?= /lib/modules/$(shell uname -r)/build

# A PC cross-compiles the programs for ARCH, and runs a tool of its own for the man pages.
cross := $(if $(filter x86_64,$(shell uname -m)),$(filter-out x86 x86_64 amd64,$(ARCH)))
ifneq ($(cross),)
built := $(or $(CARGO_TARGET_DIR),target)
packaging += PROGRAMS='$(built)/aarch64-unknown-linux-gnu/release' GENERATOR='$(built)/release/multirsv'
endif

# Only from the command line: guides to building kernels have people export KERNEL.
ifeq ($(origin KERNEL),command line)
export MULTIRSV_VM_KERNEL := $(KERNEL)
endif

.NOTPARALLEL:
.PHONY: module programs install uninstall deb clean demo test test-all soak sabotage model fuzz mutants bench experiment lint help host

##On a board

module: ## build multirsv.ko for the kernel in KDIR (the default; KDIR: the running one's)
	+@scripts/build-module '$(KDIR)'

programs: ## build multirsv, libmultirsv and, if FFmpeg's headers are there, multirsv-video
	$(if $(cross),test-vm/cargo --arch '$(cross)',$(CARGO)) build --release --locked \
		-p multirsv -p multirsv-client-c $(if $(filter no,$(VIDEO)),,-p multirsv-video)
	$(if $(cross),$(CARGO) build --release --locked -p multirsv)

# Under sudo, install what the user has built: root seldom has the same compilers.
install: $(if $(SUDO_USER),,programs $(with_module)) ## install under PREFIX and DESTDIR; given KDIR, the module too
	$(packaging) packaging/install

uninstall: ## remove what install added
	packaging/uninstall

deb: programs $(with_module) ## make a Debian package in target/; given KDIR, with the module built; ARCH=arm64 cross-builds
	$(packaging) packaging/deb target

clean: ## remove what was built here; the test VM's cache stays
	rm -rf target fuzz/target multirsv.ko multirsv.mod* multirsv.o Module.symvers modules.order .*.cmd .*.o
	find rust \( -name '*.o' -o -name '.*.cmd' -o -name '*.a' -o -name '*.rlib' -o -name '*_generated*' \) -delete

##In the test VM, which the first run sets up (Debian 12 or 13)

demo test test-all soak sabotage bench lint: host
host:
	@test-vm/check-host

demo: ## play a video at full speed, with fixed and adaptive scaling, and under SCHED_DEADLINE (KERNEL=stock builds no kernel)
	@test-vm/demo/run demo

test: ## run the host tests and the guest tests
	@test-vm/test host
	@test-vm/test guest

test-all: ## run the tests on 6.12, on 6.12 patched, on arm64, on the newest kernel and on Debian's own; try the package on Debian
	@test-vm/test matrix

soak: ## run the searches for an unsound bound, and the guest tests, at full length
	MULTIRSV_SOAK=1 $(CARGO) test --release --locked -p multirsv-simulator soundness -- --nocapture --test-threads 1
	$(CARGO) run --release --locked -p multirsv-model-module -- --count 100000
	@test-vm/test guest --soak

sabotage: ## break the module on purpose, and see the model and the guest tests notice
	rust/model/sabotage
	@test-vm/test build
	test-vm/guest/sabotage

bench: ## measure overheads, race SCHED_DEADLINE, and time the planner and the simulator
	@test-vm/test guest --bench
	@test-vm/test guest --bench -- --patched
	@test-vm/demo/run race
	$(CARGO) bench -p multirsv-analysis -p multirsv-simulator --bench '*'

# Power tables beside the folder of traces are taken unless others are named.
POWER ?= $(if $(TRACES),$(sort $(wildcard $(TRACES)/../power/*.csv)))
experiment: ## run the paper's experiment (TRACES=folder, POWER='a.csv b.csv'; else synthetic)
	$(CARGO) run --release --locked -p multirsv-experiment -- \
		$(if $(TRACES),--traces '$(TRACES)') $(foreach table,$(POWER),--power '$(table)')

##Checks

lint: ## rustfmt, clippy, shellcheck and checkpatch; any warning fails
	@test-vm/lint

model: ## run the module on a model of the kernel, and search for a broken guarantee (SEED=n; needs no QEMU)
	@$(CARGO) run --quiet --release --locked -p multirsv-model-module -- $(if $(SEED),--seed '$(SEED)')

fuzz: ## fuzz the parsers and plan validation, ten minutes each (needs cargo-fuzz)
	fuzz/run

mutants: ## change the analysis, the budget machine and the scheduling core, and see the tests notice (needs cargo-mutants, cargo-nextest)
	$(CARGO) mutants -p multirsv-analysis -p multirsv-budget --output target
	CARGO_INCREMENTAL=1 $(CARGO) mutants -p multirsv-model-module --file '**/sched/**' --profile release --test-tool cargo \
		--output target/model

help: ## list these targets
	@awk -F ':.*## ' '/^##/ { print gap substr($$0, 3) ":"; gap = "\n" } \
		/^[a-z-]+:.*## / { printf "  %-10s %s\n", $$1, $$2 }' Makefile
