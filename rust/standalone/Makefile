# SPDX-License-Identifier: GPL-2.0
#
# Kbuild's rules for a kernel whose own Rust cannot be used. The module, a stand-in for the kernel
# crate and what they use of core become one object, which needs only C symbols of the kernel.

from := $(src)/rust/standalone
out := $(obj)/rust/standalone
multirsv-y += rust/standalone/shim.o

# CONFIG_RUSTC_VERSION is of the machine that built the kernel, so ask the compiler at hand.
our_rustc := $(shell $(RUSTC) --version)
our_minor := $(word 2,$(subst ., ,$(word 2,$(our_rustc))))
core_source := $(or $(RUST_LIB_SRC),$(shell $(RUSTC) --print sysroot)/lib/rustlib/src/rust/library)/core
core_edition := $(shell sed -n 's/^edition = "\(.*\)"/\1/p' $(core_source)/Cargo.toml)

codegen-y := --sysroot=/dev/null -Zunstable-options -L$(out) -Copt-level=2 -Ccodegen-units=1 \
	-Cpanic=abort -Coverflow-checks=y -Crelocation-model=static -Zfunction-sections=n \
	-Csymbol-mangling-version=v0 -Cforce-unwind-tables=$(if $(CONFIG_UNWIND_TABLES),y,n)
codegen-$(CONFIG_RUST_DEBUG_ASSERTIONS) += -Cdebug-assertions=y
codegen-$(CONFIG_FRAME_POINTER) += -Cforce-frame-pointers=y
# The kernel works out KASAN's parameters for rustc only if it has Rust itself.
codegen-$(CONFIG_RUST) += $(RUSTFLAGS_KASAN)

ifdef CONFIG_X86_64
target_file := $(out)/target_generated.json
codegen-y += --target=$(target_file) -Zplt=yes
# objtool cannot follow LLVM's jump tables under IBT, and retpolines make them slow.
codegen-y += $(if $(call test-ge,$(our_minor),93),-Cjump-tables=n,-Zno-jump-tables)
codegen-$(CONFIG_X86_KERNEL_IBT) += -Zcf-protection=branch
codegen-$(CONFIG_MITIGATION_RETHUNK) += -Zfunction-return=thunk-extern
codegen-$(CONFIG_CALL_PADDING) += \
	-Zpatchable-function-entry=$(CONFIG_FUNCTION_PADDING_BYTES),$(CONFIG_FUNCTION_PADDING_BYTES)
features-$(CONFIG_MITIGATION_RETPOLINE) += \
	+retpoline-external-thunk,+retpoline-indirect-branches,+retpoline-indirect-calls,
features-$(CONFIG_MITIGATION_SLS) += +harden-sls-ijmp,+harden-sls-ret,
else
codegen-y += --target=aarch64-unknown-none-softfloat -Zfixed-x18
codegen-$(CONFIG_UNWIND_TABLES) += -Zuse-sync-unwind=n
codegen-$(CONFIG_ARM64_PTR_AUTH_KERNEL) += -Zbranch-protection=$(if $(CONFIG_ARM64_BTI_KERNEL),bti$(comma))pac-ret
codegen-$(CONFIG_SHADOW_CALL_STACK) += $(if $(CONFIG_DYNAMIC_SCS),,-Zsanitizer=shadow-call-stack)
endif

# Under clippy, the kernel's own lints apply. A refused member goes back by value, as
# the scheduling path cannot box it.
our_flags := $(if $(filter 1,$(CLIPPY)),$(rust_common_flags) -Aclippy::result_large_err,--edition=2021) $(KRUSTFLAGS)
library = $(codegen-y) --crate-type=rlib -Clinker-plugin-lto --out-dir=$(out) \
	--crate-name=$(patsubst lib%.rlib,%,$(@F))

# The options for these features change between releases of rustc; a target file does not.
quiet_cmd_multirsv_target = TARGET  $@
      cmd_multirsv_target = : '$(our_rustc)'; mkdir -p $(@D); \
	$(RUSTC) -Zunstable-options --print target-spec-json --target x86_64-unknown-none | \
	sed -e 's/"features": "/&$(subst $(space),,$(features-y))/' -e 's/"inline"/"none"/' >$@

# Naming the compiler in the command has all else rebuilt when it changes.
quiet_cmd_multirsv_core = RUSTC   $@
      cmd_multirsv_core = : '$(our_rustc)'; mkdir -p $(@D); \
	$(RUSTC) $(library) --edition=$(core_edition) --cap-lints=allow --cfg=no_fp_fmt_parse $<

quiet_cmd_multirsv_library = $(RUSTC_OR_CLIPPY_QUIET) L $@
      cmd_multirsv_library = $(RUSTC_OR_CLIPPY) $(library) $(our_flags) --emit=link,dep-info=$(depfile) $<

quiet_cmd_multirsv_module = $(RUSTC_OR_CLIPPY_QUIET) $(quiet_modtag) $@
      cmd_multirsv_module = $(RUSTC_OR_CLIPPY) $(codegen-y) $(our_flags) --crate-type=staticlib -Clto=fat \
	-Zcrate-attr=no_std --extern kernel --out-dir=$(out) --emit=link,dep-info=$(depfile) $<; \
	$(LD) $(KBUILD_LDFLAGS) -r -o $@ -u multirsv_load $(out)/libmodule.a; \
	$(OBJCOPY) --remove-section=.llvmbc --remove-section=.llvmcmd $@ $(cmd_objtool)

quiet_cmd_multirsv_bind_tool = HOSTRUSTC $@
      cmd_multirsv_bind_tool = mkdir -p $(@D); \
	$(RUSTC_OR_CLIPPY) $(our_flags) -Clinker=$(HOSTCC) --emit=link=$@,dep-info=$(depfile) --out-dir=$(@D) $<

quiet_cmd_multirsv_bindgen = BIND    $@
      cmd_multirsv_bindgen = $(bind) $< >$@

bind := $(out)/bind_generated
targets += rust/shim_generated.rs $(addprefix rust/standalone/, \
	bind_generated target_generated.json libcore.rlib libcompiler_builtins.rlib libkernel.rlib)

$(out)/target_generated.json: FORCE
	$(call if_changed,multirsv_target)

$(bind): $(from)/bind.rs FORCE
	+$(call if_changed_dep,multirsv_bind_tool)

$(obj)/rust/shim_generated.rs: $(from)/shim.h $(bind) FORCE
	$(call if_changed,multirsv_bindgen)

$(addprefix $(obj)/, $(generated)): $(bind)

$(out)/libcore.rlib: $(core_source)/src/lib.rs $(target_file) FORCE
	+$(call if_changed,multirsv_core)

$(out)/libcompiler_builtins.rlib: $(from)/compiler_builtins.rs $(out)/libcore.rlib FORCE
	+$(call if_changed_dep,multirsv_library)

$(out)/libkernel.rlib: $(from)/kernel/lib.rs $(out)/libcompiler_builtins.rlib $(obj)/rust/shim_generated.rs FORCE
	+$(call if_changed_dep,multirsv_library)

$(obj)/rust/module.o: $(src)/rust/module.rs $(out)/libkernel.rlib FORCE
	+$(call if_changed_dep,multirsv_module)
