.PHONY: test-shipping
test-shipping: ## Check `make install`, the package, the unit, the health check and the status page
	@$(PACKAGES) install build run redis deb ship
	+@$(PARALLEL) shipped $(PROMTOOL)
	+$(Q)BUILD=$(BUILD) tests/shipping/run
