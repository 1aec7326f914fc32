# The program behind the `policies` measure.

bench-programs: $(BENCH_DIR)/policies

$(BENCH_DIR)/policies: $(patsubst %.c,$(BUILD)/obj/%.o,tests/bench/policies.c \
                           tests/unit/support/workload.c $(filter store/%,$(SOURCES)))
	$(call announce,LINK)
	$(Q)$(LINK) $(RELEASE) $^ $(LIBRARIES) $(LDLIBS) -o $@
