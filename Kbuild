# SPDX-License-Identifier: GPL-2.0

obj-m := multirsv.o
multirsv-y := rust/module.o $(addprefix rust/glue/, affinity.o cpu.o cpufreq.o device.o governor.o hrtimer.o \
	hrtimer_trial.o identity.o probes.o task.o)

generated := rust/uapi_generated.rs rust/glue_generated.rs
targets += $(generated)

export MULTIRSV_GENERATED := $(abspath $(obj))/rust

# "yes" builds without the kernel's own Rust. scripts/build-module also looks at the compilers.
STANDALONE ?= $(if $(and $(CONFIG_RUST),$(wildcard $(objtree)/rust/libkernel.rmeta)),no,yes)

ifeq ($(STANDALONE),yes)
include $(src)/rust/standalone/Makefile
else
# Linux 6.17 moved ARef and made UserPtr a type of its own.
rustflags-y += $(shell [ $(VERSION)$$(printf %02d $(PATCHLEVEL)) -ge 617 ] && echo --cfg=linux_6_17)

quiet_cmd_multirsv_bindgen = BINDGEN $@
      cmd_multirsv_bindgen = mkdir -p $(@D); \
	$(BINDGEN) $< -o $@ --rust-target 1.68 --use-core --with-derive-default \
		--no-prepend-enum-name --no-layout-tests --no-doc-comments --no-debug '.*' \
		--formatter none --allowlist-file '.*/$(<F)' \
		-- -nostdinc -Werror=padded -D__KERNEL__ -D__BINDGEN__ \
		$(patsubst -I%,-isystem %,$(LINUXINCLUDE))
endif

$(obj)/rust/uapi_generated.rs: $(src)/include/multirsv_uapi.h FORCE
	$(call if_changed,multirsv_bindgen)

$(obj)/rust/glue_generated.rs: $(src)/rust/glue/glue.h FORCE
	$(call if_changed,multirsv_bindgen)

$(obj)/rust/module.o: $(addprefix $(obj)/, $(generated))
