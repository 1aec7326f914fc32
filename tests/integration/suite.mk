# What some of the integration tests need besides the server.

PROGRAM := $(BUILD)/tests/integration/test

# $(call peer_program,VARIABLE,PACKAGE,PATH): a program from the PATH, or else from its Debian
# package. Installing that would start a service, so it is only unpacked.
define peer_program
export $(1) := $(BUILD)/peers/$(notdir $(3))

$$($(1)):
	$$(call announce,LN)
	$$(Q)command -v $$(@F) >/dev/null || $$(PACKAGES) unpack $(2) $$@.root
	$$(Q)ln -sf "$$$$(command -v $$(@F) || echo $$(@F).root$(3))" $$@
endef

$(eval $(call peer_program,MEMCACHED,memcached,/usr/bin/memcached))
$(eval $(call peer_program,NUTCRACKER,nutcracker,/usr/sbin/nutcracker))
$(eval $(call peer_program,PROMTOOL,prometheus,/usr/bin/promtool))
$(eval $(call peer_program,ETCD,etcd-server,/usr/bin/etcd))
EXPORTER := prometheus-redis-exporter
$(eval $(call peer_program,REDIS_EXPORTER,$(EXPORTER),/usr/bin/$(EXPORTER)))

$(PROGRAM)_metrics: | $(PROMTOOL) $(REDIS_EXPORTER)
$(PROGRAM)_twemproxy: | $(NUTCRACKER)
$(PROGRAM)_memcached_compare: $(DRIVER)/obj/tests/integration/compare/grammar.o | $(MEMCACHED)

# The programs about replication draw their commands from the families of the comparison.
$(addprefix $(PROGRAM)_,replication random_replication redis_replication crowded_failover): \
    $(filter-out %/test_compare.o,$(call parts,$(DRIVER),integration,test_compare))

$(PROGRAM)_soak: $(patsubst %,$(DRIVER)/obj/tests/integration/replication/%.o,pair relay)

# A script in memcached's package, which is not on the PATH even if that is installed.
export MEMCACHED_TOOL := $(BUILD)/peers/memcached-tool

$(PROGRAM)_memcached_tools: | $(MEMCACHED_TOOL)

$(MEMCACHED_TOOL):
	$(call announce,CP)
	$(Q)$(PACKAGES) unpack memcached $@.root
	$(Q)cp $@.root/usr/share/memcached/scripts/memcached-tool $@

# Debian's stock redis.conf.
export REDIS_CONF := $(BUILD)/peers/redis.conf

$(PROGRAM)_config_file: | $(REDIS_CONF)

$(REDIS_CONF):
	$(call announce,CP)
	$(Q)$(PACKAGES) unpack redis-server $@.root
	$(Q)cp $@.root/etc/redis/redis.conf $@

# Debian's stock memcached.conf.
export MEMCACHED_CONF := $(BUILD)/peers/memcached.conf

$(PROGRAM)_config_file: | $(MEMCACHED_CONF) $(MEMCACHED)

$(MEMCACHED_CONF):
	$(call announce,CP)
	$(Q)$(PACKAGES) unpack memcached $@.root
	$(Q)cp $@.root/usr/share/memcached/memcached.conf.default $@

export CLOCK_SHIM := $(BUILD)/tests/clock-shim.so

$(PROGRAM)_clock_steps: | $(CLOCK_SHIM)

$(CLOCK_SHIM): $(wildcard tests/integration/clock/preload/*)
	$(call announce,CC)
	$(Q)$(COMPILE) -shared -fPIC $(filter %.c,$^) -o $@

# The server, with the linker set to pass its allocations through tests/integration/faults/link.
export FAULTY_PLRUD := $(BUILD)/asan/plrud-faulty

WRAPPERS := $(wildcard tests/integration/faults/link/*.c)
WRAPPED   = $(shell awk -F ', ' '/^WRAP/ { print $$2 }' $(WRAPPERS))

$(PROGRAM)_faults: | $(FAULTY_PLRUD)

$(FAULTY_PLRUD): $(patsubst %.c,$(BUILD)/asan/obj/%.o,$(sort server/main.c $(SOURCES)) $(WRAPPERS))
	$(call announce,LINK)
	$(Q)$(LINK) $(ASAN) $(WRAPPED:%=-Wl,--wrap=%) $^ $(LIBRARIES) $(LDLIBS) -o $@

# A program around the cluster's client of etcd and its links to other nodes, built with ASan.
export CLUSTER_PROBE := $(BUILD)/asan/cluster-probe

$(PROGRAM)_etcd: | $(CLUSTER_PROBE) $(ETCD)
$(PROGRAM)_node_links: | $(CLUSTER_PROBE)
$(PROGRAM)_partitions: | $(ETCD)
$(PROGRAM)_hand_over: $(patsubst %,$(DRIVER)/obj/tests/integration/%.o,compare/grammar \
    replication/crowd replication/relay) | $(ETCD)
$(PROGRAM)_two_nodes: | $(ETCD)

$(CLUSTER_PROBE): $(BUILD)/asan/obj/tests/integration/cluster/probe/main.o $(BUILD)/asan/libplrud.a
	$(call announce,LINK)
	$(Q)$(LINK) $(ASAN) $(patsubst %,-Xlinker --wrap=store_%,alloc realloc free block_size charge) \
	    $^ $(LIBRARIES) $(LDLIBS) -o $@

SOAK_SECONDS ?= 600

.PHONY: soak
soak: ## Ten minutes of everything at once in 32 MiB; SOAK_SECONDS=n for another length
	+@PLRUD_SOAK_SECONDS=$(SOAK_SECONDS) $(MAKE) --no-print-directory test-integration \
	    ONLY=soak RUNS=release/integration/test_soak
