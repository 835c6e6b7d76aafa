/* SPDX-License-Identifier: BSD-2-Clause */
/* The program as a whole: what it asks of the verifier, and the devices it serves. */
#include <stdlib.h>

#include "relay_config.h"
#include "sweep.h"

#include "filter.skel.h"
#include "relay.skel.h"
#include "rig.h"

#define A "203.0.113.4:61000"

#define STACK_MAX	  512
#define STACK_UNIT_IN_6_1 32
#define FUNCTIONS_MAX	  32

struct function {
	size_t start;
	unsigned long stack;
};

static bool is_call(const struct bpf_insn *instruction)
{
	return instruction->code == (BPF_JMP | BPF_CALL) && instruction->src_reg == BPF_PSEUDO_CALL;
}

/* The most stack that any chain of calls from a function takes, as Linux 6.1 counts it. */
static unsigned long deepest(const struct bpf_insn *code, const struct function *functions,
			     size_t index)
{
	unsigned long own = functions[index].stack ?: 1, most = 0;

	for (size_t at = functions[index].start; at < functions[index + 1].start; at++) {
		size_t callee = 0;
		unsigned long depth;

		if (!is_call(&code[at]))
			continue;
		while (functions[callee].start != at + 1 + (size_t)code[at].imm)
			callee++;
		depth = deepest(code, functions, callee);
		most = depth > most ? depth : most;
	}
	return (own + STACK_UNIT_IN_6_1 - 1) / STACK_UNIT_IN_6_1 * STACK_UNIT_IN_6_1 + most;
}

/*
 * Reads each function's stack from the verifier's statistics, in the order in which the functions
 * lie in the program, and counts them. Linux 7.3 gives each a line; 6.1 lists them with plus signs.
 */
static size_t read_stacks(char *log, struct function *functions)
{
	bool own_lines = strstr(log, "\nsubprog ");
	const char *before = own_lines ? " stack " : "stack depth ";
	size_t count = 0;

	for (char *at = strstr(log, before); at; count++) {
		assert_true(count < FUNCTIONS_MAX);
		functions[count].stack = strtoul(at + strlen(before), &at, 10);
		if (own_lines)
			at = strstr(at, before);
		else if (*at == '+')
			before = "+";
		else
			at = NULL;
	}
	return count;
}

static void test_each_kernels_statistics_are_read(void **state)
{
	char logs[][160] = {
		"stack depth 280+0+96\nprocessed 9 insns\n",
		"stack depth 280+0+96 max 384\ninsns processed 5+3+1\nprocessed 9 insns\n",
		("stack depth max 384\nsubprog 0 (a) main stack 280\nsubprog 1 (b) global stack 0\n"
		 "subprog 2 (c) global stack 96\nprocessed 9 insns\n"),
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(logs); i++) {
		struct function functions[FUNCTIONS_MAX] = { 0 };

		assert_int_equal(read_stacks(logs[i], functions), 3);
		assert_int_equal(functions[0].stack, 280);
		assert_int_equal(functions[1].stack, 0);
		assert_int_equal(functions[2].stack, 96);
	}
}

static void check_budget(const struct bpf_program *program, char *log)
{
	const struct bpf_insn *code = bpf_program__insns(program);
	size_t length = bpf_program__insn_cnt(program), count = 1;
	struct function functions[FUNCTIONS_MAX] = { 0 };
	char *processed = strstr(log, "\nprocessed ");

	assert_non_null(processed);
	for (size_t start = 1; start < length; start++) {
		for (size_t at = 0; at < length; at++) {
			if (is_call(&code[at]) && at + 1 + (size_t)code[at].imm == start) {
				assert_true(count < FUNCTIONS_MAX - 1);
				functions[count++].start = start;
				break;
			}
		}
	}
	functions[count].start = length;
	assert_int_equal(read_stacks(log, functions), count);

	assert_in_range(deepest(code, functions, 0), STACK_UNIT_IN_6_1, STACK_MAX);
	/* Older verifiers prune less, so leave them most of the million. */
	assert_in_range(strtoul(processed + strlen("\nprocessed "), NULL, 10), 1, 400000);
}

/* The code for realms is in, as it is unless the loader takes it out. */
static void check_object(const void *elf, size_t size)
{
	static char logs[8][4096];
	struct bpf_object *object = bpf_object__open_mem(elf, size, NULL);
	struct bpf_program *program;
	size_t count = 0;

	assert_non_null(object);
	bpf_object__for_each_program(program, object)
	{
		assert_true(count < ARRAY_SIZE(logs));
		bpf_program__set_log_buf(program, logs[count++], sizeof(logs[0]));
		bpf_program__set_log_level(program, 4); /* statistics only */
	}
	assert_int_equal(bpf_object__load(object), 0);
	count = 0;
	bpf_object__for_each_program(program, object) check_budget(program, logs[count++]);
	bpf_object__close(object);
}

static void test_it_leaves_the_verifier_room(void **state)
{
	size_t size;
	const void *elf = relay_bpf__elf_bytes(&size);

	(void)state;
	check_object(elf, size);
	elf = filter_bpf__elf_bytes(&size);
	check_object(elf, size);
}

static void test_media_may_come_by_the_device_of_another_address(void **state)
{
	struct relay_address *own = &rig_config()->addresses[0], *other = own + 1;

	(void)state;
	rig_call(AF_INET, AF_INET);
	own->device.ifindex = 5;
	other->trunk = true;
	assert_int_equal(rig_send_rtp(&rig.a, A), XDP_PASS);
	other->trunk = false;
	assert_int_equal(rig_send_rtp(&rig.a, A), XDP_REDIRECT);
	assert_int_equal(rig_row(&rig.a)->cold->state.head.hop.ifindex, RIG_IFINDEX);
	own->device.ifindex = 0; /* the address has gone to another node */
	assert_int_equal(rig_send_rtp(&rig.a, A), XDP_PASS);
	own->device.ifindex = RIG_IFINDEX;
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_each_kernels_statistics_are_read),
		cmocka_unit_test(test_it_leaves_the_verifier_room),
		cmocka_unit_test(test_media_may_come_by_the_device_of_another_address),
	};

	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
