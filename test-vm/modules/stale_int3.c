// SPDX-License-Identifier: GPL-2.0-only
/*
 * Lets an x86 guest patch its own code while its CPUs run in parallel.
 *
 * Linux turns a tracepoint on by writing a breakpoint and then replacing it.
 * QEMU 7.2 can keep a translation that another CPU made between the two, and
 * the kernel then dies on a breakpoint that is no longer in memory. Any write
 * to that byte drops the translation, so write it and run it again.
 */
#include <linux/kdebug.h>
#include <linux/module.h>
#include <asm/text-patching.h>

static void touch_read_only(u8 *byte)
{
	unsigned long cr0 = native_read_cr0();

	asm volatile("mov %1, %%cr0\n lock orb $0, %0\n mov %2, %%cr0"
		     : "+m"(*byte) : "r"(cr0 & ~X86_CR0_WP), "r"(cr0) : "cc", "memory");
}

static int on_trap(struct notifier_block *block, unsigned long trap, void *data)
{
	struct pt_regs *regs = ((struct die_args *)data)->regs;
	u8 *code;

	if (trap != DIE_INT3 || user_mode(regs))
		return NOTIFY_DONE;
	code = (u8 *)regs->ip - INT3_INSN_SIZE;
	if (READ_ONCE(*code) == INT3_INSN_OPCODE)
		return NOTIFY_DONE;
	touch_read_only(code);
	regs->ip -= INT3_INSN_SIZE;
	return NOTIFY_STOP;
}

static struct notifier_block traps = { .notifier_call = on_trap };

static int __init stale_int3_init(void)
{
	return register_die_notifier(&traps);
}
module_init(stale_int3_init);

MODULE_DESCRIPTION("Drops the emulator's stale translations of patched code");
MODULE_LICENSE("GPL");
