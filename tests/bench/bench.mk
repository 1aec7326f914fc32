# The benchmark suite. `make bench BENCH=--help` lists its measures and options.

BENCH_DIR      := $(BUILD)/bench
BENCH_PROGRAMS := $(addprefix $(BENCH_DIR)/,load floor) \
                  $(patsubst tests/bench/%.c,$(BENCH_DIR)/%,$(wildcard tests/bench/store.c))

.PHONY: bench bench-programs
bench: ## Measure plrud beside the peers that are installed; BENCH="speed latency" runs some
	@$(PACKAGES) install build redis bench
	+@$(PARALLEL) all bench-programs $(BUILD)/peers/redis-server
	$(Q)PYTHONPATH=tests/bench python3 -B -m suite --build $(BUILD) $(BENCH)

bench-programs: $(BENCH_PROGRAMS)

$(BENCH_DIR)/load:  $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard tests/bench/load/*.c))
$(BENCH_DIR)/floor: $(BUILD)/obj/tests/bench/floor.o $(BUILD)/obj/tests/bench/load/wire.o
$(BENCH_DIR)/store: $(BUILD)/obj/tests/bench/store.o \
                    $(patsubst %.c,$(BUILD)/obj/%.o,$(filter store/%,$(SOURCES)))

$(BENCH_PROGRAMS):
	$(call announce,LINK)
	$(Q)$(LINK) $(RELEASE) $^ $(LIBRARIES) $(LDLIBS) -o $@
