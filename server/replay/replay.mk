# plrud-replay, which runs a trace through the store.

all: $(BUILD)/plrud-replay

REPLAY_SOURCES := $(wildcard server/replay/*.c server/replay/reader/*.c)

# $(call replay,DIRECTORY,FLAGS). A test finds the program beside the server that it is given.
define replay
$(1)/plrud-replay: $(patsubst %.c,$(1)/obj/%.o,$(REPLAY_SOURCES)) $(1)/libplrud.a
	$$(call announce,LINK)
	$$(Q)$$(LINK) $(2) $$^ $$(LIBRARIES) -lcsv $$(LDLIBS) -o $$@
endef

$(eval $(call replay,$(BUILD),$(RELEASE)))
$(eval $(call replay,$(BUILD)/asan,$(ASAN)))
$(eval $(call replay,$(BUILD)/tsan,$(TSAN)))
$(eval $(call replay,$(COVERED),$(COVERAGE)))

REPLAYING := $(addprefix integration/test_,replay replay_formats operator_limits earlier_releases)

$(REPLAYING:%=release/%) $(REPLAYING:%=no-uring/%): $(BUILD)/plrud-replay
$(REPLAYING:%=asan/%): $(BUILD)/asan/plrud-replay
$(REPLAYING:%=tsan/%): $(BUILD)/tsan/plrud-replay
$(REPLAYING:%=covered/%): $(COVERED)/plrud-replay
