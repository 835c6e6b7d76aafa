# `sudo make bench` measures everything, and writes the figures into docs/performance.md.
# One comparison alone: sudo make bench BENCH_ARGS='--only floor native --calls 4500'
#
# `sudo make soak` churns calls through one agent, and checks that nothing has leaked.

BENCH_BUILD := $(BUILD)/tools/bench

.PHONY: bench bench-tools soak

bench:
	+@$(call prepare,bench,--silent all bench-tools)
	@$(LAB) -m bench $(BENCH_ARGS)
	$(if $(BENCH_ARGS),,@$(LAB) -m bench.failover)
	$(if $(BENCH_ARGS),,@$(LAB) -m bench.limits)
	$(if $(BENCH_ARGS),,@$(LAB) -m bench.history)
	$(if $(BENCH_ARGS),,@$(LAB) -m bench.calls)
	$(if $(BENCH_ARGS),,@$(LAB) -m bench.handshakes)
	$(if $(BENCH_ARGS),,@$(LAB) -m bench.recording)

soak:
	+@$(call prepare,,--silent all)
	@$(LAB) -m bench.soak $(SOAK_ARGS)

bench-tools: $(BENCH_BUILD)/load $(BENCH_BUILD)/fill $(BENCH_BUILD)/history_fill

$(BENCH_BUILD)/load $(BENCH_BUILD)/fill $(BENCH_BUILD)/history_fill: %: %.o $(BUILD)/libagent.a
	$(call say,LD) $(CC) $(ALL_LDFLAGS) -o $@ $^ $(AGENT_LIBS)

$(BENCH_BUILD)/%.o tidy/tools/bench/%: INCLUDES += -isystem $(BENCH_BUILD)
$(BENCH_BUILD)/load.o tidy/tools/bench/load.c: $(BENCH_BUILD)/sink.skel.h
$(BENCH_BUILD)/fill.o tidy/tools/bench/fill.c: $(BENCH_BUILD)/floor.skel.h
