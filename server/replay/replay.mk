# plrud-replay, which runs a trace through the store.

all: $(BUILD)/plrud-replay

# $(call replay,DIRECTORY,FLAGS). A test finds the program beside the server that it is given.
define replay
$(1)/plrud-replay: $(patsubst %.c,$(1)/obj/%.o,$(wildcard server/replay/*.c)) $(1)/libplrud.a
	$$(call announce,LINK)
	$$(Q)$$(LINK) $(2) $$^ $$(LIBRARIES) $$(LDLIBS) -o $$@
endef

$(eval $(call replay,$(BUILD),$(RELEASE)))
$(eval $(call replay,$(BUILD)/asan,$(ASAN)))
$(eval $(call replay,$(BUILD)/tsan,$(TSAN)))
$(eval $(call replay,$(COVERED),$(COVERAGE)))

release/integration/test_replay no-uring/integration/test_replay: $(BUILD)/plrud-replay
asan/integration/test_replay: $(BUILD)/asan/plrud-replay
tsan/integration/test_replay: $(BUILD)/tsan/plrud-replay
covered/integration/test_replay: $(COVERED)/plrud-replay
