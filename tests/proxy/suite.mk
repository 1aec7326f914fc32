# The tests that need twemproxy or memcached. Their packages start services, so they are unpacked.

export NUTCRACKER := $(BUILD)/peers/nutcracker

$(NUTCRACKER):
	$(call announce,LN)
	$(Q)command -v nutcracker >/dev/null || $(PACKAGES) unpack nutcracker $@.root
	$(Q)ln -sf "$$(command -v nutcracker || echo nutcracker.root/usr/sbin/nutcracker)" $@

$(BUILD)/tests/integration/test_twemproxy: $(call objects,$(DRIVER),proxy) | $(NUTCRACKER)

export MEMCACHED := $(BUILD)/peers/memcached

$(BUILD)/tests/integration/test_memcached_compare: \
    $(call objects,$(DRIVER),integration/compare_memcached) \
    $(addprefix $(DRIVER)/obj/tests/,integration/compare/grammar.o proxy/daemon.o) | $(MEMCACHED)
