# `sudo make test` runs every test, with and without ASan and UBSan. Its parts, which install nothing
# and take SANITIZE=1 and BUILD=DIR:
#
#   test-unit        tests/unit; one of them: test-unit-NAME
#   test-bpf         tests/bpf (root); one of them: test-bpf-NAME
#   test-fuzz        tests/fuzz, FUZZ_RUNS inputs each; one of them: test-fuzz-NAME
#   test-e2e         tests/e2e (root), E2E_JOBS at a time; some of them: PYTEST_ARGS='-k WORD'
#   test-leftovers   nothing remains of a lab that has ended
#
# `make fuzz` is the long run: FUZZ_SECONDS for each target, one target on each core; one of them:
# fuzz-NAME. Each run goes on from the corpus that the last one left in build/fuzz/corpus/NAME. An
# input that fails is saved beside its fuzzer, which repeats the failure when it is given that file.

FUZZ_RUNS    ?= 20000
FUZZ_SEED    ?= 1
FUZZ_SECONDS ?= 600
# End-to-end tests mostly wait, so there is room for several on each core.
E2E_JOBS  ?= $(shell echo $$(( $(JOBS) < 4 ? $(JOBS) * 4 : 16 )))

names      = $(patsubst $(1)%.c,%,$(sort $(wildcard $(1)*.c)))
UNIT_TESTS := $(addprefix test-unit-,$(call names,tests/unit/test_))
BPF_TESTS  := $(addprefix test-bpf-,$(call names,tests/bpf/test_))
FUZZERS    := $(call names,tests/fuzz/fuzz_)

# Most of an end-to-end test's cost is its lab and the verifier, so most run on one build only. The
# sanitizers see only the agent, which does the same in every XDP mode, so the tests of native mode
# take the plain build and the others the sanitized one. Those of what is shipped take both.
NATIVE_E2E    := ([native or -native] or -native-)
PLAIN_E2E     := -k '$(NATIVE_E2E) or test_install.py or test_release_'
SANITIZED_E2E := -k 'not $(NATIVE_E2E)'

SANITIZED := BUILD=$(BUILD)/sanitize SANITIZE=1 CFLAGS='-O1 -g'
FUZZING   := BUILD=$(BUILD)/fuzz SANITIZE=1 CC=$(CLANG) CFLAGS='-O1 -g -fsanitize=fuzzer-no-link'

# One line for a program that passes; all of its output for one that does not.
run_test = if $(1) > $<.log 2>&1; then printf '  %-5s %s\n' PASS $<; \
	   else cat $<.log; printf '  %-5s %s\n' FAIL $<; exit 1; fi

.PHONY: test test-all test-unit test-bpf test-fuzz test-e2e test-leftovers $(UNIT_TESTS) \
	$(BPF_TESTS) $(FUZZERS:%=test-fuzz-%) $(FUZZERS:%=run-fuzzer-%) fuzz $(FUZZERS:%=fuzz-%) \
	$(FUZZERS:%=run-long-%)

test:
	+@$(call prepare,demo deb test,test-all)

test-all:
	+@$(SUBMAKE) all test-unit test-bpf
	+@$(SUBMAKE) $(SANITIZED) all test-unit test-bpf
	+@$(SUBMAKE) test-fuzz
	+@$(SUBMAKE) test-e2e PYTEST_ARGS="$(PLAIN_E2E) $(PYTEST_ARGS)"
	+@$(SUBMAKE) $(SANITIZED) test-e2e PYTEST_ARGS="$(SANITIZED_E2E) $(PYTEST_ARGS)"
	+@$(SUBMAKE) test-leftovers

test-unit: $(UNIT_TESTS)
$(UNIT_TESTS): test-unit-%: $(BUILD)/tests/unit/test_%
	@$(call run_test,$<)

test-bpf: $(BPF_TESTS)
$(BPF_TESTS): test-bpf-%: $(BUILD)/tests/bpf/test_%
	@$(call run_test,$<)

test-fuzz:
	+@$(SUBMAKE) $(FUZZING) $(FUZZERS:%=run-fuzzer-%)
$(FUZZERS:%=test-fuzz-%): test-fuzz-%:
	+@$(SUBMAKE) $(FUZZING) run-fuzzer-$*

# $(call fuzzer,CORPUS) is the command for the target $*.
fuzzer = $< -timeout=20 -artifact_prefix=$<- $(1) $(wildcard tests/fuzz/seeds/$*)

# Each run starts from the seeds alone, at fixed addresses, so that a seed number repeats a run.
$(FUZZERS:%=run-fuzzer-%): run-fuzzer-%: $(BUILD)/tests/fuzz/fuzz_%
	@$(RM) -r $<.corpus && mkdir $<.corpus
	@$(call run_test,setarch -R $(call fuzzer,$<.corpus) -reload=0 -seed=$(FUZZ_SEED) \
		-runs=$(RUNS))

# An input of fuzz_call starts a whole agent three times, so it gets fewer.
RUNS = $(FUZZ_RUNS)
run-fuzzer-call: RUNS = $$(( $(FUZZ_RUNS) / 50 ))

fuzz:
	+@$(SUBMAKE) --keep-going $(FUZZING) $(FUZZERS:%=run-long-%)
$(FUZZERS:%=fuzz-%): fuzz-%:
	+@$(SUBMAKE) $(FUZZING) run-long-$*

$(FUZZERS:%=run-long-%): run-long-%: $(BUILD)/tests/fuzz/fuzz_%
	@mkdir -p $(BUILD)/corpus/$*
	@$(call run_test,$(call fuzzer,$(BUILD)/corpus/$*) -max_total_time=$(FUZZ_SECONDS))
	@tail -n 1 $<.log

$(BUILD)/tests/fuzz/fuzz_call: $(call support,tests/fuzz/call)
$(BUILD)/tests/fuzz/fuzz_%: $(BUILD)/tests/fuzz/fuzz_%.o $(BUILD)/libagent.a
	$(call say,LD) $(CC) $(ALL_LDFLAGS) -fsanitize=fuzzer -o $@ $(filter %.o,$^) \
		$(BUILD)/libagent.a $(TEST_LIBS)

# Osmocom's client library is under the GPL, and is linked into this test program alone.
$(BUILD)/tests/e2e/osmo_agent: %: %.o
	$(call say,LD) $(CC) $(ALL_LDFLAGS) -o $@ $< \
		$(shell $(PKG_CONFIG) --libs libosmo-mgcp-client libosmocore talloc)

test-e2e: all $(BUILD)/tests/e2e/osmo_agent
	@$(need_root)
	@$(LAB) -m pytest -q -n $(E2E_JOBS) $(PYTEST_ARGS)

test-leftovers:
	@$(LAB) -m lab.leftovers
