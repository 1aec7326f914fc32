# Debian's stock redis.conf, taken from its package without installing it.

export REDIS_CONF := $(BUILD)/peers/redis.conf

$(BUILD)/tests/integration/test_config_file: | $(REDIS_CONF)

$(REDIS_CONF):
	$(call announce,CP)
	$(Q)$(PACKAGES) unpack redis-server $@.root
	$(Q)cp $@.root/etc/redis/redis.conf $@
