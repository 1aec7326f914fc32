# Prometheus's tools, for test_metrics. Their packages start services, so they are only unpacked.

PROMTOOL       := $(BUILD)/peers/promtool
REDIS_EXPORTER := $(BUILD)/peers/prometheus-redis-exporter
export PROMTOOL REDIS_EXPORTER

$(PROMTOOL):       PACKAGE = prometheus
$(REDIS_EXPORTER): PACKAGE = prometheus-redis-exporter

$(PROMTOOL) $(REDIS_EXPORTER):
	$(call announce,LN)
	$(Q)command -v $(@F) >/dev/null || $(PACKAGES) unpack $(PACKAGE) $@.root
	$(Q)ln -sf "$$(command -v $(@F) || echo $(@F).root/usr/bin/$(@F))" $@

$(BUILD)/tests/integration/test_metrics: | $(PROMTOOL) $(REDIS_EXPORTER)
