# The soak, and the clock that test_clock_steps preloads into the server.

SOAK_SECONDS ?= 600

.PHONY: soak
soak: ## Ten minutes of everything at once in 32 MiB; SOAK_SECONDS=n for another length
	+@PLRUD_SOAK_SECONDS=$(SOAK_SECONDS) $(MAKE) --no-print-directory test-integration \
	    ONLY=soak RUNS=release/integration/test_soak

$(BUILD)/tests/integration/test_soak: $(call objects,$(DRIVER),integration/soak)

export CLOCK_SHIM := $(BUILD)/tests/clock-shim.so

$(BUILD)/tests/integration/test_clock_steps: | $(CLOCK_SHIM)

$(CLOCK_SHIM): tests/integration/clock/shim.c tests/integration/clock/shim.h
	$(call announce,CC)
	$(Q)$(COMPILE) -shared -fPIC $< -o $@
