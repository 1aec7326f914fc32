# What fuzz_connection is linked with. Its memory is refused as in tests/integration/faults.

FUZZ_ALLOCATORS := tests/integration/faults/link/allocators.c
FUZZ_WRAPPED     = $(shell awk -F ', ' '/^WRAP/ { print $$2 }' $(FUZZ_ALLOCATORS) \
                       tests/fuzz/support/simulated_server.c)

$(FUZZ)/fuzz_connection: $(call fuzz_support,simulated_server framing) \
                         $(FUZZ)/obj/$(FUZZ_ALLOCATORS:.c=.o) $(FUZZ)/obj/tests/unit/support/audit.o
$(FUZZ)/fuzz_connection: LDLIBS += $(FUZZ_WRAPPED:%=-Wl,--wrap=%)
$(FUZZ)/fuzz_commands: $(call fuzz_support,framing)

test-fuzz/connection: FUZZ_RUNS = 40

# A connection's buffer is NULL until it is needed. Unlike GCC, clang objects to adding 0 to that.
FUZZ_BUFFER_USERS := $(filter server/net/% server/worker/% server/state/buffer.c,$(SOURCES))

$(FUZZ_BUFFER_USERS:%.c=$(FUZZ)/obj/%.o): $(FUZZ)/obj/%.o: %.c Makefile | have-build
	$(call announce,CC)
	$(Q)$(COMPILE) $(FUZZ_FLAGS) -fno-sanitize=pointer-overflow -MMD -MP -c $< -o $@
