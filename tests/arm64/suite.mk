# The store's unit tests, cross-compiled for arm64 and run under qemu-user. That checks the NEON
# code and an unsigned char, but neither speed nor ARM's weaker ordering of memory.

ARM64       := $(BUILD)/arm64
ARM64_ROOT  := $(ARM64)/root
ARM64_LIBS  := $(ARM64_ROOT)/usr/lib/aarch64-linux-gnu
ARM64_CC    ?= aarch64-linux-gnu-gcc
ARM64_RUN   ?= qemu-aarch64 -L /usr/aarch64-linux-gnu -E LD_LIBRARY_PATH=$(ARM64_LIBS)
ARM64_TESTS := $(notdir $(basename $(wildcard $(foreach part,store policy, \
                   $(ONLY:%=tests/unit/$(part)/test_%.c)))))

.PHONY: test-arm64 $(ARM64_TESTS:%=arm64/%)
test-arm64: ## Install what is missing; run the store's unit tests for arm64, under qemu-user
	$(if $(ARM64_TESTS),,$(error no test of the store matches ONLY=$(ONLY)))
	@$(PACKAGES) install build arm64
	+@$(PARALLEL) --keep-going $(ARM64_TESTS:%=arm64/%)

$(ARM64_ROOT)/unpacked: tests/arm64/unpack
	$(call announce,GET)
	$(Q)$< $(@D) libcmocka-dev libcmocka0 libxxhash-dev libzstd-dev
	$(Q)touch $@

$(ARM64)/obj/%.o: %.c Makefile | $(ARM64_ROOT)/unpacked
	$(call announce,CC)
	$(Q)$(COMPILE) $(HARDENING) -isystem $(ARM64_ROOT)/usr/include -MMD -MP -c $< -o $@

$(ARM64)/%: override CC = $(ARM64_CC)
-include $(shell find $(ARM64)/obj -name '*.d' 2>/dev/null)

# Dropping unused sections drops the test helpers that need the server.
$(ARM64_TESTS:%=$(ARM64)/%): $(ARM64)/%: $$(call parts,$(ARM64),unit,$$*) \
    $(patsubst %.c,$(ARM64)/obj/%.o,$(filter store/%,$(SOURCES)))
	$(call announce,LINK)
	$(Q)$(LINK) $^ -L$(ARM64_LIBS) -lcmocka -lm -l:libzstd.a -Wl,-T,store/compression/zstd.ld -o $@

# qemu keeps a record of each page that was ever reserved, so it gets few addresses, except in the
# test that has a store of over 64 GiB.
$(filter-out %/test_store,$(ARM64_TESTS:%=arm64/%)): export QEMU_RESERVED_VA = 8G

$(ARM64_TESTS:%=arm64/%): arm64/%: $(ARM64)/%
	@echo '== $@'
	$(Q)$(ARM64_RUN) $< 2>&1
